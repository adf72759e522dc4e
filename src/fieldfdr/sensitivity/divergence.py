"""The paper's divergence between fitted models, on the user's own places and times."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.parallel import threaded
from fieldfdr.plan import EXACT_DIVERGENCE
from fieldfdr.progress import track
from fieldfdr.solvers.protocol import FLOPS
from fieldfdr.theory.gaussian import Gaussian

PATCH, PATCHES = 700, 3
"""On large data the divergence is estimated from PATCHES patches of PATCH cells each. A patch takes
about a second."""
SMALL_PATCH = 500
"""The automatic models make many pairs, so their patches are smaller."""


class Affine:
    """A fitted model's z-scores on some cells, as an affine function of the readings y.

    With N the noise variances and P the precision of y once the mean's coefficients are
    integrated out, the posterior mean is (I - N P) y + N P offset, and the posterior variance is
    diag(N - N P N). So z = (mean - threshold) / sd = shift + smoother @ y.
    """

    def __init__(self, fitted: Conditional, cells: Array, threshold: Array) -> None:
        layout, design = fitted.readings.layout.take(cells), fitted.readings.design[cells]
        noise, basis = fitted.noise[cells], fitted.trend.basis(design)
        total = fitted.covariance.matrix(layout, layout) + np.diag(noise + fitted.nugget)
        self.data = Gaussian(design @ fitted.coefficients()[0], np.linalg.cholesky(total))
        precision = np.linalg.inv(total)
        solved = precision @ basis
        precision -= (
            solved @ np.linalg.pinv(basis.T @ solved, hermitian=True, rcond=1e-10) @ solved.T
        )
        sd = np.sqrt(noise * (1 - noise * precision.diagonal()))
        self.smoother = (np.eye(len(sd)) - noise[:, None] * precision) / sd[:, None]
        self.shift = (noise * (precision @ fitted.trend.offset(design)) - threshold[cells]) / sd

    def under(self, truth: "Affine") -> Gaussian:
        """The law of this model's z when the other model makes the data."""
        data = truth.data
        return Gaussian(self.shift + self.smoother @ data.mean, self.smoother @ data.root)


def divergences(models: Sequence[Conditional], threshold: Array, size: int) -> tuple[Array, bool]:
    """KL per observation, indexed [taken as true][used], and whether it is exact.

    On many cells it is estimated: each of a few compact patches, of `size` cells, is treated as a
    whole data set.
    """
    layout = models[0].readings.layout
    usable = np.isfinite(threshold) & np.all([model.noise > 0 for model in models], axis=0)
    if not np.isfinite(threshold).any():
        raise InputError(
            "No value can pass this threshold, so there is nothing to compare. Change it."
        )
    if not usable.any():
        raise InputError(
            "The KL divergence needs noise: with --se 0 every null probability at a reading is 0 "
            "or 1, whatever the covariance. Give a larger --se, or leave it out."
        )
    patches = _patches(layout, np.flatnonzero(usable), size)
    total = np.zeros((len(models), len(models)))
    for cells in track(patches, "Divergences", len(patches)):
        seconds = 5 * len(models) * len(cells) ** 3 / FLOPS
        maps = threaded(partial(Affine, cells=cells, threshold=threshold), models, seconds)
        total += threaded(partial(_row, maps), maps, seconds)
    return total / sum(map(len, patches)), len(patches[0]) == len(layout)


def _row(maps: list[Affine], truth: Affine) -> list[float]:
    correct = truth.under(truth)
    return [0.0 if used is truth else correct.divergence(used.under(truth)) for used in maps]


def _patches(layout: Layout, cells: Array, size: int) -> list[Array]:
    if len(cells) <= EXACT_DIVERGENCE:
        return [cells]
    return [cells[each] for each in subsets.patches(layout.take(cells), size, PATCHES)]
