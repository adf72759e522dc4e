"""Which column holds what: as the user says, or else by its usual names."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

from fieldfdr.errors import InputError, listing
from fieldfdr.io.names import usual, words
from fieldfdr.io.table import Table
from fieldfdr.io.times.finding import find_time, holds_dates

_PLACE = {"lat", "latitude", "lon", "lng", "longitude", "easting", "northing", "utm", "x", "y"}
_PLACE |= {"coord", "coords", "coordinate", "coordinates", "geom", "geometry", "wkt", "gps"}
_PLACE |= {"rechtswert", "hochwert", "gridref", "ngr", "mgrs", "geohash"}
_TIME = {"date", "datetime", "timestamp", "time", "year", "month", "week", "day", "datum", "fecha"}


@dataclass(frozen=True)
class Roles:
    value: str
    lon: str | None = None
    lat: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | Literal[False] | None = None
    site: str | None = None
    time_parts: Mapping[str, str] = field(default_factory=dict)
    """The columns behind `time`, once they have been found."""
    vertical: bool = False
    """Whether the column in the role of time is depth."""
    depth: str | None = None
    """The column of depth, where time varies too: a site is then a place at a depth."""

    @property
    def place(self) -> list[str]:
        return [name for name in (self.lon, self.lat, self.x, self.y) if name is not None]

    @property
    def coordinates(self) -> dict[str, str]:
        """The columns of `place`, by their roles."""
        return {role: name for role, name in self.named.items() if role in ("lon", "lat", "x", "y")}

    @property
    def named(self) -> dict[str, str]:
        """The columns that are known, by their roles."""
        roles = ("value", "lon", "lat", "x", "y", "time", "site", "depth")
        given = {role: getattr(self, role) for role in roles}
        return {role: at for role, at in given.items() if at is not None and at is not False}


def find_roles(table: Table, given: Roles, reserved: Collection[object] = ()) -> Roles:
    """Resolve the names that were given, and look for the others among those not `reserved`."""
    named = {role: table.column(name, role) for role, name in given.named.items()}
    if table.geo is not None:
        stated = {role: name for role, name in table.geo.roles.items() if name in table.frame}
        if table.geo.calendar and named.get("time") == table.geo.calendar[0] and "time" in stated:
            named["time"] = stated["time"]  # a model's dates are counted in its own calendar
        if given.time is not None:
            stated.pop("time", None)
        named = {
            role: name for role, name in stated.items() if role == "time" or not given.place
        } | named
    if named.keys() & {"lon", "lat"} and named.keys() & {"x", "y"}:
        raise InputError("Give either lon and lat, or x and y, not both.")
    for (role, name), (other, same) in combinations(named.items(), 2):
        if name == same:
            raise InputError(
                f"One column cannot play two parts: {name!r} is both {role} and {other}. Name "
                "different columns."
            )
    free = [name for name in table.frame.columns if name not in {*named.values(), *reserved}]
    found = named | find_place(table, named, free)
    if given.site is None and (site := usual(free, "site")) is not None:
        found["site"] = site
    parts = {"date": named["time"]} if "time" in named else dict(given.time_parts)
    if given.time is None and not parts:
        parts = find_time(table, free)
    elif parts and given.time and _pools_years(table, named["time"], year := usual(free, "year")):
        table.remarks.warn(
            f"The time is {named['time']!r} alone, though {year!r} varies too. Leave --time out "
            "to have them combined."
        )
    if parts:
        found["time"] = " + ".join(map(str, parts.values()))
    for name in table.repeated & {*found.values(), *parts.values()}:
        table.column(name, "place or time")
    return replace(given, **found, time_parts=parts)  # type: ignore[arg-type]


def _pools_years(table: Table, time: str, year: str | None) -> bool:
    within_year = any(usual([time], part) for part in ("month", "day", "doy"))
    return within_year and year is not None and table.frame[year].nunique() > 1


def find_place(table: Table, named: Mapping[str, str], free: Collection[str]) -> dict[str, str]:
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if named.keys() & set(pair)]
    for pair in pairs or [("lon", "lat"), ("x", "y")]:
        columns = {
            role: name for role in pair if (name := named.get(role, usual(free, role))) is not None
        }
        if len(columns) == 2 or (pairs and pair[0] == "x"):  # x alone is a transect
            return columns
        if columns:
            (role, name), other = next(iter(columns.items())), (set(pair) - set(columns)).pop()
            message = f"Column {name!r} gives {role}, but no column gives {other}."
            if pairs:
                raise InputError(f"{message} Name it with --{other}.")
            table.remarks.warn(f"{message} It was not used; name both if they are coordinates.")
    return {}


def warn_of_unused(table: Table, roles: Roles, others: Collection[str], several: bool) -> None:
    """If there is no place or no time, though a column looks like one. `several` is of sites."""
    used = {*roles.named.values(), *roles.time_parts.values(), *others, *table.pooled}
    free = [
        name
        for name in table.frame
        if name not in used and table.frame[name].dtype.name != "geometry"
    ]

    def varies(name: str) -> bool:
        column = table.frame[name]
        return bool((column.astype(str) if column.dtype == object else column).nunique() > 1)

    if not roles.place and (
        found := [name for name in free if _PLACE & set(words(name)) and varies(name)]
    ):
        effect = "the sites are taken as unrelated" if several else "all rows are taken as one site"
        table.remarks.warn(
            f"No place was found, so {effect}, though {listing(map(repr, found))} may give it. "
            "Name the coordinates with --lon and --lat, or --x and --y."
        )
    if roles.time is None:
        timed = [name for name in free if name not in table.joined]
        found = [
            name
            for name in timed
            if (_TIME & set(words(name)) or holds_dates(table.frame[name])) and varies(name)
        ]
        if found:
            table.remarks.warn(
                f"No time was found, so all rows are taken as of one time, though "
                f"{listing(map(repr, found))} may give it. Name it with --time, or pass --no-time."
            )
