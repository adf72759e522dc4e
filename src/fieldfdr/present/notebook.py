"""What a notebook shows: the answer, its picture, and the models as a table."""

import html
from collections.abc import Callable
from typing import TYPE_CHECKING

from fieldfdr.present import fit_text
from fieldfdr.present.canvas import data_uri
from fieldfdr.present.text import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(
    brief: str, whole: str, summary: Summary, draw: Callable[["Figure"], None] | None
) -> str:
    answer = brief.partition("\n\n")[0]
    parts = [f"<pre>{html.escape(answer)}</pre>"]
    parts += [f"<p><b>Warning.</b> {html.escape(each)}</p>" for each in summary["warnings"]]
    if draw is not None:
        image = data_uri(draw, "png", {"savefig.dpi": 80})
        parts.append(f'<img alt="A picture of the answer" src="{image}">')
    if "best_model" in summary:
        header, *rows = fit_text.model_rows(summary)
        lines = [_row(header, "th"), *(_row(row, "td") for row in rows)]
        parts.append(f"<table>{''.join(lines)}</table>")
    parts.append(f"<details><summary>All of it</summary><pre>{html.escape(whole)}</pre></details>")
    return "".join(parts)


def _row(cells: list[object], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(each))}</{tag}>' for each in cells)}</tr>"
