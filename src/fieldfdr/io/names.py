"""Column names: how they are compared, and what each kind of column is usually called."""

import re
from collections.abc import Iterable
from typing import Any

USUAL = {
    "lon": "lon longitude long lng elon sitelongitude stationlongitude decimallongitude londeg "
    "longitud geolaenge länge declongva longitudemeasure activitylocationlongitudemeasure "
    "intptlon intptlong",
    "lat": "lat latitude nlat sitelatitude stationlatitude decimallatitude latdeg latitud "
    "geobreite breite declatva latitudemeasure activitylocationlatitudemeasure intptlat",
    "x": "x easting xcoord xloc utmx xutm xm xkm xft eastingm eastingkm eastingft east xlocation",
    "y": "y northing ycoord yloc utmy yutm ym ykm yft northingm northingkm northingft north "
    "ylocation",
    "date": "datetime timestamp datetimeutc date datelocal dateutc obsdate sampledate messdatum "
    "datum fecha yearmonth yyyymmdd yyyymmddhh yyyymmddhhmm yyyymm dategmt utcdate lstdate "
    "localdate yearweek yyyyww timestampstart",
    "time": "time validtime timeutc timelocal uhrzeit timegmt utctime lsttime localtime zeit t",
    "year": "year yr yyyy yy jahr año ano anio année annee jaar isoyear epiyear mmwryear",
    "month": "month mo mon mm monat mes mês mois maand mnth",
    "day": "day da dy dd tag dia día jour dag dayofmonth",
    "doy": "doy dayofyear yday jday julianday",
    "week": "week isoweek epiweek mmwrweek weekno weeknum weeknumber weekofyear wk kw woche semana "
    "semaine",
    "quarter": "quarter qtr",
    "hour": "hour hr hh hhmm hourending hourminute hrmn hrmin hora heure stunde uur hourofday",
    "minute": "minute mi mn min minuto",
    "second": "second sec ss",
    "site": "site station stid siteid stationid stationsid sitecode stationcode siteno sitename "
    "stationname location locationid estacion stn samplingpoint monitoringlocationidentifier "
    "well wellid wellname wellno boreholeid piezometer locationcode locationname "
    "sysloccode gaugeid",
}
ALL_USUAL = frozenset(name for names in USUAL.values() for name in names.split())
ZONE = re.compile(
    r"[\s,(\[]+((?:GMT|UTC) ?(?:[-+]\d\d?(?::?\d\d)?)?|[ECMP][SD]T|CES?T|MES?Z|BST)[)\]]?$"
)


def plain(name: object) -> str:
    """A name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def stem(name: object) -> str:
    """The plain name, without a unit in brackets or after a comma, or a time zone."""
    return plain(re.split(r"[(\[]|, ", ZONE.sub("", str(name)))[0])


def words(name: object) -> list[str]:
    """The words of snake_case, camelCase or prose."""
    return [
        word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", str(name))
    ] or [""]


def site_key(code: object) -> str:
    """A code without padding, or the zeros that a spreadsheet drops or adds."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", str(code).strip())


def positions(wanted: Iterable[object], known: Iterable[object]) -> list[int]:
    """Where each wanted code first is among the known ones, or -1. Case counts only where two of
    those differ in nothing else."""
    exact: dict[str, int] = {}
    for position, code in enumerate(known):
        exact.setdefault(site_key(code), position)
    folded: dict[str, int] = {}
    for key, position in exact.items():
        folded[key.casefold()] = -1 if key.casefold() in folded else position
    return [exact.get(key, folded.get(key.casefold(), -1)) for key in map(site_key, wanted)]


def usual(columns: Iterable[Any], role: str) -> Any:
    """The column with the most usual name for a role, or None."""
    names: dict[str, Any] = {}
    for column in columns:
        # Date GMT must not pass for the plain date beside Date Local.
        zoned = ZONE.search(str(column)) and plain(column) in USUAL[role].split()
        names.setdefault(plain(column) if zoned else stem(column), column)
    return next((names[name] for name in USUAL[role].split() if name in names), None)
