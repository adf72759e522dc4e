"""Fit several models, and find those that the data cannot rule out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fieldfdr.covariance.space import Independent
from fieldfdr.errors import InputError
from fieldfdr.inference.averaging import averaged
from fieldfdr.inference.posterior import Posterior, fit_point
from fieldfdr.inference.problem import step_of
from fieldfdr.inference.setup import (
    Settings,
    borrow_noise,
    borrowing,
    fit_points,
    lacks_noise,
    pose,
)
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.parallel import Workers
from fieldfdr.predictive.checks.residuals import Checks, check
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.tails import with_tails
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warping import fit_warped, fit_with_known_noise

STANDARD_ERRORS, MARGIN = 2, 4
"""A model is ruled out when its leave-one-out log score trails by more than so many standard errors
plus so much. Under 4, that standard error is itself unreliable (Sivula and others 2020)."""
WINSOR = 0.5
"""The differences in score between a Gaussian model and a heavy-tailed one are winsorised at this
size in their standard error. One reading that the Gaussian model calls impossible would otherwise
add as much to that error as to the deficit, and so excuse the model."""
OUTLIER_GAIN = 8.0
"""The gain in log score before wild readings are doubted. Gaussian data seldom give so much."""


@dataclass(frozen=True, eq=False)
class Member:
    predictive: Predictive
    plausible: bool
    deficit: float
    """How far its leave-one-out log score trails the best."""
    deficit_se: float


@dataclass(frozen=True, eq=False)
class Ensemble:
    named: tuple[Variant, ...]
    """Empty for the automatic candidates."""
    settings: Settings
    members: list[Member]
    checks: Checks
    notes: tuple[str, ...]

    @property
    def best(self) -> Predictive:
        return _best(self.plausible)

    @property
    def plausible(self) -> list[Predictive]:
        return [member.predictive for member in self.members if member.plausible]


def fit_ensemble(
    readings: Readings, named: Sequence[Variant], settings: Settings, workers: Workers
) -> Ensemble:
    models = list(dict.fromkeys(variant.model for variant in named))
    for variant in named:
        _check_suits(variant, readings)
    thorough = all(variant.plain for variant in named)
    points, notes = fit_points(readings, models, settings, workers, thorough)
    if named:
        tasks = [(points[models.index(variant.model)], variant) for variant in named]
        members = rank(workers.map(_as_named, tasks, "Fitting tails", _step(points)), named=True)
    else:
        members = rank(_automatic(points, workers))
    members = _averaged(members, settings, workers)
    with workers.here():
        checks = check(
            _best([each.predictive for each in members if each.plausible]), settings.seed
        )
    return Ensemble(tuple(named), settings, members, checks, tuple(notes))


def _best(predictives: Sequence[Predictive]) -> Predictive:
    return max(predictives, key=lambda predictive: predictive.score)


def _step(posteriors: Iterable[Posterior]) -> float:
    return step_of(each.problem for each in posteriors)


def _can_warp(posterior: Posterior) -> bool:
    """A fixed mean or variance is in the data's units, so it fixes the scale too."""
    problem = posterior.problem
    scaled = [each.name for each in problem.parameters if each.kind == "variance"]
    measured = problem.readings.gaussian or isinstance(problem.readings, Censored)
    return measured and not problem.fixed.keys() & {*scaled, *problem.readings.terms}


def _check_suits(variant: Variant, readings: Readings) -> None:
    if not readings.gaussian:
        warped = variant.warped and isinstance(readings, Censored)
        tails = "local" if variant.tails and isinstance(readings, Propagated) else None
        if variant != (usable := Variant(variant.model, warped, tails)):
            kind = "censored readings" if isinstance(readings, Censored) else "counts"
            raise InputError(f"Model {variant.label!r} is not for {kind}. Use {usable.label!r}.")
    if (
        variant.tails == "outliers"
        and readings.known_var is not None
        and not readings.known_var.any()
    ):
        raise InputError(
            f"Model {variant.label!r} doubts readings that se=0 makes exact. Use +local."
        )

    if variant.additive and readings.known_var is not None:
        raise InputError(
            f"With --se, the noise is additive anyway. Leave +additive out of {variant.label!r}."
        )


def _as_named(task: tuple[Posterior, Variant]) -> Predictive:
    plain, variant = task
    predictive = Predictive.of(plain, plain)
    if variant.warped:
        if not _can_warp(plain):
            raise InputError(
                f"Model {variant.label!r} fits its own scale, so its mean and variances cannot be "
                "fixed or borrowed. Leave out +warp."
            )
        found = fit_warped(fit_with_known_noise(plain) if variant.additive else plain, insist=True)
        assert found is not None
        warp, posterior = found
        if variant.additive:  # The replicates add the same to its score as to the plain one.
            posterior = replace(posterior, extra=posterior.extra + plain.extra)
        predictive = Predictive.of(plain, posterior, warp, variant.additive)
    return with_tails(predictive, variant.tails) if variant.tails else predictive


def _local(plain: Posterior) -> Predictive:
    """With a scale regression, and on a warped scale if that helps."""
    warp, posterior = (_can_warp(plain) and fit_warped(plain)) or (None, plain)
    return with_tails(Predictive.of(plain, posterior, warp), "local")


def _automatic(points: list[Posterior], workers: Workers) -> list[Predictive]:
    """The plain candidates, and each plausible one with its additions. For noisy readings, also the
    other ways to split the best of those into signal and noise."""
    plain = [Predictive.of(each, each) for each in points]
    problem, readings = points[0].problem, points[0].problem.readings
    bases = [each.predictive.posterior for each in rank(plain) if each.plausible]
    bases = [each for each in bases if each.problem.free]
    poisson = not readings.gaussian and not isinstance(readings, Propagated)
    if not bases or poisson or not problem.plan.additions:
        return plain
    local = workers.map(_local, bases, "Fitting tails", _step(bases))
    best, base = max(zip(local, bases, strict=True), key=lambda pair: pair[0].score)
    if not readings.gaussian or best.posterior.certain:
        return plain + local
    with workers.here():
        unwarped = [with_tails(Predictive.of(base, base), "local")] if best.warp else []
        doubting = [with_tails(each, "outliers") for each in (best, *unwarped)]
    doubting = [each for each in doubting if each.score > base.score + OUTLIER_GAIN]
    return plain + local + unwarped + doubting


def _averaged(members: list[Member], settings: Settings, workers: Workers) -> list[Member]:
    """With each Gaussian fit under a plausible model averaged over its parameters, once."""

    def key(member: Member) -> Variant:
        return replace(member.predictive.variant, tails=None)

    fits = {key(each): each.predictive.posterior for each in members if each.plausible}
    work = partial(averaged, inference=settings.inference, seed=settings.seed)
    results = workers.map(work, [*fits.values()], "Averaging over parameters", _step(fits.values()))
    done = dict(zip(fits, results, strict=True))

    def update(member: Member) -> Member:
        predictive, posterior = member.predictive, done[key(member)]
        model = replace(predictive.model, estimate=posterior.estimate)
        return replace(member, predictive=predictive.changed(model, posterior))

    return [update(each) if each.plausible else each for each in members]


def with_baseline(ensemble: Ensemble) -> Ensemble:
    """The ensemble with the model that ignores dependence, for comparison only."""
    if not all(member.predictive.variant.model.coherent for member in ensemble.members):
        return ensemble
    best, notes = ensemble.best, ensemble.notes
    problem = pose(best.readings, [Independent()], replace(ensemble.settings, fix={}))[0]
    if lacks_noise(problem):
        problem, notes = borrow_noise(problem, best.plain), (*notes, borrowing(problem, best.plain))
    point = fit_point(problem)
    baseline = _against(best, Predictive.of(point, point), plausible=False)
    return replace(ensemble, members=[*ensemble.members, baseline], notes=notes)


def rank(predictives: list[Predictive], named: bool = False) -> list[Member]:
    best = _best(predictives)
    return [_against(best, predictive, True if named else None) for predictive in predictives]


def _against(best: Predictive, predictive: Predictive, plausible: bool | None) -> Member:
    behind = np.nan_to_num(best.scores - predictive.scores)
    deficit = float(np.sum(behind))
    if best.scale is not None and predictive.scale is None:
        behind = behind.clip(-WINSOR, WINSOR)
    error = math.sqrt(len(behind) * np.var(behind))
    if plausible is None:
        plausible = deficit <= STANDARD_ERRORS * error + MARGIN
    return Member(predictive, plausible, deficit, error)
