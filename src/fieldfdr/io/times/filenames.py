"""The date in a file's name, which is all that a GeoTIFF has."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

_YEAR = r"(?:19|20)\d\d"
_LAYOUTS = {
    rf"(?:\bA|_A|doy)({_YEAR})(\d{{3}})(?!\d)": "%Y %j",  # MODIS
    rf"(?<!\d)({_YEAR})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)": "%Y %m %d",
    rf"(?<!\d)({_YEAR})[-_.]?(\d\d)(?![\da-zA-Z])": "%Y %m",
    rf"(?<![\da-zA-Z])({_YEAR})(?![\da-zA-Z])": "%Y",
}


def dates_in_names(files: Sequence[object]) -> list[np.datetime64 | None]:
    """For each file its date, if all have one in the same layout and they are not all the same."""
    names = [Path(each).stem if isinstance(each, str | os.PathLike) else "" for each in files]
    for pattern, layout in _LAYOUTS.items():
        found = [re.findall(pattern, name) for name in names]
        if all(len(each) == 1 for each in found):  # two would be a period, or a tile's corner
            texts = [" ".join(np.atleast_1d(each[0])) for each in found]
            dates = pd.to_datetime(texts, format=layout, errors="coerce")
            if dates.notna().all() and dates.nunique() > 1:
                return list(dates.to_numpy())
    return [None] * len(files)
