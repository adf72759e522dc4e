"""What a notebook shows: the answer, its picture, and the models as a table."""

import base64
import html
import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from fieldfdr.present import text
from fieldfdr.present.canvas import STYLE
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
        parts.append(f'<img alt="A picture of the answer" src="{_image(draw)}">')
    if "best_model" in summary:
        header, *rows = text.model_rows(summary)
        lines = [_row(header, "th"), *(_row(row, "td") for row in rows)]
        parts.append(f"<table>{''.join(lines)}</table>")
    parts.append(f"<details><summary>All of it</summary><pre>{html.escape(whole)}</pre></details>")
    return "".join(parts)


def _row(cells: list[object], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(each))}</{tag}>' for each in cells)}</tr>"


def _image(draw: Callable[["Figure"], None]) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE):
        draw(figure := Figure())
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=80)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
