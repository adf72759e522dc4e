"""The findings as plain data: the JSON summary, from which every other summary is written."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr import __version__
from fieldfdr.decision.diagnosis import diagnose
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.model_summary import summarise_model
from fieldfdr.decision.noise import noisy_averages
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.ensemble import AsFitted, Ensemble
from fieldfdr.predictive.frozen import FrozenEnsemble, Rank
from fieldfdr.predictive.model import FittedModel
from fieldfdr.predictive.predictive import Predictive

FORMAT_VERSION = 1
FEW_CELLS = 30
"""With fewer, a range and two variances are so uncertain that their priors matter."""


def header(seed: int | None = None) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "fieldfdr_version": __version__, "seed": seed}


def summarise(findings: Findings) -> dict[str, Any]:
    """The summary of any result: the question, the counts, and what they rest on."""
    question, counts = findings.question, dict(findings.chunks.counts)
    alone, summary = counts.pop("alone"), header() | question.summary()
    if "best_model" in findings.about:
        grouping = question.grouping
        share = grouping.share if grouping.fraction is None else grouping.fraction
        summary |= {"period": grouping.period, "share": share, "days": grouping.days, "zones": None}
        summary |= {"since": None, "forecasts": 0}
        summary |= {name: at and int(at) for name, at in vars(question.running).items()}
        summary |= {"weight": None if grouping.weight is None else str(grouping.weight)}
        summary |= {"doubted_readings": 0, "more_if_all_error": None, "other_sites": None}
    summary |= counts | dict(findings.about)
    if "models" in summary:
        summary["models"] = [
            model | {"discoveries": alone.get(model["name"])} for model in summary["models"]
        ]
    return summary


def with_remarks(about: Mapping[str, Any], remarks: Remarks) -> dict[str, Any]:
    """Part of a summary, with these notes and warnings after any that it has."""
    return dict(about) | {
        name: list(dict.fromkeys([*about.get(name, ()), *texts]))
        for name, texts in vars(remarks).items()
    }


def summarise_fit(observations: Observations, ensemble: Ensemble) -> dict[str, Any]:
    remarks = observations.cells.table.remarks
    observations = observations.whole or observations  # The fit is of all the history.
    warnings = list(remarks.warnings)
    if (size := len(observations.cells.layout)) < FEW_CELLS and ensemble.best.plain.problem.free:
        warnings.append(f"With only {size} cells, the answer leans on the priors.")
    warnings += [
        f"Model {member.predictive.label!r}: {warning}."
        for member in ensemble.members
        if member.plausible
        for warning in member.predictive.posterior.estimate.warnings
    ]
    checks, advice = diagnose(observations, ensemble)
    noise, notes = ensemble.best.noise_var, [*remarks.notes, *ensemble.notes]
    as_fitted = _as_fitted(observations, ensemble)
    if screened := list(as_fitted.screened.values()):
        notes.append(
            f"A first fit, to {as_fitted.subset}, ruled out {len(screened)} of the models."
        )
    return {
        **header(ensemble.settings.seed),
        "data": summarise_data(observations),
        "scatter": _scatter(observations, ensemble),
        "priors": ensemble.settings.priors,
        "named_models": bool(ensemble.named),
        "best_model": ensemble.best.label,
        "noise_sd": None if noise is None else math.sqrt(noise),
        "models": [summarise_model(each, observations) for each in ensemble.members] + screened,
        "checks": checks,
        "screened": [each["name"] for each in screened],
        "plan": dict(as_fitted.plan),
        "update": observations.origin and observations.origin.update,
        "notes": notes,
        "warnings": warnings + advice + noisy_averages(observations, ensemble),
    }


def _as_fitted(observations: Observations, ensemble: Ensemble) -> AsFitted:
    if ensemble.as_fitted is not None:
        return ensemble.as_fitted
    screened = {
        each.predictive.model: summarise_model(each, observations) for each in ensemble.screened
    }
    subset = ensemble.screened[0].predictive.problem.subset if screened else None
    best = ensemble.best.posterior
    plan = replace(best.plan, nodes=len(best.estimate.nodes()))
    return AsFitted(
        plan.in_words(ensemble.settings.inference == "mcmc"),
        screened,
        subset.about if subset else None,
    )


def _guided(predictive: Predictive) -> FittedModel:
    """The model, with the parameters by which an approximate solver chose its neighbours, so that
    a saved fit chooses the same ones."""
    problem = (predictive.noisy or predictive).posterior.problem
    if problem.solver_kind.exact or problem.blocks:
        return predictive.model
    return replace(predictive.model, guide=problem.guess or problem.start)


def freeze(observations: Observations, ensemble: Ensemble) -> FrozenEnsemble:
    """An ensemble that was fitted to these observations, as plain numbers."""
    ranks = {
        _guided(each.predictive): Rank(each.plausible, each.deficit, each.deficit_se, each.score)
        for each in ensemble.members
    }
    as_fitted, steps = _as_fitted(observations, ensemble), None
    if any(each.by_time for each in ranks):
        steps = observations.readings.layout.times.points[:, 0]
    named, settings = ensemble.named, ensemble.settings
    return FrozenEnsemble(named, settings, ranks, ensemble.checks, ensemble.notes, as_fitted, steps)


def _scatter(observations: Observations, ensemble: Ensemble) -> str | None:
    """What the scatter of the readings is taken for, where their error is not given."""
    if observations.readings.known_var is not None:
        return None
    if ensemble.settings.nugget:
        return "replicates"
    kinds = {each.variant.exact for each in ensemble.plausible}
    return "either" if len(kinds) > 1 else "real" if kinds.pop() else "error"


def summarise_data(observations: Observations) -> dict[str, Any]:
    cells, layout = observations.cells, observations.cells.layout
    used = int(np.count_nonzero(cells.cell >= 0))
    return {
        "source": cells.table.source,
        "rows": len(cells.cell),
        "rows_without_value": int(np.isnan(observations.likelihood.values).sum()),
        "rows_used": used,
        "cells": len(layout),
        "sites": len(layout.sites),
        "times": len(layout.times),
        **_depths(observations),
        "time_step": observations.clock.name if observations.clock else None,
        "columns": {
            "depth" if role == "time" and layout.times.depths else role: str(name)
            for role, name in observations.roles.named.items()
        },
        "quantity": observations.quantity,
        "unit": _unit(observations),
        "likelihood": observations.likelihood.name,
        "se": None,
        "exposure": None,
        "trials": None,
        "strata": [],
        "censored": int(np.count_nonzero(observations.likelihood.side[cells.cell >= 0])),
        **observations.likelihood.options,
        "covariates": {
            str(each.column): "numeric" if each.levels is None else f"baseline {each.levels[0]}"
            for each in observations.covariates
            if each.column != observations.roles.depth
        },
        "transform": observations.transform.name,
        "normal": observations.normals and observations.normals.base.summary(),
    }


def _unit(observations: Observations) -> str | None:
    """The unit of measurements, where the file states it."""
    table = observations.cells.table
    described = table.geo.described.get(observations.roles.value, {}) if table.geo else {}
    unit = str(table.unit or described.get("units", "")).strip()
    return unit if unit not in ("", "1") and observations.likelihood.name == "gaussian" else None


def _depths(observations: Observations) -> dict[str, int]:
    """Where a site is a place at a depth, the two are counted apart."""
    if not (sites := observations.cells.layout.sites).depth_scale:
        return {}
    places = len(np.unique(sites.horizontal, axis=0)) if observations.mapped else 1
    return {"sites": places, "depths": len(np.unique(sites.points[:, -1]))}
