"""The plan's choices by size: how to reach each side on small data, and how a summary shows it."""

import math
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from unittest import mock

from sweep_data import KINDS, LAYOUTS, MEASURED, is_raster

STAGES = {"small": {"QUICK": math.inf}, "past quick": {"QUICK": 0}}
"""The constants of plan.py that make small data be treated as they would be at another size. Even a
few counts can be past `QUICK`, as each of their likelihoods takes several solves."""
STAGES["few cells"] = STAGES["small"] | {"ADDITIONS_FROM": math.inf}
STAGES["subset"] = STAGES["small"] | {
    "SMALL": 0,
    "MOST_NODES": {False: 4, True: 4},
    "BLOCK_SITES": 60,
    "BLOCK_STATIONS": 20,
    "BLOCK_ORDER": 60,
    "SUBSET_WORK": 4 * 60**2,
}
STAGES["short record"] = STAGES["subset"] | {"LONG_RECORD": math.inf}
STAGES["mode"] = STAGES["subset"] | {"MEDIUM": 0, "FULL_EFFORT": 0}
STAGES["regional"] = STAGES["mode"] | {"REGIONAL_FROM": 0}
STAGES["tiles"] = STAGES["mode"] | {"LARGE": 0, "TILE_SIDES": (6,), "TILE_LENGTHS": (12,)}
STAGES["blocks"] = STAGES["small"] | {
    "BLOCKS_FROM": {"tiles": 0, "auto": 0, "named": 0},
    "gridded.blocks.CELLS": 100,
    "gridded.blocks.MULTIPLE": 4,
}
STAGES["blocks at the mode"] = STAGES["mode"] | STAGES["blocks"]

ASKING = {
    "": {},
    "Vecchia's prior": {"EXACT_PRIOR_DRAWS": 0},
    "few draws": {"EXACT_SUMS": 0, "DRAWN_VALUES": 0},
    "short history": {"RECENT_ROUNDS": 3, "OLDER_ROUNDS": 6, "HISTORY_CELLS": 1},
    "patches": {"EXACT_DIVERGENCE": 0, "sensitivity.contrast.SMALL_PATCH": 120},
}
"""The same for the constants that matter only to a question, and need no new fit."""

NO_CACHE = {"predictive.predictions.KEPT_DRAWS": 0, "predictive.predictions.KEPT_VALUES": 0}
"""A fit would otherwise answer the second side from the draws of the first."""


@contextmanager
def limits(constants):
    """Change constants wherever they were imported. A bare name is one of plan.py's."""
    import_module("fieldfdr.api.functions")
    loaded = [each for name, each in sys.modules.items() if name.startswith("fieldfdr.")]
    with ExitStack() as stack:
        for dotted, value in constants.items():
            home, _, name = dotted.rpartition(".")
            usual = getattr(import_module(f"fieldfdr.{home or 'plan'}"), name)
            for module in [each for each in loaded if vars(each).get(name) is usual]:
                stack.enter_context(mock.patch.object(module, name, value))
        yield


@dataclass(frozen=True)
class Side:
    stage: str
    question: str = "cells"
    asking: str = ""

    def __str__(self):
        return ", ".join(filter(None, (self.stage, self.question, self.asking)))


@dataclass(frozen=True)
class Choice:
    name: str
    """Its row in the table of docs/method.md, and after a colon which part of that row."""
    small: Side
    large: Side
    went_large: Callable[[dict], bool | None]
    """Whether a summary shows the route of large data. None if its best model has only one."""
    layouts: tuple = tuple(LAYOUTS)
    kinds: tuple = tuple(KINDS)
    same_models: bool = True
    """Whether the sides differ only in how they compute. If not, they agree less closely."""

    def arises(self, layout, kind):
        gridded = "blocks" not in self.large.stage or is_raster(layout, kind)
        return layout in self.layouts and kind in self.kinds and gridded


def _names(summary):
    return [model["name"] for model in summary["models"]]


def _noted(pattern):
    return lambda summary: any(re.search(pattern, note) for note in summary["notes"])


def _solved_by(solver):
    return _of_distance(lambda summary: _best(summary)["solver"] == solver)


def _best(summary):
    return next(model for model in summary["models"] if model["name"] == summary["best_model"])


def _on_subset(summary):
    return summary["plan"]["search"] == "on a subset" and "pilot" in _best(summary)["inference"]


def _averaged_by(method):
    """Small data may get the Gaussian approximation too, but only where the plan allows draws."""
    return lambda summary: (
        _best(summary)["inference"]["method"] == method
        and "importance" not in summary["plan"]["averaging"]
    )


def _of_distance(shown):
    """For a route that only kernels of distance are sure to have."""
    return lambda summary: None if re.match("car|smooth", summary["best_model"]) else shown(summary)


def _has(*parts):
    return lambda summary: any(part in name for part in parts for name in _names(summary))


def _lacks(part):
    return lambda summary: not _has(part)(summary)


def _regional(summary):
    return summary["plan"]["roughness"] == "by region" and _has("+local")(summary)


ONCE = ("scattered", "moving", "regions")
STATIONS = ("network", "regions by time", "depths", "grid")
MAPS = ONCE + STATIONS
CONTINUOUS = (*MEASURED, "non-detects", "floor")
SMALL, SUBSET, MODE = Side("small"), Side("subset"), Side("mode")
READINGS, JOINT, MEANS = (Side("small", each) for each in ("readings", "joint", "means"))
BLOCKS, IN_BLOCKS = Side("blocks", "readings"), _noted("checked on a sample")

CHOICES = [
    Choice("A grid", READINGS, BLOCKS, IN_BLOCKS, ("grid",), tuple(MEASURED), same_models=False),
    Choice(
        "A grid: readings that need a table",
        Side("mode", "readings"),
        Side("blocks at the mode", "readings"),
        lambda summary: IN_BLOCKS(summary) or None,
        ("grid",),
        tuple(kind for kind in KINDS if kind not in MEASURED),
    ),
    Choice("Solver: Vecchia", SMALL, SUBSET, _solved_by("vecchia"), ONCE, same_models=False),
    Choice("Solver: tiles", MODE, Side("tiles"), _solved_by("tiles"), STATIONS),
    Choice("Search", SMALL, SUBSET, _on_subset, same_models=False),
    Choice("Averaging: Gaussian", SMALL, SUBSET, _averaged_by("laplace"), same_models=False),
    Choice(
        "Averaging: a sharp noise",
        SMALL,
        Side("past quick"),
        _averaged_by("plugin"),
        kinds=("se number", "counts"),
        same_models=False,
    ),
    Choice("Averaging: the mode", SUBSET, MODE, _averaged_by("plugin"), same_models=False),
    Choice(
        "Candidates: a long record",
        Side("short record"),
        SUBSET,
        _has("smooth"),
        ("network",),
        same_models=False,
    ),
    Choice(
        "Candidates: work", SUBSET, MODE, _noted("'smooth'.*slow"), ("network",), same_models=False
    ),
    Choice(
        "Candidates: per-time",
        SMALL,
        SUBSET,
        _noted("'per-time'.*slow"),
        ("depths", "grid"),
        tuple(MEASURED),
        same_models=False,
    ),
    Choice("Additions", Side("few cells"), SMALL, _has("+local", "+hotspots"), same_models=False),
    Choice(
        "Additions: a warp of a known noise",
        SUBSET,
        MODE,
        _lacks("+warp"),
        kinds=("se column",),
        same_models=False,
    ),
    Choice("Roughness", MODE, Side("regional"), _regional, MAPS, CONTINUOUS, same_models=False),
    Choice(
        "Joint draws: the prior",
        JOINT,
        Side("small", "joint", "Vecchia's prior"),
        _of_distance(_noted("draws.*Vecchia")),
        MAPS,
    ),
    Choice(
        "Joint draws: the prior, in means",
        MEANS,
        Side("small", "means", "Vecchia's prior"),
        _of_distance(_noted("draws.*Vecchia")),
        MAPS,
    ),
    Choice(
        "Joint draws: Vecchia",
        JOINT,
        Side("mode", "joint"),
        _of_distance(_noted("1,000 joint draws")),
        ONCE,
        same_models=False,
    ),
    Choice(
        "Joint draws: tiles",
        JOINT,
        Side("tiles", "joint"),
        _of_distance(_noted("1,000 joint draws")),
        STATIONS,
        same_models=False,
    ),
    Choice(
        "Means: Vecchia",
        MEANS,
        Side("mode", "means", "few draws"),
        _solved_by("vecchia"),
        ONCE,
        same_models=False,
    ),
    Choice(
        "Means: tiles",
        MEANS,
        Side("tiles", "means", "few draws"),
        _solved_by("tiles"),
        STATIONS,
        same_models=False,
    ),
    Choice("Means: the draws", MEANS, Side("small", "means", "few draws"), _noted(" 400 joint")),
    Choice(
        "Means: exact",
        Side("few cells", "means"),
        Side("few cells", "means", "few draws"),
        _noted("joint draws"),
        kinds=tuple(MEASURED),
    ),
    Choice(
        "History behind `since`",
        Side("subset", "recent"),
        Side("subset", "recent", "short history"),
        _noted("as much history"),
        ("network",),
        tuple(MEASURED),
    ),
    Choice(
        "Divergences",
        Side("small", "compare"),
        Side("small", "compare", "patches"),
        lambda summary: not summary["kl_exact"],
        kinds=tuple(kind for kind in KINDS if kind != "se=0"),  # Exact readings have no divergence.
    ),
]

REAL_SIZES = [
    *(("Additions", "scattered", kind, 20, 30) for kind in KINDS),
    *(("Search", "scattered", kind, 1240, 1260) for kind in MEASURED),
    *(("Search", "scattered", kind, 620, 640) for kind in KINDS if kind not in MEASURED),
    *(
        ("Solver: Vecchia", "scattered", kind, 1240, 1260)
        for kind in ("no se", "non-detects", "counts", "shares")
    ),
    ("Solver: Vecchia", "moving", "no se", 1240, 1260),
    ("Candidates: a long record", "network", "no se", 150, 160),
    ("Joint draws: the prior", "scattered", "counts", 2480, 2520),
    ("Divergences", "scattered", "no se", 1860, 1880),
    ("Roughness", "grid", "no se", 49 * 78**2, 50 * 78**2),
    ("A grid", "grid", "no se", 49 * 100**2, 50 * 100**2),
]
"""A choice, a layout, a kind, and the rows just under and just over the choice's true threshold. A
fifth of the rows have no reading, except on these large grids. Tiles for stations, and the limit on
candidates, start where the exact side takes minutes, and are left out."""
