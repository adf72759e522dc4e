"""What was measured in each cell, as arrays."""

from dataclasses import dataclass, replace

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each cell of `layout`, on the scale that is modelled."""

    layout: Layout
    values: Array
    """The mean of the cell's replicates."""
    count: Array
    """How many replicates that is."""
    scatter: Array
    """Their sum of squares about the mean."""
    known_var: Array | None
    """The variance of the mean's measurement error, where the user gave `se`."""
    design: Array
    """The columns of the mean: ones, then covariates."""
    terms: tuple[str, ...]
    """The name of each column's coefficient."""
    events: Array | None = None
    """For counts: the events in each cell. `values` are then rough log rates."""
    exposure: Array | None = None

    def take(self, cells: Array) -> "Readings":
        per_cell = ("values", "count", "scatter", "known_var", "design", "events", "exposure")
        arrays = {name: getattr(self, name) for name in per_cell}
        kept = {name: array[cells] for name, array in arrays.items() if array is not None}
        return replace(self, layout=self.layout.take(cells), **kept)
