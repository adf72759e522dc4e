"""Fit several models, and find those that the data cannot rule out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fieldfdr.covariance.space import Independent
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.integration import integrate
from fieldfdr.inference.posing import (
    Settings,
    borrow_noise,
    borrowing,
    fit_points,
    lacks_noise,
    pose,
)
from fieldfdr.inference.posterior import Posterior, fit_point
from fieldfdr.inference.problem import step_of
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.parallel import Workers
from fieldfdr.predictive.checks.residuals import Checks, check
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warping import fit_warped, with_known_noise

STANDARD_ERRORS, MARGIN = 2, 4
"""A model is ruled out when its leave-one-out log score trails by more than so many standard errors
plus so much. Under 4, that standard error is itself unreliable (Sivula and others 2020)."""
WINSOR = 0.5
"""Against heavy tails, a reading that a Gaussian model calls impossible would add as much to the
standard error as to the deficit, and so excuse the model. It adds no more than this."""
FEWEST = 20
"""With fewer cells, a warp or a local spread would be all prior."""
WORTH = 8.0
"""The gain in log score before wild readings are doubted. Gaussian data seldom give so much."""
QUICK = 0.3
"""The estimated seconds for a solve past which +additive, which takes a dozen, is not tried."""
GUARD_SLACK, LOCAL_SLACK = 2, 4
"""How much rougher the average over parameters may be for one of several automatic models, whose
differences are far larger, and under a spread that is refitted anyway, if the noise is known."""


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
    points, notes = fit_points(readings, models, settings, workers)
    plain = [Predictive(point, point) for point in points]
    if named:
        tasks = [(plain[models.index(variant.model)], variant) for variant in named]
        members = rank(workers.map(_as_named, tasks, "Fitting spreads", _step(plain)), named=True)
    else:
        members = rank(plain + _additions(plain, workers))
    if settings.inference != "plugin":
        members = _integrated(members, bool(named), settings, workers)
    with workers.here():
        checks = check(
            _best([each.predictive for each in members if each.plausible]), settings.seed
        )
    return Ensemble(tuple(named), settings, members, checks, tuple(notes))


def _best(predictives: Sequence[Predictive]) -> Predictive:
    return max(predictives, key=lambda predictive: predictive.score)


def _step(predictives: Sequence[Predictive]) -> float:
    return step_of(each.posterior.problem for each in predictives)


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


def _as_named(task: tuple[Predictive, Variant]) -> Predictive:
    predictive, variant = task
    if variant.warped:
        if not _can_warp(predictive.plain):
            raise InputError(
                f"Model {variant.label!r} fits its own scale, so its mean and variances cannot be "
                "fixed or borrowed. Leave out +warp."
            )
        predictive = _warped(predictive, insist=True, additive=variant.additive)
    return predictive.with_spread(variant.tails) if variant.tails else predictive


def _warped(predictive: Predictive, insist: bool = False, additive: bool = False) -> Predictive:
    plain = predictive.plain
    found = fit_warped(with_known_noise(plain) if additive else plain, insist)
    if found is None:
        return Predictive(plain, plain)
    warp, posterior = found
    if additive:  # what the replicates add to the score
        posterior = replace(posterior, extra=posterior.extra + plain.extra)
    return Predictive(plain, posterior, warp)


def _local(predictive: Predictive) -> Predictive:
    return (_warped(predictive) if _can_warp(predictive.plain) else predictive).with_spread("local")


def _additions(plain: list[Predictive], workers: Workers) -> list[Predictive]:
    """A local spread for each plausible covariance, on a warped scale if that helps. For noisy
    readings, also the other ways to split the best of those into signal and noise."""
    readings = plain[0].readings
    bases = [each.predictive for each in rank(plain) if each.plausible]
    bases = [each for each in bases if each.plain.problem.free]
    poisson = not readings.gaussian and not isinstance(readings, Propagated)
    if not bases or poisson or len(readings.values) < FEWEST:
        return []
    local = workers.map(_local, bases, "Fitting spreads", _step(bases))
    best = _best(local)
    if not readings.gaussian or not best.posterior.noise.any():
        return local
    with workers.here():
        others = [Predictive(best.plain, best.plain)] if best.warp else []
        if best.warp and readings.known_var is None and best.plain.problem.cost.posterior < QUICK:
            others += filter(lambda each: each.warp, [_warped(best, additive=True)])
        others = [each.with_spread("local") for each in others]
        doubting = [each.with_spread("outliers") for each in (best, *others)]
    return local + others + [each for each in doubting if each.score > each.plain.score + WORTH]


def _integrated(
    members: list[Member], named: bool, settings: Settings, workers: Workers
) -> list[Member]:
    """With each Gaussian fit under a plausible model averaged over its parameters, once."""

    def key(predictive: Predictive) -> Variant:
        return replace(predictive.variant, tails=None)

    chosen = [member.predictive for member in members if member.plausible]
    bare = {key(each) for each in chosen if each.spread is None}
    known = chosen[0].readings.known_var is not None
    rough = LOCAL_SLACK if known else GUARD_SLACK
    slack = 1 if named or len(chosen) == 1 else GUARD_SLACK
    tasks = {key(each): (each.posterior, slack if key(each) in bare else rough) for each in chosen}
    results = workers.map(
        partial(_average, settings),
        list(tasks.values()),
        "Averaging over parameters",
        _step(chosen),
    )
    done = dict(zip(tasks, results, strict=True))
    return [
        replace(each, predictive=replace(each.predictive, posterior=done[key(each.predictive)]))
        if each.plausible
        else each
        for each in members
    ]


def _average(settings: Settings, task: tuple[Posterior, float]) -> Posterior:
    return integrate(task[0], settings.inference, settings.seed, slack=task[1])


def with_baseline(ensemble: Ensemble) -> Ensemble:
    """The ensemble with the model that ignores dependence, for comparison only."""
    if not all(member.predictive.variant.model.coherent for member in ensemble.members):
        return ensemble
    best, notes = ensemble.best, ensemble.notes
    problem = pose(best.readings, [Independent()], replace(ensemble.settings, fix={}))[0]
    if lacks_noise(problem):
        problem, notes = borrow_noise(problem, best.plain), (*notes, borrowing(problem, best.plain))
    point = fit_point(problem)
    baseline = _against(best, Predictive(point, point), plausible=False)
    return replace(ensemble, members=[*ensemble.members, baseline], notes=notes)


def rank(predictives: list[Predictive], named: bool = False) -> list[Member]:
    best = _best(predictives)
    return [_against(best, predictive, True if named else None) for predictive in predictives]


def _against(best: Predictive, predictive: Predictive, plausible: bool | None) -> Member:
    behind = np.nan_to_num(best.scores - predictive.scores)
    deficit = float(np.sum(behind))
    if best.spread is not None and predictive.spread is None:
        behind = behind.clip(-WINSOR, WINSOR)
    error = math.sqrt(len(behind) * np.var(behind))
    if plausible is None:
        plausible = deficit <= STANDARD_ERRORS * error + MARGIN
    return Member(predictive, plausible, deficit, error)
