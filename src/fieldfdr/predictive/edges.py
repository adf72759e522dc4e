"""The least and the greatest true value, which a field of departures from the normal cannot see.

Rain is never under 0, but its departure has another limit at each place and season. So a dry place
among wet ones is predicted to have less than no rain, and its noise then passes for drought.

Each cell's distribution is therefore truncated at an edge L, which is one number in the readings'
own terms. Let A be the chance that a read cell's true value is over L given the other readings,
and B that chance given its own too. Truncation multiplies the reading's leave-one-out density by
B / A, so L maximises the sum of log(B / A). An upper edge is found in the same way.

The rest of the model is not fitted again, so truncation moves the cells inward a little on average.
A question therefore takes only the edge that its threshold faces, which makes a discovery harder.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.predictive.between import from_other_readings
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.model import Tails
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.scale import CELLS

GAIN = 10.0
"""The gain in log score for which an edge is kept. Fields that have none seldom give half of it."""
TRIED = 9
"""So many edges are tried between the extreme reading and the quartile, and then near the best."""
TIED = 0.01
"""If this share of the readings lie on the extreme, as dry days do, the true values have a mass
there that truncation would take away. That is a case for `floor`."""
SLIGHT = 1e-3
"""A truncation that takes away a smaller chance leaves a cell's mean and sd as they are."""
_NIL = 1e-12


class Edges(NamedTuple):
    """Numbers in the readings' own terms, or arrays on the modelled scale. Infinity is no edge."""

    low: Array | float = -np.inf
    high: Array | float = np.inf

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @classmethod
    def of(cls, model: Predictive, centre: Array, scale: Array, sides: Collection[str]) -> "Edges":
        """Those that a question with these sides faces. The model has its readings as departures
        from these centres, in these units."""
        if model.scale is None or not model.readings.gaussian:
            return cls()
        found = _FOUND.setdefault(model, {})
        for side in set(sides) - found.keys():
            found[side] = _edge(model, centre, scale, 1 if side == "below" else -1)
        return cls(*(found[side] if side in sides else end for side, end in _OPEN.items()))

    def under(self, scale: Tails | None) -> "Edges":
        """A model without a scale regression keeps its Gaussian answer."""
        return NO_EDGES if scale is None else self

    def standardised(self, centre: Array, scale: Array) -> "Edges":
        return Edges(*((end - centre) / scale for end in self)) if self else self

    def take(self, cells: Array | slice) -> "Edges":
        return Edges(*(end[cells] if isinstance(end, np.ndarray) else end for end in self))

    def cut(self, marginals: Marginals) -> Marginals:
        """Truncated, but for any cell that lies wholly beyond an edge."""
        if not self:
            return marginals
        low, high, _ = np.broadcast_arrays(*self, marginals.mixture.means[0])
        mass = marginals.between(low, high)
        inside = mass > _NIL
        low, high = np.where(inside, low, -np.inf), np.where(inside, high, np.inf)
        under = np.where(inside, 1 - marginals.between(low, None), 0)
        whole = (getattr(marginals, each.name) for each in fields(Marginals))
        return _Truncated(*whole, cuts=np.array([low, high, under, np.where(inside, mass, 1)]))


NO_EDGES = Edges()
_OPEN = dict(zip(("below", "above"), NO_EDGES, strict=True))
_FOUND: WeakKeyDictionary[Predictive, dict[str, float]] = WeakKeyDictionary()
"""A model's edges serve all the questions that it is asked."""


def _edge(model: Predictive, centre: Array, scale: Array, sign: int) -> float:
    """The lower one or, with a sign of -1, the upper."""
    cells = subsets.scattered(model.readings.layout, CELLS)
    cells = cells[~np.isnan(model.predicted[cells])]
    both = from_other_readings(model).take(cells), model.at_readings.take(cells)
    centre, scale = centre[cells], scale[cells]

    def gain(edge: float) -> float:
        end = (sign * edge - centre) / scale
        before, after = (each.between(*(end, None)[::sign]) for each in both)
        return float(np.sum(np.log(after.clip(1e-300) / before.clip(_NIL))))

    return sign * _lowest(sign * (model.readings.values[cells] * scale + centre), gain)


def _lowest(values: Array, gain: Callable[[float], float]) -> float:
    least, quartile = np.quantile(values, [0, 0.25])
    rounding = 1e-9 * (quartile - least) + 4 * np.spacing(np.abs(values).max())
    if np.count_nonzero(values <= least + rounding) > max(TIED * len(values), 1):
        return -np.inf
    edges, step = np.linspace(least - rounding, quartile, TRIED, retstep=True)
    best = max(edges, key=gain)
    found, edge = max((gain(at), at) for at in best + np.linspace(-step, step, TRIED)[1:-1])
    return float(edge) if found >= GAIN else -np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class _Truncated(Marginals):
    cuts: Array
    """Its rows are each cell's two edges, the chance that was under the first, and that between."""

    def take(self, cells: Array) -> "_Truncated":
        some = super().take(cells)
        return replace(self, **vars(some), cuts=self.cuts[:, cells])

    def between(self, low: Array | None, high: Array | None) -> Array:
        least, most, _, mass = self.cuts
        low = least if low is None else np.maximum(low, least)
        high = most if high is None else np.minimum(high, most)
        return (super().between(low, high) / mass).clip(0, 1)

    def at(self, scores: Array | float) -> Array:
        least, most, under, mass = self.cuts
        shares = (under + mass * ndtr(scores)).clip(_NIL, 1 - _NIL)
        return super().at(ndtri(shares)).clip(least, most)

    def quantile(self, share: float) -> Array:
        return self.at(ndtri(share))

    def moments(self, function: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        mean, sd = (each.copy() for each in super().moments(function))
        if (cut := self.cuts[3] < 1 - SLIGHT).any():
            # All the cells are passed to `function`, which may differ from one to the next.
            points, masses = np.polynomial.hermite_e.hermegauss(5)
            values, some = np.tile(mean, (len(points), 1)), self.take(np.flatnonzero(cut))
            values[:, cut] = [some.at(each) for each in points]
            values = (function(values) if function else values)[:, cut]
            mean[cut] = np.average(values, axis=0, weights=masses)
            sd[cut] = np.sqrt(np.average((values - mean[cut]) ** 2, axis=0, weights=masses))
        return mean, sd
