"""Run the whole procedure on data simulated from the fitted models, and count its errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import Findings, find
from fieldfdr.decision.rates import mean_and_error, outcomes
from fieldfdr.errors import InputError
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import fit_ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.simulation import simulate
from fieldfdr.progress import quiet

GUARDED = "guarded"
Shares = dict[str, dict[str, Array]]


def _replicate(
    observations: Observations, findings: Findings, task: tuple[Predictive, list[int]]
) -> Shares | str:
    """Each procedure's outcomes on one data set, or why it could not be fitted."""
    from scipy.stats import false_discovery_control

    (model, seed), cells, first = task, findings.cells, findings.ensemble
    own_cells = findings.aggregates.groups if findings.aggregates else cells
    readings, truth = simulate(
        model, own_cells.layout, own_cells.design, np.random.default_rng(seed)
    )
    try:
        with quiet():
            ensemble = fit_ensemble(readings, first.named, first.settings, Workers())
            observed = replace(observations.afresh(), readings=readings)
            again = find(observed, ensemble, findings.question, Predictions())
    except InputError as error:
        return str(error)
    band, found = again.band, {GUARDED: again.decision.discovery}
    for member in first.members if len(first.members) > 1 and not again.aggregates else ():
        # The new fit may have chosen otherwise about a warp, or about an addition at all.
        own = member.predictive.variant
        names = [
            own.label,
            replace(own, warped=not own.warped, additive=False).label,
            own.model.label,
        ]
        found[own.label] = next(again.alone[name] for name in names if name in again.alone)
    null = again.aggregates.holds(truth) if again.aggregates else band.holds(truth)
    if again.aggregates:
        found["readings"] = ~band.holds(again.aggregates.of_readings())
    elif (source := readings.layout.find(cells.layout)).min() >= 0:
        noise = model.plain.problem.noise(model.plain.point)
        noise = noise if readings.known_var is None else readings.known_var
        p_values = Mixture.of(np.ones(1), [(readings.values, noise)]).take(source)
        adjusted = false_discovery_control(
            np.nan_to_num(p_values.between(band.low, band.high), nan=1)
        )
        found["Benjamini-Hochberg"] = adjusted <= findings.question.rule.alpha
        found["readings"] = ~band.holds(readings.values[source])
    tested = ~np.isnan(again.decision.null_prob)
    return {name: outcomes(own[tested], null[tested]) for name, own in found.items()}


def calibrate(
    findings: Findings, observations: Observations, replications: int, workers: Workers
) -> tuple[list[dict[str, Any]], list[str]]:
    """A record for each truth and procedure, and warnings."""
    truths, rule = findings.ensemble.plausible, findings.question.rule
    tasks = [
        (truth, [findings.ensemble.settings.seed, index, replicate])
        for replicate in range(replications)
        for index, truth in enumerate(truths)
    ]
    results = workers.map(partial(_replicate, observations, findings), tasks, "Simulating")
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
