"""The report on several variables: the answer over them all, and then each one's own."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from fieldfdr.present import answer_text, fit_text, variables_text
from fieldfdr.present.canvas import VERDICTS, data_uri
from fieldfdr.present.matrix import Matrix
from fieldfdr.present.page.methods import methods
from fieldfdr.present.page.report import template
from fieldfdr.present.page.tiles import tiles
from fieldfdr.present.text import INTERVAL_NAME, Summary, figure
from fieldfdr.present.variables_plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[["Figure"], None]
ROWS, SHOWN, LISTED = 40, 25, 1000
"""The most rows of the matrix, which fill a printed page; of the exceedances that show at first;
and of those that the page holds."""
STYLE = {"savefig.dpi": 110}


def render(summary: Summary, matrix: Matrix, draw_each: Mapping[str, Draw]) -> str:
    return template("variables.html").render(
        summary=summary,
        words=variables_text,
        answer_text=answer_text,
        fit_text=fit_text,
        colours={
            name: mark.colour
            for name, mark in zip(("clear", "undecided", "past"), VERDICTS[1:], strict=True)
        },
        picture=data_uri(partial(draw, matrix=matrix, summary=summary, titled=False), "png", STYLE),
        pictures={name: data_uri(each, "png", STYLE) for name, each in draw_each.items()},
        methods={name: methods(own) for name, own in summary["variables"].items()},
        tiles=tiles(summary | {"extent": None}, VERDICTS),
        shown=SHOWN,
        matrix=matrix,
        rows=matrix.listed(ROWS) if not matrix.pooled.note else [],
        exceedances=_exceedances(summary, matrix),
    )


def _exceedances(summary: Summary, matrix: Matrix) -> list[list[object]]:
    """The latest discoveries under a header, in the order of the matrix and of the variables."""
    found = matrix.cells[matrix.cells["found"]]
    rank = matrix.rows.index.get_indexer(found[matrix.along])
    found = found.assign(rank=rank).sort_values(
        ["moment", "rank"], ascending=[False, True], kind="stable"
    )
    found = found.head(LISTED)
    timed = any(times := matrix.times(found)) and matrix.along == "place"
    header = [matrix.noun, *["time"] * timed, "variable", "limit"]
    rows: list[list[object]] = [[*header, "reading", "estimate", INTERVAL_NAME, "null probability"]]
    for label, time, cell in zip(
        matrix.labels(found), times, found.to_dict("records"), strict=True
    ):
        name = matrix.names[cell["variable"]]
        reading = figure(cell["reading"]) if cell["reading"] == cell["reading"] else ""
        reading = {-1: "<", 1: ">"}.get(cell["bound"], "") + reading
        interval = f"{figure(cell['lower'])} to {figure(cell['upper'])}"
        limit = answer_text.limit(summary["variables"][name])
        rows.append(
            [
                label,
                *[time] * timed,
                name,
                limit,
                reading,
                figure(cell["estimate"]),
                interval,
                f"{cell['null_prob']:.3f}",
            ]
        )
    return rows
