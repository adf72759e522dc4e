"""Put the report together."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import jinja2

from fieldfdr.decision.analysis import Analysis
from fieldfdr.decision.findings import Rows
from fieldfdr.present import answer_text, borders, calibration, comparison, fit_text, text, trends
from fieldfdr.present.canvas import data_uri
from fieldfdr.present.page.charts import charts
from fieldfdr.present.page.methods import methods
from fieldfdr.present.page.payload import payload
from fieldfdr.present.page.tiles import tiles
from fieldfdr.present.staging import stage
from fieldfdr.present.text import Summary
from fieldfdr.sensitivity.contrast import Contrast, crossed
from fieldfdr.sensitivity.scaling import cross_fdr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DISAGREEMENTS = 40
"""The most disagreements that are listed, which fill about a screen."""
SAMPLED = (
    "Only the plausible models were solved on the whole grid, and the answer holds under each. "
    "Their fit is judged on the sample."
)


def render(
    answer: Rows,
    summary: Summary,
    words: ModuleType,
    analysis: Analysis | None,
    contrast: Contrast | None,
) -> str:
    """The page for any result, in the `words` of `answer_text` or of `trends`.

    A table's `analysis` adds the charts of its models, `compare` adds a contrast, and `calibrate`
    has rates in its summary.
    """
    scene, marks = stage(answer, words.subject(summary), summary), words.marks(summary)
    lead = [words.headline(summary)]
    context: dict[str, Any] = {"matters": [SAMPLED], "pairs": {}, "cross": None}
    context |= dict.fromkeys(("rates", "disagreements", "sweeps", "charts"), ())
    if analysis is not None:
        context |= _models(analysis, summary)
    if contrast is not None:
        lead = comparison.verdict(summary)[:1] + lead
        context |= _contrast(contrast, summary)
    if "rates" in summary:
        lead = calibration.verdict(summary) + lead
        picture = _embed(partial(calibration.draw, summary=summary), calibration.KEY)
        context |= {"rates": calibration.rows(summary), "rates_figure": picture}
    paragraph = (trends.methods if words is trends else methods)(summary)
    return template("trends.html" if words is trends else "report.html").render(
        context,
        title=words.title(summary),
        lead=lead,
        tiles=tiles(summary, marks),
        details=words.answer(summary, False),
        scene=scene,
        methods=paragraph.partition(" References: "),
        summary=summary,
        trends=trends,
        text=text,
        answer_text=answer_text,
        fit_text=fit_text,
        data=payload(answer.chunk, scene, marks) | {"charts": context["charts"]},
        credit=borders.CREDIT if "north" in scene.frame and scene.borders else "",
        on_steps=round(summary["alpha"], 3) == summary["alpha"],
    )


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fieldfdr.present", "page"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(name)


def _embed(draw: Callable[["Figure"], None], caption: str) -> dict[str, str]:
    style = {"font.size": 10, "svg.hashsalt": "fieldfdr"}
    return {"source": data_uri(draw, "svg", style), "caption": caption}


def _models(analysis: Analysis, summary: Summary) -> dict[str, Any]:
    """The sections on whether the covariance matters, and on whether the best model fits.

    The models are set against each other on the hypotheses of the answer itself, so that every
    count on the page is of the same question, and nothing is solved again.
    """
    chunk = analysis.chunk
    if "cross_fdr" not in summary:
        summary = summary | crossed(chunk.null_probs, chunk.decision.alone)
    names, cross = list(chunk.null_probs), summary["cross_fdr"]
    rows = comparison.square({true: {at: cross[true][at] for at in names} for true in names}, float)
    guarded = [cross_fdr(each, chunk.decision.discovery) for each in chunk.null_probs.values()]
    rows = [[*row, last] for row, last in zip(rows, ["the answer", *guarded], strict=True)]
    return {
        "charts": list(charts(analysis.hypotheses.observations, analysis.ensemble)),
        "matters": comparison.verdict(summary),
        "cross": rows if len(names) > 1 else None,
    }


def _contrast(contrast: Contrast, summary: Summary) -> dict[str, Any]:
    from fieldfdr.present.comparison_plots import draw_sweep

    caption = f"If {comparison.covariance(summary['best_model'])} is true, but is used rescaled."
    return {
        "pairs": comparison.pair_tables(summary),
        "disagreements": comparison.disagreement_rows(contrast, DISAGREEMENTS),
        "sweeps": [_embed(partial(draw_sweep, summary, at), caption) for at in summary["scaling"]],
    }
