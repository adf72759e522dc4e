"""The sample that a large grid's parameters are found on: a few windows, at a few spells."""

import math
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.geo.cube import Cube
from fieldfdr.io.geo.reference import library
from fieldfdr.io.remarks import Remarks

CELLS, MOST_SITES = 64_000, 16_000
WINDOWS, SIDE = 8, 11
"""The least side of a window. Where times are few, windows are wider."""
SPELLS = 8
TRIES = 400
"""How many windows are looked at, in search of some that are not masked."""
MOST_VARIABLES = 20
_STEPS = np.array([0.7548776662, 0.5698402910])
"""Those of the R2 sequence, whose every start is spread evenly over a square."""
_GOLDEN = 0.6180339887

Window = tuple[range, range]


def spells(shape: tuple[int, int, int]) -> Array:
    """Times from all over the record, in spells that fall in different seasons."""
    count, sites = shape[0], min(shape[1] * shape[2], WINDOWS * SIDE**2)
    if count * sites <= 1.25 * CELLS:
        return np.arange(count)
    length, stretch = CELLS // sites // SPELLS, count // SPELLS
    offsets = np.arange(SPELLS) * _GOLDEN % 1 * (stretch - length)
    return (
        (np.arange(SPELLS) * stretch + offsets.astype(int))[:, None] + np.arange(length)
    ).ravel()


def windows(cube: Cube, times: Array) -> list[Window]:
    """From all over the map, where it has readings. The fullest comes first."""
    side = max(math.isqrt(min(CELLS // len(times), MOST_SITES) // WINDOWS), SIDE)
    sizes = np.array(cube.shape[1:])
    if sizes.prod() <= WINDOWS * side**2:
        return [(range(sizes[0]), range(sizes[1]))]
    sides = np.minimum(sizes, side**2 // np.minimum(sizes[::-1], side))
    boxes = ((0.5 + np.outer(np.arange(TRIES), _STEPS)) % 1 * (sizes // sides)).astype(int)
    found: list[tuple[float, Window]] = []
    for box in dict.fromkeys(map(tuple, boxes.tolist())):
        rows, columns = (range(at * n, (at + 1) * n) for at, n in zip(box, sides, strict=True))
        values = cube.window(times[:: len(times) // 4 + 1], rows, columns).read(cube.key, Remarks())
        # Zeros or a code all over a window are a mask too.
        if (known := values[~np.isnan(values)]).size and np.ptp(known) > 0:
            found.append((float(np.mean(~np.isnan(values).all(axis=0))), (rows, columns)))
        if sum(share for share, _ in found) >= WINDOWS - 0.5:
            break
    if not found:
        raise InputError(
            f"{cube.key!r} is missing or constant wherever the grid was sampled. Check --value, or "
            "keep the part that has readings with --where."
        )
    return [window for _, window in sorted(found, key=lambda each: -each[0])[: 2 * WINDOWS]]


def gather(cube: Cube, times: Array, found: list[Window], needed: list[str]) -> Any:
    """As a Dataset of times by places. The `needed` variables are in it whatever their number."""
    pieces, first = [cube.window(times, *window) for window in found], cube.first
    coordinates = [each for each in cube.variables if each in first.coords]
    others = [each for each in cube.variables if each not in coordinates][:MOST_VARIABLES]
    data = library("xarray").Dataset()
    for name in dict.fromkeys([cube.key, *needed, *others, *coordinates]):
        if name in coordinates and first[name].dims == cube.dims[:1]:
            continue
        values = np.hstack([each.read(name, Remarks()).reshape(len(times), -1) for each in pieces])
        about = {key: at for key, at in first[name].attrs.items() if not key.startswith("valid_")}
        if name in coordinates:
            data.coords[name] = "place", values[0], about
        else:
            data[name] = (cube.dims[0], "place"), values, about
    return data
