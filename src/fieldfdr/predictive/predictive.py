"""A fitted model conditioned on readings, and what it says of the cells that were read.

A cell's posterior is its predictive distribution given the other cells, times the likelihood of its
own reading. The Gaussian fit gives that prediction a mean and a variance, and a scale regression,
if the model has one, gives it a shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.geometry import stretch_in, stretching
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.laplace import LaplaceProblem
from fieldfdr.inference.posterior import PointFit, Posterior
from fieldfdr.inference.problem import Problem
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import LogDensity, Propagated, Tilted, log_sum, tilt
from fieldfdr.parallel import cached_property
from fieldfdr.predictive import hot_spots, scale
from fieldfdr.predictive.holdout import Holdout, hold_out_sites
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.model import FittedModel, Tails
from fieldfdr.predictive.regional import Regional
from fieldfdr.predictive.roughness import Roughness
from fieldfdr.predictive.scale import Components, Errors, Noise
from fieldfdr.predictive.tables import tabulate
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warp import Warp

ROUNDING = 1e-12
"""A share of a variance under this is rounding error."""


@dataclass(frozen=True, eq=False)
class Predictive:
    model: FittedModel
    problem: Problem
    """The readings on their own scale."""
    posterior: Posterior
    """The Gaussian fit that it builds on: on the warped scale, if there is a warp."""
    noisy: "Predictive | None" = None
    """Under `+exact`, the same fit with its noise, whose work this one shares."""

    @classmethod
    def of(
        cls,
        plain: PointFit,
        posterior: Posterior,
        warp: Warp | None = None,
        additive: bool = False,
    ) -> "Predictive":
        """From Gaussian fits on the data's scale and on the warped one."""
        problem, readings = plain.problem, posterior.problem.readings
        model = FittedModel(
            Variant(problem.model, warp is not None, additive=additive),
            problem.fixed,
            plain.point,
            posterior.estimate,
            {term: posterior.point[term] for term in readings.terms},
            (float(readings.values.mean()), float(readings.values.std()) or 1.0),
            posterior.problem.priors,
            warp,
        )
        return cls(model, problem, posterior)

    @property
    def variant(self) -> Variant:
        return self.model.variant

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def warp(self) -> Warp | None:
        return self.model.warp

    @property
    def scale(self) -> Tails | None:
        return self.model.scale

    @property
    def noise_var(self) -> float | None:
        return self.model.noise_var

    @property
    def plain(self) -> PointFit:
        """The Gaussian model on the data's own scale."""
        return self.noisy.plain if self.noisy else PointFit(self.problem, self.model.plain)

    @property
    def gaussian(self) -> bool:
        """Whether the Gaussian fit's posterior is the whole answer."""
        return self.variant.plain and (
            self.problem.readings.gaussian or isinstance(self.problem, LaplaceProblem)
        )

    @cached_property
    def readings(self) -> Readings:
        """The readings as they were given, without the columns that a model adds to the mean."""
        return self.problem.readings.with_cycles(False)

    def changed(self, model: FittedModel, posterior: Posterior | None = None) -> "Predictive":
        """With other tails, or averaged over its parameters. Neither changes the roughness."""
        other = Predictive(model, self.problem, posterior or self.posterior, self.noisy)
        if model.roughness == self.model.roughness:
            kept = ("roughness", "left_out", *["scores"] * (model.scale is self.scale))
            vars(other).update({name: at for name, at in vars(self).items() if name in kept})
        return other

    @cached_property
    def roughness(self) -> Roughness | Regional | None:
        posterior, readings = self.posterior, self.posterior.problem.readings
        if self.noisy and self.noisy.model.roughness == self.model.roughness:
            return self.noisy.roughness
        if self.model.roughness == "regional":
            return Regional.of(readings.layout, posterior.errors / posterior.error_sds)
        if self.model.roughness is None:
            return None
        values = np.where(
            readings.limited, posterior.values - posterior.errors * self._pull, readings.values
        )
        mean = readings.design @ [posterior.point[term] for term in readings.terms]
        stretch = None
        if self.variant.model.stretched:
            stretch = stretching(stretch_in(posterior.point), readings.layout.sites)
        return Roughness.of(readings.layout, values - mean, stretch)

    @property
    def _pull(self) -> Array:
        """The share of each leave-one-out error that is put down to the reading's own noise."""
        return np.nan_to_num(self.posterior.noise / self.posterior.error_sds**2)

    def features(self, means: Array, targets: Layout, across_sites: bool = False) -> Array:
        """The scale regression's predictors, with a column for each target. `across_sites` of a
        network, the level is measured against the other sites at the same time. Profiles share
        few depths, so theirs is not."""
        centre: Array | float
        centre, sd = self.model.level
        in_depth = self.readings.layout.times.depths is not None
        if across_sites and self.variant.tails != "hotspots" and not in_depth:
            centre = self._usual(targets)
            values = self.posterior.problem.readings.values
            sd = float(np.std(values - self._usual(self.readings.layout))) or 1.0
        rough = None if self.roughness is None else self.roughness.around(targets)
        return scale.features((means - centre) / sd, rough, self.model.roughness is not None)

    def _usual(self, targets: Layout) -> Array:
        """The mean of the other readings at each target's time, where the overall mean counts as
        one more. A time may have few readings, or none."""
        layout, centre = self.readings.layout, self.model.level[0]
        apart, itself = self.posterior.problem.readings.values - centre, targets is layout
        time = np.minimum(targets.times.ids[targets.time], len(layout.times))
        sums, counts = (
            np.bincount(layout.time, each, len(layout.times) + 1)[time] for each in (apart, None)
        )
        return centre + (sums - apart) / counts if itself else centre + sums / (counts + 1)

    @cached_property
    def predicted(self) -> Array:
        """Each cell's mean given the others, on the scale of the Gaussian fit."""
        return self.posterior.values - self.posterior.errors

    @cached_property
    def left_out(self) -> Errors:
        """Each reading against the Gaussian prediction from all the others."""
        posterior = self.posterior
        noise, total = posterior.noise, posterior.error_sds**2
        features = self.features(self.predicted, posterior.problem.readings.layout)
        return Errors(
            posterior.errors, np.maximum(total - noise, ROUNDING * total), noise, features
        )

    @cached_property
    def scores(self) -> Array:
        """Each reading's leave-one-out log density, on the data's scale."""
        if self.scale is None:
            return self.posterior.scores()
        left, extra = self.left_out, self.posterior.extra
        parts = self.scale.components(left.variance, left.noise, left.features)
        terms = self._update(parts, left.errors, left.noise)[0]
        if self.pseudo:  # Part of `extra` belongs to the Gaussian prediction, and is replaced.
            extra = extra - self._tilt(self.predicted, left.variance, left.noise).extra
        return extra + log_sum(terms) - self.scale.optimism

    @property
    def score(self) -> float:
        return float(np.nansum(self.scores))

    @property
    def pseudo(self) -> bool:
        """Whether the Gaussian fit is to the pseudo-readings of expectation propagation."""
        problem = self.posterior.problem
        return problem.log_density is not None or isinstance(problem, PropagatedProblem)

    def _tilt(self, mean: Array, variance: Array, noise: Array) -> Tilted:
        posterior, problem = self.posterior, self.posterior.problem
        if isinstance(problem, PropagatedProblem):
            true_noise = problem.noise(posterior.point)
            return problem.readings.tilt(mean, variance, posterior.values, noise, true_noise)
        assert problem.log_density is not None
        return tilt(mean, variance, posterior.values, noise, problem.log_density)

    def _update(
        self, parts: Components, errors: Array, noise: Array, cells: Array | slice = slice(None)
    ) -> tuple[Array, Array, Array]:
        """Each component times the reading's likelihood: its log mass, mean and variance."""
        values, terms = self.posterior.values[cells], parts.log_terms(errors)
        if not self.pseudo:
            return terms, *parts.given(values, errors, noise)
        # The likelihood sees the true value plus whatever error is Gaussian on this scale.
        prior, total = values - errors + parts.bias, parts.signal + (parts.noise - noise).clip(0)
        tilted = [self._tilt(*row, noise) for row in zip(prior + parts.fault, total, strict=True)]
        extra, seen, variance = map(np.array, zip(*tilted, strict=True))
        gain = np.where(noise > 0, parts.signal / total, 1.0)
        means = np.where(noise > 0, prior + gain * (seen - prior - parts.fault), values)
        return terms + extra, means, (1 - gain) * parts.signal + gain**2 * variance

    def given_others(self, mean: Array, variance: Array) -> Mixture:
        """Each cell's true value, if this is the Gaussian prediction of it from the other cells."""
        if self.scale is None:
            return Mixture.of([(mean, variance)])
        return self.scale.components(variance, 0.0, self.left_out.features).around(mean)

    @cached_property
    def at_readings(self) -> Marginals:
        """The posterior of every cell that has a reading."""
        posterior, problem = self.posterior, self.posterior.problem
        noise = problem.noise(posterior.point)
        if isinstance(problem, PropagatedProblem) and not self.gaussian:
            inexact = problem.readings.needs_pseudo(noise) | (noise > 0)
            table = tabulate(posterior, problem.readings.bounds(noise), self._propagated(problem))
        elif problem.log_density is not None and self.variant.tails != "outliers":
            inexact, everywhere = noise > 0, np.full(len(noise), np.inf)
            priors = (self.given_others(*each[1:3]) for each in self._cavities(slice(None)))
            table = tabulate(
                posterior, (-everywhere, everywhere), zip(priors, repeat(problem.log_density))
            )
        else:
            return self.at(slice(None))
        normal = Mixture.of([(np.zeros(len(noise)), np.ones(len(noise)))])
        exact = np.where(inexact, np.nan, self.readings.values)
        return Marginals(normal, replace(table, warp=self.warp), exact)

    def _propagated(self, problem: PropagatedProblem) -> Iterator[tuple[Mixture, LogDensity]]:
        """At each node, the distribution of the cells given the others, and their likelihood."""
        readings, known, warp = self.readings, self.readings.known_var, self.warp
        assert isinstance(readings, Propagated)

        def with_known_noise(truth: Array) -> Array:
            """That noise is even on the data's scale, which a warped fit only approximates."""
            assert known is not None
            if warp and known.any():
                return readings.log_density(warp.back(truth), known)
            return problem.readings.log_density(truth, problem.noise({}))

        def cavity(values: Values) -> tuple[Array, Array]:
            at = self.posterior
            if values is at.estimate.values and self.noisy is None:  # The fit has solved it.
                return problem.cavity_from(at.values, at.noise, at.errors, at.error_sds**2)
            return problem.cavity(at.condition(values))

        for values in self.posterior.estimate.nodes():
            prior = self.given_others(*cavity(values))
            if known is None:
                yield prior, partial(problem.readings.log_density, noise=problem.noise(values))
            else:
                yield prior, with_known_noise

    def _cavities(self, cells: Array | slice) -> Iterator[tuple[float, Array, Array, Array]]:
        """Each node's weight; the mean and the variance of each cell's Gaussian prediction, which
        is what is left of its posterior without its reading; and the reading's noise."""
        posterior, values = self.posterior, self.posterior.values[cells]
        nodes = zip(posterior.estimate.nodes(), posterior.field.take(cells), strict=True)
        for node, (weight, mean, sd) in nodes:
            noise = posterior.problem.noise(node)[cells]
            positive = np.where(noise > 0, noise, posterior.error_sds[cells] ** 2)
            pull = (1 - sd**2 / positive).clip(ROUNDING, 1 - ROUNDING)
            yield weight, values - (values - mean) / pull, positive * (1 - pull) / pull, noise

    def at(self, cells: Array | slice) -> Marginals:
        """That of some measured cells. A block of a grid asks in batches, to save memory."""
        posterior, known, field = (
            self.posterior,
            self.readings.known_var,
            self.posterior.field.take(cells),
        )
        exact = None
        if known is not None and not known[cells].all():
            exact = np.where(known[cells], np.nan, self.readings.values[cells])
        if self.scale is None or posterior.certain:
            return Marginals(field, self.warp, exact)
        values, features = posterior.values[cells], self.left_out.features[:, cells]
        shares, means, sds = [], [], []
        for weight, mean, variance, noise in self._cavities(cells):
            positive = np.where(noise > 0, noise, posterior.error_sds[cells] ** 2)
            parts = self.scale.components(variance, positive, features)
            terms, centres, variances = self._update(parts, values - mean, noise, cells)
            shares += list(weight * np.exp(np.maximum(terms - log_sum(terms), -600)))
            means += list(centres)
            sds += list(np.sqrt(variances))
        return Marginals(Mixture(np.array(shares), means, sds), self.warp, exact)

    @cached_property
    def holdout(self) -> Holdout:
        if self.noisy is None:
            return hold_out_sites(self.posterior)
        held, nugget = self.noisy.holdout, self.posterior.point["nugget_var"]
        return replace(held, variance=held.variance + nugget, noise=self.posterior.noise)

    @cached_property
    def site_errors(self) -> Errors:
        """Each reading against the Gaussian prediction from the other sites."""
        layout, held = self.readings.layout, self.holdout
        if not layout.has_time:
            return self.left_out
        # A site's errors are alike, so they count for less, by Kish's (1965) design effect.
        count = np.bincount(layout.site)
        effect = 1 + (count @ count / len(layout) - 1) * held.within_sites(layout)
        features = self.features(held.means, layout, across_sites=True)
        return Errors(held.errors, held.variance, held.noise, features, 1 / effect)

    @cached_property
    def site_scale(self) -> Tails:
        """The scale regression for a site without readings. Few questions need it."""
        layout = self.readings.layout
        assert self.scale is not None
        if not layout.has_time:
            return self.scale
        noise = self.scale.noise._replace(fitted=False)
        return self.fit_tails(self.scale.tails, noise, by_site=True)

    def fit_tails(self, tails: str, noise: Noise, by_site: bool = False) -> Tails:
        """Fit them to the errors with one reading left out, or with a whole site withheld."""
        errors, layout = self.site_errors if by_site else self.left_out, self.readings.layout
        if tails != "hotspots":
            return scale.fit_scale(
                errors, tails, noise, subsets.scattered(layout, scale.CELLS), by_site
            )
        cells = subsets.scattered(layout, hot_spots.CELLS)
        cells, posterior = cells[~np.isnan(errors.errors[cells])], self.posterior
        readings = posterior.problem.readings.take(cells)
        assert isinstance(readings, Propagated)
        log_density = partial(readings.log_density, noise=posterior.noise[cells])
        weight = min(errors.weight * len(layout) / len(cells), 1.0)
        sample = replace(errors.scaled(cells, 1.0), weight=weight)
        return hot_spots.fit_hot_spots(
            sample, posterior.values[cells], log_density, self.model.level[1], self.model.flat
        )
