"""Which files an input is read from, so that no output is written over them."""

import io
import os
import pickle
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.io.geo import sources
from fieldfdr.io.geo.reference import library
from fieldfdr.io.output.write import with_sidecars


def files_behind(given: Any) -> tuple[str, ...]:
    """The absolute paths of a file, a stream or xarray data, or of a list or mapping of them."""
    return tuple(dict.fromkeys(str(path) for name in _names(given) for path in _parts(name)))


def _names(given: Any) -> Iterator[Any]:
    if isinstance(given, str) and given == "-":
        given = sys.stdin
    if isinstance(given, str | os.PathLike):
        yield given
    elif hasattr(given, "subtree"):  # an xarray DataTree
        yield from _names([node.to_dataset() for node in given.subtree])
    elif isinstance(given, pd.DataFrame | pd.Series):
        return
    elif hasattr(given, "dims") and hasattr(given, "coords"):
        yield from _opened_by_xarray(given)
    elif isinstance(given, Mapping | list | tuple):
        for each in given.values() if isinstance(given, Mapping) else given:
            yield from _names(each)
    elif isinstance(name := getattr(given, "name", None), str) and os.path.isfile(name):
        yield name
    elif hasattr(given, "fileno"):
        with suppress(OSError, ValueError):  # a stream in memory has no descriptor
            yield os.path.realpath(f"/dev/fd/{given.fileno()}")


def _parts(name: Any) -> list[Path]:
    """The file, and the others that are read with it."""
    path = Path(name).expanduser().absolute()
    if os.path.isdir(path):
        with suppress(OSError):  # an array of a store may be a link into another store
            return [path, *(each for each in path.iterdir() if each.is_symlink())]
    if path.suffix.lower() == ".shp" or not os.path.isfile(path):
        return with_sidecars(path)
    if path.suffix.lower() != ".vrt" and not os.path.exists(path.with_suffix(".prj")):
        return [path]
    # GDAL knows the tiles of a virtual raster, and whether a .prj belongs to this file.
    with suppress(OSError), warnings.catch_warnings(action="ignore"):
        if sources.is_grid(path, sources.first_bytes(path)):
            with library("rasterio").open(path) as raster:
                others = [each for each in raster.files if not path.samefile(each)]
            return [path, *(part for each in others for part in _parts(each))]
    return [path]


def _opened_by_xarray(data: Any) -> Iterator[Any]:
    variables = data.variables.values() if hasattr(data, "data_vars") else [data.variable]
    for each in (data, *variables, *data.coords.values()):
        if isinstance(source := each.encoding.get("source"), str | os.PathLike):
            yield source
    finder = _OpenFiles()
    for variable in variables:
        # What cannot be pickled is not one of xarray's own backends.
        with suppress(pickle.PicklingError, TypeError, AttributeError):
            finder.dump(variable)
    yield from finder.found


class _OpenFiles(pickle.Pickler):
    """Finds the files that lazy arrays will read, without reading them.

    xarray records no source for an array of a Zarr store, for the later files of `open_mfdataset`,
    or after arithmetic. Pickling visits every object that such an array depends on.
    """

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: list[Any] = []

    def persistent_id(self, part: Any) -> str | None:
        """Anything but None keeps pickle out of an object."""
        kind = type(part).__name__
        if kind == "CachingFileManager":
            self.found += [each for each in part._args[:1] if isinstance(each, str | os.PathLike)]
        elif kind == "StorePath":
            store = part.store
            if (root := getattr(store, "root", getattr(store, "path", None))) is not None:
                self.found.append(Path(root) / part.path)
        elif not isinstance(part, np.ndarray | pd.Index | FunctionType | type):
            return None
        return kind
