"""As much of a long record as matters to its latest cells, so that their cost stays the same.

A round is the time in which a site is usually read once. Three parts of the record are kept.

1. Everything from the first cell that is asked about.
2. The R rounds before that. Let v(R) be the variance of a site's next value given its last R
   readings, under the model's correlation in time without its lasting part. R is the least with
   v(R) <= (1 + TOLERANCE) v(LONGEST).
3. A sample of the older rounds. They matter through each site's lasting offset, which their mean
   tells. So with y = X b + site + round + error fitted to all the older readings by least squares,
   each site's sampled readings are moved by the same amount, until their mean says what that of all
   its older readings does. The offsets then have the whole record's estimate and, to be safe, the
   sample's uncertainty.

Limits and counts cannot be moved. Where their model has lasting offsets, every reading is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldfdr import plan
from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.model import FittedModel

TOLERANCE = 1e-3
"""The earlier readings would then move a prediction by about 0.03 of its sd."""
LONGEST = 400
"""The most rounds before the question that are kept whole. It is over a year of days."""
NOISE = 1.0
"""The noise in v(R), as a share of the variance. Noise lengthens memory, and a reading that is
this noisy stands for the fine patterns in space, which each reading tells little of."""
SWEEPS = 6
"""The alternations between the effects of sites and of rounds, which settle in two or three."""


@dataclass(frozen=True, eq=False)
class History:
    whole: Readings
    cells: Array
    """Those that are kept, in order. Every site has some."""
    older: int
    """How many cells of the whole record come before the part that is kept whole."""
    rounds: Array
    """The round of each of those."""

    @classmethod
    def of(
        cls, readings: Readings, models: Sequence[FittedModel], first: float
    ) -> "History | None":
        """For a question about the steps from `first` on; or None, if all of it is needed."""
        layout = readings.layout
        if not plan.shortens_history(len(layout), len(layout.sites)):
            return None
        # A variance for each time has no memory, and is known only for the times that were fitted.
        linked = [each for each in models if not each.by_time]
        factors = [each.variant.model.covariance(each.plain, layout).time for each in linked]
        if not readings.gaussian and any(each.shared for each in factors):
            return None
        steps, pace = layout.times.points[:, 0], _pace(layout)
        least, sampled = plan.history_rounds(len(layout) * pace / (np.ptp(steps) + pace))
        memory = max([least, *(_memory(each, layout, pace) for each in linked)])
        older = int(layout.starts[np.searchsorted(steps, min(first, steps[-1]) - memory * pace)])
        if not older:
            return None
        of_time = np.floor((steps - steps[0]) / pace + 0.5)
        rounds = np.unique(of_time, return_inverse=True)[1][layout.time[:older]]
        chosen = np.flatnonzero(_sampled(layout, rounds, sampled)[rounds])
        cells = np.append(chosen, np.arange(older, len(layout)))
        if not plan.worth_shortening(len(cells), len(layout)):
            return None
        return cls(readings, cells, older, rounds)

    @property
    def sampled(self) -> Array:
        """The older cells that are kept."""
        return self.cells[: np.searchsorted(self.cells, self.older)]

    def moved(self, kept: Readings, model: FittedModel) -> Readings:
        """The readings of the kept cells, with the older ones moved on the model's scale."""
        if not kept.gaussian:
            return kept
        whole, warp, sample = (
            self.whole.with_terms(tuple(model.coefficients)),
            model.warp,
            self.sampled,
        )
        values, site = whole.values[: self.older], whole.layout.site[: self.older]
        values = warp.forward(values) if warp else values
        left = values - whole.design[: self.older] @ list(model.coefficients.values())
        of_site = _means(left, site)
        for _ in range(SWEEPS):
            of_round = _means(left - of_site[site], self.rounds)
            of_site = _means(left - of_round[self.rounds], site)
        errors = (left - of_site[site] - of_round[self.rounds])[sample]
        level = of_round.mean() - of_round[np.unique(self.rounds[sample])].mean()
        values = values[sample] + level - _means(errors, site[sample])[site[sample]]
        values = warp.back(values) if warp else values
        return replace(kept, values=np.append(values, kept.values[len(sample) :]))


def _means(values: Array, group: Array) -> Array:
    return np.bincount(group, values) / np.bincount(group).clip(1)


def _pace(layout: Layout) -> float:
    """The steps in a round: the median gap at a site, among the latest cells."""
    latest = slice(-LONGEST * len(layout.sites), None)
    site, steps = layout.site[latest], layout.times.points[layout.time[latest], 0]
    order = np.argsort(site, kind="stable")
    return float(np.median(np.diff(steps[order])[np.diff(site[order]) == 0]))


def _memory(model: FittedModel, layout: Layout, pace: float) -> int:
    """R, in rounds. The diagonal of a Cholesky factor holds the root of v(R) for every R."""
    shape = model.variant.model.covariance(model.estimate.values, layout).time.shape
    if shape is None:
        return 0
    times = Axis.of(pace * np.arange(LONGEST + 1.0)[:, None])
    variances = np.linalg.cholesky(shape.matrix(times, times) + NOISE * np.eye(len(times)))
    variances = variances.diagonal() ** 2 - NOISE
    return int(np.argmax(variances <= (1 + TOLERANCE) * variances[-1]))


def _sampled(layout: Layout, rounds: Array, count: int) -> Array:
    """Which rounds are kept: the fullest of each of so many equal stretches, and the last of any
    site that would otherwise be lost."""
    sizes, site = np.bincount(rounds), layout.site[: len(rounds)]
    chosen = np.zeros(len(sizes), dtype=bool)
    for stretch in np.array_split(np.arange(len(sizes)), min(count, len(sizes))):
        chosen[stretch[sizes[stretch].argmax()]] = True
    seen = np.zeros(len(layout.sites), dtype=bool)
    seen[layout.site[len(rounds) :]] = seen[site[chosen[rounds]]] = True
    while (lost := ~seen[site]).any():
        chosen[last := rounds[lost][-1]] = True
        seen[site[rounds == last]] = True
    return chosen
