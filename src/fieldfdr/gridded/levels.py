"""The step-up rule on more null probabilities than can be gathered.

They are single-precision numbers, whose order is that of their bits. A histogram of the leading
bits finds the bin in which the running mean passes the level, and one of the other bits, in that
bin alone, finds the exact cut-off. Elsewhere a q-value is rounded up, to that of its bin's end.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array

SHIFT = 16
"""The trailing bits, which the second histogram resolves. Half of 32 keeps both small."""
FINE = 1 << SHIFT
BINS = (int(np.float32(1).view(np.uint32)) >> SHIFT) + 1


def _bits(null_prob: Array) -> Array:
    return np.abs(null_prob[~np.isnan(null_prob)], dtype=np.float32).view(np.uint32)


def coarse(null_prob: Array) -> Array:
    """The count and the sum in each bin. Those of several blocks add up."""
    bits = _bits(null_prob)
    return np.array([np.bincount(bits >> SHIFT, at, BINS) for at in (None, bits.view(np.float32))])


def crossing(histogram: Array, alpha: float) -> int:
    """The first bin at whose end the running mean is over the level, or else the last."""
    counts, sums = histogram.cumsum(axis=1)
    return int(np.append(sums[:-1] > alpha * counts[:-1], True).argmax())


def fine(null_prob: Array, which: int) -> Array:
    """How often each number of one bin occurs."""
    bits = _bits(null_prob)
    return np.bincount(bits[bits >> SHIFT == which] % FINE, minlength=FINE)


@dataclass(frozen=True, eq=False)
class Levels:
    which: int
    running: Array
    """The running mean at the end of each bin, and then at each number of the crossing one."""

    @classmethod
    def of(cls, histogram: Array, which: int, counts: Array) -> "Levels":
        numbers = ((which << SHIFT) + np.arange(FINE, dtype=np.uint32)).view(np.float32)
        within = np.cumsum([counts, counts * numbers.astype(float)], axis=1)
        within += histogram[:, :which].sum(axis=1, keepdims=True)
        count, total = np.hstack([histogram.cumsum(axis=1), within])
        return cls(which, total / count.clip(1))

    def q_values(self, null_prob: Array) -> Array:
        bits = np.abs(np.nan_to_num(null_prob), dtype=np.float32).view(np.uint32)
        place = np.where(bits >> SHIFT == self.which, BINS + bits % FINE, bits >> SHIFT)
        return np.minimum(self.running[place], null_prob)
