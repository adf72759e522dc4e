"""A data frame to and from the file, a column at a time."""

from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.io.geo.reference import library
from fieldfdr.saved.archive import Document


def as_plain(entry: Any) -> Any:
    """A number, text, true, false or null. Anything else is written as text."""
    entry = entry.item() if isinstance(entry, np.number | np.bool_ | np.str_) else entry
    return entry if isinstance(entry, str | int | float | None) else str(entry)


def write_crs(crs: Any) -> Document | None:
    if crs is None:
        return None
    return {"name": crs} if isinstance(crs, str) else {"wkt": library("pyproj").CRS(crs).to_wkt()}


def read_crs(saved: Document | None) -> Any:
    return saved and (saved.get("name") or library("pyproj").CRS.from_wkt(saved["wkt"]))


def write_frame(frame: pd.DataFrame) -> Document:
    index, levels = frame.index, None
    if index.name is not None or not index.equals(pd.RangeIndex(len(frame))):
        levels = [_write(pd.Series(index.get_level_values(at))) for at in range(index.nlevels)]
    return {
        "columns": [_write(frame[name]) for name in frame],
        "index": levels,
        "geometry": getattr(frame, "active_geometry_name", None),
    }


def read_frame(saved: Document) -> pd.DataFrame:
    frame = pd.DataFrame({each["name"]: _read(each) for each in saved["columns"]}, copy=False)
    if saved["index"] is not None:
        levels = [pd.Index(_read(each), name=each["name"]) for each in saved["index"]]
        frame.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    if saved["geometry"] is None:
        return frame
    return library("geopandas").GeoDataFrame(frame, geometry=saved["geometry"])


def _write(column: pd.Series) -> Document:
    kind, named = column.dtype, {"name": as_plain(column.name)}
    if isinstance(kind, pd.ArrowDtype) and kind.kind == "M":
        return _write(pd.to_datetime(column.astype(object)))
    if isinstance(kind, np.dtype) and kind.kind in "biufMm":
        return named | {"kind": "array", "values": column.to_numpy()}
    if isinstance(kind, pd.DatetimeTZDtype):
        utc = column.dt.tz_convert(None).to_numpy()
        return named | {"kind": "zoned times", "values": utc, "zone": _zone(column)}
    if isinstance(kind, pd.PeriodDtype):
        starts = column.dt.to_timestamp().to_numpy()
        return named | {"kind": "periods", "values": starts, "period": column.array.freqstr}
    if kind.kind in "biuf":
        values = column.to_numpy(kind.numpy_dtype, na_value=0)
        return named | {"kind": "masked", "values": values, "blank": column.isna().to_numpy()}
    if isinstance(kind, pd.CategoricalDtype):
        entries = _write(pd.Series(kind.categories))
        categories = {
            "codes": column.cat.codes.to_numpy(),
            "entries": entries,
            "ordered": kind.ordered,
        }
        return named | {"kind": "categories"} | categories
    if kind.name == "geometry":
        codes, entries = pd.factorize(library("shapely").to_wkb(column.to_numpy(), hex=True))
        shapes = {"codes": codes, "entries": list(entries), "crs": write_crs(column.array.crs)}
        return named | {"kind": "shapes"} | shapes
    try:
        codes, entries = pd.factorize(column)
    except TypeError:  # A cell may hold a list.
        codes, entries = pd.factorize(column.map(str, na_action="ignore"))
    text = {"codes": codes, "entries": list(map(as_plain, entries))}
    return named | {"kind": "mixed" if kind == "O" else "text"} | text


def _zone(column: pd.Series) -> str | float:
    """The column's time zone: its seconds ahead of UTC if that is fixed, or else its name."""
    zone = column.dt.tz
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    return str(getattr(zone, "_filename", zone)).rpartition("zoneinfo/")[2]


def _read(saved: Document) -> pd.Series:
    kind = saved["kind"]
    if kind == "array":
        return pd.Series(saved["values"], copy=False)
    if kind == "zoned times":
        zone = saved["zone"] if isinstance(saved["zone"], str) else int(saved["zone"])
        return pd.Series(saved["values"]).dt.tz_localize("UTC").dt.tz_convert(zone)
    if kind == "periods":
        return pd.Series(saved["values"]).dt.to_period(saved["period"])
    if kind == "masked":
        return pd.Series(pd.array(saved["values"])).mask(saved["blank"])
    codes, entries = saved["codes"], saved["entries"]
    if kind == "categories":
        return pd.Series(pd.Categorical.from_codes(codes, _read(entries), saved["ordered"]))
    if kind == "shapes":
        shapes = np.append(library("shapely").from_wkb(np.array(entries, dtype=object)), [None])
        return library("geopandas").GeoSeries(shapes[codes], crs=read_crs(saved["crs"]))
    if kind not in ("text", "mixed"):
        raise ValueError(f"a column is of the unknown kind {kind!r}")
    entries = pd.Series(
        [*entries, np.nan], dtype=object if kind == "mixed" or not entries else None
    )
    return entries.take(codes).reset_index(drop=True)
