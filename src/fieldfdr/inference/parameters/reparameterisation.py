"""Coordinates in which the posterior is nearly elliptical, for sampling.

On the log scale, a variance that may be zero has a long tail, and the other parameters bend
along it. Here such a variance is measured by its root, and the others follow the noise variance
itself in a straight line, as the likelihood has them do. At the mode w = 0 and dw = du.
"""

import math

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.mode import Mode


class Reparameterisation:
    def __init__(self, log_posterior: LogPosterior, mode: Mode, roots: int | None = None) -> None:
        """With `roots`, only so many of the first parameters may be measured by their roots."""
        self.log_posterior, self.mode = log_posterior, mode
        self.rooted = np.array(
            [parameter.may_vanish for parameter in log_posterior.free], dtype=bool
        )
        self.rooted[len(mode.u) if roots is None else roots :] = False
        self.slope = np.zeros(len(mode.u))
        if len(mode.u) and self.rooted[0] and log_posterior.free[0].kind == "variance":
            self.slope[1:] = mode.spread[1:, 0] / mode.spread[0, 0]

    def u(self, w: Array) -> Array:
        """NaN where a root would be negative."""
        w = w + self.slope * w[..., :1] ** 2 / 4
        root = np.where(self.rooted, 1 + w / 2, 1.0)
        return self.mode.u + np.where(self.rooted, 2 * np.log(np.where(root > 0, root, np.nan)), w)

    def log_density(self, w: Array) -> float:
        u = self.u(w)
        if np.isnan(u).any():
            return -math.inf
        return self.log_posterior(u) - float(np.sum((u - self.mode.u)[self.rooted])) / 2
