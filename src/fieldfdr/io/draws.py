"""Posterior draws from other software, as a matrix with a row for each draw."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.files import Opener
from fieldfdr.io.geo.reference import library
from fieldfdr.io.names import plain
from fieldfdr.io.remarks import Remarks

_COUNTERS = {"chain", "draw", "iteration", "iter", "sample", "row", "column1", "unnamed0"}


def read_draws(given: Any, variable: str | None, remarks: Remarks) -> tuple[Array, pd.DataFrame]:
    """The draws, and a row that says what each of their columns is."""
    if isinstance(given, str | os.PathLike):
        given = _open(Path(given), remarks)
    given = getattr(given, "posterior", given)
    if hasattr(given, "data_vars"):
        given = given[_one_of(list(given.data_vars), variable)]
    if hasattr(given, "dims"):
        draws, labels = _from_xarray(given)
    elif isinstance(given, pd.DataFrame):
        draws, labels = _from_table(given, variable, remarks)
    else:
        try:
            draws = np.asarray(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"Draws must be an array of numbers: {error}.") from None
        if draws.ndim < 2:
            raise InputError("Draws need a row for each draw and a column for each cell.")
        if draws.ndim > 2:
            remarks.note("The first two axes of the draws were taken as chain and draw.")
            draws = draws.reshape(draws.shape[0] * draws.shape[1], -1)
        labels = pd.DataFrame({"cell": np.arange(draws.shape[1])})
    return draws, labels


def align(draws: Array, labels: pd.DataFrame, cells: pd.DataFrame) -> Array:
    """The draws in the order of the cells, by their labels where both have the same ones."""
    shared = [name for name in labels if name in cells]
    if shared and len(labels) == len(cells):
        own, wanted = (
            pd.MultiIndex.from_frame(each[shared].astype(str)) for each in (labels, cells)
        )
        if own.is_unique and (position := own.get_indexer(wanted)).min() >= 0:
            return draws[:, position]
    return draws


def _open(path: Path, remarks: Remarks) -> Any:
    if path.suffix.lower() not in (".npy", ".nc"):
        frame = Opener(remarks=remarks).open(str(path)).frame
        # Names that are all numbers mean that the file has no header.
        if all(re.fullmatch(r"[-+]?\d*\.\d+(e[-+]?\d+)?(\.\d+)?", str(name)) for name in frame):
            first = [float(re.sub(r"(\..*)\.\d+$", r"\1", name)) for name in frame]
            return np.vstack([first, _numbers(frame)])
        return frame
    xarray = library("xarray") if path.suffix.lower() == ".nc" else None
    try:
        if xarray is None:
            return np.load(path, allow_pickle=False)
        with xarray.open_datatree(path) as tree:
            return tree.load()
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {path}: {error}. Check the path and the file.") from None


def _one_of(names: list[str], wanted: str | None) -> str:
    if wanted is None and len(names) != 1:
        raise InputError(
            f"The draws hold several variables: {listing(names)}. Name the field with --value."
        )
    if wanted is not None and wanted not in names:
        raise InputError(f"The draws hold no variable {wanted!r}. {suggestion(wanted, names)}")
    return wanted or names[0]


def _from_xarray(array: Any) -> tuple[Array, pd.DataFrame]:
    sampled = [dim for dim in array.dims if dim in ("chain", "draw", "sample")]
    cells = [dim for dim in array.dims if dim not in sampled]
    if not sampled or not cells:
        raise InputError("The draws need a dimension called draw or sample, and one for the cells.")
    labels = pd.MultiIndex.from_product([array[dim].to_numpy() for dim in cells], names=cells)
    draws = array.transpose(*sampled, *cells).to_numpy().astype(float)
    return draws.reshape(-1, len(labels)), labels.to_frame(index=False)


def _from_table(
    frame: pd.DataFrame, variable: str | None, remarks: Remarks
) -> tuple[Array, pd.DataFrame]:
    samples = [name for name in frame if re.fullmatch(r"(sample|draw)\d+", plain(name))]
    if len(samples) > 1:  # as INLA has them
        remarks.note("Each column of the draws was taken as a draw, and each row as a cell.")
        return _numbers(frame[samples]).T, frame.drop(columns=samples).reset_index(drop=True)
    names = [
        name for name in frame if plain(name) not in _COUNTERS and not str(name).endswith("__")
    ]
    stems = [re.sub(r"(\[.*\]|(\.\d+)+)$", "", str(name)) for name in names]
    if stems != list(map(str, names)) or variable is not None:  # theta[1] or theta.1
        chosen = _one_of(list(dict.fromkeys(stems)), variable)
        names = [name for name, stem in zip(names, stems, strict=True) if stem == chosen]
        if all(len(re.findall(r"\d+", name.removeprefix(chosen))) == 1 for name in names):
            names.sort(key=lambda name: int(re.findall(r"\d+", name)[-1]))
    if skipped := frame.columns.difference(names, sort=False).tolist():
        remarks.note(
            f"These columns are not draws of the field, and were skipped: {listing(skipped)}."
        )
    return _numbers(frame[names]), pd.DataFrame({"cell": names})


def _numbers(frame: pd.DataFrame) -> Array:
    for name, kind in frame.dtypes.items():
        if kind.kind not in "fiub":
            raise InputError(f"Column {name!r} of the draws holds text. Remove it, or correct it.")
    return frame.to_numpy(dtype=float, na_value=np.nan)
