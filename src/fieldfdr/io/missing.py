"""Missing values, and the numbers that stand in for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.remarks import Remarks

WORDS = frozenset(
    "|-|--|---|–|—|:|.|..|?|m|mm|missing|none|null|nil|no data|na|n/a|n.a.|nan|nat|<na>|#n/a|#na|"  # noqa: SIM905
    "#value!|#div/0!|#num!|\\n".split("|")
)
"""Text that means missing. Not "ND", "T" or "<0.5", which say that the value is small."""

TRACE = -7777
Use = Literal["reading", "place", "other"]
"""What a column is for. A place may well be at -99, and a covariate or a threshold at 0 or 99."""
_LIMITS = [32767, 65535, 2**31 - 1, -32767, -32768, -(2**31)]
_OTHERS = [*range(-998, -989), *range(-9998, -9989), -888, -8888, -6666, -5555, -9.9, TRACE]
_CODES = np.array([*_LIMITS, *_OTHERS])


def _is_code(values: Array) -> Array:
    """A usual code, or a run of nines wherever its point is, such as 99, -9.999 or 9.99e9."""
    size = np.abs(values).clip(1e-9, 1e20)
    top = 10 ** np.ceil(np.log10(size))
    nines = np.rint(-np.log10((1 - size / top).clip(1e-15)))
    run = top * (1 - 10**-nines)
    with np.errstate(over="ignore"):
        same = np.isclose(size, run, rtol=1e-12, atol=0) | (size == run.astype(np.float32))
    whole = 10**nines >= top  # and not 990
    return (
        (same & (nines < 15) & ((nines > 2) | (size == 99)) & (whole | (size > 1e6)))
        | np.isin(values.round(3), _CODES)
        | (size > 9e19)
    )


def _usual_codes(values: Array, use: Use) -> Array:
    """The positions of the values that are often used as codes."""
    large = np.flatnonzero(np.abs(values) >= (888 if use == "place" else 9.9))
    return large[_is_code(values[large].clip(-1e20, 1e20))]


def _equal(values: Array, code: float) -> Array:
    """Equality to the seven digits of single precision."""
    return np.isclose(values, code, rtol=1e-7, atol=0)


@dataclass(frozen=True, eq=False)
class Tally:
    """As much of a long column as it takes to find its codes, gathered a piece at a time.

    It has every value that may be a code, the extremes of the others, and an even sample of them.
    """

    values: Array
    counts: Array
    """How many rows each value stands for."""

    @classmethod
    def of(cls, values: Array, given: Sequence[float] | None, use: Use, stride: int) -> "Tally":
        values = values[~np.isnan(values)]
        suspect = np.zeros(len(values), dtype=bool)
        suspect[_usual_codes(values, use)] = True
        for code in given or ():
            suspect |= _equal(values, code)
        codes, counts = np.unique(values[suspect], return_counts=True)
        rest = values[~suspect]
        extremes = [rest.min(), rest.max()] if rest.size and stride > 1 else []
        return cls(
            np.concatenate([codes, extremes, rest[::stride]]),
            np.concatenate([counts, np.ones(len(extremes)), np.full(len(rest[::stride]), stride)]),
        )

    @classmethod
    def joined(cls, pieces: Sequence["Tally"]) -> "Tally":
        values, counts = zip(*((each.values, each.counts) for each in pieces), strict=True)
        return cls(np.concatenate(values), np.concatenate(counts))

    def codes(
        self, column: str, given: Sequence[float] | None, remarks: Remarks, use: Use
    ) -> "Codes":
        cleared = clear_codes(self.values, column, given, remarks, use, self.counts)
        changed = cleared != self.values
        return Codes(dict(zip(self.values[changed].tolist(), cleared[changed], strict=True)))


@dataclass(frozen=True)
class Codes:
    """The codes of a whole column, to be cleared from any part of it."""

    meaning: dict[float, float]
    """NaN for a code that means missing, and 0 for a trace."""

    def clear(self, values: Array) -> Array:
        """The same array, changed in place."""
        coded = np.isin(values, list(self.meaning))
        codes, which = np.unique(values[coded], return_inverse=True)
        values[coded] = np.array([self.meaning[code] for code in codes.tolist()])[which]
        return values


def clear_codes(
    values: Array,
    column: str,
    given: Sequence[float] | None,
    remarks: Remarks,
    use: Use,
    counts: Array | None = None,
) -> Array:
    """The values with NaN for each code for missing: those `given`, or else the usual ones.

    A usual code counts only when it stands far from the other values, as it may be a reading.
    `counts` says how many rows each value stands for, if that is not one.
    """
    counts = np.broadcast_to(1, len(values)) if counts is None else counts
    values, dropped, place = values.copy(), {}, use == "place"
    for code in given or ():
        same = _equal(values, code)
        ordinary = (
            abs(code) <= 360 if place else use == "other" and _is_ordinary(code, values[~same])
        )
        if same.any() and not ordinary:
            values[same], dropped[code] = np.nan, int(counts[same].sum())

    rows = _usual_codes(values, use)
    if rows.size:
        others, rounded = ~np.isnan(values), values[rows].clip(-1e20, 1e20).round(4)
        others[rows] = False
        rest = values[others]
        for code in np.unique(rounded):
            same = rows[rounded == code]
            count = int(counts[same].sum())
            far = _is_far(code, count, rest)
            if use == "other" and 0 < code < 999 and len(np.unique(rest)) < 10:
                continue  # such as a limit of 99.9
            if far and code == TRACE and not place:
                values[same] = 0
                remarks.warn(
                    f"Column {column!r} has -7777 in {count:,} of its rows. That is NOAA's "
                    "code for a trace that rounds to zero, so it was read as 0. If it means "
                    "missing here, pass --missing=-7777."
                )
            elif far and given is None:
                dropped[values[same[0]]] = count
                values[same] = np.nan
            elif far or _is_doubtful(code, count, rest, counts[others]):
                shown = _written(values[same[0]])
                remarks.warn(
                    f"Column {column!r} has {shown} in {count:,} of its rows, and that was taken "
                    f"as a real value. If it means missing, pass --missing={shown}."
                )
    if dropped:
        codes = listing(
            f"{_written(code)} ({rows:,} of its rows)" for code, rows in dropped.items()
        )
        remedy = " To choose the codes yourself, pass --missing." if given is None else ""
        remarks.warn(f"In column {column!r}, these were read as missing: {codes}.{remedy}")
    return values


def _written(code: float) -> str:
    """A code with all its digits, so that it matches when it is given to --missing."""
    single = abs(code) < 1e38 and code % 1 and float(np.float32(code)) == code
    return str(np.float32(code)) if single else f"{code:.10g}"


def _is_ordinary(code: float, rest: Array) -> bool:
    """Whether the code could as well be one more of these values."""
    rest = rest[~np.isnan(rest)]
    if abs(code) >= 99:
        return code < 999 and (not rest.size or rest.min() <= code <= rest.max()) and code > 0
    return code >= 0 or not rest.size or rest.min() < 0


def _is_far(code: float, count: int, rest: Array) -> bool:
    if not rest.size:
        return True
    # A code that is not on the list must not hide one that is.
    low, middle, high = np.quantile(rest, [0.1, 0.5, 0.9], method="nearest")
    if code < 0 and high > low:
        rest = rest[rest > middle - 100 * (high - low)]
    low, high = np.quantile(rest, [0.001, 0.999], method="nearest")
    if code > 0:  # skewed data reach far upwards, so this takes more
        often = count >= 3 and code > 2 * rest.max() and code - rest.max() > np.ptp(rest)
        return bool(often or (code - high > 3 * (high - low) and code > 5 * high))
    if code > -99:  # among anomalies, -9.99 is a code only if it is far indeed
        return bool(low >= 0 or (count > 1 and code < 2 * rest.min()) or code < 5 * low)
    scale = min(np.std(rest.clip(low, high)), np.median(rest) - low)
    return bool(low >= 0 or low - code > 3 * scale + 0.05 * -code or code < 10 * low)


def _is_doubtful(code: float, count: int, rest: Array, counts: Array) -> bool:
    """Beyond the other values, or much more common than any of them."""
    if abs(code) < 99:
        return count > 2 and not rest.min() <= code <= rest.max()
    if code < rest.min() or (code > 100 and code > rest.max() and count > 1):
        return True
    if abs(code) <= 100:
        return False
    return count > 2 + 3 * np.bincount(np.unique(rest, return_inverse=True)[1], counts).max()
