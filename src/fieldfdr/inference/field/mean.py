"""The mean of the field: a known offset, plus columns whose coefficients have a flat prior."""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.likelihood.readings import Readings

COLLINEAR = 1e-12
"""A singular value under this share of the largest is rounding error."""


@dataclass(frozen=True, eq=False)
class Mean:
    """The coefficients are origin + mixing @ b, with b flat.

    The origin holds the fixed coefficients and a least-squares guess at the others, and the
    mixing makes the free columns orthogonal. Neither changes the posterior; both keep large
    offsets in the data from swamping the arithmetic.
    """

    origin: Array
    mixing: Array

    @classmethod
    def of(cls, readings: Readings, fixed: Values) -> "Mean":
        free = np.array([term not in fixed for term in readings.terms])
        origin = np.array([fixed.get(term, 0.0) for term in readings.terms])
        mixing = np.zeros((len(free), free.sum()))
        if free.any():
            columns = readings.design[:, free]
            size = len(columns)
            # A subset of the readings may lack a category, so columns that add nothing are dropped.
            lengths = np.linalg.norm(columns, axis=0).clip(np.finfo(float).tiny)
            _, sizes, axes = np.linalg.svd(np.linalg.qr(columns, mode="r") / lengths, False)
            kept = sizes > COLLINEAR * sizes[0]
            mixing = np.zeros((len(free), kept.sum()))
            mixing[free] = axes[kept].T / sizes[kept] / lengths[:, None] * np.sqrt(size)
            rest = readings.values - np.dot(readings.design, origin)
            origin = origin + mixing @ (mixing.T @ np.dot(rest, readings.design)) / size
        return cls(origin, mixing)

    def offset(self, design: Array) -> Array:
        return np.dot(design, self.origin)

    def basis(self, design: Array) -> Array:
        return np.dot(design, self.mixing)

    def columns(self, values: Array, design: Array) -> Array:
        """The values less their offset, then the free columns of the mean."""
        if design.shape[1] == 1 and not self.mixing.size:
            return (values - self.origin[0])[:, None]
        return np.column_stack([values - self.offset(design), self.basis(design)])
