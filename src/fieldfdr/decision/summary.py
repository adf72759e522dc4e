"""The findings as plain data: the JSON summary, from which every other summary is written."""

import math
from typing import Any

import numpy as np

from fieldfdr import __version__
from fieldfdr.covariance.kernels import ranges_until
from fieldfdr.decision.diagnosis import diagnose
from fieldfdr.decision.findings import Findings
from fieldfdr.inference.ensemble import Ensemble, Member
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.refinement import KINDS, Refinement
from fieldfdr.observations.observe import Observations

FORMAT_VERSION = 1


def header(seed: int | None = None) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "fieldfdr_version": __version__, "seed": seed}


def summarise(findings: Findings) -> dict[str, Any]:
    summary = summarise_fit(findings.observations, findings.ensemble)
    for model in summary["models"]:
        model["discoveries"] = int(findings.alone[model["name"]].sum())
    question = findings.question
    if findings.cells is not findings.observations.cells:
        source = (
            "rows without a value too"
            if question.where.test_missing
            else f"the cells of {findings.cells.table.source}"
        )
        summary["notes"].insert(0, f"Tested: {source}.")
    asked = {side: at if isinstance(at, str) else float(at) for side, at in question.sides.items()}
    return {**header(), **asked, "question": str(question), **findings.decision.counts(), **summary}


def summarise_fit(observations: Observations, ensemble: Ensemble) -> dict[str, Any]:
    remarks = observations.cells.table.remarks
    warnings = list(remarks.warnings)
    if (size := len(observations.cells.layout)) < 30 and ensemble.best.problem.free:
        warnings.append(f"With only {size} cells, the answer leans on the priors.")
    warnings += [
        f"Model {member.posterior.label!r}: {warning}."
        for member in ensemble.members
        if member.plausible
        for warning in member.posterior.warnings
    ]
    checks, advice = diagnose(observations, ensemble)
    noise = ensemble.best.point.get("noise_var")
    return {
        **header(ensemble.settings.seed),
        "data": _data(observations),
        "priors": ensemble.settings.priors,
        "named_models": bool(ensemble.settings.models),
        "best_model": ensemble.best.label,
        "noise_sd": None if noise is None else math.sqrt(noise),
        "models": [_model(member, observations) for member in ensemble.members]
        + [_refinement(each) for each in ensemble.refinements],
        "checks": checks,
        "notes": [*remarks.notes, *ensemble.notes],
        "warnings": warnings + advice,
    }


def _data(observations: Observations) -> dict[str, Any]:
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
        "time_step": observations.clock.name if observations.clock else None,
        "columns": {role: str(name) for role, name in observations.roles.named.items()},
        "quantity": observations.quantity,
        "likelihood": observations.likelihood.name,
        "se": None,
        "exposure": None,
        **observations.likelihood.options,
        "covariates": {
            str(each.column): "numeric" if each.levels is None else f"baseline {each.levels[0]}"
            for each in observations.covariates
        },
        "transform": observations.transform.name,
    }


def _model(member: Member, observations: Observations) -> dict[str, Any]:
    posterior = member.posterior
    problem = posterior.problem
    names = [*problem.readings.terms, *(parameter.name for parameter in problem.parameters)]
    parameters = {name: posterior.point[name] for name in names} | problem.model.derived(
        posterior.point
    )
    reach = None
    if "range" in parameters:
        reach = parameters["range"] * ranges_until(problem.model.kernel, 0.05)
    return {
        "name": posterior.label,
        "about": problem.model.about,
        "plausible": member.plausible,
        "loo_score": posterior.score,
        "loo_deficit": member.deficit,
        "loo_deficit_se": member.deficit_se,
        "parameters": parameters,
        "units": _units(posterior, observations, list(parameters)),
        "intervals": {
            name: [float(end) for end in ends] for name, ends in posterior.intervals.items()
        },
        "fixed": list(problem.fixed),
        "distance_at_5_percent": reach,
        "solver": problem.solver_kind.name,
        "inference": dict(posterior.diagnostics),
    }


def _refinement(refinement: Refinement) -> dict[str, Any]:
    gain = float(refinement.gains.sum())
    return {
        "name": refinement.label,
        "about": f"as {refinement.base.label}, but {KINDS[refinement.kind]}",
        "plausible": True,
        "refines": refinement.base.label,
        "loo_score": refinement.base.score + gain,
        "loo_deficit": -gain,
        "loo_deficit_se": float(refinement.gains.std() * math.sqrt(len(refinement.gains))),
        "parameters": refinement.parameters,
        "units": dict.fromkeys(refinement.parameters, ""),
        "fixed": [],
    }


def _units(posterior: Posterior, observations: Observations, names: list[str]) -> dict[str, str]:
    roles, transform = observations.roles, observations.transform.name
    value = f"{transform}({observations.quantity})" if transform else observations.quantity
    step = observations.clock.name if observations.clock else ""
    by_kind = {
        "variance": f"{value}²",
        "distance": "km"
        if roles.lon is not None
        else f"units of {', '.join(map(str, roles.place))}",
        "duration": f"steps of {step}",
    }
    units = {each.name: by_kind.get(each.kind, "") for each in posterior.problem.parameters}
    for each in observations.covariates:
        units |= dict.fromkeys(each.terms, value if each.levels else f"{value} per {each.column}")
    units |= {"mean": value, "time_corr": f"over {step}"}
    return {name: units.get(name, "") for name in names}
