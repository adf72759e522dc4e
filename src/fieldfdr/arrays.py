"""Type names and constants that the whole package uses."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Mapping[str, float]
"""Parameter values by name."""

INTERVAL = (0.05, 0.95)
"""The quantiles at the ends of every reported interval, so that each is a one-sided 95% bound."""
INTERVAL_SCORE = NormalDist().inv_cdf(INTERVAL[1])
"""The half-width of that interval for a Gaussian, in standard deviations: about 1.645."""
