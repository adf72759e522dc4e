"""What any window of a large grid holds, read by rules that were settled for the whole grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.harmonics import harmonics
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.places import embed
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError
from fieldfdr.gridded.filters import Filter
from fieldfdr.gridded.normals import CENTRE, GridNormals
from fieldfdr.io.geo.cube import Cube
from fieldfdr.io.missing import Codes
from fieldfdr.io.table import Dialect, cell_at
from fieldfdr.observations.standardising import Standard


@dataclass(frozen=True, eq=False)
class Term:
    """A column of the mean, as times by sites. A category's is looked up when it is needed."""

    values: Array
    """The column itself, or else each cell's entry of `lookup`."""
    lookup: Array | None = None

    def column(self) -> Array:
        return self.values if self.lookup is None else self.lookup[self.values]


@dataclass(frozen=True, eq=False)
class Slab:
    """Some cells with readings. Each array has an entry for each."""

    layout: Layout
    """Its axes are the window's whole, and its sites go row by row."""
    readings: Array
    values: Array
    """The readings, or their departures from the normal, on the scale that is modelled."""
    known_var: Array | None
    terms: dict[str, Term]
    """Those of the covariates, by name."""

    def column(self, term: str, cells: Layout, source: Array | None) -> Array:
        """A column of the mean. `source` is the window's time that stands for each of the cells'
        times, if they differ. A covariate that is blank is taken at its mean."""
        if term not in self.terms:
            return np.ones(1) if term == "mean" else harmonics(self.layout.times, cells)[term]
        values = self.terms[term].column()
        column = values[cells.time if source is None else source[cells.time], cells.site]
        return np.where(np.isnan(column), np.nanmean(values), column)


@dataclass(frozen=True, eq=False)
class Record:
    """Its arrays are of times by sites, with the sites row by row."""

    cube: Cube
    times: Axis
    place: tuple[str, ...]
    spherical: bool
    transform: Transform
    se: float | str | None
    covariates: list[Covariate]
    filters: list[Filter]
    codes: Mapping[str, Codes]
    """Those of each numeric variable that is used."""
    dialect: Dialect
    normals: GridNormals | None = None
    """If there are any, the departures from them are modelled."""

    def window(self, times: Array | range, rows: range, columns: range) -> "Record":
        cube = self.cube.window(times, rows, columns)
        normals = self.normals and self.normals.window(rows, columns)
        return replace(self, cube=cube, times=self.times.take(np.array(times)), normals=normals)

    def during(self, times: Array | range) -> "Record":
        return replace(self, cube=self.cube.during(times), times=self.times.take(np.array(times)))

    @property
    def wraps(self) -> bool:
        """Whether its last column lies beside its first, as on a globe."""
        if not self.spherical or self.cube.shape[2] < 4:
            return False
        middle = self.cube.shape[1] // 2
        edge = self.window(range(1), range(middle, middle + 1), range(-1, 2))
        gaps = np.linalg.norm(np.diff(embed(edge.places(), True), axis=0), axis=1)
        return bool(0.5 * gaps[1] < gaps[0] < 1.5 * gaps[1])

    def places(self) -> Array:
        """The coordinates of each site."""
        first = self.during(range(1))
        return np.column_stack([first.numbers(name)[0] for name in self.place])

    def numbers(self, name: str) -> Array:
        """A variable with NaN where it is missing."""
        return self.codes[name].clear(self.cube.read(name)).reshape(len(self.times), -1)

    def kept(self) -> Array:
        """The cells that meet the conditions."""
        kept = np.ones(np.prod(self.cube.shape), dtype=bool)
        for each in self.filters:
            kept &= each.holds(self.cube)
        return kept.reshape(len(self.times), -1)

    def readings(self) -> Array:
        """With NaN in the cells that are not kept, or have no normal."""
        kept = self.kept() if self.normals is None else self.kept() & ~np.isnan(self.normal(CENTRE))
        return np.where(kept, self.numbers(self.cube.key), np.nan)

    def standard(self) -> Standard:
        """What the modelled values are departures from, and in what units."""
        if self.normals is None:
            return Standard.none(len(self.times), self.cube.shape[1] * self.cube.shape[2])
        return self.normals.standard(self.times.points[:, 0])

    def normal(self, name: str) -> Array:
        """One of the tables of the normals, in every cell."""
        assert self.normals is not None
        return self.normals.read(name, self.times.points[:, 0])

    def labels(self, name: str) -> Array:
        """A variable of text, as it stands."""
        return self.cube.entries(name).reshape(len(self.times), -1)

    def cell(self, time: int, site: int) -> str:
        """How a message names it."""
        place = {name: self.cube.fixed(name).ravel()[site] for name in self.place}
        return cell_at(place | self.cube.stamp(time))

    def refuse(self, name: str, wrong: Array, problem: str, remedy: str) -> None:
        """Raise for the first cell that `wrong` marks, if there is one, in a table's words."""
        if wrong.any():
            time, site = np.argwhere(wrong)[0]
            entry, cell = self.labels(name)[time, site], self.cell(time, site)
            shown = repr(entry) if isinstance(entry, str) else entry
            raise InputError(f"Column {name!r} has {shown} in {cell}, {problem}. {remedy}")

    def slab(self) -> Slab:
        readings, places, scale = self.readings(), self.places(), self.transform
        terms = dict(term for each in self.covariates for term in self._terms(each))
        errors = self.numbers(self.se) if isinstance(self.se, str) else self.se
        usable = ~np.isnan(readings) & ~np.isnan(places).any(axis=1)
        for each in self.covariates:
            usable &= ~np.isnan(terms[each.terms[0]].column())
        if errors is not None:
            usable &= ~np.isnan(errors)
        time, site = np.nonzero(usable)
        sites, readings = Axis.of(embed(np.nan_to_num(places), self.spherical)), readings[usable]
        values, known = scale.forward(readings), None
        if errors is not None:
            values, errors = scale.carry(readings, np.broadcast_to(errors, usable.shape)[usable])
            known = errors**2
        if self.normals is not None:
            standard = self.standard().take(usable)
            values = standard.forward(values)
            known = None if known is None else known / standard.scale**2
        return Slab(Layout(sites, self.times, site, time), readings, values, known, terms)

    def _terms(self, covariate: Covariate) -> Iterator[tuple[str, Term]]:
        if self.cube.is_numeric(covariate.column):
            yield covariate.terms[0], Term(self.numbers(covariate.column))
            return
        table, index = self.cube.distinct(covariate.column)
        table = replace(table, dialect=replace(self.dialect, cleared=True))
        # A category that no reading has is blank, and not an error.
        columns = covariate.encode(table, np.zeros(len(table.frame), dtype=bool))
        for name, column in zip(covariate.terms, columns.T, strict=True):
            yield name, Term(index.reshape(len(self.times), -1), column)

    def contents(self, others: list[str]) -> Iterator[Array]:
        """All that a slab is made from, and some other variables, as arrays of plain numbers."""
        yield from (self.times.points, self.places(), self.readings())
        for name in [*others, *([self.se] if isinstance(self.se, str) else [])]:
            yield self.numbers(name)
        for name in [each.column for each in self.covariates]:
            if self.cube.is_numeric(name):
                yield self.numbers(name)
            else:
                yield pd.util.hash_array(self.labels(name).ravel())
