"""Fit several models, and find those that the data cannot rule out.

1. The Gaussian models are fitted, on a subset if the data are large, and get their additions.
2. Those that the subset does not rule out are conditioned on all the cells, and ranked again.
3. The plausible ones are averaged over their parameters.
4. If the error of the readings is not known, each is joined by its `+exact` form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.covariance.space import Independent
from fieldfdr.inference.averaging import averaged
from fieldfdr.inference.fitting import fit_points
from fieldfdr.inference.posterior import fit_point
from fieldfdr.inference.problem import step_of
from fieldfdr.inference.setup import Settings, borrow_noise, borrowing, lacks_noise, problems_for
from fieldfdr.likelihood.readings import Readings
from fieldfdr.parallel import Workers, threaded
from fieldfdr.plan import few_places
from fieldfdr.predictive.additions import as_named, automatic, check_suits
from fieldfdr.predictive.checks.residuals import Checks, check
from fieldfdr.predictive.conditioning import by_solve, condition, on_all_cells
from fieldfdr.predictive.exact import as_exact
from fieldfdr.predictive.model import FittedModel
from fieldfdr.predictive.plausibility import Member, against, rank
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.tails import with_tails
from fieldfdr.predictive.variant import Variant


@dataclass(frozen=True, eq=False)
class AsFitted:
    """What only the fit itself could say, for an ensemble that is conditioned on other readings."""

    plan: Mapping[str, str]
    screened: Mapping[FittedModel, Mapping[str, Any]]
    """The candidates that a subset ruled out, each with its entry in the summary."""
    subset: str | None
    """That subset, in words."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    named: tuple[Variant, ...]
    """Empty for the automatic candidates."""
    settings: Settings
    members: list[Member]
    screened: list[Member]
    """The candidates that were ruled out on a subset, and are fitted to that alone."""
    checks: Checks
    notes: tuple[str, ...]
    as_fitted: AsFitted | None = None

    @property
    def plausible(self) -> list[Predictive]:
        return [member.predictive for member in self.members if member.plausible]

    @property
    def described(self) -> list[Predictive]:
        """The best model that allows for noise, and the best that takes the readings as exact."""
        return _best_of_each_kind(self.members)

    @property
    def best(self) -> Predictive:
        return self.described[0]


def _best_of_each_kind(members: list[Member]) -> list[Predictive]:
    plausible = [each for each in members if each.plausible]
    kinds = ([at for at in plausible if at.predictive.variant.exact == to] for to in (False, True))
    return [min(kind, key=lambda each: abs(each.deficit)).predictive for kind in kinds if kind]


def fit_ensemble(
    readings: Readings, named: Sequence[Variant], settings: Settings, workers: Workers
) -> Ensemble:
    for variant in named:
        check_suits(variant, readings)
    unknown = readings.known_var is None and not named and not settings.all_error
    unknown &= "noise_var" not in settings.fix
    guarded = unknown and not readings.scatter.any()
    if guarded or any(variant.exact for variant in named):  # Any further rows of a cell are copies.
        readings = replace(readings, count=np.broadcast_to(1.0, len(readings.values)))
    thorough = bool(named) and all(variant.plain for variant in named)
    settings = replace(settings, thorough=thorough, nugget=unknown and not guarded)

    models = list(dict.fromkeys(variant.model for variant in named))
    points, notes = fit_points(readings, models, settings, workers)
    if named:
        tasks = [(points[models.index(variant.model)], variant) for variant in named]
        step = step_of(each.problem for each in points)
        fitted, screened = workers.map(as_named, tasks, "Fitting tails", step), list[Member]()
    else:
        layout = readings.layout
        warping = not (settings.transformed and layout.has_space and few_places(len(layout.sites)))
        fitted, screened = _screened(automatic(points, warping, workers))
    fitted = _completed(fitted, readings, settings, workers)
    members = _averaged(rank(fitted, bool(named)), settings, workers)
    with workers.here():
        if named:
            pairs = zip(members, named, strict=True)
            members = rank(
                [_exact(m.predictive) if v.exact else m.predictive for m, v in pairs], True
            )
        elif guarded:
            members += _exact_forms(members)
        best = _best_of_each_kind(members)[0]
        checks = check(best, settings.seed)
    return Ensemble(tuple(named), settings, members, screened, checks, tuple(notes))


def _screened(fitted: list[Predictive]) -> tuple[list[Predictive], list[Member]]:
    """The models that go on, and those that a subset rules out."""
    if fitted[0].problem.subset is None:
        return fitted, []
    members = rank(fitted)
    kept = [each.predictive for each in members if each.plausible]
    return kept, [each for each in members if not each.plausible]


def _completed(
    fitted: list[Predictive], readings: Readings, settings: Settings, workers: Workers
) -> list[Predictive]:
    """The same models, with any that was fitted on a subset now conditioned on all the cells."""
    groups = by_solve([each for each in fitted if each.problem.subset])
    step = min(
        (each[0].problem.subset.step for each in groups if each[0].problem.subset), default=0
    )
    work = partial(on_all_cells, readings=readings, settings=settings)
    results = workers.map(work, groups, "Solving all cells", step)
    done = {
        old: new
        for pair in zip(groups, results, strict=True)
        for old, new in zip(*pair, strict=True)
    }
    return [done.get(each, each) for each in fitted]


def _averaged(members: list[Member], settings: Settings, workers: Workers) -> list[Member]:
    """With each Gaussian fit under a plausible model averaged over its parameters, once."""
    groups = by_solve([each.predictive for each in members if each.plausible])
    if settings.inference != "mcmc":
        # Hot spots integrate out a shift and a scale of their own, beside which the rest is slight.
        groups = [at for at in groups if any(each.variant.tails != "hotspots" for each in at)]
    fits = [group[0].posterior for group in groups]
    work = partial(averaged, inference=settings.inference, seed=settings.seed)
    step = step_of(each.problem for each in fits)
    results = workers.map(work, fits, "Averaging over parameters", step)
    done = {
        each: each.changed(replace(each.model, estimate=posterior.estimate), posterior)
        for group, posterior in zip(groups, results, strict=True)
        for each in group
    }
    return [
        replace(each, predictive=done.get(each.predictive, each.predictive)) for each in members
    ]


def _exact(noisy: Predictive) -> Predictive:
    return with_tails(as_exact(noisy), "local") if noisy.scale else as_exact(noisy)


def _exact_forms(members: list[Member]) -> list[Member]:
    """No data can rule out that the readings are exact, so these are ranked among themselves."""
    plausible = [each.predictive for each in members if each.plausible]
    distinct = {(each.variant.solved, each.scale is None): each for each in reversed(plausible)}
    noisy = [each for each in plausible if each in distinct.values() and not each.variant.additive]
    step = step_of(each.posterior.problem for each in noisy)
    forms = threaded(_exact, noisy, step * len(noisy))
    return [each for each in rank(forms) if each.plausible]


def with_rivals(ensemble: Ensemble, workers: Workers) -> Ensemble:
    """The ensemble with what a comparison adds: the plain candidates that were screened out, and
    the model that ignores dependence."""
    best, members, notes = ensemble.best, ensemble.members, ensemble.notes
    plain = [each.predictive for each in ensemble.screened if each.predictive.variant.plain]
    plain = _completed(plain, best.readings, ensemble.settings, workers)
    if (as_fitted := ensemble.as_fitted) is not None:
        # A variance for each time is known only for the times that were fitted.
        models = [each for each in as_fitted.screened if each.variant.plain and not each.by_time]
        plain = condition(models, best.readings, ensemble.settings)
        rest = {each: at for each, at in as_fitted.screened.items() if each not in models}
        ensemble = replace(ensemble, as_fitted=replace(as_fitted, screened=rest))
    members = [*(against(best, each, plausible=False) for each in plain), *members]
    if all(member.predictive.variant.model.coherent for member in members):
        unfixed = replace(ensemble.settings, fix={})
        [problem] = problems_for(best.readings, [Independent()], unfixed)
        if lacks_noise(problem):
            notes = (*notes, borrowing(problem, best.plain))
            problem = borrow_noise(problem, best.plain)
        point = fit_point(problem)
        members.append(against(best, Predictive.of(point, point), plausible=False))
    screened = [each for each in ensemble.screened if not each.predictive.variant.plain]
    return replace(ensemble, members=members, screened=screened, notes=notes)
