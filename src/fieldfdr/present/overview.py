"""What is drawn of a large grid: a few of its times, at every so many rows and columns."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.guarded import Decision
from fieldfdr.gridded.deciding import Cutoffs
from fieldfdr.gridded.findings import GridFindings
from fieldfdr.gridded.solving import ESTIMATES
from fieldfdr.gridded.zonal import ZoneFindings
from fieldfdr.io.table import Table
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.present import answer_text
from fieldfdr.present.scene import Scene, arrange, peaks

TIMES, CELLS = 12, 250_000


def overview(findings: GridFindings, workers: Workers) -> tuple[Scene, Decision]:
    grid, cube, count = findings.grid, findings.grid.record.cube, len(findings.by_time)
    times = peaks(findings.by_time, TIMES)
    stride = math.ceil(math.sqrt(len(times) * cube.shape[1] * cube.shape[2] / CELLS))
    picked = [times, *(np.arange(0, size, stride) for size in cube.shape[1:])]
    tasks, slots = [], []
    for number, index in enumerate(findings.index):
        own = [
            np.flatnonzero((at >= s.start) & (at < s.stop))
            for at, s in zip(picked, index, strict=True)
        ]
        if all(map(len, own)):
            slots.append(np.ix_(*own))
            tasks.append(
                (number, [at[i] - s.start for at, i, s in zip(picked, own, index, strict=True)])
            )
    columns: dict[str, Array] = {}
    parts = workers.map(partial(_pick, findings.cutoffs), tasks, "Drawing", 0.01)
    for slot, part in zip(slots, parts, strict=True):
        for name, values in part.items():
            columns.setdefault(name, np.empty(list(map(len, picked))))[slot] = values

    rows = (
        grid.record.window(range(1), range(at, at + 1), range(cube.shape[2])) for at in picked[1]
    )
    places = np.vstack([row.places()[::stride] for row in rows])
    tested = ~np.isnan(columns["null_prob"].ravel())
    columns = {name: values.ravel()[tested] for name, values in columns.items()}
    time, site = np.divmod(np.flatnonzero(tested), len(places))
    moments = findings.moments
    cells = Cells(
        Table(pd.DataFrame(index=range(len(tested))), grid.opened.name),
        np.where(tested, np.cumsum(tested) - 1, -1),
        Layout(Axis.of(places), Axis.of(times[:, None]), site, time),
        np.ones((len(site), 1)),
        np.tile(places, (len(times), 1)),
        None if moments is None else moments[times].repeat(len(places)),
    )
    by_model = {name: columns.pop(f"null_prob_{name}") for name in findings.cutoffs.stored.labels}
    null_prob, q_value, loosest = map(columns.pop, ("null_prob", "q_value", "loosest"))
    decision = Decision(findings.question.rule, by_model, {}, null_prob, q_value, loosest, 0)
    for side, at in findings.question.sides.items():
        columns |= {} if isinstance(at, str) else {side: np.full(len(site), at)}
    columns["verdict"] = decision.verdicts
    scene = arrange(grid.sample, cells, columns, answer_text.subject(findings.summary), None)
    said = [f"{len(times)} of {count:,} times, each a stretch's peak"] * (len(times) < count)
    said += [f"one row and column in {stride}"] * (stride > 1)
    note = f"The picture and its counts are of {', and '.join(said)}." * bool(said)
    return replace(scene, crs=findings.chunked.where.crs, note=note), decision


def _pick(cutoffs: Cutoffs, task: tuple[int, list[Array]]) -> dict[str, Array]:
    decision = cutoffs.decision(task[0])
    found = cutoffs.stored.store.read(task[0], ["reading", *ESTIMATES])
    found |= {name: getattr(decision, name) for name in ("null_prob", "q_value", "loosest")}
    found |= {f"null_prob_{name}": own for name, own in decision.by_model.items()}
    return {name: values[np.ix_(*task[1])] for name, values in found.items()}


def of_zones(findings: ZoneFindings, sample: Observations) -> Scene:
    size, summary = len(findings.cells.layout), findings.summary
    columns = {name: findings.columns[name] for name in ("reading", *ESTIMATES)}
    columns |= {
        side: np.full(size, summary[side]) for side in ("below", "above") if side in summary
    }
    columns["verdict"] = findings.decision.verdicts
    scene = arrange(sample, findings.cells, columns, answer_text.subject(summary), "zone")
    return replace(scene, crs=findings.places.crs)
