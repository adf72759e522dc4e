"""One fitted model, and what it says of any cell: at a reading, or away from them all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.forecast.holdout import Holdout, hold_out_sites
from fieldfdr.forecast.marginals import Marginals
from fieldfdr.forecast.roughness import Roughness, roughness_of
from fieldfdr.forecast.spread import Components, Errors, Spread, fit_spread
from fieldfdr.forecast.variant import Variant
from fieldfdr.forecast.warp import Warp
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import NODES, few_nodes, predict
from fieldfdr.inference.posterior import Posterior
from fieldfdr.likelihood.readings import Readings

LOCAL_NODES = 8
"""The sets of covariance parameters under a local spread, whose own tails matter more."""
HIGHEST = 2.5
"""The level, in sds of the readings, beyond which the spread follows it no further."""


@dataclass(frozen=True, eq=False)
class Forecast:
    plain: Posterior
    """The Gaussian fit on the data's own scale."""
    posterior: Posterior
    """The Gaussian fit that it builds on: on the warped scale, if there is a warp."""
    warp: Warp | None = None
    spread: Spread | None = None
    roughness: tuple[Roughness, ...] = ()

    @property
    def variant(self) -> Variant:
        tails = self.spread.tails if self.spread else None
        return Variant(self.plain.problem.model, self.warp is not None, tails)

    @property
    def label(self) -> str:
        return self.variant.label

    @cached_property
    def readings(self) -> Readings:
        """As they were given."""
        return self.plain.problem.readings.with_cycles(False)

    def with_spread(self, tails: str) -> "Forecast":
        readings, point = self.posterior.problem.readings, self.posterior.point
        rest = readings.values - readings.design @ [point[term] for term in readings.terms]
        rough = replace(self, roughness=self.roughness or roughness_of(readings.layout, rest))
        return replace(rough, spread=fit_spread(rough.left_out, tails))

    def features(self, means: Array, targets: Layout, across_sites: bool = False) -> Array:
        values = self.posterior.problem.readings.values
        level = np.nan_to_num((means - values.mean()) / (values.std() or 1)).clip(-HIGHEST, HIGHEST)
        rough = [
            each.around(targets) for each in self.roughness if not (across_sites and each.in_time)
        ]
        return np.vstack([np.ones(len(level)), level, (level**2 - 1) / 2, *rough])

    @cached_property
    def left_out(self) -> Errors:
        """Each reading against the Gaussian forecast from all the others."""
        own, readings = self.posterior, self.posterior.problem.readings
        noise, total = own.problem.noise(own.point), own.error_sds**2
        features = self.features(readings.values - own.errors, readings.layout)
        return Errors(own.errors, np.maximum(total - noise, 1e-12 * total), noise, features)

    def _left_out_components(self, spread: Spread) -> Components:
        own = self.left_out
        return spread.components(own.variance, own.noise, own.features)

    @cached_property
    def scores(self) -> Array:
        """Each reading's leave-one-out log density, on the data's scale."""
        if self.spread is None:
            return self.posterior.scores()
        density = self._left_out_components(self.spread).log_density(self.posterior.errors)
        return self.posterior.extra + density - self.spread.optimism

    @property
    def score(self) -> float:
        return float(np.nansum(self.scores))

    def residuals(self) -> Array:
        """The leave-one-out errors as normal scores: standard ones, if the forecast is right."""
        errors = self.posterior.errors
        if self.spread is None:
            return errors / self.posterior.error_sds
        parts = self._left_out_components(self.spread)
        under, over = (parts.below(errors, sign).clip(1e-300) for sign in (1, -1))
        return np.where(under < over, ndtri(under), -ndtri(over))

    @cached_property
    def at_readings(self) -> Marginals:
        """The forecast from the other cells, times the likelihood of the cell's own reading."""
        own, known = self.posterior, self.readings.known_var
        exact = (
            None if known is None or known.all() else np.where(known, np.nan, self.readings.values)
        )
        if self.spread is None or not own.problem.noise(own.point).any():
            return Marginals(own.field, self.warp, exact)
        values, features = own.problem.readings.values, self.left_out.features
        kept, weights = few_nodes(own, 2 * LOCAL_NODES)
        shares, means, sds = [], [], []
        for index, weight in zip(kept, weights, strict=True):
            # The Gaussian forecast is what is left of the posterior without the reading.
            noise = own.problem.noise(own.nodes[index])
            some = np.where(noise > 0, noise, own.error_sds**2)
            pull = (1 - own.field.sds[index] ** 2 / some).clip(1e-12, 1 - 1e-12)
            errors = (values - own.field.means[index]) / pull
            parts = self.spread.components(some * (1 - pull) / pull, some, features)
            terms = parts.log_terms(errors)
            share = np.exp(np.maximum(terms - terms.max(axis=0), -600))
            pull = parts.noise / (parts.signal + parts.noise) * (noise > 0)
            shares += list(weight * share / share.sum(axis=0))
            means += list(values - pull * (errors - parts.bias))
            sds += list(np.sqrt(pull * parts.signal))
        return Marginals(Mixture(np.array(shares), means, sds), self.warp, exact)

    def gaussian_at(self, targets: Layout, design: Array) -> Mixture:
        """What the Gaussian fit says of cells without a reading."""
        return predict(self.posterior, targets, design, LOCAL_NODES if self.spread else NODES)

    def away(self, gaussian: Mixture, targets: Layout) -> Marginals:
        """The forecast for cells without a reading, from what the Gaussian fit says of them."""
        if self.spread is None:
            return Marginals(gaussian, self.warp)
        mean, sd = gaussian.moments()
        parts = self.spread.components(sd**2, 0.0, self.features(mean, targets))
        if (alone := self._like_new_sites(sd, targets)).any():
            other = self._site_spread.components(sd**2, 0.0, self.features(mean, targets, True))
            parts = Components(*(np.where(alone, *pair) for pair in zip(other, parts, strict=True)))
        return self._beside_readings(self._marginals(mean, parts), mean, sd, targets)

    def _beside_readings(
        self, far: Marginals, mean: Array, sd: Array, targets: Layout
    ) -> Marginals:
        """Close to a noisy reading, the doubt is that reading's and not the field's roughness. So
        the forecast passes over into the reading's own posterior, as the Gaussian one does."""
        own = self.posterior
        if not self.roughness or not own.problem.noise(own.point).any():
            return far
        cell = self.roughness[0].nearest(targets)
        centre, least = own.field.take(cell).moments()
        without = np.nan_to_num(self.left_out.variance[cell])
        closeness = (without - sd**2) / np.maximum(without - least**2, 1e-9 * sd**2)
        share = closeness.clip(0, 1) * np.minimum(least / sd, 1) ** 2 * (cell >= 0)
        near = self.at_readings.mixture.take(cell).merged(len(far.mixture.means))
        stretch = sd / np.where(least > 0, least, sd)
        weights = np.reshape(far.mixture.weights, (len(near.means), -1))
        mixture = Mixture(
            np.vstack([(1 - share) * weights, share * near.weights]),
            far.mixture.means + [mean + stretch * (each - centre) for each in near.means],
            far.mixture.sds + [np.maximum(stretch * each, 1e-6 * sd) for each in near.sds],
        )
        return Marginals(mixture, self.warp)

    def _marginals(self, mean: Array, parts: Components) -> Marginals:
        weights = parts.weights[:, 0] if parts.weights.shape[1] == 1 else parts.weights
        mixture = Mixture(weights, list(mean + parts.bias), list(np.sqrt(parts.signal)))
        return Marginals(mixture, self.warp)

    def _like_new_sites(self, sd: Array, targets: Layout) -> Array:
        """In a network, leaving one reading out tests mostly how a site follows its own past. That
        says little of a new site or a long outage, which lean on the other sites."""
        layout = self.readings.layout
        if not (layout.has_time and layout.has_space):
            return np.zeros(len(sd), dtype=bool)
        new = (targets.sites.ids >= len(layout.sites))[targets.site]
        shared = (targets.times.ids < len(layout.times))[targets.time]
        if new.all():
            return new
        between = np.sqrt(np.nanmedian(self.left_out.variance) * np.median(self.holdout.variance))
        return new | (shared & (sd**2 > between))

    @cached_property
    def holdout(self) -> Holdout:
        return hold_out_sites(self.posterior)

    @cached_property
    def _site_spread(self) -> Spread:
        layout, held = self.readings.layout, self.holdout
        assert self.spread is not None
        if not layout.has_time:
            return self.spread
        # Kish's design effect: a site's errors are alike, so they count for fewer.
        count = np.bincount(layout.site)
        worth = 1 / (1 + (count @ count / len(layout) - 1) * held.within_sites(layout))
        errors = Errors(
            held.errors, held.variance, held.noise, self.features(held.means, layout, True)
        )
        return fit_spread(errors, self.spread.tails, worth)

    def from_other_sites(self) -> Marginals:
        """What would be said of each cell with a reading if its site had none."""
        held, layout = self.holdout, self.readings.layout
        if self.spread is None:
            return Marginals(Mixture.of(np.ones(1), [(held.means, held.variance)]), self.warp)
        features = self.features(held.means, layout, True)
        return self._marginals(
            held.means, self._site_spread.components(held.variance, 0.0, features)
        )

    def read(self, truth: Array, rng: np.random.Generator, cells: Array | None = None) -> Readings:
        """New readings of these true values, in some cells or in all, with the model's noise."""
        own, noise = self.readings, self.posterior.problem.noise(self.posterior.point)
        if cells is not None:
            own, noise = own.take(cells), noise[cells]
        if self.warp is None:
            return own.simulate(truth, noise, rng)
        if own.known_var is not None:
            return own.simulate(truth, own.known_var, rng)
        warped = own.simulate(self.warp.forward(truth), noise, rng)
        values = self.warp.back(warped.values)
        return replace(warped, values=values, scatter=warped.scatter / self.warp.slope(values) ** 2)
