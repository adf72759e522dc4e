"""Each site's normal for each time of year, and the readings that its percentiles come from.

The normal is the base years' mean of the readings y, and is taken as a definition, with no error.
With g the transform, if there is one, the field is fitted to g(y) - c. The centre c is the base
years' mean of g(y). Unless the readings are exact, it leaves out the cell's own year: a mean of n
years would hide 1 / n of the variance of the cell's noise, which its posterior would then lack.

At a site without a record, g of any such figure is the mean of that at the nearest sites, weighted
by inverse squared distance (Shepard 1968).
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.observations.base_years import (
    Base,
    Dates,
    Pool,
    mean_of,
    window_means,
    window_percentiles,
    years_read,
)
from fieldfdr.observations.standardising import ScaleLine

NEAREST = 6
"""The sites that a normal is interpolated from: about one ring of neighbours."""


class Figures(NamedTuple):
    """Each array has a column for each site, with NaN where that has too little base."""

    mean: Array
    centre: Array
    """Its rows are by year, as in `Base.rows`."""
    years: Array
    """In how many of the base years the site was read."""

    @classmethod
    def of(cls, sample: Array, pool: Pool, base: Base, transform: Transform) -> "Figures":
        """The figures of one time of year. `sample` has a row for each of the pool's times."""
        years = years_read(sample, pool)
        sample = np.where(years >= base.needed, sample, np.nan)
        centre = mean_of(values := transform.forward(sample))
        apart, count = np.zeros((2, base.length + 1, len(centre)))
        apart[pool.years] = np.add.reduceat(np.nan_to_num(values - centre), pool.starts)
        count[pool.years] = np.add.reduceat(1.0 * ~np.isnan(values), pool.starts)
        centres = centre - apart / (count.sum(axis=0) - count).clip(1)
        return cls(mean_of(sample), centres[-base.centres :], years)


@dataclass(frozen=True, eq=False)
class Normals:
    """The base years' readings and their figures, in arrays with a column for each site."""

    base: Base
    dates: Dates
    """The dates of every step from the first reading to the end of the base years."""
    readings: Array
    """A row for each of those steps, in the data's units."""
    figures: Figures
    """A row for each time of year."""
    line: ScaleLine = field(default_factory=ScaleLine)
    withheld: bool = False
    """Whether every site is to have the figures that it would get if it had no record."""

    @classmethod
    def of(cls, base: Base, dates: Dates, readings: Array, transform: Transform) -> "Normals":
        kept = dates.year <= base.last
        dates, readings = dates.take(kept), readings[kept]
        sets = 1, base.centres, 1
        figures = [np.full((each * base.phases, readings.shape[1]), np.nan) for each in sets]
        for pool in base.pools(dates):
            found = Figures.of(readings[pool.times], pool, base, transform)
            for table, rows in zip(figures, found, strict=True):
                table[pool.phase :: base.phases] = rows
        return cls(base, dates, readings, Figures(*figures))

    def take(self, sites: Array) -> "Normals":
        readings, *figures = (each[:, sites] for each in (self.readings, *self.figures))
        return replace(self, readings=readings, figures=Figures(*figures))

    def percentiles(self, percent: float, window: int = 1) -> Array:
        """The percentile, by time of year and site, of the windows that end at that time."""
        base, found = self.base, np.full(self.figures.mean.shape, np.nan)
        rows = (np.arange(len(self.readings)) - np.arange(window)[:, None]).clip(-1)
        means = window_means(self.readings, rows, base)
        for pool in base.pools(self.dates):
            found[pool.phase] = window_percentiles(means[pool.times], pool, base, [percent], window)
        return np.where(np.isnan(self.figures.mean), np.nan, found)

    def at_cells(
        self, table: Array, dates: Dates, sites: Axis, cells: Layout, scale: Transform
    ) -> Array:
        """A figure in each cell, from its `table` of times of year by the `sites` with a record.

        `dates` are those of the cells' times. New sites are interpolated on the `scale`.
        """
        ids = cells.sites.ids
        used, row = np.unique(self.base.rows(dates, len(table)), return_inverse=True)
        found = table[np.ix_(used, np.where(ids < len(sites), ids, 0))]
        if (new := (ids >= len(sites)) | self.withheld).any():
            weights = _weights(sites, cells.sites.points[new], skipped=int(self.withheld))
            found[:, new] = _interpolated(table[used], weights, scale)
        return found[row[cells.time], cells.site]


def interpolation_error(table: Array, sites: Axis, scale: Transform) -> float | None:
    """The root mean square error in a figure when each site is interpolated from the others."""
    if len(sites) < 2 or not sites.points.shape[1]:
        return None
    errors = _interpolated(table, _weights(sites, sites.points, skipped=1), scale) - table
    return None if np.isnan(errors).all() else float(np.sqrt(np.nanmean(errors**2)))


def _weights(sites: Axis, points: Array, skipped: int = 0) -> csr_array:
    """Shepard's weights, with a row for each point and without its `skipped` nearest sites. If
    there are no coordinates, all the sites count alike."""
    from scipy.spatial import KDTree

    if not sites.points.shape[1]:
        return csr_array(np.ones((len(points), len(sites))))
    ranks = np.arange(skipped, min(NEAREST + skipped, len(sites))) + 1
    distance, nearest = KDTree(sites.points).query(points, ranks)
    weights = distance.clip(1e-6 * (sites.extent or 1)).ravel() ** -2
    at = np.repeat(np.arange(len(points)), len(ranks)), nearest.ravel()
    return csr_array((weights, at), shape=(len(points), len(sites)))


def _interpolated(table: Array, weights: csr_array, scale: Transform) -> Array:
    known = ~np.isnan(table)
    total, weight = (weights @ at.T for at in (np.nan_to_num(scale.forward(table)), 1.0 * known))
    return scale.back(total / np.where(weight > 0, weight, np.nan)).T
