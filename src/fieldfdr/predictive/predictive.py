"""One fitted model, and what it says of any cell: at a reading, or away from them all."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import few_nodes
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.inference.screening import COSTLY, patches
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Tilted, tilt
from fieldfdr.parallel import cached_property
from fieldfdr.predictive.holdout import Holdout, hold_out_sites
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.regional import Regional
from fieldfdr.predictive.roughness import MOST, Roughness, roughness_of
from fieldfdr.predictive.spread import Components, Errors, Noise, Spread, fit_spread, log_sum
from fieldfdr.predictive.tables import NODES, tabulate
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warp import Warp

LOCAL_NODES = 8
"""The sets of covariance parameters under a local spread, whose own tails matter more."""
NOISE_PATCHES = 6
"""Where a solve is costly, the noise that neighbours pass on is measured on so many patches."""
HIGHEST = 2.5
"""The level, in sds of the readings, beyond which the spread follows it no further."""


def by_level(scores: Array) -> list[Array]:
    """The first features of a spread, from how many sds above the usual each forecast is."""
    level = np.nan_to_num(scores).clip(-HIGHEST, HIGHEST)
    return [np.ones(len(level)), level, (level**2 - 1) / 2]


@dataclass(frozen=True, eq=False)
class Predictive:
    plain: Posterior
    """The Gaussian fit on the data's own scale."""
    posterior: Posterior
    """The Gaussian fit that it builds on: on the warped scale, if there is a warp."""
    warp: Warp | None = None
    spread: Spread | None = None
    roughness: tuple[Roughness | Regional, ...] = ()

    @property
    def variant(self) -> Variant:
        tails = self.spread.tails if self.spread else None
        known = [
            each.problem.readings.known_var is not None for each in (self.plain, self.posterior)
        ]
        return Variant(self.plain.problem.model, self.warp is not None, tails, known[0] != known[1])

    @property
    def noise_var(self) -> float | None:
        """That of one reading, if it is fitted: under a warp, at the median."""
        fitted = (self.plain if self.variant.additive else self.posterior).point.get("noise_var")
        return (
            fitted if fitted is None or self.spread is None else fitted * self.spread.noise_scale**2
        )

    @property
    def label(self) -> str:
        return self.variant.label

    @cached_property
    def readings(self) -> Readings:
        """As they were given."""
        return self.plain.problem.readings.with_cycles(False)

    def with_spread(self, tails: str) -> "Predictive":
        rough = replace(self, roughness=self.roughness or self._roughness())
        noise = self.spread.noise if self.spread else self._noise()
        if any(isinstance(each, Regional) for each in rough.roughness):
            noise = noise._replace(fitted=False)  # the errors' own size cannot tell it from signal
        return replace(rough, spread=fit_spread(rough.left_out, tails, noise))

    def _roughness(self) -> tuple[Roughness | Regional, ...]:
        own, readings = self.posterior, self.posterior.problem.readings
        if readings.layout.has_space and (len(own.errors) > MOST or own.problem.portable):
            return (Regional.of(readings.layout, own.errors / own.error_sds),)
        values = np.where(readings.limited, own.field.means[0], readings.values)
        rest = values - readings.design @ [own.point[term] for term in readings.terms]
        return roughness_of(readings.layout, rest)

    def _noise(self) -> Noise:
        """By the envelope theorem, the part of an error's variance that is noise is how fast that
        variance grows with the log of the noise."""
        own, problem, step = self.posterior, self.posterior.problem, 0.02
        if not problem.noise(own.point).any():
            return Noise(0.0, fitted=False)
        # What a limit leaves open is the field's own doubt, and no noise.
        noise = own.noise * ~problem.readings.limited
        if problem.cost.posterior > COSTLY and (groups := patches(problem, NOISE_PATCHES)):
            covariance = problem.model.covariance(own.point, problem.readings.layout)
            cells, rises = np.concatenate(groups), []
            for some in groups:
                readings = problem.readings.take(some).as_pseudo(own.values[some], own.noise[some])
                part = replace(problem.like(readings, own.point), solver_name="dense")
                before, after = (
                    part.condition_on(own.point, readings.values, each[some], covariance)
                    for each in (own.noise, own.noise + step * noise)
                )
                rises.append(after.leave_one_out()[1] - before.leave_one_out()[1])
            passed = np.concatenate(rises) / step - noise[cells]
        else:
            more = problem.condition_on(own.point, own.values, own.noise + step * noise)
            passed = (more.leave_one_out()[1] - own.error_sds**2) / step - noise
        free = any(each.name == "noise_var" for each in problem.free)
        fitted = free and not problem.replicated and problem.readings.gaussian
        return Noise(max(float(np.nanmedian(passed)), 0.0), fitted)

    def features(self, means: Array, targets: Layout, across_sites: bool = False) -> Array:
        """`across_sites` of a network, the level is against the other sites at the same time."""
        values, layout = self.posterior.problem.readings.values, self.readings.layout
        usual = np.full(len(layout.times) + 1, values.mean())
        if across_sites:
            usual[:-1] = np.bincount(layout.time, values) / np.bincount(layout.time)
        apart = means - usual[np.minimum(targets.times.ids[targets.time], len(layout.times))]
        level = by_level(apart / (np.std(values - usual[layout.time]) or 1))
        rough = [
            each.around(targets) for each in self.roughness if not (across_sites and each.in_time)
        ]
        return np.vstack([*level, *rough])

    @cached_property
    def left_out(self) -> Errors:
        """Each reading against the Gaussian forecast from all the others."""
        own = self.posterior
        noise, total = own.noise, own.error_sds**2
        features = self.features(self.predicted, own.problem.readings.layout)
        return Errors(own.errors, np.maximum(total - noise, 1e-12 * total), noise, features)

    def _left_out_components(self, spread: Spread) -> Components:
        own = self.left_out
        return spread.components(own.variance, own.noise, own.features)

    @cached_property
    def scores(self) -> Array:
        """Each reading's leave-one-out log density, on the data's scale."""
        if self.spread is None:
            return self.posterior.scores()
        own, noise = self.posterior, self.left_out.noise
        terms = self._update(self._left_out_components(self.spread), own.errors, noise)[0]
        extra = own.extra
        if self._pseudo:  # part of that is the Gaussian forecast's, and is replaced
            extra = extra - self._tilt(self.predicted, self.left_out.variance, noise).extra
        return extra + log_sum(terms) - self.spread.optimism

    @property
    def _pseudo(self) -> bool:
        """Whether the Gaussian fit is to pseudo-readings."""
        problem = self.posterior.problem
        return problem.log_density is not None or isinstance(problem, PropagatedProblem)

    def _tilt(self, mean: Array, variance: Array, noise: Array) -> Tilted:
        own, problem = self.posterior, self.posterior.problem
        if isinstance(problem, PropagatedProblem):
            return problem.readings.tilt(
                mean, variance, own.values, noise, problem.noise(own.point)
            )
        assert problem.log_density is not None
        return tilt(mean, variance, own.values, noise, problem.log_density)

    def _update(self, parts: Components, errors: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Each component times the reading's likelihood: its log mass, mean and variance."""
        values, terms = self.posterior.values, parts.log_terms(errors)
        if not self._pseudo:
            return terms, *parts.given(values, errors, noise)
        # `read` is the true value plus what is Gaussian on this scale: any fault or even noise.
        prior, total = values - errors + parts.bias, parts.signal + (parts.noise - noise).clip(0)
        tilted = [self._tilt(*row, noise) for row in zip(prior + parts.fault, total, strict=True)]
        extra, read, doubt = map(np.array, zip(*tilted, strict=True))
        terms = terms + extra
        gain = np.where(noise > 0, parts.signal / total, 1.0)
        means = np.where(noise > 0, prior + gain * (read - prior - parts.fault), values)
        return terms, means, (1 - gain) * parts.signal + gain**2 * doubt

    @property
    def score(self) -> float:
        return float(np.nansum(self.scores))

    @cached_property
    def predicted(self) -> Array:
        """Each cell's mean given the others, on the scale of the Gaussian fit."""
        return self.posterior.values - self.posterior.errors

    def _given_others(self, mean: Array, variance: Array) -> Mixture:
        """Each cell's true value, if this is the Gaussian forecast of it from the other cells."""
        if self.spread is None:
            return Mixture.of(np.ones(1), [(mean, variance)])
        return self.spread.components(variance, 0.0, self.left_out.features).around(mean)

    @property
    def gaussian(self) -> bool:
        """Whether the Gaussian fit's posterior is the whole answer."""
        return self.variant.plain and not isinstance(self.posterior.problem, PropagatedProblem)

    def residuals(self) -> Array:
        """The leave-one-out errors as normal scores: standard ones, if the forecast is right."""
        errors, problem = self.posterior.errors, self.posterior.problem
        if isinstance(problem, PropagatedProblem):  # randomised, after Dunn and Smyth (1996)
            noise = problem.noise(self.posterior.point)
            low, high = np.sum(
                [
                    weight * np.array(problem.readings.ranks(mean, sd**2, noise))
                    for weight, mean, sd in self._given_others(
                        self.predicted, self.left_out.variance
                    )
                ],
                axis=0,
            )
            return ndtri(
                (low + np.random.default_rng(0).random(len(low)) * (high - low)).clip(
                    1e-16, 1 - 1e-16
                )
            )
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
        if isinstance(own.problem, PropagatedProblem):
            noise, size = own.problem.noise(own.point), len(own.errors)
            exact = np.where(
                own.problem.readings.unsettled(noise) | (noise > 0), np.nan, self.readings.values
            )
            table = tabulate(own, self._given_others, LOCAL_NODES if self.spread else NODES)
            normal = Mixture(np.ones(1), [np.zeros(size)], [np.ones(size)])
            return Marginals(normal, replace(table, warp=self.warp), exact)
        if self.spread is None or not own.problem.noise(own.point).any():
            return Marginals(own.field, self.warp, exact)
        values, features = own.problem.readings.values, self.left_out.features
        kept, weights = few_nodes(own, 3 * LOCAL_NODES)
        shares, means, sds = [], [], []
        for index, weight in zip(kept, weights, strict=True):
            # The Gaussian forecast is what is left of the posterior without the reading.
            noise = own.problem.noise(own.nodes[index])
            some = np.where(noise > 0, noise, own.error_sds**2)
            pull = (1 - own.field.sds[index] ** 2 / some).clip(1e-12, 1 - 1e-12)
            errors = (values - own.field.means[index]) / pull
            parts = self.spread.components(some * (1 - pull) / pull, some, features)
            terms, centres, variances = self._update(parts, errors, noise)
            shares += list(weight * np.exp(np.maximum(terms - log_sum(terms), -600)))
            means += list(centres)
            sds += list(np.sqrt(variances))
        return Marginals(Mixture(np.array(shares), means, sds), self.warp, exact)

    @cached_property
    def holdout(self) -> Holdout:
        return hold_out_sites(self.posterior)

    @cached_property
    def site_errors(self) -> Errors:
        """Each reading against the Gaussian forecast from the other sites."""
        layout, held = self.readings.layout, self.holdout
        if not layout.has_time:
            return self.left_out
        # Kish's design effect: a site's errors are alike, so they count for fewer.
        count = np.bincount(layout.site)
        worth = 1 / (1 + (count @ count / len(layout) - 1) * held.within_sites(layout))
        features = self.features(held.means, layout, across_sites=True)
        return Errors(held.errors, held.variance, held.noise, features, worth)

    @cached_property
    def site_spread(self) -> Spread:
        assert self.spread is not None
        if not self.readings.layout.has_time:
            return self.spread
        return fit_spread(
            self.site_errors,
            self.spread.tails,
            self.spread.noise._replace(fitted=False),
            by_site=True,
        )

    def read(self, truth: Array, rng: np.random.Generator, cells: Array | None = None) -> Readings:
        """New readings of these true values, in some cells or in all, with the model's noise."""
        own, noise = self.readings, self.plain.problem.noise({"noise_var": self.noise_var or 0.0})
        if cells is not None:
            own, noise = own.take(cells), noise[cells]
        if self.warp is None or own.known_var is not None or self.variant.additive:
            return own.simulate(truth, noise, rng)
        if not own.gaussian:  # its limits are on the data's scale
            noisy = rng.normal(self.warp.forward(truth), np.sqrt(noise))
            return own.simulate(self.warp.back(noisy), 0 * noise, rng)
        warped = own.simulate(self.warp.forward(truth), noise, rng)
        values = self.warp.back(warped.values)
        return replace(warped, values=values, scatter=warped.scatter / self.warp.slope(values) ** 2)
