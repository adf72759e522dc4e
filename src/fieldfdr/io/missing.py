"""Missing values, and the numbers that stand in for them."""

from collections.abc import Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.remarks import Remarks

WORDS = frozenset(
    "|-|--|---|–|—|.|..|?|m|mm|missing|none|null|nil|no data|na|n/a|n.a.|nan|nat|<na>|#n/a|#na|"  # noqa: SIM905
    "#value!|#div/0!|#num!|\\n".split("|")
)
"""Text that means missing. Not "ND", "T" or "<0.5", which say that the value is small."""

TRACE = -7777
_NINES = [10**digits - last for digits in range(2, 11) for last in (1, 0.1, 0.01, 0.001)][1:]
_LIMITS = [32767, 65535, 2**31 - 1, -32767, -32768, -(2**31)]
_OTHERS = [*range(-998, -989), *range(-9998, -9989), -99, -888, -8888, -6666, -5555, TRACE]
_CODES = np.array([*_NINES, *(-code for code in _NINES), *_LIMITS, *_OTHERS])


def clear_codes(
    values: Array, column: str, given: Sequence[float] | None, remarks: Remarks, place: bool = False
) -> Array:
    """The values with NaN for each code for missing: those `given`, or else the usual ones.

    A usual code counts only when it stands far from the other values, as it may be a reading.
    """
    if not given and np.fmin.reduce(values) > -99 and np.fmax.reduce(values) < 99:
        return values
    values, dropped = values.copy(), {}
    for code in given or ():
        same = np.isclose(values, code, rtol=1e-7, atol=0)
        if same.any() and not (place and abs(code) <= 360):
            values[same], dropped[code] = np.nan, int(same.sum())

    large = np.flatnonzero(np.abs(values) >= (888 if place else 99))
    rounded = values[large].clip(-1e20, 1e20).round(3)
    coded = np.isin(rounded, _CODES) | (np.abs(rounded) > 9e19)
    coded |= np.isin(values[large], _CODES.astype(np.float32)) & (rounded % 1 > 0)  # -99999.898
    rows, rounded = large[coded], rounded[coded]
    if rows.size:
        rest = np.delete(values, rows)
        rest = rest[~np.isnan(rest)]
        for code in np.unique(rounded):
            same, far = rows[rounded == code], _is_far(code, rest)
            if far and code == TRACE and not place:
                values[same] = 0
                remarks.warn(
                    f"Column {column!r} has -7777 in {len(same):,} of its rows. That is NOAA's "
                    "code for a trace that rounds to zero, so it was read as 0. If it means "
                    "missing here, pass --missing=-7777."
                )
            elif far and given is None:
                dropped[values[same[0]]] = len(same)
                values[same] = np.nan
            elif far or _is_doubtful(code, len(same), rest):
                remarks.warn(
                    f"Column {column!r} has {values[same[0]]:g} in {len(same):,} of its rows, and "
                    f"that was taken as a real value. If it means missing, pass --missing={code:g}."
                )
    if dropped:
        codes = listing(f"{code:g} ({rows:,} of its rows)" for code, rows in dropped.items())
        remedy = " To choose the codes yourself, pass --missing." if given is None else ""
        remarks.warn(f"In column {column!r}, these were read as missing: {codes}.{remedy}")
    return values


def _is_far(code: float, rest: Array) -> bool:
    if not rest.size:
        return True
    # A code that is not on the list must not hide one that is.
    low, middle, high = np.quantile(rest, [0.1, 0.5, 0.9], method="nearest")
    if code < 0 and high > low:
        rest = rest[rest > middle - 100 * (high - low)]
    low, high = np.quantile(rest, [0.001, 0.999], method="nearest")
    if code > 0:  # skewed data reach far upwards, so this takes more
        return bool(code - high > 3 * (high - low) and code > 5 * high)
    spread = min(np.std(rest.clip(low, high)), np.median(rest) - low)
    return bool(low >= 0 or low - code > 3 * spread + 0.05 * -code or code < 10 * low)


def _is_doubtful(code: float, count: int, rest: Array) -> bool:
    """Beyond the other values, or much more common than any of them."""
    if code < rest.min() or (code > 100 and code > rest.max() and count > 1):
        return True
    return abs(code) > 100 and count > 2 + 3 * np.unique(rest, return_counts=True)[1].max()
