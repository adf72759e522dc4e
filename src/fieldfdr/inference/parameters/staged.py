"""The mode of a costly likelihood: found on a quick stand-in, then corrected on all the data."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.inference.field.conditional import integrate_mean
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.mode import Mode, curvature, find_mode
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.solvers.pilots import ROUGH

QUICK = 0.03
"""The estimated seconds for one likelihood beyond which a stand-in is used."""
PATIENCE, ROUGH_PATIENCE = 15.0, 2.5
"""The estimated seconds that the corrections may take."""
PATCH, PATCHES = 250, 4


class PilotLogPosterior(LogPosterior):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.pilot, gaussian = problem.pilot(), problem.as_gaussian()
        readings, trend = gaussian.readings.take(self.pilot.cells), problem.trend
        self.part = replace(gaussian, readings=readings)
        self.columns = trend.columns(readings.values, readings.design)

    @property
    def step(self) -> float:
        return ROUGH.tile_seconds

    def log_likelihood(self, values: Values) -> float:
        problem = self.problem
        covariance = problem.model.covariance(values, problem.readings.layout)
        diagonal = self.part.noise(values) + self.part.nugget(values)
        between = integrate_mean(*self.pilot.quadratic(covariance, diagonal, self.columns))
        return between + float(np.sum(problem.within_cells(values)))


class PatchLogPosterior(LogPosterior):
    """For a likelihood that no fixed pseudo-readings stand for: a few compact patches for the short
    distances, and a sample of the whole for the long ones, taken as independent."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        readings, size = problem.readings, len(problem.readings.values)
        centres = np.linspace(0, size, 2 * PATCHES + 1)[1::2].astype(int)
        groups = [readings.layout.patch(centre, PATCH) for centre in centres]
        groups.append(np.sort(np.random.default_rng(0).choice(size, PATCH, replace=False)))
        # A patch may lack a category, or any detected reading, so the mean is held still.
        sample = readings.take(np.arange(0, size, size // (PATCH * PATCHES)))
        if np.linalg.matrix_rank(sample.design) < len(sample.terms) or sample.limited.all():
            sample = readings
        mean = replace(problem, readings=sample).condition(problem.start).coefficients()[0].tolist()
        fixed = dict(zip(readings.terms, mean, strict=True)) | dict(problem.fixed)
        parts = [
            replace(problem, readings=readings.take(cells), fixed=fixed, solver_name="dense")
            for cells in groups
        ]
        self.parts = [part.likelihood_function() for part in parts]

    def log_likelihood(self, values: Values) -> float:
        return sum(part(values) for part in self.parts)


def _stand_in(log_posterior: LogPosterior) -> LogPosterior:
    """Itself, if it is quick enough."""
    problem = log_posterior.problem
    costly = log_posterior.seconds > (ROUGH.seconds if problem.rough else QUICK)
    if type(log_posterior) is not LogPosterior or not log_posterior.free or not costly:
        return log_posterior
    if not isinstance(problem.readings, Propagated):
        return PilotLogPosterior(problem)
    few = len(problem.readings.values) <= PATCH * PATCHES
    return log_posterior if few else PatchLogPosterior(problem)


def measured(log_posterior: LogPosterior, mode: Mode) -> Mode:
    """With the curvature, if the search did not measure it."""
    if mode.measured:
        return mode
    return replace(mode, spread=curvature(_stand_in(log_posterior), mode.u)[2], measured=True)


def first_mode(log_posterior: LogPosterior) -> Mode:
    """That of the stand-in alone."""
    return find_mode(_stand_in(log_posterior), costly=True)


def find_mode_in_stages(log_posterior: LogPosterior, near: Mode | None = None) -> Mode:
    """Newton steps on the full likelihood use the stand-in's curvature, so each is cheap."""
    quick = _stand_in(log_posterior)
    mode = find_mode(quick, near, costly=quick is not log_posterior)
    if isinstance(quick, PatchLogPosterior):
        return replace(mode, pilot=f"{PATCHES + 1} groups of {PATCH} cells")
    if not isinstance(quick, PilotLogPosterior):
        return mode
    u, step = mode.u, 1e-4
    problem = log_posterior.problem
    budget = ROUGH_PATIENCE if problem.rough else max(PATIENCE, problem.cost.posterior / 2)
    rounds = min(int(budget / ((len(u) + 1) * log_posterior.seconds)), 2 if problem.rough else 4)
    if problem.solver_kind.name == "tiles" or (problem.portable and problem.rough):
        rounds = 0  # that would be of independent blocks too, or of a sample
    if quick.pilot.share == 1 and log_posterior.seconds > 0.3:
        rounds = 0  # little to gain, at a high price
    log_p = log_posterior(u) if rounds else 0.0
    for _ in range(rounds):
        slope = (log_posterior.at(u + step * np.eye(len(u))) - log_p) / step
        if not np.isfinite(slope).all():
            break
        move = mode.spread @ slope
        move /= max(np.abs(move).max(), 1)
        for _ in range(3):
            if (gain := log_posterior(u + move) - log_p) > 0:
                break
            move /= 3
        else:
            break
        u, log_p = u + move, log_p + gain
        # A gain close to the forecast means that the quadratic held, and that the step sufficed.
        if gain < 1 or abs(gain - slope @ move / 2) < 0.2 * gain + 0.5:
            break
    corrected = ", then corrected on all cells" if rounds else ""
    return replace(mode, u=u, pilot=f"{quick.pilot.about}{corrected}")
