"""A table whose places are all in one column of text."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.io.geo.notation import ADDRESS, GEOJSON_POINT, PAIR, POINT, WKT
from fieldfdr.io.geo.reference import WGS84, Geo, library
from fieldfdr.io.geo.vectors import with_geometry
from fieldfdr.io.missing import WORDS
from fieldfdr.io.names import plain, usual
from fieldfdr.io.table import Table


def with_embedded_places(table: Table) -> Table:
    """With coordinates from WKT, or from pairs such as (41.8, -87.7), if it has no others."""
    columns = table.frame.columns
    pairs = (("lon", "lat"), ("x", "y"))
    if table.geo or any(all(usual(columns, role) for role in pair) for pair in pairs):
        return table
    for name in columns:
        if table.frame[name].dtype.kind not in "OUT":
            continue
        first = [str(each).strip() for each in table.frame[name][:200].dropna()[:20]]
        if first and np.mean([bool(WKT.fullmatch(each)) for each in first]) > 0.5:
            return _from_wkt(table, name, first)
        if first and all(map(GEOJSON_POINT.fullmatch, first)):  # as Earth Engine exports them
            table.remarks.note(f"The places were read from the GeoJSON in {name!r}.")
            return _with_points(table, _extract(table, name, GEOJSON_POINT))
        located = re.search("lat|loc|coord|geo|gps|pos", plain(name))
        addresses = 2 * sum(bool(ADDRESS.fullmatch(each)) for each in first) > len(first)
        if first and located and (addresses or all(map(PAIR.fullmatch, first))):
            places = _extract(table, name, ADDRESS if addresses else PAIR)
            lon_first = re.search("lo?ng?.*lat", plain(name))
            order = "longitude, latitude" if lon_first else "latitude, longitude"
            table.remarks.warn(f"The places were read from {name!r}, as {order}.")
            return _with_points(table, places if lon_first else places[:, ::-1])
    return table


def _extract(table: Table, name: str, pattern: re.Pattern[str]) -> np.ndarray:
    cells = pd.Series(table.text(name).astype(object))
    places = cells.str.extract(f"^{pattern.pattern}$", flags=pattern.flags).astype(float).to_numpy()
    blank = cells.str.casefold().isin(WORDS | {"point empty"}).to_numpy()
    blank = blank | (pattern is ADDRESS)  # not every address has been located
    table.refuse(
        name, np.isnan(places[:, 0]) & ~blank, "which is not a place like the others", "Correct it."
    )
    return places


def _from_wkt(table: Table, name: str, first: list[str]) -> Table:
    code = next((match[1] for match in map(WKT.fullmatch, first) if match and match[1]), None)
    crs = code and f"EPSG:{code}"
    table.remarks.note(f"The places were read from the WKT in {name!r}.")
    if any(map(POINT.fullmatch, first)) and code in (None, "4326"):  # that needs no extra
        places = _extract(table, name, POINT)
        spherical = bool(np.all(np.nanmax(np.abs(places), axis=0) <= [360, 90]))
        if crs is None:
            taken = "longitude and latitude" if spherical else "planar"
            table.remarks.note(f"{name!r} names no CRS, so its coordinates were taken as {taken}.")
        return _with_points(table, places, spherical)
    texts = np.array([re.sub(r"^SRID=\d+;", "", each) for each in table.text(name)], dtype=object)
    shapes = library("shapely").from_wkt(texts, on_invalid="ignore")
    wrong = pd.isna(shapes) & np.array([each.casefold() not in WORDS for each in texts])
    table.refuse(name, wrong, "which is not whole WKT", "A spreadsheet may have cut it short.")
    frame = library("geopandas").GeoDataFrame(
        table.frame.assign(**{str(name): shapes}), geometry=str(name), crs=crs
    )
    return with_geometry(replace(table, frame=frame))


def _with_points(table: Table, places: np.ndarray, spherical: bool = True) -> Table:
    roles = {role: f"geometry_{role}" for role in (("lon", "lat") if spherical else ("x", "y"))}
    frame = table.frame.assign(**dict(zip(roles.values(), places.T, strict=True)))
    return replace(table, frame=frame, geo=Geo(roles, WGS84 if spherical else None))
