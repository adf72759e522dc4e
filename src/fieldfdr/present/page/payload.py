"""What the page's script needs, with the long arrays packed as base64."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.places import distinct
from fieldfdr.decision.chunk import Chunk
from fieldfdr.io.geo.reference import library
from fieldfdr.present import guides
from fieldfdr.present.canvas import Mark
from fieldfdr.present.scene import Scene, rings
from fieldfdr.present.value_scale import ValueScale, threshold_of

SINGLE_PRECISION_UP_TO = 1e4
"""Values up to so many times their standard deviation keep three useful digits in a float32."""
MAP_DIGITS, MAP_PIXELS = 5, 4000
"""Outlines keep so many significant digits of the map's width, and the detail that would show on a
map of so many pixels across."""


def _pack(values: Any, kind: str) -> dict[str, str]:
    return {
        "kind": kind,
        "bytes": base64.b64encode(np.asarray(values, dtype=f"<{kind}").tobytes()).decode(),
    }


def payload(chunk: Chunk, scene: Scene, marks: Sequence[Mark]) -> dict[str, Any]:
    frame, decision = scene.frame, chunk.decision
    cell = frame["cell"].to_numpy()

    def by_row(per_cell: Array) -> Array:
        return np.append(per_cell, np.nan)[cell]

    # The levels keep every digit, so that the slider decides exactly as the library does.
    arrays = {
        "level": _pack(by_row(decision.q_value), "f8"),
        "loosest": _pack(by_row(decision.loosest), "f8"),
        "nullProb": _pack(by_row(decision.null_prob), "f4"),
        "row": _pack(frame["row"], "i4"),
    }
    if chunk.past_prob is not None:
        arrays["pastProb"] = _pack(by_row(chunk.past_prob), "f8")
    if chunk.sign is not None:
        arrays["sign"] = _pack(by_row(chunk.sign), "f4")
    scale = ValueScale.of(scene, frame)
    arrays["shade"] = _pack(scale.position(scale.values), "f4")
    names = [
        name
        for name in ("reading", "estimate", "lower", "upper", "below", "above")
        if name in frame
    ]
    estimate = frame["estimate"]
    kind = "f8" if estimate.abs().max() > SINGLE_PRECISION_UP_TO * estimate.std() else "f4"
    arrays |= {name: _pack(frame[name], kind) for name in names}
    if "limit" in frame:
        arrays["limit"] = _pack(frame["limit"], "i4")
    several = len(chunk.null_probs) > 1
    data: dict[str, Any] = {
        "value": scene.label,
        "log": scene.log,
        "ramp": {"name": scale.name, "colours": scale.colours, "ticks": scale.ticks()},
        "thresholds": {side: threshold_of(frame, side) for side in scene.sides},
        "partial": bool(scene.note),
        "axes": scene.axes,
        "clock": scene.clock,
        "marks": [vars(mark) | {"fill": mark.fill, "speck": mark.speck} for mark in marks],
        "models": [
            [name, _pack(by_row(each), "f4")] for name, each in chunk.null_probs.items() if several
        ],
    }
    if scene.clock is not None:
        moments, time = np.unique(frame["time"].to_numpy(), return_inverse=True)
        arrays |= {
            "time": _pack(time, "i4"),
            "moment": _pack((moments - moments[0]).astype(float), "f8"),
        }
        data |= {"times": scene.time_labels(moments), "ragged": scene.ragged}
        data["opening"] = 0 if scene.clock == scene.depth else scene.latest
    coordinates = [name for name in ("east", "north") if name in frame]
    if scene.depth:
        arrays |= {"depth": _pack(frame["depth"], "f8"), "layer": _pack(frame["layer"], "i4")}
        data["depth"] = scene.depth
        data["times" if scene.depth == scene.clock else "layers"] = scene.layers
    apart = coordinates + ["depth"] * ("layers" in data)
    if apart:
        first, site = distinct(frame[apart].to_numpy())
        arrays |= {name: _pack(frame[name].to_numpy()[first], "f8") for name in coordinates}
    else:
        site = (
            pd.factorize(frame["site"])[0] if "site" in frame else np.zeros(len(frame), dtype=int)
        )
        first = np.unique(site, return_index=True)[1]
    arrays["site"] = _pack(site, "i4")
    if "site" in frame:
        # Nested wells share a place, so a name belongs to a cell and not to its site.
        number, names = pd.factorize(frame["site"])
        arrays["name"], data["names"] = _pack(number, "i4"), names.tolist()
    if "north" in frame:
        data["map"] = _map(scene, first)
    return data | {"arrays": arrays}


def _map(scene: Scene, first: Array) -> dict[str, Any]:
    span = max(scene.bounds[2:] - scene.bounds[:2]) or 1.0
    digits = int(MAP_DIGITS - np.log10(span))

    def flat(lines: list[Array]) -> list[list[float]]:
        return [line.round(digits).ravel().tolist() for line in lines]

    about: dict[str, Any] = {
        "bounds": scene.bounds.tolist(),
        "aspect": scene.aspect,
        "borders": flat(scene.borders),
        "bar": guides.scale_bar(scene),
        "labels": guides.labels(scene),
    }
    if (samples := scene.samples) is not None:
        limit = samples["limit"] if "limit" in samples else np.zeros(len(samples))
        about["samples"] = flat(list(np.column_stack([samples[["east", "north"]], limit])))
    if "shape" in scene.frame:
        shapes = library("shapely").simplify(
            scene.frame["shape"].to_numpy()[first], span / MAP_PIXELS
        )
        about["shapes"] = [flat(rings(shape)) for shape in shapes]
    elif scene.pixels is not None:
        about["pixel"] = [float(axis[1] - axis[0]) for axis in scene.pixels]
        # The script finds a map's contours under its time and its layer.
        frame = scene.frame
        time = np.unique(frame["time"], return_inverse=True)[1] if "time" in frame else 0
        maps = frame.assign(time=time, layer=frame.get("layer", 0)).groupby(["time", "layer"])
        about["contours"] = {
            "{} {}".format(*key): flat(guides.contours(scene, part)) for key, part in maps
        }
    return about
