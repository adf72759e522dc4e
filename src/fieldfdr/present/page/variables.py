"""The report on several variables: the answer over them all, and then each one's own."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from fieldfdr.present import answer_text, fit_text, variables_text
from fieldfdr.present.canvas import VERDICTS, data_uri
from fieldfdr.present.matrix import Matrix
from fieldfdr.present.page.methods import methods
from fieldfdr.present.page.report import template
from fieldfdr.present.page.tiles import tiles
from fieldfdr.present.text import INTERVAL_NAME, Summary, figure, reading
from fieldfdr.present.variables_plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[["Figure"], None]
ROWS, SHOWN, LISTED = 40, 25, 1000
"""The most rows of the matrix, which fill a printed page; of the exceedances that show at first;
and of those that the page holds."""
STYLE = {"savefig.dpi": 110}


def render(summary: Summary, matrix: Matrix, draw_each: Mapping[str, Draw]) -> str:
    exceedances, text_columns = _exceedances(summary, matrix)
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
        methods={name: methods(part) for name, part in summary["variables"].items()},
        tiles=tiles(summary | {"extent": None}, VERDICTS),
        shown=SHOWN,
        matrix=matrix,
        rows=matrix.listed(ROWS) if not matrix.pooled.note else [],
        exceedances=exceedances,
        text_columns=text_columns,
    )


def _exceedances(summary: Summary, matrix: Matrix) -> tuple[list[list[object]], int]:
    """The discoveries under a header, the latest first, and how many of the columns are text."""
    found = matrix.cells[matrix.cells["found"]]
    if found.empty:
        return [], 0
    found = found.assign(rank=matrix.rows.index.get_indexer(found[matrix.along]))
    found = found.sort_values(["moment", "rank"], ascending=[False, True]).head(LISTED)
    names, cells = [matrix.names[each] for each in found["variable"]], found.to_dict("records")
    words: dict[str, Sequence[object]] = {
        matrix.noun: matrix.labels(found),
        **({"time": matrix.times(found)} if matrix.along == "place" else {}),
        "variable": names,
        "limit": [answer_text.limit(summary["variables"][name]) for name in names],
    }
    numbers = {
        "reading": list(map(reading, found["reading"], found["bound"])),
        "estimate": list(map(figure, found["estimate"])),
        INTERVAL_NAME: [f"{figure(at['lower'])} to {figure(at['upper'])}" for at in cells],
        "null probability": [f"{each:.3f}" for each in found["null_prob"]],
    }
    kept = {name: column for name, column in (words | numbers).items() if any(column)}
    return [[*kept], *map(list, zip(*kept.values(), strict=True))], len(kept.keys() & words)
