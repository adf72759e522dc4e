"""What a question's hypotheses are about, and the kind that is about single cells."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Layout
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.detection_limits import out_of_sight, too_coarse
from fieldfdr.decision.estimates import describe, reported
from fieldfdr.decision.guarded import Ranking, guards, largest
from fieldfdr.decision.joint import JointRanking, risks
from fieldfdr.decision.noise import well_past
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.recalibration import Recalibration
from fieldfdr.decision.relative import Relative, band_of, note_edges
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError
from fieldfdr.inference.field.prediction import draw_count
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.observations import footprints, weights
from fieldfdr.observations.footprints import Footprints
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.weight_column import Weights
from fieldfdr.predictive.edges import NO_EDGES, Edges
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.solvers.sampling import is_approximate

RULED_OUT_DRAWS = 0.25
"""The share of the joint draws that a ruled-out model gets, since only its count is shown."""


@dataclass(frozen=True, eq=False)
class Hypotheses(ABC):
    """A question that has been checked against a table's readings, and awaits the fitted models."""

    question: Question
    observations: Observations
    targets: Cells
    """The cells that the question's `where` picks."""
    field: tuple[Layout, Array]
    """The cells whose true values settle the hypotheses, and their design matrix."""
    cells: Cells
    """One for each hypothesis."""
    band: Band
    """The null hypothesis of each."""
    _: KW_ONLY
    relative: Relative | None = None
    """For a fit with a normal, the normal and the thresholds of each hypothesis."""

    @abstractmethod
    def holds(self, values: Array) -> Array:
        """Which hypotheses are null, given the field's true values on the modelled scale."""

    @abstractmethod
    def answer(self, ensemble: Ensemble, predictions: Predictions) -> Chunk: ...

    @abstractmethod
    def unclearable(self) -> Array:
        """Which hypotheses the detection limits are too coarse to clear."""

    @abstractmethod
    def context(self) -> dict[str, Array]:
        """What a picture shows beside the estimates, as in `Rows.context`."""

    def sizes(self) -> Weights:
        """How much each counts for in the extent."""
        weight, at_readings = self.question.grouping.weight, self.question.where.of_the_data
        return weights.of_cells(self.observations, self.cells, weight, at_readings)

    def ground(self) -> Footprints:
        """The ground that each hypothesis stands for. It raises if the places are points."""
        return footprints.of_cells(self.observations, self.cells)

    @property
    def whereabouts(self) -> Whereabouts:
        roles = self.observations.roles
        where = self.cells.whereabouts(roles.named, self.observations.crs, roles.vertical)
        return replace(where, calendar=self.observations.calendar)

    def band_at_readings(self) -> Band | None:
        """The question's band at the readings, or None if only the table of new places has it."""
        observations = self.observations
        try:
            return band_of(self.question.sides, observations.afresh().cells, observations)[0]
        except InputError:
            return None

    def recalibration(self) -> Recalibration:
        """A place without a record has interpolated normals, whose errors the offset must see."""
        band, observations = self.band_at_readings(), self.observations.afresh()
        known, normals = len(observations.cells.layout.sites), observations.normals
        if band is None or normals is None or not 1 < known <= self.field[0].sites.ids.max():
            return Recalibration(band)
        withheld = replace(observations, normals=replace(normals, withheld=True))
        return Recalibration(band, band_of(self.question.sides, withheld.cells, withheld)[0])

    def edges(self, ensemble: Ensemble) -> Edges:
        """Where the predictions of the field's cells are cut off. Only a fit with a normal needs
        that, since in any other a warp does the same work."""
        observations = self.observations
        if observations.normals is None:
            return NO_EDGES
        read, field = map(observations.standard, (observations.cells.layout, self.field[0]))
        edges = Edges.of(ensemble.best, *read, self.question.sides)
        note_edges(edges, observations.transform, self.targets.table.remarks)
        return edges.standardised(*field)

    def note_offsets(self, recalibration: Recalibration, ensemble: Ensemble) -> None:
        offsets = [
            at for (model, _), at in recalibration.offsets.items() if model in ensemble.plausible
        ]
        factors = np.exp(np.max([(0, 0), *offsets], axis=0)).round(1)
        errors = ("a false discovery", "a clear cell being past it")
        raised = [
            f"of {error} were raised by a factor of up to {factor:g}"
            for error, factor in zip(errors, factors, strict=True)
            if factor > 1
        ]
        if raised:
            self.targets.table.remarks.note(
                "Tried on the readings, the predictions may be too sure near this threshold. The "
                f"odds {', and those '.join(raised)}."
            )

    def note_draws(self, ensemble: Ensemble, count: int) -> None:
        best, observed = ensemble.best.posterior, ensemble.best.readings.layout
        covariance = best.problem.model.covariance(best.point, observed)
        approximate = is_approximate(observed.union(self.field[0]), covariance)
        how = ", under the Vecchia approximation" * approximate
        self.targets.table.remarks.note(
            f"The chances come from {count:,} joint draws of each plausible model{how}."
        )


@dataclass(frozen=True, eq=False)
class CellHypotheses(Hypotheses):
    """One for each cell: that its true value lies within the band, on the modelled scale."""

    asked: Band
    """The question's own band. `band` lacks any end that no reading could have shown."""

    def unclearable(self) -> Array:
        readings = self.observations.readings
        source = readings.layout.find(self.cells.layout)
        return out_of_sight(self.asked, readings) | too_coarse(self.asked, readings, source)

    def holds(self, values: Array) -> Array:
        return self.band.holds(values)

    def band_at_readings(self) -> Band | None:
        return self.asked if self.cells is self.observations.cells else super().band_at_readings()

    def answer(self, ensemble: Ensemble, predictions: Predictions) -> Chunk:
        size, recalibration = len(self.cells.layout), self.recalibration()
        models, best = [member.predictive for member in ensemble.members], ensemble.best
        null_probs = {each.label: np.empty(size) for each in models}
        described = {
            each: {name: np.empty(size) for name in ESTIMATES} for each in ensemble.described
        }
        transform, past_prob, best_prob = self.observations.transform, *np.zeros((2, size))
        standard, edges = self.observations.standard(self.cells.layout), self.edges(ensemble)
        for model, some, whole in predictions.parts(models, *self.field):
            marginals = edges.under(model.scale).take(some).cut(whole)
            band, asked = self.band.take(some), self.asked.take(some)
            not_past = asked.chance(marginals)
            moved = partial(recalibration.moved, model, marginals)
            null = not_past if self.band is self.asked else band.chance(marginals)
            null_probs[model.label][some] = moved(band, null, "null")
            if model in ensemble.plausible:
                past_prob[some] = np.maximum(past_prob[some], moved(asked, not_past, "past"))
            if model is best:
                best_prob[some] = 1 - not_past
            if model in described:
                for name, column in describe(marginals, transform, standard.take(some)).items():
                    described[model][name][some] = column
        self.note_offsets(recalibration, ensemble)
        ranking = Ranking()
        if self.question.rule.control != "fdr":
            ranking = self._joint_ranking(ensemble, predictions, recalibration, null_probs)
        plausible = {each.label: null_probs.pop(each.label) for each in ensemble.plausible}
        return Chunk(
            plausible,
            reported(list(described.values()), transform.least),
            self.question.rule,
            ranking,
            by_model=len(models) > 1,
            ruled_out=null_probs,
            well_past=well_past(best, self.observations.readings, self.cells.layout, self.band),
            past_prob=past_prob,
            best_prob=best_prob,
        )

    def context(self) -> dict[str, Array]:
        back = self.observations.transform.back
        levels = self.relative.levels if self.relative else self.asked.map(back)
        return shown_readings(self.observations, self.cells.layout) | levels.ends

    def _joint_ranking(
        self,
        ensemble: Ensemble,
        predictions: Predictions,
        recalibration: Recalibration,
        null_probs: Mapping[str, Array],
    ) -> Ranking:
        plausible = [each.label for each in ensemble.plausible]
        worst = [largest(null_probs, each) for each in guards(plausible).values()]
        count, tasks = draw_count(ensemble.best.posterior), []
        for member in ensemble.members:
            model, share = member.predictive, 1 if member.plausible else RULED_OUT_DRAWS
            tasks.append(
                (model, predictions.only(model), null_probs[model.label], int(share * count))
            )
        edges, seed = self.edges(ensemble), ensemble.settings.seed
        draws = _NullDraws(*self.field, self.band, edges, recalibration, seed)
        work = partial(draws.risks, self.question.rule, worst)
        found = predictions.workers.map(work, tasks, "Joint draws")
        self.note_draws(ensemble, count)
        return JointRanking(dict(zip(null_probs, found, strict=True)), plausible)


def shown_readings(observations: Observations, layout: Layout) -> dict[str, Array]:
    """The `reading` of each of these cells in the data's units, and `limit` if any is only that."""
    readings, transform = observations.readings, observations.transform
    source, observed = observations.cells.layout.find(layout), observations.observed()
    columns = {"reading": np.append(observed, np.nan)[source]}
    if isinstance(readings, Propagated):
        limit = np.where(readings.limited, np.sign(readings.face_values), 0).astype(int)
        if transform.floor is not None:  # A day without rain is a reading of 0, not a limit.
            limit[np.isclose(observed, transform.floor, atol=0)] = 0
        if (limit := np.append(limit, 0)[source]).any():
            columns["limit"] = limit
    return columns


@dataclass(frozen=True, eq=False)
class _NullDraws:
    """Joint draws of which cells are null. It holds only what must be sent to a worker."""

    layout: Layout
    design: Array
    band: Band
    edges: Edges
    recalibration: Recalibration
    seed: int

    def risks(
        self, rule: Rule, worst: list[Array], task: tuple[Predictive, Predictions, Array, int]
    ) -> list[Array]:
        model, predictions, null_prob, count = task
        band = self.band if model.gaussian else self._in_scores(model, predictions)
        draws = predictions.draws(model, self.layout, self.design, self.seed, count)
        return risks(map(band.holds, draws), null_prob, worst, rule)

    def _in_scores(self, model: Predictive, predictions: Predictions) -> Band:
        """The band's ends as normal scores of the predictive distribution."""
        low, high = np.full(len(self.layout), -np.inf), np.full(len(self.layout), np.inf)
        for _, some, whole in predictions.parts([model], self.layout, self.design):
            band = self.band.take(some)
            marginals = self.edges.under(model.scale).take(some).cut(whole)
            past = 1 - self.recalibration.null_prob(model, marginals, band)
            lower_share = np.float64(band.low is not None)
            if band.low is not None and band.high is not None:
                under, over = marginals.between(None, band.low), marginals.between(band.high, None)
                lower_share = under / np.maximum(under + over, 1e-300)
            low[some], high[some] = ndtri(past * lower_share), -ndtri(past * (1 - lower_share))
        return Band(low, high)
