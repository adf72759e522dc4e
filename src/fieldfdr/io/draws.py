"""Posterior draws from other software, as a matrix with a row for each draw."""

import os
import re
from collections.abc import Sequence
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
from fieldfdr.io.table import with_index
from fieldfdr.io.text.encoding import open_bytes

_DRAW_COUNTERS = {"chain", "draw", "iteration", "iter", "sample"}
_COUNTERS = _DRAW_COUNTERS | {"row", "column1", "unnamed0"}


def read_draws(
    given: Any, variable: str | None, remarks: Remarks, cells: int | None = None
) -> tuple[Array, pd.DataFrame]:
    """The draws, and a row that says what each of their columns is. The number of `cells`, if
    known, shows draws that have a row for each cell."""
    if isinstance(given, str | os.PathLike):
        given = _open(Path(given), remarks)
    given = getattr(given, "posterior", given)
    if hasattr(given, "data_vars"):
        given = given[_one_of(list(given.data_vars), variable)]
    if hasattr(given, "dims"):
        draws, labels = _from_xarray(given)
    elif isinstance(given, pd.DataFrame):
        draws, labels = _from_table(given, variable, remarks, cells)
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


def _stan_settings(path: Path) -> dict[str, str] | None:
    """Stan's CSV has its settings in comments. None for any other file."""
    try:
        with open_bytes(path) as stream:
            head = stream.read(1 << 14).decode(errors="replace")
    except (OSError, EOFError):
        return None
    if not head.startswith("#") or not re.search(r"stan_version|lp__|by Stan", head):
        return None
    return dict(re.findall(r"^#\s*(\w+)\s*=[ \t]*(\S+)", head, re.MULTILINE)[::-1])


def joined_chains(paths: Sequence[Path], remarks: Remarks) -> pd.DataFrame | None:
    """The draws of several files as one table, if Stan wrote them as the chains of one run."""
    settings = [_stan_settings(path) or {} for path in paths]
    runs = {(each.get("model"), each.get("file"), each.get("method")) for each in settings}
    chains = {each.get("id", each.get("chain_id")) for each in settings} - {None}
    if len(paths) < 2 or len(runs) > 1 or len(chains) < len(paths):
        return None
    frames = [frame for path in paths if (frame := _stan(path, remarks)) is not None]
    if not all(frame.columns.equals(frames[0].columns) for frame in frames):
        return None
    remarks.note(f"The {len(paths)} files are chains of one model, and were joined.")
    return pd.concat(frames, ignore_index=True)


def _stan(path: Path, remarks: Remarks) -> pd.DataFrame | None:
    """Without the rows that are not draws of the posterior."""
    if (settings := _stan_settings(path)) is None:
        return None
    if settings.get("method") == "optimize":
        raise InputError(f"{path.name} holds Stan's optimum, and no draws. Run its sampler.")
    frame = pd.read_csv(path, comment="#")
    skipped, what = int(settings.get("method") == "variational"), "the mean of the approximation"
    if settings.get("save_warmup") in ("1", "true") and settings.get("algorithm") != "fixed_param":
        warmup = int(settings.get("num_warmup", settings.get("warmup", 0)))
        skipped, what = -(-warmup // int(settings.get("thin", 1))), "warm-up"
    if skipped:
        remarks.note(
            f"The first {skipped:,} [row|rows] of {path.name} [is|are] {what}, and [was|were] "
            "left out.",
            skipped,
        )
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


def _labelled_by(array: Any, dim: str) -> str:
    """The dimension itself or, if that only counts, a coordinate of names or codes along it."""
    labels = array[dim].to_numpy()
    if labels.dtype.kind not in "iu" or labels[0] > 1 or (np.diff(labels) != 1).any():
        return dim
    names = [
        name
        for name, each in array.coords.items()
        if name != dim
        and each.dims == (dim,)
        and each.dtype.kind != "f"
        and each.to_index().is_unique
    ]
    return next(iter(names), dim)


def _from_xarray(array: Any) -> tuple[Array, pd.DataFrame]:
    sampled = [dim for dim in array.dims if dim in ("chain", "draw", "sample")]
    cells = [dim for dim in array.dims if dim not in sampled]
    if not sampled or not cells:
        raise InputError("The draws need a dimension called draw or sample, and one for the cells.")
    cells_by = [_labelled_by(array, dim) for dim in cells]
    entries = [array[name].to_numpy() for name in cells_by]
    entries = [each.astype(str) if each.dtype.kind == "S" else each for each in entries]
    labels = pd.MultiIndex.from_product(entries, names=cells_by)
    draws = array.transpose(*sampled, *cells).to_numpy().astype(float)
    return draws.reshape(-1, len(labels)), labels.to_frame(index=False)


def _from_long(frame: pd.DataFrame, variable: str | None) -> tuple[Array, pd.DataFrame] | None:
    """A row for each draw of each cell, as tidybayes has them; None for any other table."""
    counters = [name for name in frame if plain(name) in _DRAW_COUNTERS]
    numbered = any(plain(name) != "chain" for name in counters)
    keys = [name for name in frame if name not in counters and frame[name].dtype.kind != "f"]
    keys = [name for name in keys if not str(name).endswith("__")]
    if (
        not numbered
        or not keys
        or not all(frame.duplicated(each).any() for each in (counters, keys))
    ):
        return None
    if frame.duplicated(counters + keys).any() or variable in keys:
        return None
    value = _one_of([name for name in frame if name not in counters + keys], variable)
    wide = frame.pivot(index=counters, columns=keys, values=value)
    return _numbers(wide), wide.columns.to_frame(index=False)


def _from_table(
    frame: pd.DataFrame, variable: str | None, remarks: Remarks, cells: int | None
) -> tuple[Array, pd.DataFrame]:
    if (long := _from_long(frame, variable)) is not None:
        return long
    samples = [name for name in frame if re.fullmatch(r"(sample|draw)\d+", plain(name))]
    real = [name for name in frame if frame[name].dtype.kind == "f"]
    if len(samples) < 2 and variable is None and len(frame) == cells and len(real) > cells:
        samples = real if len({re.sub(r"\d+", "", str(name)) for name in real}) == 1 else []
    if len(samples) > 1:  # as INLA has them
        remarks.note("Each column of the draws was taken as a draw, and each row as a cell.")
        labels = with_index(frame.drop(columns=samples)).reset_index(drop=True)
        if labels.columns.empty:
            labels = pd.DataFrame({"cell": np.arange(len(frame))})
        return _numbers(frame[samples]).T, labels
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
