"""What the scatter about the coherent field adds to a mean, when the model's scale is curved.

With no `se`, the variation finer than the readings resolve is fitted as noise e, on the modelled
scale. It averages out there, but not in the data's units: under a log, the mean of g(f + e) is more
than g(f), where g goes back to those units. So each cell of a mean has the lift

    L(f) = mean over readings i of g(f + σ z_i) - g(f),

which is Duan's (1983) smearing estimate. σ is the noise's sd, and the z_i are the standardised
leave-one-out errors, so the scatter need not be normal.

One zone or period may scatter more than another, by a ratio r of variances. Its mean is

    Σ w g(f) + k(r) Σ w L(f),    k(r) = (exp(c r) - 1) / (exp(c) - 1).

Under a log, c = log(1 + L / g), as for a log-normal mean. Otherwise c is 0, and k(r) = r. The
ratio is the mean of u = z² there, whose prior is a Dirichlet process about the u of all readings,
with the weight of m of them. Given n readings of its own (Ferguson 1973),

    E r = (m + Σ u) / (m + n),    var r = ((m E u² + Σ u²) / (m + n) - (E r)²) / (m + n + 1),

and r is taken to have the gamma distribution with those moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtri

from fieldfdr.arrays import Array
from fieldfdr.data.transforms import Transform
from fieldfdr.io.remarks import Remarks
from fieldfdr.predictive.predictive import Predictive

PRIOR_READINGS = 10
"""The m above. A mean's own readings outweigh the others' once they are enough to give its variance
to within about a half."""
KNOTS, BINS = 1025, 128
"""The lift is tabulated at so many values, for errors that are gathered in so many bins."""
REACH = 3
"""The table reaches so many sds of the readings beyond them."""
WILD = 3
"""Where a model takes wild readings for errors, they count as no more than so many robust sds."""
MAD_TO_SD = 1 / ndtri(0.75)


@dataclass(frozen=True, eq=False)
class FineVariation:
    knots: Array
    lifts: Array
    """L at the knots, in the data's units."""
    growth: float
    """The c above."""
    cap: float
    """The largest error that counts in full."""
    spread: float
    """The root mean square of the errors, which makes them z."""
    mean_square: float
    """E u²."""

    @classmethod
    def of(
        cls, model: Predictive, transform: Transform, errors: Array | None = None
    ) -> "FineVariation | None":
        """None if no noise is fitted, or it averages out. `errors` are in place of the model's."""
        warp = None if model.variant.additive else model.warp
        if not model.noise_var or (warp is None and not transform.name and transform.floor is None):
            return None
        errors = standard_errors(model) if errors is None else errors
        errors, sd, cap = errors[np.isfinite(errors)], np.sqrt(model.noise_var), np.inf
        if model.variant.tails == "outliers":
            cap = WILD * MAD_TO_SD * np.median(np.abs(errors))
        errors = errors.clip(-cap, cap)
        if not errors.std():
            return None
        counts, edges = np.histogram(scores := (errors - errors.mean()) / errors.std(), BINS)
        bins = np.histogram(scores, edges, weights=scores)[0][counts > 0] / counts[counts > 0]
        read = model.readings.written
        knots = np.linspace(read.min() - REACH * read.std(), read.max() + REACH * read.std(), KNOTS)
        moved = (warp.forward(knots) if warp else knots)[:, None] + sd * bins
        smeared = transform.back(warp.back(moved) if warp else moved)
        lifts = np.average(smeared, 1, counts[counts > 0]) - transform.back(knots)
        middle = np.median(read, keepdims=True)
        growth = 0.0
        if transform.name == "log":
            growth = np.log1p(np.interp(middle, knots, lifts) / transform.back(middle)).item()
        spread = float(np.sqrt(np.mean(errors**2)))
        return cls(knots, lifts, growth, float(cap), spread, float(np.mean((errors / spread) ** 4)))

    def lift(self, values: Array) -> Array:
        """L, for true values on the modelled scale."""
        return np.interp(values, self.knots, self.lifts)

    def parts(self, errors: Array) -> Array:
        """The u of readings with these `standard_errors`. Where that is blank it is the usual."""
        return np.nan_to_num((errors.clip(-self.cap, self.cap) / self.spread) ** 2, nan=1.0)

    def ratio(self, count: Array, total: Array, squares: Array) -> tuple[Array, Array]:
        """The shape and the scale of r's distribution, given each mean's n, Σ u and Σ u²."""
        weight = PRIOR_READINGS + count
        mean = (PRIOR_READINGS + total) / weight
        second = (PRIOR_READINGS * self.mean_square + squares) / weight
        scale = np.maximum((second - mean**2) / (weight + 1) / mean, np.finfo(float).eps)
        return mean / scale, scale

    def factor(self, ratio: Array) -> Array:
        """k(r)."""
        return ratio * exprel(self.growth * ratio) / exprel(self.growth)


def standard_errors(model: Predictive, cells: Array | slice = slice(None)) -> Array:
    """Each reading's leave-one-out error over its sd. That of a non-detect is drawn at random."""
    if not model.readings.gaussian:
        return model.residuals()[cells]
    return model.posterior.errors[cells] / model.posterior.error_sds[cells]


def note_fine_variation(remarks: Remarks) -> None:
    remarks.note(
        "A mean is of the quantity in its own units, so it includes the fine variation that was "
        "fitted as noise. If that is all error of measurement, give it with --se."
    )
