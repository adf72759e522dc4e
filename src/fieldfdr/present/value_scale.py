"""The scale on which estimates are coloured, for the pictures and the report alike."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.present.scene import Scene

LIGHT_TO_DARK = ("#f7f7fb", "#d4d4e9", "#a19dc9", "#6f56a6", "#35106b")
"""Its hue is none of the verdicts', and the side of the threshold that is asked about is dark."""
BLUE_TO_RED = ("#14528f", "#6bacd1", "#f7f7f7", "#e48268", "#8c1d18")
COLOURS = 65
"""So many colours along a scale look like a smooth change."""
TICKS = 6
"""About the most numbers along a scale."""
TICK_ROOM = 0.08
"""A tick within this share of the scale from a threshold is left out, lest their labels touch."""


@dataclass(frozen=True, eq=False)
class ValueScale:
    name: str
    values: pd.Series
    """What is coloured, for each entry of the frame that the scale was made for."""
    low: float
    high: float
    log: bool
    thresholds: tuple[float, ...]
    colours: tuple[str, ...]
    relative: bool = False
    """Whether the values are set against each cell's own threshold."""

    @classmethod
    def of(cls, scene: Scene, part: pd.DataFrame) -> "ValueScale":
        """A threshold that differs by cell cannot be marked on a scale of the estimates, so then
        the scale is of how far each estimate is from its own."""
        values, name = part["estimate"], scene.label
        levels = {side: threshold_of(part, side) for side in scene.sides}
        thresholds = [at for at in levels.values() if at is not None]
        cell_thresholds = part[scene.sides[0]] if len(levels) == 1 and not thresholds else None
        relative = cell_thresholds is not None and bool(np.isfinite(cell_thresholds).any())
        if relative:
            values = values / cell_thresholds if scene.log else values - cell_thresholds
            thresholds = [1.0 if scene.log else 0.0]
            name = f"{scene.value} / threshold" if scene.log else f"{name} less its threshold"
        read = [] if scene.samples is None or relative else scene.samples.get("reading", [])
        low, high = value_range(np.concatenate([values, thresholds, read]), scene.log)
        colours: tuple[str, ...] = LIGHT_TO_DARK[:: -1 if scene.sides == ["below"] else 1]
        if scene.signed:
            high = max(-low, high)
            low, colours = -high, BLUE_TO_RED
            thresholds = [at for at in thresholds if at or relative]
        scale = cls(name, values, low, high, scene.log, tuple(thresholds), colours, relative)
        return scale if scene.signed or len(thresholds) != 1 else scale._about_its_threshold()

    def _about_its_threshold(self) -> "ValueScale":
        """With the middle colour at the threshold, so that only what is past it is ever dark."""
        middle, even = self.position(np.array(self.thresholds))[0], np.linspace(0, 1, COLOURS)
        along = np.where(even < middle, middle, 1 - middle).clip(1e-9)
        wanted, stops = 0.5 + (even - middle) / along / 2, np.linspace(0, 1, len(self.colours))
        channels = np.transpose([list(bytes.fromhex(each[1:])) for each in self.colours])
        mixed = np.transpose([np.interp(wanted, stops, each) for each in channels]).round()
        return replace(
            self, colours=tuple(f"#{bytes(rgb).hex()}" for rgb in mixed.astype("u1", order="C"))
        )

    def position(self, values: Array | pd.Series) -> Array:
        """Where the values lie on the scale, from 0 to 1."""
        ends, inside = np.array([self.low, self.high]), np.clip(values, self.low, self.high)
        ends, inside = (np.log(ends), np.log(inside)) if self.log else (ends, inside)
        return np.asarray((inside - ends[0]) / (ends[1] - ends[0]))

    def ticks(self) -> list[tuple[float, str, bool]]:
        """The position and the text of each tick, and whether it is a threshold."""
        marked = self.position(np.array(self.thresholds))
        values = round_values(self.low, self.high, self.log)
        usual = [
            (float(at), number(value), False)
            for at, value in zip(self.position(values), values, strict=True)
            if np.all(np.abs(at - marked) > TICK_ROOM)
        ]
        pairs = zip(marked, self.thresholds, strict=True)
        return sorted(usual + [(float(at), number(value), True) for at, value in pairs])


def threshold_of(part: pd.DataFrame, side: str) -> float | None:
    """The threshold on that side, if all of these cells have the same."""
    finite = part[side][np.isfinite(part[side])]
    same = len(finite) and np.allclose(finite, finite.iloc[0], rtol=1e-9, atol=0)
    return float(finite.iloc[0]) if same else None


def value_range(values: Array, log: bool) -> tuple[float, float]:
    """The least and the greatest of the values that can be drawn, which are never the same."""
    drawn = values[np.isfinite(values) & ((values > 0) | (not log))]
    low, high = (float(drawn.min()), float(drawn.max())) if drawn.size else (1.0, 1.0)
    if low < high:
        return low, high
    return (low / 2, high * 2) if log else (low - 1, high + 1)


def round_below(length: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not over this."""
    power = 10.0 ** math.floor(math.log10(length))
    return power * max(factor for factor in (1, 2, 5) if factor == 1 or factor * power <= length)


def round_values(low: float, high: float, log: bool) -> Array:
    """A few round numbers between these."""
    if log and high > 10 * low:
        decades = math.log10(high / low)
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        powers = powers[powers % math.ceil(decades / TICKS) == 0]
        factors = [1, 2, 5] if decades <= TICKS / 3 else [1, 3] if decades <= TICKS / 2 else [1]
        values = np.outer(10.0**powers, factors).ravel()
    else:
        step = round_below(2 * (high - low) / TICKS)
        values = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    return values[(low <= values) & (values <= high)]


def number(value: float) -> str:
    """As a tick shows it, with no trace of rounding error."""
    return f"{value + 0:,.10g}".replace("-", "−")
