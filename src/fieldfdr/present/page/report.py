"""Put the report together."""

from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import jinja2

from fieldfdr.decision.analysis import Analysis, pose
from fieldfdr.decision.findings import Rows
from fieldfdr.decision.question import Question
from fieldfdr.errors import InputError
from fieldfdr.parallel import Workers
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.present import answer_text, borders, calibration, comparison, fit_text, text, trends
from fieldfdr.present.comparison_plots import draw_sweep
from fieldfdr.present.page import figures
from fieldfdr.present.page.methods import methods
from fieldfdr.present.page.payload import payload
from fieldfdr.present.scene import stage
from fieldfdr.present.text import Summary
from fieldfdr.sensitivity.contrast import Contrast, pairwise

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

    A table's `analysis` adds the figures of its models, `compare` adds a contrast, and `calibrate`
    has rates in its summary.
    """
    scene = stage(answer, words.subject(summary))
    lead = [words.headline(summary), *words.answer(summary, False)]
    context: dict[str, Any] = {"matters": [SAMPLED], "pairs": {}}
    context |= dict.fromkeys(("rates", "disagreements", "sweeps", "figures", "matrices"), ())
    if contrast is not None:
        lead = [*comparison.verdict(summary)[:2], lead[0]]
        context["disagreements"] = comparison.disagreement_rows(contrast, DISAGREEMENTS)
        context["sweeps"] = [
            figures.embed(
                partial(draw_sweep, summary, what),
                f"If {comparison.covariance(summary['best_model'])} is true, but is used rescaled.",
            )
            for what in summary["scaling"]
        ]
    if "rates" in summary:
        lead = [*calibration.verdict(summary), lead[0]]
        context["rates"] = calibration.rows(summary)
        context["rates_figure"] = figures.embed(
            partial(calibration.draw, summary=summary), calibration.KEY
        )
    if analysis is not None:
        context |= _models(analysis, summary)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fieldfdr.present", "page"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("trends.html" if words is trends else "report.html").render(
        context,
        lead=lead,
        subject=scene.value,
        methods=(trends.methods if words is trends else methods)(summary),
        summary=summary,
        trends=trends,
        text=text,
        answer_text=answer_text,
        fit_text=fit_text,
        caveats=scene.caveats,
        data=payload(answer.chunk, scene),
        credit=borders.CREDIT if "north" in scene.frame and scene.borders else "",
        on_steps=round(summary["alpha"], 3) == summary["alpha"],
    )


def _models(analysis: Analysis, summary: Summary) -> dict[str, Any]:
    """The sections on whether the covariance matters, and on whether the best model fits."""
    fit = figures.fit_figures(analysis.hypotheses.observations, analysis.ensemble)
    context: dict[str, Any] = {"figures": list(fit)}
    try:
        pairs = summary if "cross_fdr" in summary else summary | _pairs(analysis)
    except InputError as error:
        return context | {"matters": [f"The models could not be set against each other. {error}"]}
    context |= {"matters": comparison.verdict(pairs), "pairs": comparison.pair_tables(pairs)}
    return context | {"matrices": list(figures.matrices(pairs))}


def _pairs(analysis: Analysis) -> Summary:
    """The models against each other at the readings, where the paper's divergence is defined."""
    question, observations = analysis.hypotheses.question, analysis.hypotheses.observations
    if analysis.hypotheses.cells is not observations.cells or question.rule.control != "fdr":
        plain = Question(question.below, question.above, replace(question.rule, control="fdr"))
        analysis = Analysis.of(pose(observations, plain), analysis.ensemble, Predictions())
    with Workers().here():
        return analysis.chunk.counts() | pairwise(analysis).summary
