"""A large grid's times, and the one clock that its sample and all its blocks count them on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis
from fieldfdr.io.geo.opening import Opened
from fieldfdr.io.geo.reference import library
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Table
from fieldfdr.io.times.timing import read_stamps
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.observations.origin import Basis


@dataclass(frozen=True, eq=False)
class Times:
    """They are read as a series, so that they mean just what a table's would."""

    table: Table | None
    """A row for each time, if there are several."""
    roles: Roles
    moments: Array

    @classmethod
    def of(
        cls,
        opened: Opened,
        name: str | Literal[False] | None,
        date_format: str | None,
        correcting: bool = False,
    ) -> "Times | None":
        """None if a time is blank, or is repeated and later files are not `correcting` earlier
        ones. `name` is the variable that the user has named."""
        cube, roles = opened.cube, Roles(opened.cube.key, time=name)
        if name:
            cube.variable(name, "time")
        if not opened.axis:
            return cls(None, roles, np.zeros(1))
        zeros = {cube.key: (cube.dims[0], np.zeros(cube.shape[0]))}
        series = library("xarray").Dataset(zeros, opened.axis)
        table, roles = read(series, ReadOptions(date_format=date_format, depth=False), roles, [])
        table = replace(table, source=opened.name)
        moments = read_stamps(table, find_roles(table, roles).time_parts).instants()
        part = cube.source[:, 0] * correcting
        if np.isnan(moments).any() or pd.MultiIndex.from_arrays([part, moments]).has_duplicates:
            return None
        return cls(table, roles, moments)

    @property
    def order(self) -> Array:
        """That of the times, with only the last of any that is repeated."""
        return len(self.moments) - 1 - np.unique(self.moments[::-1], return_index=True)[1]

    def sorted(self) -> "Times":
        table = self.table and self.table.take(self.order)
        return Times(table, self.roles, self.moments[self.order])

    def timeline(
        self, read: Array, basis: Basis | None = None, whole: Observations | None = None
    ) -> Observations | None:
        """A series with a reading at each time that is `read`. Blank times are no part of its
        clock, as they are none of a table's. If `whole` is given, its clock is kept instead."""
        if self.table is None:
            return None
        frame = self.table.frame.assign(**{self.roles.value: np.where(read, 0.0, np.nan)})
        table = replace(self.table, frame=frame)
        basis = basis and replace(basis, covariates=(), survey=False)
        return observe(table, self.roles, Measurement(), estimating=False, whole=whole, basis=basis)

    def axis(self, timeline: Observations | None) -> Axis:
        """All the times, blank or not, in steps of the timeline's clock."""
        if timeline is None or timeline.clock is None:
            return Axis.of(np.zeros((len(self.moments), 1)))
        steps = timeline.clock.steps(self.moments)
        return replace(
            timeline.cells.layout.times, points=steps[:, None], ids=np.arange(len(steps))
        )
