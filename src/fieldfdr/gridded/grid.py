"""Everything that is known of a large grid before the fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.summary import summarise_data
from fieldfdr.gridded.census import Census
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.sample import Window
from fieldfdr.io.geo.mesh import Mesh
from fieldfdr.io.geo.opening import Opened
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.standardising import Standard


@dataclass(frozen=True, eq=False)
class Grid:
    opened: Opened
    whole: Record
    """With all its times, as a result for each cell has."""
    census: Census
    sample: Observations
    timeline: Observations | None
    """A series with a reading at each time that has any, if the grid has several times."""
    fullest: Window
    """The window of the sample that has the most places with readings."""
    destination: str | None
    """The file that the result will be written to, beside which the blocks are stored."""
    replaced: int = 0
    """How many times of its earlier files the later ones correct."""
    resample: Callable[[Array], Observations] | None = None
    """For the grid of a saved fit, gives the windows of its sample at any of its times."""
    first: int = 0
    """How many of the timeline's rows come before its own times, if it is the end of a grid."""
    standard: Standard | None = None
    """With a normal, that of the sample's cells."""

    def since(self, first: int) -> "Grid":
        """Its times from this one on, for a result to be laid out on."""
        if not first:
            return self
        times = np.arange(first, len(self.whole.times))
        opened, whole = self.opened.reordered(times), self.whole.during(times)
        census = replace(self.census, by_time=self.census.by_time[first:])
        return replace(self, opened=opened, whole=whole, census=census, first=first)

    @property
    def record(self) -> Record:
        """With the times of the timeline, which means and trends are made of."""
        record = self.whole.during(np.flatnonzero(self.census.by_time))
        return replace(record, times=replace(record.times, ids=np.arange(len(record.times))))

    @property
    def moments(self) -> Array | None:
        """All its times, as dates or numbers."""
        times = self.timeline.cells.times if self.timeline else None
        return None if times is None else times[self.first :]

    @property
    def size(self) -> int:
        return math.prod(self.whole.cube.shape)

    @property
    def mesh(self) -> Mesh | None:
        """What gives the areas of its cells."""
        cube, geo = self.whole.cube, self.opened.geo
        data = cube.first.isel({cube.dims[0]: 0}, missing_dims="ignore")
        return Mesh.of(data, cube.key, geo.roles, geo.plane, geo.grid_crs)

    def remarks(self, of_sample: Remarks) -> Remarks:
        """What reading the whole grid showed, and then what only its sample did."""
        said = [self.opened.remarks]
        if self.timeline:
            said.append(self.timeline.cells.table.remarks)
        warnings = [text for each in said for text in each.warnings]
        warnings += [
            f"In the sample: {text}" for text in of_sample.warnings if text not in warnings
        ]
        return Remarks([text for each in (*said, of_sample) for text in each.notes], warnings)

    def described(self) -> dict[str, Any]:
        """What `summarise_data` would say of it as a table."""
        census, data = self.census, summarise_data(self.sample)
        read, times = int(census.by_time.sum()), int(np.count_nonzero(census.by_time))
        data |= {"source": self.opened.name, "sampled_cells": data["cells"], "rows": census.rows}
        data |= {"rows_used": read, "cells": read, "rows_without_value": census.without_value}
        data["normal"] = self.whole.normals and self.whole.normals.base.summary()
        return data | {"sites": census.sites, "times": times}
