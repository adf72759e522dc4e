"""The distribution of each cell's true value, on the scale of the readings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.predictive.tables import Quantiles
from fieldfdr.predictive.warp import Warp


@dataclass(frozen=True, eq=False)
class Marginals:
    mixture: Mixture
    """On the warped scale."""
    warp: Warp | Quantiles | None = None
    exact: Array | None = None
    """The readings without noise, and NaN for the other cells. A trip through the warp would round
    them, and a reading that equals the threshold must not come out past it."""
    by_site: Array | None = None
    """For cells without a reading under a scale regression: which of them follow the errors with a
    whole site withheld. The others follow those with one reading left out."""

    def take(self, cells: Array) -> "Marginals":
        exact = None if self.exact is None else self.exact[cells]
        by_site = None if self.by_site is None else self.by_site[cells]
        warp = self.warp.take(cells) if isinstance(self.warp, Quantiles) else self.warp
        return Marginals(self.mixture.take(cells), warp, exact, by_site)

    def shifted(self, shift: Array) -> "Marginals":
        """Moved by this much on the warped scale."""
        if not shift.any():
            return self
        exact = None if self.exact is None else np.where(shift == 0, self.exact, np.nan)
        if isinstance(self.warp, Quantiles):
            if (exact := self.exact) is not None:
                scale = self.warp.warp
                moved = scale.back(scale.forward(exact) + shift) if scale else exact + shift
                exact = np.where(shift == 0, exact, moved)
            return Marginals(
                self.mixture, replace(self.warp, values=self.warp.values + shift), exact
            )
        means = [mean + shift for mean in self.mixture.means]
        return Marginals(replace(self.mixture, means=means), self.warp, exact)

    def _back(self, warped: Array) -> Array:
        return warped if self.warp is None else self.warp.back(warped)

    def _unless_exact(self, usual: Array, of_exact: Callable[[Array], Array]) -> Array:
        if self.exact is None or self.warp is None:
            return usual
        return np.where(np.isnan(self.exact) | np.isnan(usual), usual, of_exact(self.exact))

    def between(self, low: Array | None, high: Array | None) -> Array:
        """The probability of lying in the closed interval; None leaves that end open."""
        warp = self.warp
        ends = [end if end is None or warp is None else warp.forward(end) for end in (low, high)]
        return self._unless_exact(
            self.mixture.between(*ends),
            lambda exact: np.logical_and(
                low is None or exact >= low, high is None or exact <= high
            ),
        )

    def quantile(self, share: float) -> Array:
        return self._unless_exact(self._back(self.mixture.quantile(share)), np.asarray)

    def moments(self, function: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        """The mean and the sd of the true value, or of a smooth function of it."""
        if function is None and self.warp is None:
            return self.mixture.moments()
        outer = function or np.asarray
        mean, sd = self.mixture.moments_of(lambda warped: outer(self._back(warped)))
        return self._unless_exact(mean, outer), self._unless_exact(sd, np.zeros_like)

    def draw(self, rng: np.random.Generator) -> Array:
        """One true value for each cell, independently."""
        return self._unless_exact(self._back(self.mixture.draw(rng)), np.asarray)

    def at(self, scores: Array) -> Array:
        """The values that have these normal scores, one for each cell."""
        return self._unless_exact(self._back(self.mixture.at(scores)), np.asarray)
