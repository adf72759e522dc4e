"""Places that are written as text: degrees and minutes, WKT, and pairs in one cell."""

import re

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([-+−])?\s*{_PART}(?:\s*(?:[°º˚:_-]|deg|d|\s)\s*(?:{_PART}\s*(?:['′’´:_-]|min|m|\s)?"
    rf"\s*(?:{_PART}\s*(?:[\"″”]|['′’´]{{2}}|sec|(?<=\d)s(?=\s*[NSEW]))?)?)?)?\s*([NSEWnsew])?"
)
_NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
WKT = re.compile(r"(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|POLYGON)\s*Z?M?\s*\(.*)", re.I | re.S)
POINT = re.compile(rf"(?:SRID=\d+;)?\s*POINT\s*Z?M?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^,()]*\)", re.I)
PAIR = re.compile(r"[(\[]?\s*([-+]?\d\d?\.\d+)°?\s*[,;]\s*([-+]?\d{1,3}\.\d+)°?\s*[)\]]?")
ADDRESS = re.compile(rf".*\s(?=\(){PAIR.pattern}", re.S)
GEOJSON_POINT = re.compile(
    rf'\{{(?!.*"crs")(?=.*"Point").*"coordinates":\s*\[\s*{_NUMBER},\s*{_NUMBER}[^\[]*\].*\}}', re.S
)


def degrees(cells: Array) -> Array:
    """Angles such as 49° 36' 10" N, 49:36.2 or W87.5; NaN for any other text."""
    codes, texts = pd.factorize(cells.astype(object))
    return np.array([*map(_degrees, texts), np.nan])[codes]


def _degrees(text: str) -> float:
    if not (match := _ANGLE.fullmatch(text)) or (match[1] and match[6]):
        return np.nan
    whole, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in match.groups()[2:5]
    )
    if max(minutes, seconds) > 60 or (whole % 1 and match[4]) or (minutes % 1 and match[5]):
        return np.nan
    negative = match[2] in ("-", "−") or (match[1] or match[6] or "N").upper() in "SW"
    return (whole + minutes / 60 + seconds / 3600) * (-1 if negative else 1)
