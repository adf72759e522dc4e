"""Exact and linear in time: for a series, or for a few sites over many times or with many gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.parallel import cached_property
from fieldfdr.solvers.derivatives import Innovations, from_innovations
from fieldfdr.solvers.grid import at_targets, on_grid
from fieldfdr.solvers.kalman_by_time import KalmanByTime
from fieldfdr.solvers.protocol import COMPILED_START, FLOPS, Change, Cost, Derivatives, Factored
from fieldfdr.solvers.state_space import state_size, state_space

SHORT = 2000
"""Up to so many times, plain products krige faster than another run of the filter."""
EACH_TIME = 100_000
"""The interpreter's work for one time, counted as entries that the compiled loops would handle."""


def _separate(layout: Layout, covariance: Covariance) -> bool:
    """Whether the sites are independent series, which the filter can run one after another."""
    return covariance.space.white or len(layout.sites) == 1


@dataclass(frozen=True, eq=False)
class Schedule:
    """Cells in the order in which the filter meets them, and the gap before each."""

    order: Array | slice
    gaps: Array
    """The distinct gaps."""
    move: Array
    """For each cell, which of those lies before it, or -1 if no time passes."""

    @classmethod
    def of(cls, when: Array, series: Array | None) -> "Schedule":
        order: Array | slice = slice(None)
        if series is not None:
            order = np.lexsort((when, series))
        elif np.any(when[1:] < when[:-1]):
            order = np.argsort(when, kind="stable")
        apart = np.diff(when[order])
        if series is not None:
            apart[np.diff(series[order]) != 0] = np.inf
        move = np.full(len(when), -1, dtype=np.int32)
        if len(apart) and apart.min() == apart.max():
            gaps, move[1:] = apart[:1].copy(), 0
        else:
            gaps = np.unique(np.append(apart, 1.0))
            move[1:] = np.searchsorted(gaps, apart)
        move[1:][apart == 0] = -1
        return cls(order, gaps, move)

    def restore(self, values: Array) -> Array:
        """Put values that are in the filter's order back in the order of the cells."""
        if isinstance(self.order, slice):
            return values
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


class Kalman:
    name = "kalman"
    exact = True

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        self.layout = layout
        series = layout.site if _separate(layout, example) and len(layout.sites) > 1 else None
        self.schedule = Schedule.of(layout.times.points[:, 0][layout.time], series)
        self.by_time = _costs(layout, example)[0][1]

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost | str:
        if not layout.has_time:
            return "it needs readings at several times"
        if state_size(example.time) is None:
            return "its kernel in time has no state-space form"
        return _costs(layout, example)[0][0]

    def factor(self, covariance: Covariance, diagonal: Array) -> Factored:
        if self.by_time:
            return KalmanByTime(self.layout, covariance, diagonal)
        return KalmanFactored(self, covariance, diagonal)


def _costs(layout: Layout, example: Covariance) -> list[tuple[Cost, bool]]:
    """Those of taking one reading or a whole time at once, with which it is; the quicker first."""
    parts, cells, times = state_size(example.time) or 1, len(layout), len(layout.times)
    size = parts * (sites := 1 if _separate(layout, example) else len(layout.sites))
    per_entry = 1.3e-10 if size < 300 else 4e-10  # A larger state does not fit in the cache.
    moving = times * parts * size**2 * 3e-10
    singly = cells * (2e-8 + 6e-9 * size + per_entry * size**2) + 1.5e-4 + moving
    found = [
        (Cost(singly, 2.5 * singly, 8 * (cells * (size + 16) + 3 * size**2), COMPILED_START), False)
    ]
    if sites > 1:
        together = 1e-4 * times + cells * size * (size + 2 * cells / times) / FLOPS + moving
        found.append(
            (
                Cost(together, 2.5 * together, 8 * (times * sites * (size + sites) + 4 * size**2)),
                True,
            )
        )
    return sorted(found, key=lambda each: each[0].likelihood)


class Pass:
    """One run of the filter. The arrays list the cells and then any targets, which count as
    readings with infinite noise. kalman_loops.py describes them."""

    def __init__(
        self,
        schedule: Schedule,
        covariance: Covariance,
        site: Array,
        scale: Array,
        loads: Array,
        space: Array,
        noise: Array,
    ) -> None:
        from fieldfdr.solvers import kalman_loops

        self.loops: Any = kalman_loops
        self.schedule, order = schedule, schedule.order
        model = state_space(covariance.time, schedule.gaps)
        several = (0,) if len(space) > 1 else ()
        self.events: tuple[Any, ...] = (
            model.reads,
            several,
            model.moves,
            schedule.move,
            site[order],
            _packed(scale, order),
            loads,
        )
        self.before = np.empty(len(site) if np.isinf(noise[-1]) else 0)
        self.gains, self.weights = self.loops.filter_covariance(
            *self.events,
            model.steady,
            covariance.variance * space,
            _packed(noise, order),
            self.before,
        )
        if not self.weights.min() >= 0:
            raise np.linalg.LinAlgError("a prediction variance is not positive")

    def errors(self, columns: Array) -> Array:
        ordered = np.ascontiguousarray(columns[self.schedule.order])
        return self.loops.filter_means(*self.events, self.gains, self.weights, ordered)

    def smoothed(self, columns: Array) -> Array:
        errors = self.errors(columns)
        self.loops.smooth_means(*self.events, self.gains, self.weights, errors)
        return errors

    def after(self) -> Array:
        """The variance at each event that the later ones explain; `before` has the earlier."""
        return self.loops.smooth_covariance(*self.events, self.gains, self.weights)


def _packed(values: Array, order: Array | slice) -> Array:
    """The values in the filter's order, or a single value if they are a broadcast constant."""
    return values[:1].copy() if values.strides == (0,) else np.ascontiguousarray(values[order])


class KalmanFactored:
    def __init__(self, solver: Kalman, covariance: Covariance, diagonal: Array) -> None:
        self.solver = solver
        layout = self.layout = solver.layout
        self.covariance, self.diagonal = covariance, diagonal
        self.separate = _separate(layout, covariance)
        self.space = (
            np.ones((1, 1))
            if self.separate
            else covariance.space.matrix(layout.sites, layout.sites)
        )
        self.site = np.zeros(len(layout), np.intp) if self.separate else layout.site
        loads = np.eye(len(self.space))
        self.run = Pass(
            solver.schedule, covariance, self.site, self._scale(layout), loads, self.space, diagonal
        )

    def _scale(self, cells: Layout) -> Array:
        time, space = self.covariance.time, self.covariance.space
        scale = (
            np.broadcast_to(1.0, len(cells))
            if time.scale is None
            else time.scales(cells.times)[cells.time]
        )
        if self.separate and np.any((variance := space.diagonal(cells.sites)) != 1):
            scale = scale * np.sqrt(variance)[cells.site]
        return scale

    def innovations(self, columns: Array) -> Innovations:
        return Innovations(self.run.errors(columns), 1 / self.run.weights)

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return self.innovations(columns).quadratic()

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        nearby = (KalmanFactored(self.solver, *each) for each in changes)
        return from_innovations(self, nearby, left, right)

    @cached_property
    def _by_time(self) -> KalmanByTime:
        return KalmanByTime(self.layout, self.covariance, self.diagonal)

    def solve(self, columns: Array) -> Array:
        # The loops take one column after another, so matrix products are quicker for many.
        many = self.run.gains.size * (columns.shape[1] - 2) > EACH_TIME * len(self.layout.times)
        if many and not self.separate:
            return self._by_time.solve(columns)
        smoothed = self.run.smoothed(columns)
        for column in smoothed.T:
            column *= self.run.weights
        return self.run.schedule.restore(smoothed)

    def inverse_diagonal(self) -> Array:
        return self._inverse_diagonal

    @cached_property
    def _inverse_diagonal(self) -> Array:
        weights = self.run.weights
        return self.run.schedule.restore((self.run.after() * weights + 1) * weights)

    def _with(self, targets: Layout) -> Pass:
        """The filter run over the cells and these targets together."""
        layout, field = self.layout, self.covariance
        when = np.concatenate([each.times.points[each.time, 0] for each in (layout, targets)])
        scale = np.concatenate([self._scale(layout), self._scale(targets)])
        series, site, loads = None, np.zeros(len(targets), np.intp), np.eye(len(self.space))
        if field.space.white:
            series = np.concatenate([each.sites.ids[each.site] for each in (layout, targets)])
        else:
            # In a separable field, a new site is its kriging predictor plus an independent part.
            cross = field.space.matrix(targets.sites, layout.sites)
            known = field.space.matrix(layout.sites, layout.sites)
            kriging_weights = np.linalg.lstsq(known, cross.T, rcond=1e-13)[0].T
            if self.separate:
                scale[len(layout) :] = field.time.scales(targets.times)[targets.time] * np.sqrt(
                    known[0, 0]
                )
            site, loads = len(loads) + targets.site, np.vstack([loads, kriging_weights])
        noise = np.append(self.diagonal, np.full(len(targets), np.inf))
        return Pass(
            Schedule.of(when, series),
            field,
            np.append(self.site, site),
            scale,
            loads,
            self.space,
            noise,
        )

    def krige(self, columns: Array, targets: Layout) -> Array:
        layout, field = self.layout, self.covariance
        if self.separate or max(len(layout.times), len(targets.times)) > SHORT:
            return self._means(self._with(targets), columns, targets)
        time = field.variance * field.time.matrix(targets.times, layout.times)
        space = field.space.matrix(targets.sites, layout.sites)
        return at_targets(time, space, on_grid(layout, self.solve(columns)), targets)

    def _means(self, run: Pass, columns: Array, targets: Layout) -> Array:
        padded = np.pad(columns, ((0, len(targets)), (0, 0)))
        return -run.schedule.restore(run.smoothed(padded))[len(self.layout) :]

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        run = self._with(targets)
        explained = run.schedule.restore(run.before + run.after())[len(self.layout) :]
        return self._means(run, columns, targets), self.covariance.diagonal(targets) - explained
