"""The matrix of places by variables: each one's latest verdict, and its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import Rows
from fieldfdr.decision.overall import shared_cells
from fieldfdr.io.geo.reference import lattice
from fieldfdr.io.verdicts import CODES
from fieldfdr.present.scene import Scene
from fieldfdr.present.staging import stage
from fieldfdr.present.text import Summary

SMALL = 30
"""The most rows of a matrix that the summary holds, which fill about a screen."""
WORDS = {code: word for word, code in CODES.items()}


@dataclass(frozen=True, eq=False)
class Matrix:
    names: list[str]
    scenes: Sequence[Scene]
    cells: pd.DataFrame
    """The tested cells of all the scenes, in order of time. Beside a scene's columns they have
    `variable` (a position), `place`, `moment`, `null_prob`, `code` and `overall`. The last two are
    in `CODES`, whereas `verdict` is the position of a mark, as in any scene. Their `limit` is
    called `bound`, so that no map marks it."""
    pixels: tuple[Array, Array] | None
    """As in a scene."""

    @classmethod
    def of(cls, given: Mapping[str, tuple[Rows, Summary]]) -> "Matrix":
        """From each variable's answer and summary."""
        answers = [answer for answer, _ in given.values()]
        scenes = [stage(answer, None, summary) for answer, summary in given.values()]
        parts, shared = [], shared_cells(answers)
        for number, (answer, scene) in enumerate(zip(answers, scenes, strict=True)):
            frame, chunk = scene.tested, answer.chunk
            cell = frame["cell"].to_numpy()
            assert chunk.overall is not None
            keys = {name: shared[number][name].to_numpy()[cell] for name in ("place", "moment")}
            frame = frame.assign(
                **keys,
                variable=number,
                bound=frame.get("limit", 0),
                code=chunk.verdict[cell],
                overall=chunk.overall[cell],
                null_prob=chunk.decision.null_prob[cell],
            )
            parts.append(frame.drop(columns="limit", errors="ignore"))
        cells = pd.concat(parts).sort_values("moment", kind="stable", ignore_index=True)
        if scenes[0].vertical and cells["place"].nunique() > 1:
            # No depth supersedes another, as a later time does.
            cells = cells.assign(place=cells.groupby(["place", "moment"]).ngroup(), moment=0)
            cells["depth"] = cells.get("depth", cells["time"])
        pixels = None
        if any(each.pixels for each in scenes):  # Each has the raster of its own cells.
            across, down = (lattice(cells[name].to_numpy()) for name in ("east", "north"))
            if across and down:
                pixels = across[0], down[0]
                cells = cells.assign(pixel_column=across[1], pixel_row=down[1])
        return cls(list(given), scenes, cells, pixels)

    @property
    def vertical(self) -> bool:
        return self.scenes[0].vertical

    @cached_property
    def pooled(self) -> Scene:
        """A scene with the cells of all the variables."""
        scene, counts = self.scenes[0], [each.by_time for each in self.scenes if each.by_time]
        by_time = (counts[0][0], np.sum([at for _, at in counts], axis=0)) if counts else None
        samples = [each.samples for each in self.scenes if each.samples is not None]
        sampled = (
            pd.concat(samples).filter(["east", "north", "site"]).drop_duplicates()
            if samples
            else None
        )
        return replace(
            scene, frame=self.cells, pixels=self.pixels, by_time=by_time, samples=sampled
        )

    @cached_property
    def along(self) -> str:
        """A row is a place; but where there is only one, it is a moment."""
        return "place" if self.cells["place"].nunique() > 1 else "moment"

    @property
    def noun(self) -> str:
        return "place" if self.along == "place" else "depth" if self.vertical else "time"

    @cached_property
    def entries(self) -> pd.DataFrame:
        """The latest cell of each row and variable, with how many were `tested` and are `past`."""
        groups = self.cells.groupby([self.along, "variable"])["found"]
        counted = self.cells.assign(tested=groups.transform("size"), past=groups.transform("sum"))
        return counted.drop_duplicates([self.along, "variable"], keep="last")

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The latest cell of each row. Places with the most that is past come first."""
        latest = self.entries.drop_duplicates(self.along, keep="last").set_index(
            self.along, drop=False
        )
        if self.along == "moment":
            return latest
        verdicts = self.entries.pivot(index="place", columns="variable", values="code")
        verdicts = verdicts.loc[latest.index]
        past = self.entries.groupby("place")["past"].sum().loc[latest.index]
        keys = [latest["overall"], (verdicts > 0).sum(axis=1), verdicts.sum(axis=1)]
        keys += [*(verdicts[each] for each in verdicts), past]
        return latest.iloc[np.lexsort([latest.index, *(-each for each in keys[::-1])])]

    def grid(self, column: str, rows: pd.DataFrame) -> Any:
        """One column of the entries, for these rows and each variable, and NaN if there is none."""
        table = self.entries.pivot(index=self.along, columns="variable", values=column)
        return table.reindex(rows.index, columns=range(len(self.names))).to_numpy(dtype=float)

    def times(self, rows: pd.DataFrame) -> list[str | None]:
        layered = self.along == "place" and self.vertical
        if "time" not in rows or rows["time"].isna().any() or layered:
            return [None] * len(rows)
        timed = next(each for each in self.scenes if each.clock)
        return [*timed.time_labels(rows["time"].to_numpy())]

    def labels(self, rows: pd.DataFrame) -> list[str]:
        """What each row is called: by its place's name, or else by its coordinates or number."""
        if self.along == "moment":
            return [each or "" for each in self.times(rows)]
        if "site" in rows and rows["site"].fillna("").ne("").all():
            labels = rows["site"].astype(str)
        elif axes := [name for name in ("east", "north") if name in rows]:
            labels = rows[axes].map("{:.7g}".format).agg(", ".join, axis=1)
        else:
            labels = "row " + rows["row"].astype(str)
        if "depth" in rows:
            name = self.scenes[0].depth or self.scenes[0].clock
            labels += f", {name} " + rows["depth"].map("{:g}".format)
        return labels.tolist()

    def listed(self, most: int) -> list[dict[str, Any]]:
        """The first rows as plain data. An entry is `earlier` if its row has a later cell."""
        rows = self.rows.head(most) if self.along == "place" else self.rows.tail(most)
        verdicts, past, tested, moment = (
            self.grid(name, rows) for name in ("code", "past", "tested", "moment")
        )
        labels, times = self.labels(rows), self.times(rows)
        return [
            {
                "name": labels[row],
                "time": times[row] if self.along == "place" else None,
                "overall": WORDS[rows["overall"].iloc[row]],
                "variables": {
                    name: {
                        "verdict": WORDS[verdicts[row, at]],
                        "earlier": bool(moment[row, at] < rows["moment"].iloc[row]),
                        "discoveries": int(past[row, at]),
                        "tested": int(tested[row, at]),
                    }
                    for at, name in enumerate(self.names)
                    if tested[row, at] > 0
                },
            }
            for row in range(len(rows))
        ]

    def summary(self) -> list[dict[str, Any]] | None:
        small = self.cells[self.along].nunique() <= SMALL and not self.scenes[0].note
        return self.listed(SMALL) if small else None
