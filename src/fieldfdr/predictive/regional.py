"""Each region's own scale: how large the standardised leave-one-out errors are around a cell.

Sites are gathered in groups. With e the standardised errors, the roughness at a place is
log((3 + sum of w |e| / E|e|) / (3 + sum of w)), over the cells of its nearest groups, with
biweights w. No |e| counts for over 20 times E|e|.

It replaces `Roughness` on large data, where the search for neighbours would be slow.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.predictive.roughness import BATCH, LARGEST, fading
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
    centres: Array
    totals: Array
    """For each group: the sum of its errors' sizes, in typical ones, and their number."""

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
        return cls(centres, np.add.reduceat(by_site[:, sites], starts, axis=1))

    def around(self, targets: Layout) -> Array:
        """The log of the mean size near each target, with a row for each scale."""
        from scipy.spatial import KDTree

        tree, points = KDTree(self.centres), targets.sites.points
        logs = np.empty((len(SCALES), len(points)))
        sites = np.flatnonzero(np.bincount(targets.site))
        for some in np.array_split(sites, len(points) // BATCH + 1):
            apart, near = tree.query(points[some], SCALES[-1])
            totals = self.totals[:, near.clip(max=len(self.centres) - 1)]
            for row, size in zip(logs, SCALES, strict=True):
                sums = np.sum(fading(apart[:, :size]) * totals[..., :size], axis=2) + TYPICAL
                row[some] = np.log(sums[0] / sums[1])
        return logs.take(targets.site, axis=1)
