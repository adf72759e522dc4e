"""What all pictures share: the style, the marks for each verdict, and saving."""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fieldfdr.io.output.write import PathLike, check_destination, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
REPORT_FORMATS = (".html", ".htm")

INK, SOFT, ACCENT = "#1c2430", "#566170", "#1f4e79"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a station may be called $5 or $6
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": SOFT,
    "legend.title_fontsize": 8,
    "axes.edgecolor": "#9aa0a6",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "legend.frameon": False,
    "date.autoformatter.hour": "%Y-%m-%d\n%H:%M",
    "date.autoformatter.minute": "%Y-%m-%d\n%H:%M",
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.15,
}


@dataclass(frozen=True)
class Mark:
    """Marks differ in shape and in lightness, so that none depends on colour vision."""

    label: str
    marker: str
    colour: str
    size: float
    edge: str = "none"
    small: str | None = None

    @property
    def fill(self) -> str:
        """The colour of a pixel or a polygon."""
        return "#ffffff" if self.marker == "x" else self.colour

    @property
    def speck(self) -> str:
        """The colour of a mark that is too small for an outline, and must still show on white."""
        return self.small or self.colour


UNTESTED = Mark("not tested", "x", "#80868b", 0.6)
CLEAR = Mark("clear", "o", "#cfe6f5", 0.8, edge="#2f6f9f", small="#a9d0ec")
UNDECIDED = Mark("undecided", "D", "#e9aa48", 0.7, edge="#6b4500")
PAST = Mark("past the threshold", "^", "#8c1d18", 1.4, edge="#ffffff")
VERDICTS = (UNTESTED, CLEAR, UNDECIDED, PAST)
"""They darken from clear to past, so that their order shows in grey too."""
NOT_FOUND = Mark("not a discovery", "o", "#dfe1e4", 0.7, edge="#80868b", small="#c4c8cd")
"""Where nothing can be cleared, the rest is grey, since blue would say that it is safe."""


class Drawn(NamedTuple):
    """What a layout tells the title and the key: its size in inches, and what it left out."""

    width: float
    height: float
    note: str = ""
    contour: bool = False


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
