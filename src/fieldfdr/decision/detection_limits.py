"""What can be said of a threshold that lies beyond the readings' detection limits."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.question import Band
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings


def within_sight(band: Band, readings: Readings) -> Band:
    """The band, without any end that lies beyond every reading and limit on a censored side.

    Readings under 10 cannot show a value under 5: a field that is always 7 there fits them as well
    as one that is 1.
    """
    if not isinstance(readings, Censored):
        return band
    ends = {}
    for name, side in (("low", -1), ("high", 1)):
        if (end := getattr(band, name)) is not None and np.any(readings.side == side):
            limits = side * readings.limit[readings.side == side]
            furthest = np.max(side * readings.written, initial=limits.max())
            if (beyond := side * end > furthest).any():
                ends[name] = np.where(beyond, side * np.inf, end)
    return replace(band, **ends) if ends else band


def lost_sides(asked: Band, seen: Band) -> list[str]:
    """The sides on which `within_sight` has dropped an end of the band that was asked about."""
    ends = asked.ends.items()
    return [side for side, end in ends if np.any(np.isinf(seen.ends[side]) & np.isfinite(end))]


def out_of_sight(band: Band, readings: Readings) -> Array:
    """Where no reading could have shown a value on the clear side of the threshold."""
    opposite = Band(band.high, band.low)
    seen = within_sight(opposite, readings).ends
    return np.any(
        [np.isinf(seen[side]) & np.isfinite(end) for side, end in opposite.ends.items()], 0
    )


def too_coarse(band: Band, readings: Readings, source: Array) -> Array:
    """Which cells have only a detection limit, and one that leaves open which side of a threshold
    they are on, as ND<10 does for 5. `source` is each cell's reading, or -1."""
    if not isinstance(readings, Censored):
        return np.zeros(len(source), dtype=bool)
    ends = Band(band.low, None), Band(None, band.high)
    open_ = np.any(
        [np.not_equal(*_limit_holds(each, readings, source)) for each in ends if each.ends], 0
    )
    return open_ & readings.limited[source] & (source >= 0)


def unsettled(band: Band, readings: Readings, source: Array) -> Array:
    """Which cells have only a limit, and one that does not itself put them past the threshold.
    `source` is each cell's reading, or -1."""
    far, near = _limit_holds(band, readings, source)
    return (far | near) & readings.limited[source] & (source >= 0)


def _limit_holds(band: Band, readings: Readings, source: Array) -> tuple[Array, Array]:
    """Whether the null hypothesis holds far beyond each limit, and just beyond it."""
    beyond = readings.face_values
    return band.holds(beyond[source]), band.holds(np.nextafter(readings.written, beyond)[source])
