"""Which column holds what: as the user says, or else by its usual names."""

from dataclasses import dataclass, replace
from typing import Literal

from fieldfdr.errors import InputError
from fieldfdr.io.table import Table, plain

USUAL = {
    "lon": "lon longitude long lng elon sitelongitude stationlongitude decimallongitude londeg",
    "lat": "lat latitude nlat sitelatitude stationlatitude decimallatitude latdeg",
    "x": "x easting east xcoord xloc utmx xutm xm xkm",
    "y": "y northing north ycoord yloc utmy yutm ym ykm",
    "time": "datetime timestamp date time validtime datelocal obsdate sampledate messdatum datum "
    "fecha yearmonth t day week month year hour",
    "site": "site station stid siteid stationid stationsid sitecode stationcode siteno sitename "
    "stationname location locationid",
}


@dataclass(frozen=True)
class Roles:
    value: str
    lon: str | None = None
    lat: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | Literal[False] | None = None
    site: str | None = None

    @property
    def place(self) -> list[str]:
        return [name for name in (self.lon, self.lat, self.x, self.y) if name is not None]


def find_roles(table: Table, given: Roles) -> Roles:
    """Resolve the names that were given, and look for the others."""
    named = {
        role: table.column(name, role)
        for role, name in vars(given).items()
        if name is not None and name is not False
    }
    if named.keys() & {"lon", "lat"} and named.keys() & {"x", "y"}:
        raise InputError("Give either lon and lat, or x and y, not both.")
    if len(set(named.values())) < len(named):
        raise InputError(f"One column cannot play two parts: {named}. Name different columns.")

    def find(role: str) -> str | None:
        return named.get(role, usual(table, role, taken=set(named.values())))

    found = dict(named)
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if named.keys() & set(pair)]
    for pair in pairs or [("lon", "lat"), ("x", "y")]:
        columns = {role: name for role in pair if (name := find(role)) is not None}
        if len(columns) == 2 or (pairs and pair[0] == "x"):  # x alone is a transect
            found |= columns
            break
        if columns:
            (role, name), other = next(iter(columns.items())), (set(pair) - set(columns)).pop()
            message = f"Column {name!r} gives {role}, but no column gives {other}."
            if pairs:
                raise InputError(f"{message} Name it with --{other}.")
            table.remarks.warn(f"{message} It was not used; name both if they are coordinates.")
    for role in ("time", "site"):
        if getattr(given, role) is None and (name := find(role)) is not None:
            found[role] = name
    return replace(given, **found)


def usual(table: Table, role: str, taken: set[str]) -> str | None:
    """The column with the most usual name for a role, ignoring a unit in brackets."""
    names: dict[str, str] = {}
    for column in table.frame.columns:
        if column not in taken:
            names.setdefault(plain(str(column).split("(")[0].split("[")[0]), column)
    return next((names[name] for name in USUAL[role].split() if name in names), None)
