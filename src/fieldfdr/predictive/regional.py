"""Each region's own scale: how large the standardised leave-one-out errors are around a cell.

It takes the place of `Roughness` on large data. It costs little, and it means the same in every
part of a grid, so that what is fitted on a sample can be carried to the rest.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.predictive.roughness import LARGEST, fading, nearest_reading
from fieldfdr.solvers.tiling import site_cores

GROUP = 36
"""Sites are gathered until they have so many cells, and a cell's own error hardly counts."""
SCALES = (6, 20)
"""The neighbourhoods, in groups. Their weights fade to nothing, so that no seam shows."""
TYPICAL = 3.0
"""The weight, in cells, of a typical error that steadies each average."""
MEAN_SIZE = np.sqrt(2 / np.pi)
"""That of a standard normal error."""


@dataclass(frozen=True, eq=False)
class Regional:
    layout: Layout
    centres: Array
    totals: Array
    """For each group: the sum of its errors' sizes, in typical ones, and their number."""
    in_time = False

    @classmethod
    def of(cls, layout: Layout, scores: Array) -> "Regional":
        """`scores` may be NaN."""
        known = ~np.isnan(scores)
        site, sizes = layout.site[known], np.abs(scores[known]) / MEAN_SIZE
        by_site = np.array([np.bincount(site, each) for each in (sizes.clip(0, 4 * LARGEST), None)])
        read = np.flatnonzero(by_site[1])
        side = int(np.ceil(np.sqrt(GROUP * len(read) / len(site))))
        groups = read[:, None] if side == 1 else site_cores(layout.sites, read, side)
        sites, counts = np.concatenate(list(groups)), np.array([len(each) for each in groups])
        starts = np.cumsum(counts) - counts
        centres = np.add.reduceat(layout.sites.points[sites], starts) / counts[:, None]
        return cls(layout, centres, np.add.reduceat(by_site[:, sites], starts, axis=1))

    def nearest(self, targets: Layout) -> Array:
        return nearest_reading(self.layout, targets, self.in_time)

    def around(self, targets: Layout) -> Array:
        """The log of the mean size near each target, with a row for each scale."""
        return self.at(targets.sites.points)[:, targets.site]

    def at(self, points: Array) -> Array:
        from scipy.spatial import KDTree

        apart, near = KDTree(self.centres).query(points, SCALES[-1])
        totals, logs = self.totals[:, near.clip(max=len(self.centres) - 1)], []
        for size in SCALES:
            sums = np.sum(fading(apart[:, :size]) * totals[..., :size], axis=2) + TYPICAL
            logs.append(np.log(sums[0] / sums[1]))
        return np.array(logs)
