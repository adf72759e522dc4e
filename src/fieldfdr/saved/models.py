"""Fitted models to and from the file. Every number has a name, so that a model may gain a
coefficient: one that an older file lacks is 0, with no variance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.covariance.priors import Priors
from fieldfdr.inference.parameters.estimate import Estimate
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.setup import Settings
from fieldfdr.predictive.checks.residuals import Checks
from fieldfdr.predictive.ensemble import AsFitted
from fieldfdr.predictive.frozen import FrozenEnsemble, Rank
from fieldfdr.predictive.hot_spots import HotSpots
from fieldfdr.predictive.model import FittedModel, Tails
from fieldfdr.predictive.scale import Noise, ScaleRegression
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warp import Warp
from fieldfdr.saved.archive import Document

WARP = ("centre", "width", "median", "least", "greatest")
PRIOR_SCALES = ("sd", "extent", "spacing", "gap")
"""The priors' other fields say only where a search starts."""
CHECKS = ("coverage", "skew", "spread_trend", "dependence", "between")
RANK = ("plausible", "loo_deficit", "loo_deficit_se", "loo_score")
HOT_SPOTS = ("log_scale", "shift", "slope", "log_odds", "rise", "log_width")
"""In the order of `hot_spots.PRIORS`."""
_NOT_KEPT = Mode(np.zeros(0), np.zeros((0, 0)), converged=True)
"""The state of the search, which nothing needs once the fit is done."""


def _features(rough: bool) -> list[str]:
    """In the order of `scale.features`."""
    return ["constant", "level", "level_squared", *["roughness_near", "roughness_far"] * rough]


def _coefficients(rough: bool) -> list[str]:
    """In the order of `ScaleRegression.coefficients`."""
    linear = [f"{part}_{feature}" for part in ("bias", "lean") for feature in _features(rough)[:2]]
    scale = [f"scale_{feature}" for feature in _features(rough)]
    return [*scale, *linear, "heaviness", "spikes", "overall"]


def write_ensemble(frozen: FrozenEnsemble) -> Document:
    as_fitted, checks = frozen.as_fitted, frozen.checks
    return {
        "models": [
            _write_model(model) | dict(zip(RANK, rank, strict=True))
            for model, rank in frozen.ranks.items()
        ],
        "screened": [_write_model(at) | {"summary": to} for at, to in as_fitted.screened.items()],
        "screened_on": as_fitted.subset,
        "noise_from_replicates": frozen.settings.nugget,
        "steps": frozen.steps,
        "checks": {name: getattr(checks, name) for name in (*CHECKS, "faults")},
        "plan": as_fitted.plan,
        "notes": frozen.notes,
    }


def read_ensemble(saved: Document, named: Sequence[Variant], settings: Settings) -> FrozenEnsemble:
    """`named` and `settings` are those of the fit's keywords. Its checks have no outliers."""
    paper, checks = settings.priors == "paper", saved["checks"]
    thorough = bool(named) and all(each.plain for each in named)
    screened = {_read_model(each, paper): each["summary"] for each in saved["screened"]}
    return FrozenEnsemble(
        tuple(named),
        replace(settings, thorough=thorough, nugget=saved["noise_from_replicates"]),
        {_read_model(each, paper): Rank(*(each[at] for at in RANK)) for each in saved["models"]},
        Checks(
            outliers=np.zeros(0, dtype=np.intp),
            faults=tuple(checks["faults"]),
            **{name: checks[name] for name in CHECKS},
        ),
        tuple(saved["notes"]),
        AsFitted(saved["plan"], screened, saved["screened_on"]),
        saved["steps"],
    )


def _write_model(model: FittedModel) -> Document:
    estimate = model.estimate
    return {
        "name": model.label,
        "parameters": estimate.values,
        "mean": model.coefficients,
        "fixed": model.fixed,
        "unwarped": model.plain,
        "neighbours_by": model.guide,
        "nodes": [_by_name(nodes) for nodes in estimate.designs[1:]],
        "intervals": estimate.intervals,
        "inference": estimate.diagnostics,
        "warnings": estimate.warnings,
        "level": {"mean": model.level[0], "sd": model.level[1]},
        "prior_scales": {name: getattr(model.priors, name) for name in PRIOR_SCALES},
        "warp": model.warp and {name: getattr(model.warp, name) for name in WARP},
        "roughness": model.roughness,
        "tails": model.scale and _write_tails(model.scale, model.roughness is not None),
    }


def _read_model(saved: Document, paper: bool) -> FittedModel:
    variant, warp, tails = Variant.parse(saved["name"]), saved["warp"], saved["tails"]
    estimate = Estimate(
        _NOT_KEPT,
        ((saved["parameters"],), *map(_by_node, saved["nodes"])),
        {name: tuple(ends) for name, ends in saved["intervals"].items()},
        saved["inference"],
        tuple(saved["warnings"]),
    )
    return FittedModel(
        variant=variant,
        fixed=saved["fixed"],
        plain=saved["unwarped"],
        estimate=estimate,
        coefficients=saved["mean"],
        level=(saved["level"]["mean"], saved["level"]["sd"]),
        priors=Priors(paper, **{name: saved["prior_scales"][name] for name in PRIOR_SCALES}),
        warp=warp and Warp(**{name: warp[name] for name in WARP}),
        scale=tails and _read_tails(tails, str(variant.tails), saved["roughness"] is not None),
        roughness=saved["roughness"],
        guide=saved.get("neighbours_by"),
    )


def _by_name(nodes: Sequence[Values]) -> dict[str, list[float]]:
    return {name: [node[name] for node in nodes] for name in nodes[0]}


def _by_node(columns: Document) -> tuple[Values, ...]:
    rows = zip(*columns.values(), strict=True)
    return tuple(dict(zip(columns, row, strict=True)) for row in rows)


def _write_tails(tails: Tails, rough: bool) -> Document:
    if isinstance(tails, HotSpots):
        nodes = dict(zip(HOT_SPOTS, tails.nodes.T.tolist(), strict=True))
        sizes = {"unit": tails.unit, "level_sd": tails.level_sd}
        return {"nodes": nodes, **sizes, "optimism": tails.optimism}
    return {
        "coefficients": dict(zip(_coefficients(rough), tails.coefficients.tolist(), strict=True)),
        "covariance": tails.covariance,
        "ranges": dict(zip(_features(rough), tails.ranges.T.tolist(), strict=True)),
        "by_roughness": {"mean": tails.by_roughness[0], "variance": tails.by_roughness[1]},
        "passed_noise": tails.noise.passed,
        "scales_noise": tails.noise.fitted,
        "optimism": tails.optimism,
    }


def _read_tails(saved: Document, kind: str, rough: bool) -> Tails:
    if kind == "hotspots":
        nodes = np.column_stack([saved["nodes"][name] for name in HOT_SPOTS])
        return HotSpots(nodes, saved["unit"], saved["level_sd"], saved["optimism"])
    names, found = _coefficients(rough), saved["coefficients"]
    placed = np.equal.outer(names, list(found)).astype(float)
    return ScaleRegression(
        tails=kind,
        noise=Noise(saved["passed_noise"], saved["scales_noise"]),
        coefficients=placed @ list(found.values()),
        covariance=placed @ saved["covariance"] @ placed.T,
        ranges=np.column_stack([saved["ranges"].get(name, (0, 0)) for name in _features(rough)]),
        optimism=saved["optimism"],
        by_roughness=(saved["by_roughness"]["mean"], saved["by_roughness"]["variance"]),
    )
