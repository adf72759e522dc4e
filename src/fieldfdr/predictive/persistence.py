"""How much longer the errors of predictions last than the Gaussian fit says.

A station may run above its neighbours for a whole winter. That hardly shows in one day's error, but
it is most of the error in the mean of a long gap. Let r(h) be the autocorrelation at lag h of the
standardised errors with whole sites withheld, and g(h) that which the fit implies. Then

    r(h) ≈ a g(h) + b max(1 - h / L, 0) + c

is fitted by non-negative least squares, for the best of a few lengths L, with errors clipped at 4.
Any lasting part of g is taken off c, and b and c are scaled to each cell's variance. A draw of a
cell without a reading becomes √(1 - b - c) z + √b z' + √c z'', where z' is held for spells of
length L and z'' for good. So each cell's variance is unchanged.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.plan import LONG_RECORD
from fieldfdr.predictive.predictive import Predictive

TIMES = (LONG_RECORD, 1000)
"""The fewest times from which it is estimated, and the most that are used."""
SPELLS = np.array([1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2])
"""The lengths that are tried, as shares of the record."""
LARGEST_SHARE = 0.9
"""The spells and the lasting part together may take this share of a cell's variance."""
PHASES = 4
"""The spells start at so many different times, from draw to draw."""


@dataclass(frozen=True, eq=False)
class Persistence:
    spell: float
    """In steps."""
    shares: Array
    """Of the variance of a withheld site's errors: in spells, and lasting."""
    variance: Array
    """That variance, for each site."""

    @classmethod
    def of(cls, predictive: Predictive) -> "Persistence | None":
        from scipy.optimize import nnls

        layout, posterior = predictive.readings.layout, predictive.posterior
        if predictive.scale is None or not layout.has_space or len(layout.times) < TIMES[0]:
            return None
        held, times = predictive.holdout, layout.times.take(slice(TIMES[1]))
        total = held.variance + held.noise
        scores = held.errors / np.sqrt(total)
        used = (layout.time < len(times)) & ~np.isnan(scores)
        grid, read = np.zeros((2, len(times), len(layout.sites)))
        size = np.sqrt(np.mean(scores[used] ** 2))
        grid[layout.time[used], layout.site[used]] = (scores[used] / size).clip(-4, 4)
        read[layout.time[used], layout.site[used]] = 1
        lags, pairs = times.distances(times), read @ read.T
        kept = (lags > 0) & (lags <= lags.max() / 2) & (pairs > 0)
        if not kept.any():  # No site was read twice, as with moving sensors.
            return None
        seen = (grid @ grid.T)[kept] / pairs[kept] / (np.sum(grid**2) / read.sum())

        in_time = posterior.problem.model.covariance(posterior.point, layout).time
        fitted = in_time.matrix(times, times)
        fitted = (fitted / np.sqrt(np.outer(*2 * [fitted.diagonal()])))[kept]
        fitted *= np.nanmean(
            ((held.variance - posterior.problem.nugget(posterior.point)) / total).clip(0)
        )
        # What the fit has at the longest lags is its own lasting part.
        own_lasting = fitted[lags[kept].argmax()]
        weights, fits = np.sqrt(pairs[kept] / lags[kept]), []
        for spell in SPELLS * lags.max():
            parts = np.array([fitted - own_lasting, (1 - lags[kept] / spell).clip(0), 1 + 0 * seen])
            # A season makes the constant negative, so it is fitted from -1.
            shares, misfit = nnls((parts * weights).T, (seen + 1) * weights)
            fits.append((misfit, spell, shares[1], shares[2] - 1 - own_lasting))
        _, spell, *found = min(fits)
        # A fit that has lasting offsets learns a site's own from the rest of its record.
        shares = np.clip(found, 0, [1, not in_time.shared])
        by_site = np.bincount(layout.site, np.nan_to_num(total)) / np.bincount(layout.site)
        return cls(float(spell), shares, by_site)

    def lengthen(self, scores: Array, cells: Layout, sd: Array) -> Array:
        """Standardised draws of cells without a reading, three or more. Each part is a cell's score
        in another draw, held for a while, so that it varies in space as the errors do."""
        site, step = cells.sites.ids[cells.site], cells.times.points[cells.time, 0]
        known = site < len(self.variance)
        shares = np.outer(self.shares, np.where(known, self.variance[site * known] / sd**2, 1))
        shares *= LARGEST_SHARE / np.maximum(shares.sum(axis=0), LARGEST_SHARE)
        held = np.roll(scores, 1, axis=0)
        for phase in range(PHASES):
            spell = np.floor((step - step.min()) / self.spell + phase / PHASES).astype(np.intp)
            held[phase::PHASES] = held[phase::PHASES, _first(spell * len(cells.sites) + cells.site)]
        lasting = np.roll(scores, 2, axis=0)[:, _first(cells.site)]
        passing, in_spells, always = np.sqrt([1 - shares.sum(axis=0), *shares])
        return passing * scores + in_spells * held + always * lasting


def _first(groups: Array) -> Array:
    """For each entry, the first of its group."""
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    return first[index]
