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
from fieldfdr.io.names import plain, positions
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.io.text.encoding import open_bytes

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


def _bare(labels: pd.DataFrame) -> pd.DataFrame:
    """rate[Adams,2020] as a column of places and one of years."""
    if list(labels) != ["cell"] or labels["cell"].dtype.kind in "iu":
        return labels
    inner = labels["cell"].astype(str).str.extract(r"^[^\[]*\[(.*)\]$|^\w+?\.([\d.]+)$")
    inner = inner[0].fillna(inner[1].astype(object).str.replace(".", ","))
    if inner.isna().any():
        return labels
    if inner.str.count(",").nunique() > 1 or not all(
        inner.str.split(",", expand=True).nunique() < len(inner)
    ):
        return inner.to_frame("index")
    return inner.str.split(r", ?", expand=True).add_prefix("index ")


def align(draws: Array, labels: pd.DataFrame, table: Table) -> Array:
    """The draws in the order of the table's rows: by their labels, wherever they have any."""
    columns, used = table.labels(), list[str]()
    wanted, own = list[Array](), list[Array]()
    if len(labels) == len(table.frame) and labels.equals(table.frame):
        return draws
    if not (
        "cell" in columns
        and "cell" in labels
        and max(positions(labels["cell"], columns["cell"])) >= 0
    ):
        labels = _bare(labels)
    for name in labels:
        codes, entries = pd.factorize(labels[name].astype(str).str.removesuffix(" 00:00:00"))
        counted = [str(each) for each in range(len(entries) + 1)]
        numbering = list(entries) in (counted[:-1], counted[1:])
        rivals = [each for each in columns if plain(each) == plain(name) or not numbering]
        found = {each: np.array(positions(columns[each].astype(str), entries)) for each in rivals}
        best = max(
            found,
            key=lambda each: (
                np.unique(found[each][found[each] >= 0]).size,
                plain(each) == plain(name),
            ),
            default=None,
        )
        if best is None or found[best].max() < 0 or (numbering and found[best].min() < 0):
            continue
        if found[best].min() < 0 or len(np.unique(found[best])) < len(entries):
            lacking = [
                *columns[best][found[best] < 0].unique(),
                *np.delete(np.asarray(entries), found[best][found[best] >= 0]),
            ]
            raise InputError(
                f"The labels of the draws match column {best!r} of {table.source} only in part: "
                f"{listing(lacking)} are in one and not the other. Make them agree."
            )
        wanted, own, used = [*wanted, found[best]], [*own, codes], [*used, repr(best)]
    if used and (index := pd.MultiIndex.from_arrays(own)).is_unique:
        position = index.get_indexer(pd.MultiIndex.from_arrays(wanted))
        if position.min() >= 0 and len(np.unique(position)) == len(position) == len(index):
            table.remarks.note(f"The draws were matched to the rows by {listing(used)}.")
            return draws[:, position]
    if used:
        raise InputError(
            f"The draws have the labels of {listing(used)}, but those do not tell the rows of "
            f"{table.source} apart one to one. Give it a column for each of {listing(labels)}."
        )
    if len(labels) != len(table.frame):
        raise InputError(
            f"The draws have shape {draws.shape}, but {table.source} has {len(table.frame):,} "
            "cells. They need a column for each cell, in the same order."
        )
    named = any(
        not labels[name].astype(str).str.fullmatch(r"[A-Za-z_]{0,9}\d{1,}").all() for name in labels
    )
    say = table.remarks.warn if named else table.remarks.note
    say(f"The draws have no labels that {table.source} has too, so they were matched by position.")
    return draws


def _stan(path: Path, remarks: Remarks) -> pd.DataFrame | None:
    """Stan's CSV has its settings in comments, and may hold draws that are not of the posterior."""
    try:
        with open_bytes(path) as stream:
            head = stream.read(1 << 14).decode(errors="replace")
    except (OSError, EOFError):
        return None
    if not head.startswith("#") or not re.search(r"stan_version|lp__|by Stan", head):
        return None
    settings = dict(re.findall(r"^#\s*(\w+)\s*=\s*(\S+)", head, re.MULTILINE)[::-1])
    if settings.get("method") == "optimize":
        raise InputError(f"{path.name} holds Stan's optimum, and no draws. Run its sampler.")
    frame = pd.read_csv(path, comment="#")
    skipped, what = int(settings.get("method") == "variational"), "the mean of the approximation"
    if settings.get("save_warmup") in ("1", "true") and settings.get("algorithm") != "fixed_param":
        warmup = int(settings.get("num_warmup", settings.get("warmup", 0)))
        skipped, what = -(-warmup // int(settings.get("thin", 1))), "warm-up"
    if skipped:
        remarks.note(f"The first {skipped:,} rows of {path.name} are {what}, and were left out.")
    if len(frame) and frame.iloc[-1].isna().any() and not frame.iloc[-2:-1].isna().any(axis=None):
        raise InputError(
            f"{path.name} stops in the middle of a draw. Let Stan finish, or delete that line."
        )
    if divergent := int(frame.get("divergent__", pd.Series([0])).iloc[skipped:].sum()):
        remarks.warn(f"{divergent:,} of the draws in {path.name} diverged, so they may be biased.")
    return frame[skipped:]


def _open(path: Path, remarks: Remarks) -> Any:
    if path.suffix.lower() not in (".npy", ".nc"):
        if (frame := _stan(path, remarks)) is not None:
            return frame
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
    entries = [array[dim].to_numpy() for dim in cells]
    entries = [each.astype(str) if each.dtype.kind == "S" else each for each in entries]
    labels = pd.MultiIndex.from_product(entries, names=cells)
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
