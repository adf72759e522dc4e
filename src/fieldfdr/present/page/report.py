"""Put the report together."""

from dataclasses import replace
from functools import partial
from typing import Any

import jinja2

from fieldfdr.decision.findings import Findings, find
from fieldfdr.decision.guarded import Decision
from fieldfdr.errors import InputError
from fieldfdr.observations.groups import Grouping
from fieldfdr.observations.targets import Where
from fieldfdr.parallel import Workers
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.present import answer_text, borders, calibration, comparison, fit_text, text, trends
from fieldfdr.present.comparison_plots import draw_sweep
from fieldfdr.present.page import figures
from fieldfdr.present.page.methods import methods
from fieldfdr.present.page.payload import payload
from fieldfdr.present.scene import Scene, stage
from fieldfdr.present.text import Summary
from fieldfdr.sensitivity.contrast import Contrast, pairwise
from fieldfdr.trends.findings import TrendFindings


def render(findings: Findings, summary: Summary, contrast: Contrast | None = None) -> str:
    """The page. `compare` adds a contrast, and `calibrate` has rates in its summary."""
    scene = stage(findings, answer_text.subject(summary))
    lead = [answer_text.headline(summary), *answer_text.answer(summary, verbose=False)]
    context: dict[str, Any] = {"sweeps": [], "matrices": [], "disagreements": None, "rates": None}
    if contrast is not None:
        lead = [*comparison.verdict(summary)[:2], lead[0]]
        context["disagreements"] = comparison.disagreement_rows(contrast, 40)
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
    try:
        pairs = summary if contrast else summary | _pairs(findings)
        context |= {"matters": comparison.verdict(pairs), "pairs": comparison.pair_tables(pairs)}
        context["matrices"] = list(figures.matrices(pairs))
    except InputError as error:
        context |= {
            "matters": [f"The models could not be set against each other. {error}"],
            "pairs": {},
        }

    context |= {"figures": list(figures.fit_figures(findings)), "methods": methods(summary)}
    return _fill("report.html", context | {"lead": lead}, summary, findings.decision, scene)


def render_trends(findings: TrendFindings, summary: Summary) -> str:
    scene = trends.stage(findings, summary)
    scene = replace(scene, frame=scene.frame.drop(columns="reading"))
    context = {
        "lead": [trends.headline(summary), *trends.answer(summary)],
        "rates": None,
        "subject": trends.subject(summary),
        "errors": trends.errors(summary),
        "guarantee": trends.GUARANTEE,
        "methods": trends.methods(summary),
    }
    return _fill("trends.html", context, summary, findings.decision, scene)


def render_grid(summary: Summary, scene: Scene, decision: Decision) -> str:
    lead = [answer_text.headline(summary), *answer_text.answer(summary, verbose=False)]
    context: dict[str, Any] = dict.fromkeys(
        ("rates", "disagreements", "sweeps", "figures", "matrices"), ()
    )
    context |= {"lead": lead, "pairs": {}, "methods": methods(summary)}
    return _fill("grid.html", context, summary, decision, scene)


def _fill(
    template: str, context: dict[str, Any], summary: Summary, decision: Decision, scene: Scene
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fieldfdr.present", "page"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(
        context,
        summary=summary,
        text=text,
        answer_text=answer_text,
        fit_text=fit_text,
        caveats=scene.caveats,
        data=payload(decision, scene),
        credit=borders.CREDIT if "north" in scene.frame and scene.borders else "",
        on_steps=round(summary["alpha"], 3) == summary["alpha"],
    )


def _pairs(findings: Findings) -> Summary:
    """The models against each other at the readings, where the paper's divergence is defined."""
    question = findings.question
    if findings.cells is not findings.observations.cells or question.rule.control != "fdr":
        plain = replace(
            question, where=Where(), grouping=Grouping(), rule=replace(question.rule, control="fdr")
        )
        findings = find(findings.observations.afresh(), findings.ensemble, plain, Predictions())
    with Workers().here():
        return findings.decision.counts() | pairwise(findings).summary
