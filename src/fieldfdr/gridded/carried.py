"""Models that were fitted on a grid's sample, conditioned on any other part of the grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.gridded.record import Slab
from fieldfdr.inference.accuracy import approximation_error
from fieldfdr.inference.setup import Settings
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.between import predictive_at
from fieldfdr.predictive.conditioning import by_solve, condition, problems_for
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.model import FittedModel, Tails
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.solvers.tiles import TiledFactored, Tiles
from fieldfdr.solvers.tiling import NARROWEST_OVERLAP, WIDEST_OVERLAP, Overlap

ACCURATE = 0.012
"""The mean error in a borderline probability past which the overlap is widened."""

WIDENINGS = (0.55, 1, 2)
"""The multiples of the overlap that the range suggests. That errs wide, so less is tried first."""

BATCH = 50_000
"""The cells whose mixtures are held in memory at once."""

Wanted = tuple[Array, range]
"""Some sites and times of a slab."""

_ON_BLOCKS = Settings({}, solver="tiles", blocks=True)


@dataclass(frozen=True, eq=False)
class Carried:
    """Fitted models that have the same Gaussian fit, and so share one solve."""

    models: tuple[FittedModel, ...]
    overlap: Overlap | None = None
    error: float = 0.0
    """That of its tiles, as measured."""

    @classmethod
    def all_of(cls, predictives: list[Predictive]) -> list["Carried"]:
        return [cls(tuple(group)) for group in by_solve([each.model for each in predictives])]

    @property
    def scales(self) -> dict[str, Tails | None]:
        return {model.label: model.scale for model in self.models}

    def tried_on(self, slab: Slab) -> "Carried":
        """With an overlap that follows its range and noise, and is checked on these readings."""
        readings, values = self.readings(slab), self.models[0].estimate.values

        def tiles(overlap: Overlap | None) -> tuple[Overlap, float]:
            solver = partial(Tiles, overlap=overlap)
            problem = problems_for(self.models[0], readings, _ON_BLOCKS, solver)[1]
            conditional = problem.condition(values)
            assert isinstance(conditional.factored, TiledFactored)
            error = approximation_error(problem, values, conditional) if overlap else 0.0
            return conditional.factored.overlap, error

        neighbours, times = tiles(None)[0]
        for factor in WIDENINGS:
            wider = np.clip(
                (factor * neighbours, max(factor, 1) * times), NARROWEST_OVERLAP, WIDEST_OVERLAP
            )
            overlap, error = tiles(Overlap(*wider.astype(int).tolist()))
            if error <= ACCURATE or overlap.neighbours == WIDEST_OVERLAP[0]:
                break
        return replace(self, overlap=overlap, error=error)

    def covariance(self, layout: Layout) -> Covariance:
        return self.models[0].variant.model.covariance(self.models[0].estimate.values, layout)

    def serial_correlation(self, layout: Layout, steps: Array) -> Array:
        """That of the field between each step and the one before. A lasting offset is left out, as
        a place's own readings reveal it."""
        if (shape := self.covariance(layout).time.shape) is None:
            return np.zeros(len(steps))
        lags = Axis.of(np.diff(steps, prepend=steps[:1])[:, None])
        return shape.matrix(Axis.of(np.zeros((1, 1))), lags)[0]

    def design(self, slab: Slab, cells: Layout, source: Array | None = None) -> Array:
        """The columns of the mean. `source` is as in `Slab.column`."""
        columns = [slab.column(term, cells, source) for term in self.models[0].coefficients]
        return np.column_stack([np.broadcast_to(each, len(cells)) for each in columns])

    def readings(self, slab: Slab) -> Readings:
        """The sites and times that have no reading at all are no part of them."""
        ones, zeros = (np.broadcast_to(each, len(slab.values)) for each in (1.0, 0.0))
        design, terms = self.design(slab, slab.layout), tuple(self.models[0].coefficients)
        layout = slab.layout.take(slice(None))
        return Readings(layout, slab.values, ones, zeros, slab.known_var, design, terms)


class Solved:
    """The models conditioned on one slab. Only its wanted sites and times get an answer."""

    def __init__(self, carried: Carried, slab: Slab, wanted: Wanted) -> None:
        readings = carried.readings(slab)
        first_and_last = slab.layout.times.ids[[wanted[1][0], wanted[1][-1]]]
        sites = np.flatnonzero(np.isin(readings.layout.sites.ids, wanted[0]))
        times = range(*np.searchsorted(readings.layout.times.ids, first_and_last + np.arange(2)))
        solver = partial(Tiles, wanted=(sites, times), overlap=carried.overlap)
        self.predictives = condition(carried.models, readings, _ON_BLOCKS, solver)
        self.noises = {each.label: each.posterior.noise for each in self.predictives}

    def at_readings(self, cells: Array) -> Iterator[tuple[str, slice, Marginals]]:
        """What each model says of these wanted cells, a batch at a time."""
        for start in range(0, len(cells), BATCH):
            some = slice(start, start + BATCH)
            yield from ((each.label, some, each.at(cells[some])) for each in self.predictives)

    def between(self, targets: Layout, design: Array) -> Iterator[tuple[str, Marginals]]:
        """What each model says of cells of the wanted sites that have no reading."""
        found = predictive_at(self.predictives, targets, design)
        return zip((each.label for each in self.predictives), found, strict=True)
