"""The checks of the best model, as figures and as advice."""

from typing import Any

from fieldfdr.decision.shared_errors import shared_errors
from fieldfdr.errors import agreeing, listing
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.checks.residuals import LAGS, Checks, times_apart
from fieldfdr.predictive.ensemble import Ensemble

LISTED_OUTLIERS = 100
"""The most rows of outliers that the summary lists."""
SKEW_PER_TREND = 4
"""A correlation of 0.1 between the errors' size and the level says about as much of the need for a
transform as a skew of so many times that. It is a rule of thumb, and chooses only the advice."""


def diagnose(observations: Observations, ensemble: Ensemble) -> tuple[dict[str, Any], list[str]]:
    checks, cells = ensemble.checks, observations.cells
    rows = (
        cells.rows[checks.outliers[:LISTED_OUTLIERS]] if checks.outliers.size else checks.outliers
    )
    figures = {
        "coverage": checks.coverage,
        "skew": checks.skew,
        "spread_trend": checks.spread_trend,
        "outliers": len(checks.outliers),
        "outlier_rows": (rows + 1).tolist(),
        "dependence": checks.dependence,
        "faults": list(checks.faults),
    }
    rightwards = checks.skew + SKEW_PER_TREND * checks.spread_trend > 0
    if observations.likelihood.name != "gaussian":
        scale = "Add a --covariate for what sets the odd places apart."
    elif observations.transform.name:
        scale = "Try another --transform, or none."
    elif observations.likelihood.options.get("se") and rightwards:
        scale = "Try --transform sqrt; or --transform log, if se is small beside every reading."
    else:
        scale = (
            "Try --transform log or sqrt." if rightwards else "For a share, try --transform logit."
        )
    symptom = f"its errors have skew {checks.skew:.2f}"
    if abs(checks.spread_trend) > abs(checks.skew) / 3:
        trend = "grow" if checks.spread_trend > 0 else "shrink"
        symptom = f"its errors {trend} as the level rises (correlation {checks.spread_trend:.2f})"
    advice = {
        "coverage": f"{checks.coverage:.0%} of the readings fall in their 90% interval. Check any "
        "--se and --fix, or try a --transform.",
        "skew": f"{symptom}, as with skewed data. {scale}",
        "dependence": f"dependence is left between {checks.between} (excess correlation "
        f"{checks.dependence:.2f}). Add a --covariate for the missing pattern, such as the season "
        "or the height.",
    }
    subject = "The" if len(ensemble.members) == 1 else "Even the best"
    warnings = [
        f"{subject} model, {ensemble.best.label!r}, fits badly: {advice[fault]}"
        for fault in checks.faults
        if fault in advice
        and not (fault == "dependence" and _from_the_normal(observations, checks))
    ]
    if rows.size:
        guarded = any(each.variant.tails == "outliers" for each in ensemble.plausible)
        effect = (
            "Until then the decision doubts them." if guarded else "They are taken at face value."
        )
        warnings.append(
            agreeing(
                len(checks.outliers),
                f"Outliers: {len(checks.outliers):,} of the readings [lies|lie] far from what the "
                f"others predict[,|; the furthest] in {listing(map(cells.table.where, rows[:3]))}. "
                f"Check [it|them], and blank any [error|errors]. {effect}",
            )
        )
    return figures, warnings + shared_errors(observations)


def _from_the_normal(observations: Observations, checks: Checks) -> bool:
    """Departures from the mean of n years have a correlation of -1 / (n - 1) from year to year.
    Twice that is allowed for, as some years may be missing."""
    if observations.normals is None:
        return False
    base = observations.normals.base
    yearly = [times_apart(lag) for lag in LAGS if not lag % base.phases]
    return checks.between in yearly and -2 / (base.length - 1) < checks.dependence < 0
