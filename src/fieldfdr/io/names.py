"""Column names: how they are compared, and what each kind of column is usually called."""

import re
from collections.abc import Iterable
from typing import Any

USUAL = {
    "lon": "lon longitude long lng elon sitelongitude stationlongitude decimallongitude londeg "
    "longitud geolaenge länge",
    "lat": "lat latitude nlat sitelatitude stationlatitude decimallatitude latdeg latitud "
    "geobreite breite",
    "x": "x easting xcoord xloc utmx xutm xm xkm east",
    "y": "y northing ycoord yloc utmy yutm ym ykm north",
    "date": "datetime timestamp datetimeutc date datelocal dateutc obsdate sampledate messdatum "
    "datum fecha yearmonth",
    "time": "time validtime timeutc timelocal uhrzeit t",
    "year": "year yr yyyy yy jahr",
    "month": "month mo mon mm monat",
    "day": "day da dy dd tag",
    "doy": "doy dayofyear yday jday",
    "week": "week",
    "quarter": "quarter qtr",
    "hour": "hour hr hh",
    "minute": "minute mi mn min",
    "second": "second sec",
    "site": "site station stid siteid stationid stationsid sitecode stationcode siteno sitename "
    "stationname location locationid estacion",
}
ALL_USUAL = frozenset(name for names in USUAL.values() for name in names.split())


def plain(name: object) -> str:
    """A name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def stem(name: object) -> str:
    """The plain name, without a unit in brackets."""
    return plain(re.split(r"[(\[]", str(name))[0])


def usual(columns: Iterable[Any], role: str) -> Any:
    """The column with the most usual name for a role, or None."""
    names: dict[str, Any] = {}
    for column in columns:
        names.setdefault(stem(column), column)
    return next((names[name] for name in USUAL[role].split() if name in names), None)
