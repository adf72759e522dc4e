"""Drop the automatic candidates that are hopeless, before any is solved on a large data set."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.staged import first_mode
from fieldfdr.inference.problem import Problem, step_of
from fieldfdr.parallel import Workers

COSTLY = 0.25
"""The estimated seconds for one posterior from which screening saves time."""
SCREENED = "was ruled out on a sample of"
PATCH, PATCHES = 500, 16
STANDARD_ERRORS, MARGIN = 3, 8
"""A candidate goes if its leave-one-out log score on the patches trails by so many standard errors
plus so much, which is more than is asked on all cells. The patches may differ, so the error is the
larger of that between cells and that between patches."""


def patches(problem: Problem, count: int) -> list[Array]:
    """Compact groups of cells from all over the data, which share none."""
    layout = problem.readings.layout
    count = min(count, len(layout) // PATCH)
    taken, found = np.zeros(len(layout), dtype=bool), []
    for centre in np.random.default_rng(0).choice(len(layout), 4 * count, replace=False):
        cells = layout.patch(centre, PATCH)
        if not taken[cells].any():
            taken[cells] = True
            found.append(cells)
    return found[:count]


def screen(
    problems: list[Problem], workers: Workers
) -> tuple[list[tuple[Problem, Mode | None]], list[str]]:
    """Those that are kept, each with where its search stands, and notes on the others."""
    large = problems[0].readings.gaussian and max(each.cost.posterior for each in problems) > COSTLY
    if (
        len(problems) < 2
        or not large
        or len(groups := patches(problems[0], PATCHES)) < PATCHES // 2
    ):
        return [(each, None) for each in problems], []
    tasks = [(each, groups) for each in problems]
    tried = workers.map(_try, tasks, "Screening models", step_of(problems))
    best = max((scores for _, scores in tried), key=np.sum)
    ends = np.cumsum([len(cells) for cells in groups])[:-1]
    kept, notes = [], []
    for problem, (mode, scores) in zip(problems, tried, strict=True):
        behind = best - scores
        by_patch = np.array([each.sum() for each in np.split(behind, ends)])
        error = max(np.sqrt(len(each)) * each.std(ddof=1) for each in (behind, by_patch))
        if behind.sum() > STANDARD_ERRORS * error + MARGIN:
            notes.append(
                f"Model {problem.model.label!r} {SCREENED} {len(behind):,} "
                f"cells, where its log score trails by {behind.sum():,.0f} ± {error:,.0f}."
            )
        else:
            kept.append((problem, mode))
    return [*kept], notes


def _try(task: tuple[Problem, list[Array]]) -> tuple[Mode, Array]:
    problem, groups = task
    log_posterior = log_posterior_for(problem)
    mode = first_mode(log_posterior)
    values, scores = log_posterior.centre(mode.u), []
    # A patch may lack a category, so the covariates' coefficients are held still.
    readings = problem.readings
    slopes = np.linalg.lstsq(readings.design, readings.values, rcond=None)[0].tolist()
    fixed = dict(zip(readings.terms, slopes, strict=True))
    fixed = {name: at for name, at in fixed.items() if name != "mean"} | dict(problem.fixed)
    covariance, noise = problem.model.covariance(values, readings.layout), problem.noise(values)
    for cells in groups:
        part = replace(problem, readings=readings.take(cells), fixed=fixed, solver_name="dense")
        fitted = part.condition_on(values, part.readings.values, noise[cells], covariance)
        errors, variances = fitted.leave_one_out()
        scores.append(fitted.extra - (np.log(variances) + errors**2 / variances) / 2)
    return mode, np.concatenate(scores)
