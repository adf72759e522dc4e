"""Whether estimates with standard errors are too alike for those errors to be independent.

For m pairs of nearest neighbours with readings y and error variances s², the statistic is

    T = (1 / m) Σ (y₁ - y₂)² / (s₁² + s₂²).

With independent errors and equal true values, T is about χ²(df) / df for df = m / PAIRS_A_DF. True
differences only add to T, so a small T shows that the errors are shared or overstated.
"""

import numpy as np
from scipy.special import chdtr

from fieldfdr.observations.observe import Observations

MOST_PAIRS = 20_000
"""So many give T to about 1%."""
ALIKE, CHANCE = 0.8, 0.001
"""There is a warning if T is under the first, and its lower tail probability under the second."""
PAIRS_A_DF = 2
"""A place may be in several pairs, so so many count as one degree of freedom."""


def shared_errors(observations: Observations) -> list[str]:
    """A warning, if the `se` column's errors look shared."""
    from scipy.spatial import KDTree

    column, readings = observations.likelihood.options.get("se"), observations.readings
    layout, noise = readings.layout, readings.known_var
    if not isinstance(column, str) or noise is None or not layout.has_space:
        return []
    usable = (noise > 0) & ~readings.limited
    one = np.flatnonzero(usable)[:: 1 + len(layout) // MOST_PAIRS]
    points, keys = layout.sites.points, layout.time * len(layout.sites) + layout.site
    nearest = KDTree(points).query(points[layout.site[one]], [2])[1][:, 0]
    wanted = layout.time[one] * len(points) + nearest
    other = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    paired = (keys[other] == wanted) & usable[other] & (other != one)
    if not paired.any():
        return []
    one, other = np.unique(np.sort([one[paired], other[paired]], axis=0), axis=1)
    apart = readings.values[one] - readings.values[other]
    ratio, df = float(np.mean(apart**2 / (noise[one] + noise[other]))), len(one) / PAIRS_A_DF
    if ratio >= ALIKE or chdtr(df, df * ratio) > CHANCE:
        return []
    return [
        f"The errors in {column!r} look shared between places, or are overstated: nearest "
        f"neighbours differ by only {ratio:.0%} of the variance that independent errors would "
        "give. Shared errors are taken for signal, and then far too many discoveries are false. "
        "If the values are slopes or changes, give the records themselves to 'fieldfdr trend'."
    ]
