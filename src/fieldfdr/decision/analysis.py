"""A question put to the models of a table: set up before the fit, answered, and then checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.decision.aggregates import Aggregates
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.crosscheck import crosscheck, noise_is_known
from fieldfdr.decision.day_counts import DayCounts
from fieldfdr.decision.derived import Derived
from fieldfdr.decision.detection_limits import lost_sides, unsettled, within_sight
from fieldfdr.decision.events import events
from fieldfdr.decision.extent import Extent
from fieldfdr.decision.extent_interval import interval
from fieldfdr.decision.findings import Findings, Rows
from fieldfdr.decision.guarded import Ranking
from fieldfdr.decision.hypothesis import CellHypotheses, Hypotheses
from fieldfdr.decision.normal_remarks import note_hypotheses
from fieldfdr.decision.question import Question
from fieldfdr.decision.relative import band_of, question_in_words
from fieldfdr.decision.running import RunningHypotheses
from fieldfdr.decision.summary import summarise_fit, with_remarks
from fieldfdr.errors import InputError, agreeing, tenths
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations import weight_column
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.since import ROUNDING, cells_since, first_step, in_words
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions


def hypotheses_for(observations: Observations, question: Question) -> Hypotheses:
    """Raise for whatever the readings cannot answer. No model is needed for that."""
    observations, since = observations.afresh(), question.where.since
    cells = question.where.cells(observations, question.covering)
    if question.grouping:
        kind = Aggregates if question.grouping.days is None else DayCounts
        return kind.of(question, question.grouping.groups(observations, cells, since))
    cells = cells_since(observations, cells, since)
    if (weight := question.grouping.weight) is not None:
        weight_column.of_cells(observations, cells, weight, question.where.of_the_data)
    if question.running:
        return RunningHypotheses.of(question, observations, cells)
    band, relative = band_of(question.sides, cells, observations)
    field = cells.layout, cells.design
    return CellHypotheses(
        question, observations, cells, field, cells, band, band, relative=relative
    )


@dataclass(frozen=True, eq=False)
class Analysis:
    """An answer with the models behind it, which `compare`, `calibrate` and the report need."""

    hypotheses: Hypotheses
    ensemble: Ensemble
    chunk: Chunk
    interval: tuple[float, float] | None = None
    """The interval of the extent, if it was asked for."""

    @classmethod
    def of(cls, hypotheses: Hypotheses, ensemble: Ensemble, predictions: Predictions) -> "Analysis":
        if hypotheses.cells is not hypotheses.observations.cells:
            ensemble = _within_reach(ensemble, hypotheses)
        if isinstance(hypotheses, CellHypotheses) and not ensemble.named:
            hypotheses = _within_sight(hypotheses)
        with predictions.workers.here():
            chunk, ends = hypotheses.answer(ensemble, predictions), None
            if hypotheses.question.extent:
                sizes = hypotheses.sizes().sizes * ~np.isnan(chunk.decision.null_prob)
                ends = interval(hypotheses, sizes, ensemble, predictions) if sizes.any() else None
        if isinstance(hypotheses, Derived) and not ensemble.named:
            chunk = _derived_within_sight(hypotheses, chunk)
        if (relative := hypotheses.relative) is not None:
            chunk = replace(chunk, added=relative.columns(chunk.estimates["estimate"]))
        return cls(hypotheses, ensemble, _cleared_in_sight(hypotheses, chunk), ends)

    @property
    def rows(self) -> Rows:
        hypotheses, grouping = self.hypotheses, self.hypotheses.question.grouping
        return Rows(
            self.chunk,
            hypotheses.cells,
            hypotheses.whereabouts,
            hypotheses.observations,
            site=hypotheses.observations.roles.site if grouping.zones is None else "zone",
            context=hypotheses.context,
            zoned_by=grouping.zones if isinstance(grouping.zones, str) else None,
            ground=hypotheses.ground,
            periodic=grouping.period is not None,
        )

    def findings(self) -> Findings:
        hypotheses, remarks = self.hypotheses, Remarks()
        question, observations = hypotheses.question, hypotheses.observations
        about = summarise_fit(observations, self.ensemble)
        about |= _times(hypotheses)
        about["notes"][:0] = _what_was_tested(hypotheses, about)
        if isinstance(hypotheses, CellHypotheses):
            _check_limits(hypotheses, self.chunk, remarks)
            about["other_sites"] = _check_map(hypotheses, self.ensemble, remarks)
        if isinstance(hypotheses, Aggregates) and question.grouping.zones is not None:
            about["zones"] = len(hypotheses.groups.units.places)
        tested = ~np.isnan(self.chunk.decision.null_prob)
        if isinstance(hypotheses, RunningHypotheses):
            found = events(hypotheses.runs, self.chunk.decision.discovery, tested)
            about |= {"step": hypotheses.runs.step, "events": found}
            tested |= ~hypotheses.runs.whole
        if hypotheses.relative is not None:
            about["question"] = question_in_words(question.sides, hypotheses.relative.percents)
            note_hypotheses(hypotheses, ~tested, remarks)
        assert self.chunk.best_prob is not None
        counted = hypotheses.sizes()
        extent = Extent.of(self.chunk.best_prob, counted.sizes)
        about["extent"] = extent.summary(counted.unit, self.interval)
        inputs = observations.cells.table.paths + hypotheses.cells.table.paths
        return Findings(question, self.rows, inputs, with_remarks(about, remarks))


def _times(hypotheses: Hypotheses) -> dict[str, Any]:
    """The summary's `since`, and how many of the cells behind the answer are `forecasts`."""
    observations, since = hypotheses.observations, hypotheses.question.where.since
    if observations.clock is None or observations.roles.vertical:
        return {}
    field, last = hypotheses.field[0], observations.cells.layout.times.points[-1, 0]
    later = field.starts[np.searchsorted(field.times.points[:, 0], last + ROUNDING)]
    first = None if since is None else in_words(observations, first_step(observations, since))
    return {"since": first, "forecasts": int(len(field) - later)}


def _what_was_tested(hypotheses: Hypotheses, about: dict[str, Any]) -> list[str]:
    where, observations, notes = hypotheses.question.where, hypotheses.observations, []
    if where.test_missing:
        notes.append("Tested: rows without a value too.")
    elif where.at is not None or where.grid is not None:
        notes.append(f"Tested: the cells of {hypotheses.targets.table.source}.")
    if count := about.get("forecasts"):
        last = in_words(observations, observations.cells.layout.times.points[-1, 0])
        whose = " in the means" * isinstance(hypotheses, Derived)
        notes.append(
            agreeing(
                count,
                f"The last reading is of {last}, so the answer for {count:,} later "
                f"[cell|cells]{whose} is a forecast.",
            )
        )
    if observations.whole is not None:
        kept, cells = (len(each.cells.layout) for each in (observations, observations.whole))
        moved = ", moved to keep each site's mean over all of them" * observations.readings.gaussian
        notes.append(
            f"Only as much history was used as matters, {kept:,} of the {cells:,} cells: every "
            f"recent one, and a sample of the older ones{moved}."
        )
    return notes


def _within_reach(ensemble: Ensemble, hypotheses: Hypotheses) -> Ensemble:
    """The ensemble without the automatic candidates that have no value at the cells in question."""
    layout, remarks = hypotheses.field[0], hypotheses.targets.table.remarks
    reasons = {
        each: each.predictive.variant.model.cannot_reach(layout) for each in ensemble.members
    }
    kept = [each for each, reason in reasons.items() if reason is None]
    for member in filter(reasons.get, reasons):
        problem = f"Model {member.predictive.label!r} {reasons[member]}"
        if ensemble.named or not any(each.plausible for each in kept):
            raise InputError(f"{problem}. Test other cells, or fit --model spatial or temporal.")
        say = remarks.warn if member.plausible else remarks.note
        say(f"{problem}, so it was left out, and the error rate is not guarded against it.")
    return replace(ensemble, members=kept)


def _within_sight(hypotheses: CellHypotheses) -> CellHypotheses:
    """The hypotheses, of which none can be past a threshold that no reading could have shown."""
    band = within_sight(hypotheses.band, hypotheses.observations.readings)
    for side in lost_sides(hypotheses.band, band):
        hypotheses.cells.table.remarks.warn(
            f"{_unseen(side)} A model that you name would extrapolate."
        )
    return replace(hypotheses, band=band)


def _derived_within_sight(hypotheses: Derived, chunk: Chunk) -> Chunk:
    """The chunk, with no discovery if no reading could have shown any of the thresholds. A mean
    mixes its cells, so if that holds of only some thresholds there is just a warning."""
    readings = hypotheses.observations.readings
    if not readings.limited.any() or (asked := hypotheses.band_at_readings()) is None:
        return chunk
    band = within_sight(asked, readings)
    sides, any_seen = lost_sides(asked, band), np.isfinite(list(band.ends.values())).any()
    for side in sides:
        doubt = f" Any discovery {side} it is the model's extrapolation." * bool(any_seen)
        hypotheses.targets.table.remarks.warn(_unseen(side) + doubt)
    if any_seen or not sides:
        return chunk
    # The maximum keeps the NaN of what is not tested.
    null_probs = {name: np.maximum(each, 1) for name, each in chunk.null_probs.items()}
    return replace(chunk, null_probs=null_probs, ranking=Ranking())


def _unseen(side: str) -> str:
    return (
        f"The threshold is {side} every reading and every detection limit, so nothing can be shown "
        f"to be {side} it. Ask about the limit itself, or use a finer method."
    )


def _cleared_in_sight(hypotheses: Hypotheses, chunk: Chunk) -> Chunk:
    """The chunk, in which a detection limit that is past the threshold clears nothing."""
    if chunk.past_prob is None or not hypotheses.observations.readings.limited.any():
        return chunk
    unclearable = hypotheses.unclearable()
    if count := int(np.sum(unclearable & (chunk.verdict <= 0))):
        hypotheses.targets.table.remarks.note(
            f"For {count:,} of the undecided, the detection limits are too coarse to clear this "
            "threshold, and their part of the extent is the model's extrapolation. A finer method "
            "would settle them."
        )
    return replace(chunk, past_prob=np.where(unclearable, 1.0, chunk.past_prob))


def _check_limits(hypotheses: CellHypotheses, chunk: Chunk, remarks: Remarks) -> None:
    """Warn of discoveries that are non-detects, say, where the question is what is high."""
    readings = hypotheses.observations.readings
    if not readings.limited.any():
        return
    source = readings.layout.find(hypotheses.cells.layout)
    doubtful = unsettled(hypotheses.band, readings, source) & chunk.decision.discovery
    if count := int(doubtful.sum()):
        remarks.warn(
            f"Of the discoveries, {count:,} had only a limit for a reading, and one that does not "
            "itself pass the threshold. Such a discovery rests on the readings around it."
        )


def _check_map(
    hypotheses: CellHypotheses, ensemble: Ensemble, remarks: Remarks
) -> dict[str, Any] | None:
    """If places without readings are tested, cross-validate the question on the other places."""
    observed = hypotheses.observations.cells.layout
    if not observed.has_space or hypotheses.cells.layout.sites.ids.max() < len(observed.sites):
        return None
    if (band := hypotheses.band_at_readings()) is None:
        remarks.note(
            "The map was not checked on the readings, as the readings have no usable threshold of "
            "their own."
        )
        return None
    with Workers().here():
        check = crosscheck(ensemble, band, hypotheses.question.rule)
    remedy = (
        "Look for sites that are unlike their neighbours, and add a --covariate that tells them "
        "apart."
    )
    if ensemble.named and not noise_is_known(ensemble):
        remedy = "The fitted noise may be real variation. Leave out --model, or give --se."
    if check.too_many_clear:
        remarks.warn(
            f"Clear cells may be past the threshold too often: of {check.clear:,} readings cleared "
            f"from the other sites alone, {check.clear_past:,} are past it, where the models "
            f"expect {tenths(check.expected_clear_past)}. {remedy}"
        )
    if check.too_many:
        remarks.warn(
            f"The level may not hold between the readings: of {check.discoveries:,} readings "
            f"discovered from the other sites alone, {check.not_past:,} are not past the "
            f"threshold, where the models expect {tenths(check.expected_not_past)}. {remedy}"
        )
    return vars(check)
