"""Where and when most of the discoveries are: the main places, or patches, and the main spells."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.present.scene import Scene
from fieldfdr.present.text import span

PLACES, PATCHES, SPELLS = 5, 3, 3
"""How many of each are named."""
FINEST = 200
"""The most boxes along a side of the raster in which patches are looked for."""
WIDESPREAD = 0.8
"""If over this share of the places or times has a discovery, one patch would cover nearly all.
Then only those with at least half the largest count are highlighted."""
BOX_WIDTH = 1.2
"""A box's side as a multiple of the usual spacing, so that neighbouring places' boxes touch."""


def highlights(scene: Scene) -> dict[str, Any]:
    frame, by_time = scene.tested, scene.by_time
    summary: dict[str, Any] = {"places": [], "patches": [], "spells": []}
    if by_time is None and scene.clock is not None:
        counts = frame.groupby("time")["found"].sum()
        by_time = counts.index.to_numpy(), counts.to_numpy()
    if by_time is not None and len(by_time[0]) > 1 and by_time[1].any():
        summary["spells"] = _spells(scene, *by_time)
    if not frame["found"].any():
        return summary
    if "site" in frame and frame["site"].nunique() > 1 and frame["site"].ne("").all():
        summary["places"] = _places(frame, scene.sides)
    elif scene.axes:
        summary["patches"] = _patches(frame, scene.axes)
    return summary


def _places(frame: pd.DataFrame, sides: list[str]) -> list[dict[str, Any]]:
    """The sites with most discoveries. Ties go to those furthest past the threshold."""
    excess = frame[sides].sub(frame["estimate"], axis=0).abs().min(axis=1)
    by_site = frame.assign(excess=excess.where(frame["found"], 0)).groupby("site")
    totals = by_site[["found", "excess"]].sum().assign(tested=by_site.size()).query("found > 0")
    top = totals.sort_values(["found", "excess"], ascending=False).head(PLACES)
    return [
        {"name": str(name), "discoveries": int(row["found"]), "tested": int(row["tested"])}
        for name, row in top.iterrows()
    ]


def _main(counts: Array) -> Array:
    """Which places or times have enough discoveries to be highlighted."""
    return counts >= (counts.max() / 2 if np.mean(counts > 0) > WIDESPREAD else 1)


def _patches(frame: pd.DataFrame, axes: tuple[str, ...]) -> list[dict[str, Any]]:
    """The largest connected groups of discoveries, found by labelling a raster of boxes."""
    from scipy import ndimage

    by_place = frame.groupby(["east", "north"][: len(axes)])["found"].sum().reset_index()
    counts, places = by_place.pop("found").to_numpy(), by_place.to_numpy()
    extent, main = np.ptp(places, axis=0), _main(counts)
    size = (np.prod(extent[extent > 0]) / len(places)) ** (1 / max(np.sum(extent > 0), 1))
    size = max(BOX_WIDTH * size, extent.max() / FINEST)
    boxes = tuple(((places[main] - places.min(axis=0)) // size).astype(int).T)
    raster = np.zeros((extent // size).astype(int) + 1, dtype=bool)
    raster[boxes] = True
    patch = ndimage.label(raster, np.ones((3,) * len(axes)))[0][boxes]
    totals, found = np.bincount(patch, counts[main]), []
    digits = 1 - math.floor(math.log10(size))  # The bounds are given to about a tenth of a box.
    for number in np.argsort(-totals, kind="stable")[: min(PATCHES, patch.max())]:
        inside = places[main][patch == number]
        ends = np.array([inside.min(axis=0), inside.max(axis=0)]).T.round(digits).tolist()
        share = float(totals[number] / counts.sum())
        found.append({"bounds": dict(zip(axes, ends, strict=True)), "share": share})
    return found


def _spells(scene: Scene, times: Array, counts: Array) -> list[dict[str, Any]]:
    """The unbroken runs of times that have most discoveries."""
    ends: Any = np.flatnonzero(np.diff(_main(counts), prepend=False, append=False)).reshape(-1, 2)
    totals = np.diff(np.append(0, np.cumsum(counts))[ends], axis=1)[:, 0]
    top = np.argsort(-totals, kind="stable")[:SPELLS]
    labels = scene.time_labels(times[(ends[top] - [0, 1]).ravel()])
    return [
        {"from": labels[2 * rank], "to": labels[2 * rank + 1], "discoveries": int(totals[each])}
        for rank, each in enumerate(top)
    ]


def in_words(summary: dict[str, Any]) -> list[str]:
    found, lines = summary.get("highlights") or {}, []
    if places := found.get("places"):
        several = any(each["tested"] > 1 for each in places)
        names = [
            each["name"] + f" ({each['discoveries']:,} of {each['tested']:,})" * several
            for each in places
        ]
        more = summary["discoveries"] > sum(each["discoveries"] for each in places)
        lines.append(f"Where{', above all' * more}: {'; '.join(names)}.")
    if patches := found.get("patches"):
        boxes = [
            ", ".join(
                f"{axis} {span(*(f'{at:.10g}' for at in ends))}"
                for axis, ends in each["bounds"].items()
            )
            + f" ({each['share']:.0%})"
            for each in patches
        ]
        lines.append(f"Where, with each patch's share: {'; '.join(boxes)}.")
    if spells := found.get("spells"):
        spans = [f"{span(each['from'], each['to'])} ({each['discoveries']:,})" for each in spells]
        more = summary["discoveries"] > sum(each["discoveries"] for each in spells)
        roles = summary["data"]["columns"]
        along = "At what depth" if "depth" in roles and "time" not in roles else "When"
        lines.append(f"{along}{', above all' * more}: {'; '.join(spans)}.")
    return lines
