"""Run the whole procedure on data simulated from the fitted models, and count its errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import find
from fieldfdr.decision.question import Question
from fieldfdr.decision.rates import mean_and_error, outcomes
from fieldfdr.errors import InputError
from fieldfdr.inference.ensemble import Ensemble, Settings, fit_ensemble
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.progress import quiet
from fieldfdr.solvers.sampling import prior_sampler

GUARDED = "guarded"
Shares = dict[str, dict[str, Array]]


def simulate(problem: Problem, point: Any, rng: np.random.Generator) -> tuple[Readings, Array]:
    """New readings at the same cells, and their true values."""
    readings = problem.readings
    truth = readings.design @ [point[term] for term in readings.terms]
    truth += prior_sampler(readings.layout, problem.model.covariance(point, readings.layout))(
        1, rng
    )[:, 0]
    truth += rng.normal(0, np.sqrt(problem.nugget(point)), len(truth))
    return readings.simulate(truth, problem.noise(point), rng), truth


def _replicate(
    observations: Observations,
    settings: Settings,
    question: Question,
    task: tuple[Problem, Any, list[int]],
) -> Shares | str:
    """Each procedure's outcomes on one data set, or why it could not be fitted."""
    from scipy.stats import false_discovery_control

    problem, point, seed = task
    readings, truth = simulate(problem, point, np.random.default_rng(seed))
    try:
        with quiet():
            ensemble = fit_ensemble(readings, settings, Workers())
            findings = find(
                replace(observations.afresh(), readings=readings), ensemble, question, Workers()
            )
    except InputError as error:
        return str(error)
    band, rule = findings.band, question.rule
    noise = problem.noise(point) if readings.known_var is None else readings.known_var
    p_values = Mixture.of(np.ones(1), [(readings.values, noise)]).between(band.low, band.high)
    found = {GUARDED: findings.decision.discovery}
    if len(ensemble.members) > 1:
        found |= {
            each.posterior.label: findings.alone[each.posterior.label] for each in ensemble.members
        }
    found["Benjamini-Hochberg"] = (
        false_discovery_control(np.nan_to_num(p_values, nan=1)) <= rule.alpha
    )
    found["readings"] = ~band.holds(readings.values)
    tested = ~np.isnan(findings.decision.null_prob)
    return {name: outcomes(own[tested], band.holds(truth)[tested]) for name, own in found.items()}


def calibrate(
    observations: Observations,
    ensemble: Ensemble,
    question: Question,
    replications: int,
    workers: Workers,
) -> tuple[list[dict[str, Any]], list[str]]:
    """A record for each truth and procedure, and warnings."""
    truths, settings, rule = ensemble.plausible, ensemble.settings, question.rule
    tasks = [
        (truth.problem, truth.point, [settings.seed, index, replicate])
        for replicate in range(replications)
        for index, truth in enumerate(truths)
    ]
    results = workers.map(
        partial(_replicate, observations, settings, question), tasks, "Simulating"
    )
    records, warnings = [], []
    for index, truth in enumerate(truths):
        own = results[index :: len(truths)]
        done = [each for each in own if not isinstance(each, str)]
        if failed := [each for each in own if isinstance(each, str)]:
            message = (
                f"{len(failed)} data sets from {truth.label!r} could not be fitted: {failed[0]}"
            )
            if len(done) < 2:
                raise InputError(message)
            warnings.append(f"{message} They were left out.")
        for procedure in done[0]:
            record: dict[str, Any] = {
                "truth": truth.label,
                "procedure": procedure,
                "replications": len(done),
            }
            shares = {
                name: np.array([each[procedure][name] for each in done])
                for name in ("fdr", "fnr", "power")
            }
            if rule.control != "fdr":
                shares[rule.control] = shares["fdr"] > (
                    rule.tolerance if rule.control == "fdx" else 0
                )
            for name, values in shares.items():
                record[name], record[f"{name}_se"] = mean_and_error(values)
            records.append(record)
    return records, warnings
