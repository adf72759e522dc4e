"""A fit's models conditioned on its readings: on all, or on those that the latest cells need."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fieldfdr.decision.summary import freeze
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.origin import Origin
from fieldfdr.parallel import Workers
from fieldfdr.predictive.checks.residuals import Checks
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.frozen import FrozenEnsemble
from fieldfdr.predictive.history import History

Part = tuple[Observations, Ensemble]
"""Some of the readings, and the models given those."""


class Conditioned:
    """A saved fit's models meet the readings only when, and as far as, that is needed. The solves
    on all the readings are kept, and so are those on the part that was last asked for."""

    def __init__(self, observations: Observations, models: Ensemble | FrozenEnsemble) -> None:
        self.observations, self._models = observations, models
        self._whole = models if isinstance(models, Ensemble) else None
        self._last: tuple[float, Part] | None = None

    @cached_property
    def frozen(self) -> FrozenEnsemble:
        models = self._models
        return freeze(self.observations, models) if isinstance(models, Ensemble) else models

    def whole(self, workers: Workers) -> Ensemble:
        if self._whole is None:
            self._whole = self.frozen.given(self.observations.readings, workers)
        return self._whole

    def amended(self, origin: Origin, checks: Checks) -> "Conditioned":
        """With what an update has found, which changes none of the solves."""
        whole = replace(self.observations, origin=origin)
        other = Conditioned(whole, replace(self.frozen, checks=checks))
        other._whole = self._whole and replace(self._whole, checks=checks)
        if self._last:
            first, (part, ensemble) = self._last
            other._last = first, (replace(part, whole=whole), replace(ensemble, checks=checks))
        return other

    def since(self, first: float, workers: Workers) -> Part:
        """For a question about the steps from `first` on. Which readings that takes does not
        depend on what was asked before, so neither does the answer."""
        first = min(first, self.observations.cells.layout.times.points[-1, 0])
        if self._last is None or self._last[0] != first:
            history = History.of(self.observations.readings, self.frozen.plausible, first)
            if history is None:
                return self.observations, self.whole(workers)
            kept = self.observations.keeping(history.cells)
            self._last = first, (kept, self.frozen.given(kept.readings, workers, history))
        return self._last[1]

    def cheapest(self, workers: Workers) -> Part:
        """Whichever part is at hand or costs least. Any gives the same summary of the fit."""
        if self._whole is not None:
            return self.observations, self._whole
        return self._last[1] if self._last else self.since(np.inf, workers)
