"""Run the whole procedure on data simulated from the fitted models, and count its errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.analysis import Analysis, hypotheses_for
from fieldfdr.decision.derived import Derived
from fieldfdr.decision.rates import mean_and_error, outcomes
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError, agreeing
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import fit_ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.simulation import simulate
from fieldfdr.predictive.variant import Variant
from fieldfdr.progress import quiet

GUARDED = "guarded"
FEWEST_REPLICATIONS = 2
"""A standard error needs so many data sets."""
Outcomes = dict[str, dict[str, Array]]
"""For each procedure, its realised rates on one data set."""


def calibrate(
    analysis: Analysis, observations: Observations, workers: Workers
) -> tuple[list[dict[str, Any]], Remarks]:
    """A record for each truth and procedure, and warnings of any data sets that were left out."""
    truths, question = analysis.ensemble.plausible, analysis.hypotheses.question
    if observations.normals is not None and observations.readings.limited.any():
        raise InputError(
            "calibrate cannot simulate departures that stop at a floor. Leave out --floor or "
            "--normal."
        )
    tasks = [
        (truth, [analysis.ensemble.settings.seed, index, replicate])
        for replicate in range(question.replications)
        for index, truth in enumerate(truths)
    ]
    results = workers.map(partial(_replicate, observations, analysis), tasks, "Simulating")
    records, remarks = [], Remarks()
    for index, truth in enumerate(truths):
        of_truth = results[index :: len(truths)]
        done = [each for each in of_truth if not isinstance(each, str)]
        if failed := [each for each in of_truth if isinstance(each, str)]:
            message = agreeing(
                len(failed),
                f"{len(failed)} data [set|sets] from {truth.label!r} could not be fitted: "
                f"{failed[0]}",
            )
            if len(done) < FEWEST_REPLICATIONS:
                raise InputError(message)
            remarks.warn(f"{message} [It was|They were] left out.", len(failed))
        for procedure in dict.fromkeys(name for each in done for name in each):
            runs = [each[procedure] for each in done if procedure in each]
            if len(runs) < len(done):
                remarks.note(
                    f"Model {procedure!r} was not among those fitted to {len(done) - len(runs):,} "
                    f"of the data sets from {truth.label!r}, and its rates leave those out."
                )
            if len(runs) >= FEWEST_REPLICATIONS:
                names = {"truth": truth.label, "procedure": procedure}
                records.append(names | _rates(runs, question.rule))
    return records, remarks


def _rates(runs: list[dict[str, Array]], rule: Rule) -> dict[str, Any]:
    shares = {name: np.array([each[name] for each in runs]) for name in ("fdr", "fnr", "power")}
    if rule.control != "fdr":
        shares[rule.control] = shares["fdr"] > (rule.tolerance if rule.control == "fdx" else 0)
    record: dict[str, Any] = {"replications": len(runs)}
    for name, values in shares.items():
        record[name], record[f"{name}_se"] = mean_and_error(values)
    return record


def _replicate(
    observations: Observations, first: Analysis, task: tuple[Predictive, list[int]]
) -> Outcomes | str:
    """Each procedure's outcomes on one data set, or why it could not be fitted."""
    from scipy.stats import false_discovery_control

    (model, seed), question = task, first.hypotheses.question
    readings, truth = simulate(model, *first.hypotheses.field, np.random.default_rng(seed))
    if model.variant.exact:  # The analyst would not know that, and so would give no se.
        readings = replace(readings, known_var=None)
    try:
        with quiet():
            named, settings = first.ensemble.named, first.ensemble.settings
            ensemble = fit_ensemble(readings, named, settings, Workers())
            hypotheses = hypotheses_for(replace(observations, readings=readings), question)
            chunk = Analysis.of(hypotheses, ensemble, Predictions()).chunk
    except InputError as error:
        return str(error)
    band, found = hypotheses.band, {GUARDED: chunk.decision.discovery}
    by_model = first.chunk.by_model and not isinstance(hypotheses, Derived)
    for member in first.ensemble.members if by_model else ():
        variant = member.predictive.variant
        if names := [name for name in _counterparts(variant) if name in chunk.alone]:
            found[variant.label] = chunk.alone[names[0]]
    if isinstance(hypotheses, Derived):
        found["readings"] = ~hypotheses.are_null(hypotheses.of_readings())
    elif (source := readings.layout.find(hypotheses.cells.layout)).min() >= 0:
        noise = model.plain.problem.noise(model.plain.point)
        noise = noise if readings.known_var is None else readings.known_var
        p_values = Mixture.of([(readings.values, noise)]).take(source)
        adjusted = false_discovery_control(
            np.nan_to_num(p_values.between(band.low, band.high), nan=1)
        )
        found["Benjamini-Hochberg"] = adjusted <= question.rule.alpha
        found["readings"] = ~band.holds(readings.values[source])
    null, tested = hypotheses.holds(truth), ~np.isnan(chunk.decision.null_prob)
    return {name: outcomes(each[tested], null[tested]) for name, each in found.items()}


def _counterparts(variant: Variant) -> list[str]:
    """The labels that stand for a model in a new fit, which may choose its additions otherwise."""
    other_warp = replace(variant, warped=not variant.warped, additive=False)
    return [variant.label, other_warp.label, Variant(variant.model, exact=variant.exact).label]
