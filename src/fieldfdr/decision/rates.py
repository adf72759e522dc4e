"""How a set of discoveries fares against a known truth."""

import numpy as np

from fieldfdr.arrays import Array


def outcomes(found: Array, null: Array) -> dict[str, Array]:
    """The realised shares for each data set. The last axis of both arrays is the cells."""

    def share(part: Array, whole: Array) -> Array:
        return np.sum(part & whole, axis=-1) / np.maximum(np.sum(whole, axis=-1), 1)

    return {
        "fdr": share(null, found),
        "fnr": share(~null, ~found),
        "power": share(found, ~null),
        "rejection_rate": np.mean(found, axis=-1),
    }


def mean_and_error(values: Array) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))
