"""What all pictures share: the style, the marks for each verdict, and saving."""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fieldfdr.io.output.write import PathLike, check_destination, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
REPORT_FORMATS = (".html", ".htm")

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a station may be called $5 or $6
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.edgecolor": "#9aa0a6",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "xtick.color": "#5f6368",
    "ytick.color": "#5f6368",
    "legend.frameon": False,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
}


@dataclass(frozen=True)
class Mark:
    """Marks differ in shape and in lightness, so that none depends on colour vision."""

    label: str
    marker: str
    colour: str
    size: float
    edge: str = "none"

    @property
    def fill(self) -> str:
        """The colour of a pixel or a polygon."""
        return "#f1f1f1" if self.marker == "x" else self.colour


UNTESTED = Mark("not tested", "x", "#80868b", 0.6)
PLAIN = Mark("not a discovery", "o", "#bcd3e6", 0.7)
FRAGILE = Mark("fragile", "D", "#f0a30a", 0.9, edge="#4a3200")
DISCOVERY = Mark("discovery", "^", "#8c1d18", 1.3)
MARKS = (UNTESTED, PLAIN, FRAGILE, DISCOVERY)

CLEAR = Mark("clear", "o", "#cfe6f5", 0.8, edge="#2f6f9f")
UNDECIDED = Mark("undecided", "D", "#e59f2e", 0.7, edge="#6b4500")
PAST = Mark("past the threshold", "^", "#8c1d18", 1.4, edge="#ffffff")
VERDICTS = (UNTESTED, CLEAR, UNDECIDED, PAST)
"""They darken from clear to past, so that their order shows in grey too."""


def picture(
    draw: Callable[["Figure"], None], path: PathLike | None, inputs: Iterable[str] = ()
) -> "Figure":
    """Draw a figure, and save it if there is a path."""
    import matplotlib
    from matplotlib.figure import Figure

    if path is not None:
        check_destination(path, PICTURE_FORMATS, inputs)
    with matplotlib.rc_context(STYLE):
        if path is None:
            from matplotlib import pyplot  # only a pyplot figure can be shown

            figure = pyplot.figure()
        else:
            figure = Figure()
        draw(figure)
        if path is not None:
            with replacing(path) as scratch:
                figure.savefig(scratch)
    return figure


def data_uri(draw: Callable[["Figure"], None], kind: str, style: dict[Any, Any]) -> str:
    """Draw a figure as "png" or "svg", in the form that a page can embed."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE | style):
        draw(figure := Figure())
        # With no date in it, the same figure gives the same bytes.
        figure.savefig(buffer := io.BytesIO(), format=kind, metadata={"Date": None})
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(buffer.getvalue()).decode()}"
