"""The first fits: each Gaussian model at its most probable parameters, on a subset if need be."""

from collections.abc import Sequence
from dataclasses import replace

from fieldfdr.covariance.catalogue import candidates
from fieldfdr.covariance.geometry import stretch_in
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.space import Independent
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError
from fieldfdr.inference.orientation import has_width, is_strong, oriented, starting_at
from fieldfdr.inference.posterior import Posterior, fit_point
from fieldfdr.inference.problem import Problem, step_of
from fieldfdr.inference.setup import Settings, borrow_noise, borrowing, lacks_noise, problems_for
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tallies import Tallies
from fieldfdr.parallel import Workers
from fieldfdr.plan import subset_for, worth_trying
from fieldfdr.progress import foretell

SOLVES = 4
"""About how many solves of all the cells a large fit takes."""


def fit_points(
    readings: Readings, models: Sequence[Model], settings: Settings, workers: Workers
) -> tuple[list[Posterior], list[str]]:
    """The fits, and notes. With no models, they are of the automatic candidates."""
    problems = problems_for(readings, models or _candidates(readings), settings)
    notes: list[str] = []
    if not models:
        problems, notes = _feasible(problems)
    for problem in problems:
        problem.check()
    foretell(SOLVES * max(each.cost.posterior * each.solves for each in problems), workers.count())
    problems, layout = _on_a_subset(problems), readings.layout
    with workers.here():
        problems = [oriented(each, layout) if each.model.stretched else each for each in problems]
        # One stretched candidate shows whether the others are worth a try.
        probe = None if models else _probe(problems[0], layout)
    fitted: dict[Problem, Posterior] = {}
    if probe is not None:
        fitted = _fitted([problems[0], probe], workers, "Fitting anisotropy")
        if is_strong(fitted[probe], fitted[problems[0]]):
            # Each isotropic model is a special case of one of these, and the readings reject it.
            found = stretch_in(fitted[probe].point)
            problems = [probe] + [
                starting_at(_stretched(each), found, layout) if each.model.coherent else each
                for each in problems[1:]
            ]
    rest = [each for each in problems if each not in fitted and not lacks_noise(each)]
    fitted |= _fitted(rest, workers, "Fitting models")
    for problem in filter(lacks_noise, problems):
        lender = _lender(list(fitted.values()), readings, settings, workers)
        [fitted[problem]] = workers.map(
            fit_point, [borrow_noise(problem, lender)], "Fitting models"
        )
        notes.append(borrowing(problem, lender))
    return [fitted[problem] for problem in problems], notes


def _fitted(problems: list[Problem], workers: Workers, label: str) -> dict[Problem, Posterior]:
    found = workers.map(fit_point, problems, label, step_of(problems))
    return dict(zip(problems, found, strict=True))


def _candidates(readings: Readings) -> list[Model]:
    """Rates may also be flat but for a few hot spots, which is `independent+hotspots`."""
    models = candidates(readings.layout)
    return list(dict.fromkeys([*models, *[Independent()] * isinstance(readings, Tallies)]))


def _probe(problem: Problem, layout: Layout) -> Problem | None:
    """The problem with `+stretch`, if some stretch is a likelier start for it than none."""
    if layout.sites.graph is not None or not has_width(layout) or not problem.free:
        return None
    probe = oriented(_stretched(problem), layout)
    return probe if any(probe.priors.stretch) else None


def _stretched(problem: Problem) -> Problem:
    return replace(problem, model=replace(problem.model, stretched=True))


def _is_large(problem: Problem) -> bool:
    return bool(problem.free) and problem.plan.search_subset and not problem.by_time


def _on_a_subset(problems: list[Problem]) -> list[Problem]:
    """If any problem is large, all are put on the same subset, so that their scores compare. A
    variance for each time needs every time."""
    if not (large := list(filter(_is_large, problems))):
        return problems
    readings, (sites, times, count) = large[0].readings, subset_for(large[0].shape)
    blocks = subsets.blocks(readings.layout, sites, times, count, True, readings.informative)
    return [each if each.by_time else each.on_blocks(blocks) for each in problems]


def _feasible(problems: list[Problem]) -> tuple[list[Problem], list[str]]:
    """The automatic candidates that suit the readings and are worth their work, and notes."""
    kept, notes, large = problems[:1], [], any(map(_is_large, problems))
    for problem in problems[1:]:
        # A variance for each time needs measurements, and a grid's sample lacks most of its times.
        if problem.by_time and (problem.blocks or not problem.readings.gaussian):
            continue
        try:
            problem.check()
        except InputError as error:
            notes.append(f"Model {problem.model.label!r} was not tried. {error}")
            continue
        needs_all = problem.by_time and (large or problem.plan.search_subset)
        if not needs_all and worth_trying(problem.plan, problems[0].plan):
            kept.append(problem)
        else:
            notes.append(
                f"Model {problem.model.label!r} was not tried, as it is slow on this much data."
            )
    return kept, notes


def _lender(
    fitted: list[Posterior], readings: Readings, settings: Settings, workers: Workers
) -> Posterior:
    """The best model that can tell noise from signal."""
    if not fitted:
        models = [model for model in candidates(readings.layout) if model.coherent]
        if not models:
            raise InputError(
                "The readings differ in neither place nor time, so noise cannot be told from "
                "signal. Name the coordinates (--lon and --lat, or --x and --y) or the time "
                "(--time), or give the measurement error with --se."
            )
        problems = _feasible(
            problems_for(readings, models, replace(settings, fix={}, solver="auto"))
        )[0]
        fitted = workers.map(fit_point, _on_a_subset(problems), "Finding the noise")
    return max(fitted, key=lambda posterior: posterior.score / len(posterior.errors))
