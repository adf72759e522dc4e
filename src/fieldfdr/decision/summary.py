"""The findings as plain data: the JSON summary, from which every other summary is written."""

import math
from typing import Any

import numpy as np

from fieldfdr import __version__
from fieldfdr.covariance.kernels import ranges_until
from fieldfdr.data.harmonics import PREFIX, SLOPE
from fieldfdr.decision.crosscheck import Crosscheck
from fieldfdr.decision.diagnosis import diagnose
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.noise import doubted_readings, noisy_averages
from fieldfdr.forecast.ensemble import Ensemble, Member
from fieldfdr.forecast.forecast import Forecast
from fieldfdr.forecast.roughness import SCALES
from fieldfdr.forecast.spread import SCALE
from fieldfdr.inference.screening import SCREENED
from fieldfdr.observations.observe import Observations

FORMAT_VERSION = 1


def header(seed: int | None = None) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "fieldfdr_version": __version__, "seed": seed}


def summarise(findings: Findings) -> dict[str, Any]:
    summary = summarise_fit(findings.observations, findings.ensemble)
    for model in summary["models"]:
        found = findings.alone.get(model["name"])
        model["discoveries"] = None if found is None else int(found.sum())
    question = findings.question
    tested = findings.aggregates.groups.base if findings.aggregates else findings.cells
    if tested is not findings.observations.cells:
        source = (
            "rows without a value too"
            if question.where.test_missing
            else f"the cells of {tested.table.source}"
        )
        summary["notes"].insert(0, f"Tested: {source}.")
    if limits := findings.discovered_limits():
        summary["warnings"].append(
            f"Of the discoveries, {limits:,} had only a limit for a reading, and one that does not "
            "itself pass the threshold. Such a discovery rests on the readings around it."
        )
    summary["doubted_readings"] = doubted_readings(findings)
    grouping = question.grouping
    summary["period"], summary["share"] = grouping.period, grouping.share and float(grouping.share)
    summary["zones"] = None
    if findings.aggregates is not None and grouping.zones is not None:
        summary["zones"] = len(findings.aggregates.groups.units.places)
    checked = findings.crosscheck()
    summary["other_sites"] = vars(checked) if isinstance(checked, Crosscheck) else None
    if isinstance(checked, str):
        summary["notes"].append(f"The map was not checked on the readings, as {checked}.")
    elif checked is not None and checked.too_many:
        summary["warnings"].append(
            f"The level may not hold between the readings: of {checked.discoveries:,} readings "
            f"discovered from the other sites alone, {checked.not_past:,} are not past the "
            f"threshold, where the models expect {checked.expected_not_past:,.1f}. Look for sites "
            "that are unlike their neighbours, and add a --covariate that tells them apart."
        )
    return {**header(), **question.summary(), **findings.decision.counts(), **summary}


def summarise_fit(observations: Observations, ensemble: Ensemble) -> dict[str, Any]:
    remarks = observations.cells.table.remarks
    warnings = list(remarks.warnings)
    if (size := len(observations.cells.layout)) < 30 and ensemble.best.plain.problem.free:
        warnings.append(f"With only {size} cells, the answer leans on the priors.")
    warnings += [
        f"Model {member.forecast.label!r}: {warning}."
        for member in ensemble.members
        if member.plausible
        for warning in member.forecast.posterior.warnings
    ]
    checks, advice = diagnose(observations, ensemble)
    noise = ensemble.best.noise_var
    return {
        **header(ensemble.settings.seed),
        "data": summarise_data(observations),
        "priors": ensemble.settings.priors,
        "named_models": bool(ensemble.named),
        "best_model": ensemble.best.label,
        "noise_sd": None if noise is None else math.sqrt(noise),
        "models": [_model(member, observations) for member in ensemble.members],
        "checks": checks,
        "screened": [each for each in ensemble.notes if SCREENED in each],
        "notes": [*remarks.notes, *(each for each in ensemble.notes if SCREENED not in each)],
        "warnings": warnings + advice + noisy_averages(observations, ensemble),
    }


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
    }


def _unit(observations: Observations) -> str | None:
    """That of measurements, where the file states it."""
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


def _model(member: Member, observations: Observations) -> dict[str, Any]:
    forecast, posterior = member.forecast, member.forecast.posterior
    problem, variant = forecast.plain.problem, forecast.variant
    point = {**posterior.point, "noise_var": forecast.noise_var or 0.0}
    names = [*problem.readings.terms, *(parameter.name for parameter in problem.parameters)]
    parameters = {name: point[name] for name in names}
    parameters |= problem.model.derived(posterior.point) | _additions(forecast)
    reach = None
    if "range" in parameters:
        reach = parameters["range"] * ranges_until(problem.model.kernel, 0.05)
    return {
        "name": variant.label,
        "about": variant.about,
        "plausible": member.plausible,
        **({} if variant.plain else {"refines": variant.model.label}),
        "loo_score": forecast.score,
        "loo_deficit": member.deficit,
        "loo_deficit_se": member.deficit_se,
        "parameters": parameters,
        "units": _units(forecast, observations, list(parameters)),
        "intervals": {
            name: [float(end) for end in ends] for name, ends in posterior.intervals.items()
        },
        "fixed": list(problem.fixed),
        "distance_at_5_percent": reach,
        "solver": posterior.problem.solver_kind.name,
        "inference": dict(posterior.diagnostics),
    }


def _additions(forecast: Forecast) -> dict[str, float]:
    found: dict[str, float] = {}
    warp, spread = forecast.warp, forecast.spread
    if warp is not None:
        found |= {"warp_centre": warp.centre, "warp_width": warp.width}
    if spread is not None:
        powers = spread.by_feature[len(SCALE) :].reshape(-1, len(SCALES)).sum(axis=1).tolist()
        by_direction = {
            each.in_time: at for each, at in zip(forecast.roughness, powers, strict=True)
        }
        found |= {
            "spread_by_level": float(spread.by_feature[1]),
            "spread_by_site": by_direction.get(False, 0.0),
            "spread_by_time": by_direction.get(True, 0.0),
            "wide_share": spread.wide_share,
        }
    return found


def _units(forecast: Forecast, observations: Observations, names: list[str]) -> dict[str, str]:
    roles, transform = observations.roles, observations.transform.name
    value = f"{transform}({observations.quantity})" if transform else observations.quantity
    unwarped, value = value, f"warp({value})" if forecast.warp else value
    step = observations.clock.name if observations.clock else ""
    by_kind = {
        "variance": f"{value}²",
        "distance": observations.distance_unit,
        "duration": f"steps of {step}",
    }
    units = {each.name: by_kind.get(each.kind, "") for each in forecast.plain.problem.parameters}
    for each in observations.covariates:
        units |= dict.fromkeys(each.terms, value if each.levels else f"{value} per {each.column}")
    units |= {"mean": value, "time_corr": f"over {step}"}
    units |= {name: value for name in names if name.startswith(PREFIX)}
    units |= {"noise_var": f"{unwarped}²"} if forecast.variant.additive else {}
    units |= {SLOPE: f"{value} per unit of {roles.time}", "depth_range": f"units of {roles.depth}"}
    units |= dict.fromkeys(["warp_centre", "warp_width"], unwarped)
    return {name: units.get(name, "") for name in names}
