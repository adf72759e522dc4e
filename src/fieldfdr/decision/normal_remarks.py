"""What the reader must know of thresholds that are relative to the normal."""

from collections.abc import Mapping

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.hypothesis import Hypotheses
from fieldfdr.decision.thresholds import Sides
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.base_years import REACH, Base
from fieldfdr.observations.departures import places_of
from fieldfdr.observations.normals import NEAREST, interpolation_error


def note_thresholds(sides: Sides, asked: Mapping[str, float], base: Base, remarks: Remarks) -> None:
    """`asked` has the sides that are percentiles."""
    for side, at in sides.items():
        if isinstance(at, str) and side not in asked:
            remarks.note(f"{at!r} is a column, so it is the threshold itself, and no departure.")
        elif not isinstance(at, str) and (at > 0 if side == "below" else at < 0):
            remarks.note(
                f"A departure has a sign. For more than {abs(at):g} {side} the normal, give "
                f"--{side} {-at:g}."
            )
    if asked and not base.months:
        remarks.note(
            "Inside the base years a day helps to set its own percentile, so days are past it a "
            "little less often there than outside. The correction of Zhang and others (2005) is "
            "not made: do not compare counts across the ends of the base years."
        )
    most = base.length * (2 * REACH + 1 if base.reach == REACH else 1)
    for percent in asked.values():
        if min(percent, 100 - percent) / 100 * (most + 1 / 3) < 2 / 3:
            remarks.warn(
                f"The base years give at most {most} [reading|readings] for a time of year, which "
                f"[is|are] too few for p{percent:g}. It is taken as the most extreme of them. "
                "Give more years, or a percentile nearer the middle.",
                most,
            )


def note_nil(nil: Array, remarks: Remarks) -> None:
    if nil.any():
        remarks.note(
            "At some places and times of year the percentile is 0, as so many readings are, and "
            "nothing is below that. The mean of a longer --window is seldom 0."
        )


def warn_of_untested(count: int, where: str, remarks: Remarks) -> None:
    remarks.warn(
        f"Too little base: {count:,} of the results [is|are] not tested, {where}. The base years "
        "have too few readings, or too few whole windows, at some time of year that they need.",
        count,
    )


def note_hypotheses(hypotheses: Hypotheses, blank: Array, remarks: Remarks) -> None:
    """Make the remarks on a table's hypotheses. `blank` marks those that have no threshold."""
    observations, relative = hypotheses.observations, hypotheses.relative
    normals, sites, cells = observations.normals, observations.cells.layout.sites, hypotheses.cells
    assert normals is not None and relative is not None
    note_thresholds(hypotheses.question.sides, relative.percents, normals.base, remarks)
    note_nil(relative.nil(observations.transform), remarks)
    # A blank in a column of thresholds has had its own warning.
    named = {side for side, at in hypotheses.question.sides.items() if isinstance(at, str)}
    lacking = blank & np.isnan(relative.normal) if named - relative.percents.keys() else blank
    if lacking.any():
        name = "zone" if "zone" in cells.table.frame else observations.roles.site
        warn_of_untested(int(lacking.sum()), places_of(cells, name, lacking), remarks)
    if new := int(np.sum(hypotheses.field[0].sites.ids >= len(sites))):
        error = interpolation_error(normals.figures.mean, sites, observations.transform)
        how = f"the nearest {min(NEAREST, len(sites))}" if sites.points.shape[1] else "all"
        off = (
            "" if error is None else f" Tried on the records, a normal is then off by {error:.2g}."
        )
        remarks.note(
            f"At {new:,} [place|places] without a record, the question is about the departure. "
            f"[Its|Their] normals and percentiles are interpolated from {how} that have one, "
            f"whatever their height.{off} Such errors are not in the intervals.",
            new,
        )
