"""One fitted model as plain data: its entry under `models` in the JSON summary."""

from typing import Any

from fieldfdr.covariance.geometry import anisotropy, stretch_in
from fieldfdr.covariance.kernels import ranges_until
from fieldfdr.data.harmonics import PREFIX, SLOPE
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.ensemble import Member
from fieldfdr.predictive.predictive import Predictive


def summarise_model(member: Member, observations: Observations) -> dict[str, Any]:
    predictive, posterior = member.predictive, member.predictive.posterior
    problem, variant, model = predictive.problem, predictive.variant, predictive.model
    point = {**posterior.point, **model.coefficients, "noise_var": predictive.noise_var or 0.0}
    names = [*problem.readings.terms, *(parameter.name for parameter in problem.parameters)]
    parameters = {name: point[name] for name in [*names, *["nugget_var"] * variant.exact]}
    parameters |= problem.model.derived(posterior.point) | _additions(predictive)
    reach = None
    if "range" in parameters:
        reach = parameters["range"] * ranges_until(problem.model.kernel, 0.05)
    return {
        "name": variant.label,
        "about": variant.about,
        "plausible": member.plausible,
        **({} if variant.plain and not variant.exact else {"refines": variant.model.label}),
        "loo_score": member.score,
        "loo_deficit": member.deficit,
        "loo_deficit_se": member.deficit_se,
        "parameters": parameters,
        "units": _units(predictive, observations, list(parameters)),
        "intervals": {
            name: [float(end) for end in ends]
            for name, ends in posterior.estimate.intervals.items()
        },
        "fixed": [at for at in problem.fixed if at in model.fixed or at not in model.coefficients],
        "distance_at_5_percent": reach,
        "solver": posterior.problem.solver_kind.name,
        "inference": dict(posterior.estimate.diagnostics),
    }


def _additions(predictive: Predictive) -> dict[str, float]:
    found: dict[str, float] = {}
    warp, scale = predictive.warp, predictive.scale
    if predictive.variant.model.stretched:
        ratio, bearing = anisotropy(stretch_in(predictive.posterior.point))
        found |= {"anisotropy_ratio": ratio, "anisotropy_bearing": bearing}
    if warp is not None:
        found |= {"warp_centre": warp.centre, "warp_width": warp.width}
    return found | (scale.parameters if scale else {})


def _units(predictive: Predictive, observations: Observations, names: list[str]) -> dict[str, str]:
    roles, transform = observations.roles, observations.transform.name
    value = f"{transform}({observations.quantity})" if transform else observations.quantity
    unwarped, value = value, f"warp({value})" if predictive.warp else value
    step = observations.clock.name if observations.clock else ""
    by_kind = {
        "variance": f"{value}²",
        "distance": observations.distance_unit,
        "duration": f"steps of {step}",
    }
    units = {each.name: by_kind.get(each.kind, "") for each in predictive.plain.problem.parameters}
    for each in observations.covariates:
        units |= dict.fromkeys(each.terms, value if each.levels else f"{value} per {each.column}")
    units |= {
        "mean": value,
        "nugget_var": f"{value}²",
        "anisotropy_bearing": "degrees",
        "time_corr": f"over {step}",
    }
    units |= {name: value for name in names if name.startswith(PREFIX)}
    units |= {"noise_var": f"{unwarped}²"} if predictive.variant.additive else {}
    units |= {SLOPE: f"{value} per unit of {roles.time}", "depth_range": f"units of {roles.depth}"}
    units |= dict.fromkeys(["warp_centre", "warp_width"], unwarped)
    return {name: units.get(name, "") for name in names}
