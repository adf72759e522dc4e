"""Thresholds that are relative to the normal: departures from it, and percentiles."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.question import Band
from fieldfdr.decision.thresholds import Sides, on_scale, resolve
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.edges import Edges

COLUMNS = ("normal", "threshold")
"""What a table gains with `normal`."""
_PERCENTILE = re.compile(r"p(\d+(?:\.\d+)?)", re.IGNORECASE)


def percents(sides: Sides, table: Table, normal: bool) -> dict[str, float]:
    """The percent of each side that is written as p20, unless a column has that name."""
    found = {
        side: float(match[1])
        for side, at in sides.items()
        if isinstance(at, str) and (match := _PERCENTILE.fullmatch(at)) and not table.find(at)
    }
    for side, percent in found.items():
        if not normal:
            raise InputError(
                f"There is no column {sides[side]!r} (for {side}) in {table.source}. For that "
                "percentile of each place, give the base years, as in --normal all."
            )
        if not 0 < percent < 100:
            raise InputError(f"{side} must be a percentile between p0 and p100, not p{percent:g}.")
    return found


def refuse_percentile_of_mean(asked: Mapping[str, float]) -> None:
    if asked:
        raise InputError(
            "A percentile of single readings is no threshold for their mean over a period or a "
            "zone. Give a departure as a number; or, for a percentile of means over time, give "
            "--window or --every in place of --period."
        )


def note_edges(edges: Edges, transform: Transform, remarks: Remarks) -> None:
    for word, edge in zip(("under", "over"), edges, strict=True):
        if np.isfinite(edge):
            remarks.note(
                f"The readings point to no true value {word} about "
                f"{transform.back(np.asarray(edge)):.3g}, so the predictions were cut off there."
            )


def question_in_words(sides: Sides, asked: Mapping[str, float]) -> str:
    """`asked` has the percent of each side that is a percentile."""

    def phrase(side: str, at: float | str) -> str:
        if side in asked:
            number = f"{asked[side]:g}"
            ending = {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
            return f"its {number}{'th' if number[-2:-1] == '1' else ending} percentile"
        if isinstance(at, str):
            return repr(at)
        return "its normal" + f" {'plus' if at > 0 else 'minus'} {abs(at):.12g}" * bool(at)

    return " or ".join(f"{side} {phrase(side, at)}" for side, at in sides.items())


@dataclass(frozen=True, eq=False)
class Relative:
    """The normal and the thresholds of some cells or means, in the data's units. NaN marks one
    that has no normal."""

    normal: Array
    levels: Band
    percents: Mapping[str, float]
    """The sides that are percentiles."""

    @classmethod
    def of(
        cls,
        sides: Sides,
        asked: Mapping[str, float],
        normal: Array,
        percentile: Callable[[float], Array],
        column: Callable[[str], Array],
    ) -> "Relative":
        """`percentile` gives the thresholds for a percent, and `column` those for a side that
        names a column. Only a number is a departure from the normal."""

        def level(side: str, at: float | str) -> Array:
            if side in asked:
                return percentile(asked[side])
            return column(side) + 0 * normal if isinstance(at, str) else normal + at

        levels = Band.of({side: level(side, at) for side, at in sides.items()})
        if len(sides) == 2 and np.any(levels.ends["below"] > levels.ends["above"]):
            raise InputError(
                "Discoveries lie outside the band, and in some cells the threshold below is over "
                "the one above. Swap them, widen the band, or give only one."
            )
        return cls(normal, levels, asked)

    @classmethod
    def of_cells(
        cls,
        sides: Sides,
        cells: Cells,
        observations: Observations,
        layout: Layout | None = None,
        filled: Callable[[str, Array], Array] = lambda _, thresholds: thresholds,
    ) -> "Relative | None":
        """The thresholds of these cells, or None if the fit has no normal. A mean needs them in a
        `layout` with more cells, to which `filled` extends a column, given its name."""
        asked = percents(sides, cells.table, observations.normals is not None)
        if observations.normals is None:
            return None
        layout = cells.layout if layout is None else layout
        return cls.of(
            sides,
            asked,
            observations.normal(layout),
            lambda percent: observations.percentile(layout, percent),
            lambda side: filled(str(sides[side]), resolve({side: sides[side]}, cells).ends[side]),
        )

    def take(self, cells: Array) -> "Relative":
        return replace(self, normal=self.normal[cells], levels=self.levels.take(cells))

    def mean(self, weights: csr_array) -> "Relative":
        return replace(self, normal=weights @ self.normal, levels=self.levels.map(weights.dot))

    def nil(self, transform: Transform) -> Array:
        """Where the lower percentile is the least that an amount can be, as in a dry month."""
        least = 0.0 if transform.name == "sqrt" else transform.least
        least = least if transform.floor is None else transform.floor
        if "below" not in self.percents or least is None:
            return np.zeros(self.normal.shape, dtype=bool)
        return self.levels.ends["below"] == least

    def reachable(self, band: Band, transform: Transform) -> Band:
        """The band, whose lower end is open where nothing can be under it."""
        if band.low is None:
            return band
        return replace(band, low=np.where(self.nil(transform), -np.inf, band.low))

    def band(self, transform: Transform, standard: Standard) -> Band:
        """The thresholds as departures on the modelled scale."""
        ends = {}
        for side, level in self.levels.ends.items():
            # A departure may be past all that the transform can take.
            beyond = np.where(level > 0, np.inf, -np.inf)
            with np.errstate(all="ignore"):
                end = on_scale(side, level, transform)
            ends[side] = standard.forward(np.where(transform.outside(level), beyond, end))
        return self.reachable(Band.of(ends), transform)

    def columns(self, estimate: Array) -> dict[str, Array]:
        """The table's `COLUMNS`. Of two thresholds, it shows the one nearer to the estimate."""
        ends = list(self.levels.ends.values())
        threshold = np.where(estimate <= np.mean(ends, axis=0), ends[0], ends[-1])
        blank = np.where(np.isnan(estimate), np.nan, 0.0)
        return dict(zip(COLUMNS, (self.normal + blank, threshold + blank), strict=True))


def band_of(sides: Sides, cells: Cells, observations: Observations) -> tuple[Band, Relative | None]:
    """The null hypothesis of each cell on the modelled scale, with or without a normal."""
    if (relative := Relative.of_cells(sides, cells, observations)) is None:
        return resolve(sides, cells, observations.transform), None
    return relative.band(observations.transform, observations.standard(cells.layout)), relative
