"""The verdict on a place and time over all the variables: any is past, or all are clear.

Each variable's probabilities rest on its own readings. So the smallest of a cell's null
probabilities is no bound on the chance that none is past: it is the luckiest of several. But a cell
that is wrongly called past holds a false discovery. The cells with a discovery whose null
probability p is at most t are therefore past, for the largest t at which

    Σ p 1{p ≤ t} over all the discoveries  ≤  alpha · (the number of those cells).

A cell is clear if every variable is clear there, and their chances of being past add up to at most
alpha. By Boole's inequality that bounds the chance that any is past, under every joint law that has
these margins.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.findings import Rows
from fieldfdr.io.verdicts import CODES

CUT_OFFS = np.append(0, np.geomspace(1e-9, 1, 4096))
"""The values of t that are tried, each half a percent over the last. With fixed ones, the blocks of
a large grid need only add up their tallies."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the variables say of each cell that they share."""

    least: Array
    """The smallest null probability of a discovery there, or infinity if there is none."""
    clear: Array
    """1 where all are clear, 0 where they are not, and NaN where none is tested."""
    complete: Array
    """Where every variable was tested."""
    tally: Array
    """What each of the `CUT_OFFS` adds to the sum of null probabilities, and to the cells."""

    @classmethod
    def of(cls, parts: Iterable[tuple[Chunk, Any]], alpha: float, shape: Any) -> "Evidence":
        """Each variable's chunk comes with the index of its cells among the shared ones."""
        least, any_past, tested = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, bool)
        complete, false = np.ones(shape, bool), np.zeros(len(CUT_OFFS))
        for chunk, cells in parts:
            assert chunk.past_prob is not None
            null_prob, found = chunk.decision.null_prob, chunk.decision.discovery
            least[cells] = np.minimum(least[cells], np.where(found, null_prob, np.inf))
            false += _by_cut_off(null_prob[found], null_prob[found])
            chance, has_answer = np.ones(shape), np.zeros(shape, bool)
            chance[cells] = np.where(chunk.clear, chunk.past_prob, 1)
            has_answer[cells] = ~np.isnan(null_prob)
            any_past += chance
            tested |= has_answer
            complete &= has_answer
        tally = np.array([false, _by_cut_off(least[np.isfinite(least)], None)])
        clear = np.where(tested, any_past <= alpha, np.nan).astype(np.float32)
        return cls(least, clear, complete, tally)

    def decide(self, cut_off: float) -> tuple[Array, dict[str, int]]:
        """The verdicts, coded as a chunk's are, and their counts."""
        codes: Array = (self.least <= cut_off) - self.clear
        return codes, {
            "tested": int(np.sum(~np.isnan(codes))),
            **{name: int(np.sum(codes == code)) for name, code in CODES.items()},
            "incomplete": int(np.sum((codes == 0) & ~self.complete)),
            "held_back": int(np.sum(np.isfinite(self.least) & (self.least > cut_off))),
        }


def _by_cut_off(null_prob: Array, weights: Array | None) -> Array:
    return np.bincount(np.searchsorted(CUT_OFFS, null_prob), weights, len(CUT_OFFS))


def find_cut_off(tally: Array, alpha: float) -> tuple[float, float]:
    """The largest t that keeps to the level, and the bound there on the cells wrongly past."""
    false, cells = tally.cumsum(axis=1)
    last = np.flatnonzero(false <= alpha * cells)[-1]
    return float(CUT_OFFS[last]), float(false[last])


def with_overall(answers: Sequence[Rows]) -> tuple[list[Rows], dict[str, Any]]:
    """Each variable's answer with the overall verdicts of its cells, and their counts."""
    numbers = [each["cell"].to_numpy() for each in shared_cells(answers)]
    chunks, size = [each.chunk for each in answers], 1 + max(each.max() for each in numbers)
    alpha = chunks[0].rule.alpha
    evidence = Evidence.of(zip(chunks, numbers, strict=True), alpha, size)
    cut_off, false = find_cut_off(evidence.tally, alpha)
    codes, counts = evidence.decide(cut_off)
    return [
        replace(each, chunk=replace(each.chunk, overall=codes[cells]))
        for each, cells in zip(answers, numbers, strict=True)
    ], counts | {"expected_false": false}


def shared_cells(answers: Sequence[Rows]) -> list[pd.DataFrame]:
    """For each variable's cells, the `place`, `moment` and `cell` as numbers that all share.

    The moments are in order. Names are preferred to coordinates, since those of a zone or of a
    named site are worked out from each variable's own rows.
    """
    frames = list(map(_keys, answers))
    named = all(
        "name" in each and each.drop_duplicates("site")["name"].is_unique for each in frames
    )
    keys = pd.concat(frames, keys=range(len(frames)), names=["variable", None])
    place = ["name", "depth"] if named else [name for name in keys if name.startswith("at_")]
    place = [name for name in dict.fromkeys([*place, "depth"]) if name in keys]
    keys["place"] = keys.groupby(place, dropna=False).ngroup()
    keys["moment"] = pd.factorize(keys["time"], sort=True)[0] if "time" in keys else 0
    # Two cells of one variable are never one, even if they are polygons with the same centre.
    keys["twin"] = keys.groupby(["variable", "place", "moment"]).cumcount()
    keys["place"] = keys.groupby(["place", "twin"]).ngroup()
    keys["cell"] = keys.groupby(["moment", "place"]).ngroup()
    return [keys.loc[number, ["place", "moment", "cell"]] for number in range(len(frames))]


def _keys(answer: Rows) -> pd.DataFrame:
    """What tells one variable's cells apart."""
    cells = answer.cells
    keys = {f"at_{axis}": each for axis, each in enumerate(cells.places[cells.rows].T)}
    if answer.site in cells.table.frame:
        names = cells.table.frame[answer.site].iloc[cells.rows]
        keys |= {"name": names.astype(str).str.strip().to_numpy()} if names.notna().all() else {}
    if not keys:  # There is one site, or else each row is a site.
        keys["at_row"] = cells.rows * (len(cells.layout.sites) > 1 and cells.depths is None)
    for name, along in (("time", cells.times), ("depth", cells.depths)):
        keys |= {} if along is None else {name: along[cells.rows]}
    return pd.DataFrame(keys | {"site": cells.layout.site})
