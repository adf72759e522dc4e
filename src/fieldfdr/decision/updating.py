"""Whether a fit still suits its readings once more have been added, and when to fit again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.arrays import INTERVAL, INTERVAL_SCORE, Array
from fieldfdr.errors import InputError, listing
from fieldfdr.inference.setup import problem_for
from fieldfdr.io.remarks import Remarks
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import FEWEST, Observations
from fieldfdr.predictive.additions import check_suits
from fieldfdr.predictive.checks import forecasts
from fieldfdr.predictive.checks.residuals import COVERAGE, normal_scores
from fieldfdr.predictive.frozen import FrozenEnsemble, with_fewer_nodes
from fieldfdr.predictive.predictive import Predictive

REFIT = "To do so on the readings that it holds: fieldfdr fit FILE --refit, or update(refit=True)."
DRIFT, JUMP = 0.05, 0.25
"""How far the coverage may move from the fit's own, beyond chance: that of all the readings since
the fit, and that of one update, which may be a single odd day."""
FAR = 0.995
"""A reading is far from its prediction if this share of the predictions are to one side of it. The
readings of a day go astray together, so only a majority counts."""


def still_suited(frozen: FrozenEnsemble, readings: Readings) -> tuple[FrozenEnsemble, list[str]]:
    """The ensemble without the models that cannot take these readings, as when non-detects first
    appear; and the reasons to fit again."""
    ranks, lost = dict(frozen.ranks), []
    for model, rank in frozen.ranks.items():
        try:
            model.variant.model.check(readings.layout)
            check_suits(model.variant, readings)
            if model.by_time:
                problem_for(readings, model.variant.model, frozen.settings).check()
        except InputError as error:
            del ranks[model]
            lost += [repr(model.label)] * rank.plausible
            if frozen.named or not any(each.plausible for each in ranks.values()):
                raise InputError(
                    f"The fit cannot take the new readings. {error} Or fit again with them, by "
                    "fieldfdr fit FILE NEW --refit or update(new, refit=True)."
                ) from None
    reason = (
        "the error rate is no longer guarded against the models that cannot take the new "
        f"readings, which are {listing(lost)}"
    )
    return replace(frozen, ranks=ranks), [reason] * bool(lost)


def as_planned(frozen: FrozenEnsemble, readings: Readings) -> FrozenEnsemble:
    """The ensemble, averaged over no more sets of parameters than a new fit would be."""
    if frozen.settings.inference != "auto":
        return frozen
    ranks = {}
    for model, rank in frozen.ranks.items():
        if len(model.estimate.nodes()) > 1:
            plan = problem_for(readings, model.variant.model, frozen.settings).plan
            model = with_fewer_nodes(model, plan.nodes)
        ranks[model] = rank
    return replace(frozen, ranks=ranks)


def clock_reasons(frozen: FrozenEnsemble, observations: Observations, new: Array) -> list[str]:
    """The reasons to fit again that the times give. `new` are the steps that have new readings."""
    clock, times = observations.clock, observations.cells.layout.times
    if clock is None:
        return []
    steps = times.points[:, 0]
    shown = dict(clock.cycles(steps - steps[0])).keys() - dict(times.cycles).keys()
    cyclic = not frozen.named or any(each.model.cyclic for each in frozen.named)
    reasons = [f"the readings now show the cycle of a {name}" for name in sorted(shown) if cyclic]
    if (new % 1).any() and not (np.setdiff1d(steps, new) % 1).any():
        reasons.append(f"the new readings lie between its steps of {clock.name}")
    return reasons


def checked(after: Predictive, new: Array, seed: int) -> dict[str, Any]:
    """How well the `new` cells are predicted: each from all the others, and from the old alone.
    `after` is the best model, given both."""
    scores = normal_scores(after)[new]
    scores = np.abs(scores[~np.isnan(scores)])
    figures: dict[str, Any] = {"checked": len(scores), "predicted": 0}
    figures["coverage"] = float(np.mean(scores < INTERVAL_SCORE)) if scores.size else None
    figures |= {"predicted_coverage": None, "far": 0}
    if not new.any() or np.count_nonzero(~new) < FEWEST:
        return figures
    if not (extreme := forecasts.extremeness(after, new, seed)).size:
        return figures
    inside, far = float(np.mean(extreme <= INTERVAL[1])), int(np.sum(extreme > FAR))
    return figures | {"predicted": len(extreme), "predicted_coverage": inside, "far": far}


def summarise_update(
    earlier: Mapping[str, Any] | None,
    cells: tuple[int, int],
    latest: Mapping[str, Any],
    usual: float,
    reasons: list[str],
) -> dict[str, Any]:
    """The summary's `update`. `cells` counts those before and after the `latest`, and `usual` is
    the fit's own coverage. The `reasons` to fit again are kept through later updates."""
    earlier = earlier or {"count": 0, "fitted_cells": cells[0], "checked": 0, "coverage": None}
    count = earlier["checked"] + latest["checked"]
    inside = sum(each["checked"] * (each["coverage"] or 0) for each in (earlier, latest))
    update = {"count": earlier["count"] + 1, "fitted_cells": earlier["fitted_cells"]}
    update |= {"checked": count, "coverage": inside / count if count else None}
    lasting = list(dict.fromkeys([*earlier.get("outgrown", ()), *reasons]))
    reasons = list(lasting)
    if cells[1] >= 2 * update["fitted_cells"]:
        reasons.append(f"the readings have doubled since its {update['fitted_cells']:,} cells")
    for figures, bound, which in ((update, DRIFT, "added since"), (latest, JUMP, "just added")):
        size, share = figures["checked"], figures["coverage"]
        low, high = sorted([usual, np.ptp(INTERVAL)])
        if size and max(low - share, share - high) > bound + COVERAGE[1] / np.sqrt(size):
            reasons.append(
                f"its 90% intervals hold {share:.0%} of the {size:,} readings {which}, each "
                f"predicted from the others, against {usual:.0%} of its own (if any of those "
                "readings are errors, correct them first)"
            )
            break
    return update | {"latest": dict(latest), "outgrown": lasting, "fit_again": reasons}


def report(update: Mapping[str, Any], remarks: Remarks) -> None:
    """Say what was added, how it fits, and whether to fit again."""
    latest = update["latest"]
    places = f"; new places: {latest['sites']:,}" * bool(latest["sites"])
    note = (
        f"The parameters are those fitted to {update['fitted_cells']:,} cells. Cells added or "
        f"changed by {latest['source']}: {latest['cells']:,}{places}."
    )
    if latest["predicted"]:
        note += (
            f" The fit had predicted {latest['predicted_coverage']:.0%} of them within its 90% "
            "intervals."
        )
    astray = latest["predicted"] >= FEWEST and 2 * latest["far"] > latest["predicted"]
    sound = latest["cells"] and not astray and not update["fit_again"]
    remarks.notes.insert(0, note + " There is no need yet to fit again." * bool(sound))
    if not latest["cells"] and not latest["replaced"]:
        remarks.warn(
            f"No reading was added from {latest['source']}, so the latest time is still the fit's "
            "own. Check that it is the right file, and that it has values."
        )
    if astray:
        remarks.warn(
            f"{latest['far']:,} of the {latest['predicted']:,} new readings that were checked are "
            "far from what the fit predicted. Check their units and their dates."
        )
    if update["fit_again"]:
        remarks.warn(f"It is time to fit again: {'; '.join(update['fit_again'])}. {REFIT}")
