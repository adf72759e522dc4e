"""The summary in words."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from fieldfdr.advice import at_command_line, worded
from fieldfdr.likelihood.catalogue import LIKELIHOODS
from fieldfdr.present import highlights

Summary = dict[str, Any]
WIDTH = 96
ADJECTIVES = {"day": "daily ", "month": "monthly ", "season": "seasonal ", "year": "yearly "}


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def figure(value: float) -> str:
    """Four significant digits, and all the digits before the point."""
    if 0.999 < abs(value) < 1:
        return f"{value:.7g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(
        worded(text), WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def section(title: str, paragraphs: Iterable[str]) -> str:
    body = [wrap(text, "  ") for text in paragraphs]
    return "\n".join([title, *body]) if body else ""


def columns(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """An aligned table; the first `left` columns are text and the rest are numbers."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  "
        + "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def join(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def level(summary: Summary) -> str:
    alpha = percent(summary["alpha"])
    return {
        "fdr": f"at a false discovery rate of {alpha}",
        "fdx": f"with at most a {alpha} chance that over {percent(summary['tolerance'])} are false",
        "fwer": f"with at most a {alpha} chance that any is false",
    }[summary["control"]]


def noun(summary: Summary) -> str:
    """What one hypothesis is about."""
    period, zones = summary.get("period"), summary.get("zones")
    if not period and not zones:
        return "cell"
    unit = "zone" if zones else "place"
    if period in (None, "all"):
        return unit if period or summary["data"]["times"] == 1 else f"{unit}-time"
    return f"{unit}-{period}" if zones or summary["data"]["sites"] > 1 else period


def subject(summary: Summary) -> str:
    """What is estimated for each hypothesis."""
    quantity, period = summary["data"]["quantity"], summary["period"]
    if summary["share"] is not None:
        return f"share {summary['question']}"
    if not period and not summary["zones"]:
        return str(quantity)
    return f"{ADJECTIVES.get(period, '')}mean {quantity}"


def _past(summary: Summary) -> str:
    unit, question = summary["data"]["unit"], summary["question"]
    return f"{question} {unit}" if unit and question[-1].isdigit() else str(question)


def claim(summary: Summary) -> str:
    if "data" not in summary:
        return "the threshold is passed"
    if summary["share"] is None:
        return f"the true {subject(summary)} is {_past(summary)}"
    whole = " and ".join(["zone"] * bool(summary["zones"]) + ["time"] * bool(summary["period"]))
    return (
        f"the true {summary['data']['quantity']} is {_past(summary)} for more than "
        f"{percent(summary['share'])} of the {whole}"
    )


def headline(summary: Summary) -> str:
    found, tested = summary["discoveries"], summary["tested"]
    if not found:
        where = f"none of {count(tested, noun(summary))}"
        return f"No discoveries: in {where} can we say that {claim(summary)}, {level(summary)}."
    where = f"all {tested:,}" if found == tested else f"{found:,} of {tested:,}"
    return f"T{claim(summary)[1:]} in {where} {noun(summary)}s, {level(summary)}."


def answer(summary: Summary, verbose: bool = True) -> list[str]:
    """What stands behind the headline. Unless `verbose`, counts of none are left out."""
    several = sum(model["plausible"] for model in summary["models"]) > 1
    lines = []
    if summary["discoveries"]:
        found, false = (
            count(summary["discoveries"], "discovery", "discoveries"),
            summary["expected_false"],
        )
        expected = f"at most {false:,.1f} under any plausible model" if several else f"{false:,.1f}"
        lines.append(f"{found}; expected to be false: {expected}.")
    elif summary["smallest_level"] is None:
        lines.append(
            f"No level would give one: every null probability is above max_null "
            f"({summary['max_null']:g})."
        )
    elif summary["smallest_level"] > 0.99:
        lines.append("No useful level would give one: every cell is all but sure not to pass.")
    else:
        smallest = float(f"{summary['smallest_level'] * 1.005:.3g}")  # rounded up
        lines.append(f"The smallest level (alpha) that would give one is {smallest:g}.")
    lines += highlights.in_words(summary)
    if several and (verbose or summary["fragile"]):
        lines.append(
            f"Fragile: {count(summary['fragile'], f'more {noun(summary)}')} that some plausible "
            "model discovers, but the models together do not."
        )
    elif verbose:
        lines.append("Fragile: none, as the answer rests on one model.")
    if summary["max_null"] < 1 and (verbose or summary["held_back"]):
        lines.append(
            f"Held back by max_null: {count(summary['held_back'], noun(summary))} that the level "
            f"would allow, but with over a {percent(summary['max_null'])} chance of being false."
        )
    if doubted := summary.get("doubted_readings"):
        lines.append(
            f"Put down to noise: {count(doubted, 'reading')} well past the threshold, but not "
            "discovered because of the fitted noise. If the instrument is better than that, give "
            "its error with --se."
        )
    return list(map(worded, lines + other_sites(summary)))


def other_sites(summary: Summary) -> list[str]:
    """The question put to the readings, where places without any are tested."""
    if not (check := summary.get("other_sites")):
        return []
    rate = "" if summary["control"] == "fdr" else f" at an FDR of {percent(summary['alpha'])}"
    start = f"Check: from the other sites alone{rate},"
    if not check["discoveries"]:
        return [f"{start} none of the {check['readings']:,} readings would have been discovered."]
    return [
        f"{start} {check['discoveries']:,} of the {check['readings']:,} readings would have been "
        f"discovered. Of those, {check['not_past']:,} "
        f"({percent(check['not_past'] / check['discoveries'])}) "
        f"{'is' if check['not_past'] == 1 else 'are'} not past the threshold; the models expect up "
        f"to {check['expected_not_past']:,.1f}, noise included."
    ]


def what_was_read(summary: Summary) -> list[str]:
    data = summary["data"]
    along = "depth" if "depth" in data["columns"] else "time"
    sites, times = count(data["sites"], "place"), count(data["times"], along)
    shape = sites if data["times"] == 1 else times if data["sites"] == 1 else f"{sites} and {times}"
    if "depths" in data:
        along, shape = "depth and time", f"{sites}, {count(data['depths'], 'depth')} and "
        shape += count(data["times"], "time")
    step = f", in steps of {data['time_step']}" if data["time_step"] else ""
    lines = [f"{count(data['rows'], 'row')} of {data['source']}: {shape}{step}."]
    lines.append(f"A cell is one place at one {along}; {data['cells']:,} have a reading.")
    if data["rows_without_value"]:
        lines[-1] += f" {count(data['rows_without_value'], 'row has', 'rows have')} no value."
    repeats = data["rows_used"] - data["cells"]
    if repeats and (data["exposure"] is not None or data["trials"] is not None):
        lines[-1] += " The counts of each cell were added up."
    elif repeats:
        lines[-1] += f" {count(repeats, 'row is a replicate', 'rows are replicates')} of another."
    used = [f"{role} = {name}" for role, name in data["columns"].items()]
    sizes = [role for role in ("exposure", "trials", "se") if isinstance(data[role], str)]
    used += [f"{role} = {data[role]}" for role in sizes]
    used += [f"covariate = {name} ({kind})" for name, kind in data["covariates"].items()]
    lines.append(f"Columns used: {', '.join(used)}.")
    return lines + summary["notes"]


def true_value(summary: Summary) -> list[str]:
    data, noise = summary["data"], ""
    if summary["noise_sd"] is not None:
        best = next(model for model in summary["models"] if model["name"] == summary["best_model"])
        how = "is set at" if "noise_var" in best["fixed"] else "is estimated at"
        scale = f" on the {data['transform']} scale" if data["transform"] else ""
        scale += ", at the median reading" * (
            "+warp" in best["name"] and "+additive" not in best["name"]
        )
        noise = f"{how} {figure(summary['noise_sd'])} (sd{scale})"
    said = LIKELIHOODS[data["likelihood"]].true_value(data, noise), *_aggregated(summary)
    return list(map(worded, said))


def _aggregated(summary: Summary) -> list[str]:
    if not summary.get("period") and not summary.get("zones"):
        return []
    data, kind = summary["data"], "mean" if summary["share"] is None else "share"
    said = f"Each {kind} is of those true values, in every cell whether it was read or not."
    if data["se"] == 0:
        return [f"{said} So it is about the readings, with their gaps filled."]
    if data["exposure"] is not None and kind == "mean":
        return [
            f"{said} Rates are weighted by "
            f"{'expected count' if data['strata'] else data['exposure']}."
        ]
    measured = data["likelihood"] == "gaussian"
    return [
        said
        + " To ask about the readings themselves, as a legal limit does, give --se 0." * measured
    ]


def fit_in_words(model: Summary, summary: Summary) -> str:
    if model["name"] == summary["best_model"]:
        return "best"
    return f"{-model['loo_deficit']:+,.1f} ± {model['loo_deficit_se']:,.1f}"


def parameters(model: Summary) -> str:
    parts = []
    by_time = {
        name: at for name, at in model["parameters"].items() if name.startswith("signal_var_")
    }
    for name, value in model["parameters"].items():
        if name not in by_time:
            unit, fixed = model["units"][name], " (fixed)" if name in model["fixed"] else ""
            parts.append(f"{name} {figure(value)} {unit}".strip() + fixed)
            if name == "range":
                parts[-1] += f" (5% correlation at {figure(model['distance_at_5_percent'])})"
    if by_time:
        parts.append(
            f"signal_var_1 to signal_var_{len(by_time)} from {figure(min(by_time.values()))} to "
            f"{figure(max(by_time.values()))} {model['units']['signal_var_1']}"
        )
    return "; ".join(parts)


def route(model: Summary) -> str:
    """How the model was computed."""
    about = model["inference"]
    if about["method"] == "importance":
        how = f"averaged over {about['draws']:,} parameter draws"
    elif about["method"] == "mcmc":
        why = ", as the quick route was unreliable" if about["fall_back"] else ""
        how = (
            f"MCMC{why}: {about['draws']:,} draws, R-hat {about['r_hat']:.3f}, "
            f"effective sample size {about['ess']:,.0f}"
        )
    else:
        how = {
            "plugin": "parameters at their point estimates",
            "fixed": "all parameters fixed",
            "quadrature": "averaged over the variances",
            "laplace": "averaged over a few parameter values around their mode",
        }[about["method"]]
    error = ""
    if "error" in about:
        error = f"; error in a probability about {about['typical_error']:.3f}"
        error += f", rarely over {about['error']:.3f}"
    solver = f"{model['solver'].capitalize()} solver"
    if "approximation_error" in about:
        off = f"off by about {about['approximation_error']:.3f} in a borderline probability"
        solver = f"Vecchia approximation, {off} on a patch that was also solved exactly"
        if model["solver"] == "tiles":
            solver = f"Overlapping tiles, {off} against an exact solve with twice the overlap"
    pilot = f" (found on {about['pilot']})" if "pilot" in about else ""
    return f"{solver}; {how}{pilot}{error}."


def model_rows(summary: Summary) -> list[list[object]]:
    rows: list[list[object]] = [["model", "plausible", "fit", "discoveries"]]
    for model in summary["models"]:
        found = "" if model.get("discoveries") is None else f"{model['discoveries']:,}"
        plausible = "yes" if model["plausible"] else "no"
        rows.append([model["name"], plausible, fit_in_words(model, summary), found])
    return rows


def models(summary: Summary) -> str:
    rows, details = model_rows(summary), []
    for model in summary["models"]:
        details.append(wrap(f"{model['name']}: {model['about']}.", "  "))
        details += [wrap(text, "      ") for text in (parameters(model), route(model))]
    which = (
        "Named models all count as plausible."
        if summary["named_models"]
        else "A model is ruled out when it trails by over two standard errors plus 4."
    )
    key = f"Fit is how well each reading is predicted from the others (log score). {which}"
    return join(f"Models\n{columns(rows, left=2)}\n{wrap(key, '  ')}", "\n".join(details))


GUARANTEE = (
    "The error rate holds under each plausible model, given its priors. It says nothing of a "
    "field that is unlike all of them."
)


def checked(summary: Summary) -> str:
    checks = summary["checks"]
    verdict = "See the warnings." if checks["faults"] else "None of that is a cause for concern."
    return (
        f"Each predicted from the others, {checks['coverage']:.0%} of the readings fall in their "
        f"90% interval. The errors have skew {checks['skew']:.2f}, "
        f"{count(checks['outliers'], 'outlier')}, and an excess correlation of "
        f"{checks['dependence']:.2f}. {verdict}"
    )


def in_brief(summary: Summary) -> list[str]:
    """What the answer rests on, and the error of any approximation."""
    plausible = [model for model in summary["models"] if model["plausible"]]
    which = "the one model" if len(plausible) == 1 else f"each of the {len(plausible)} models"
    which += " named" if summary["named_models"] else " that the data do not rule out"
    best = "" if len(plausible) == 1 else "the best is "
    lines = [
        f"The error rate holds under {which} ({best}{summary['best_model']}). Its 90% intervals "
        f"hold {summary['checks']['coverage']:.0%} of the readings, each predicted from the others."
    ]
    errors = {
        each["inference"].get("approximation_error", -1): each["solver"] for each in plausible
    }
    if (worst := max(errors)) >= 0:
        name = (
            "Overlapping tiles are" if errors[worst] == "tiles" else "The Vecchia approximation is"
        )
        lines[0] += f" {name} off by about {max(worst, 0.001):.3f} in a borderline probability."
    return lines


def describe_fit(summary: Summary, verbose: bool = True) -> str:
    read = (
        section("Warnings", summary["warnings"]),
        section("What was read", what_was_read(summary)),
    )
    if not verbose:
        return join(*read, section("What it rests on", true_value(summary) + in_brief(summary)))
    return join(
        *read,
        section('What "true value" means here', true_value(summary)),
        section("Ruled out early", summary.get("screened", [])),
        models(summary),
        section("Does the best model fit?", [checked(summary)]),
    )


def describe_selection(summary: Summary) -> str:
    alone = [
        f"{model['name']}: {count(model['discoveries'], 'discovery', 'discoveries')} alone."
        for model in summary["models"]
    ]
    return join(
        section(wrap(headline(summary)), answer(summary)),
        section("Warnings", summary["warnings"]),
        section("What was read", alone + summary["notes"]),
        wrap("The error rate holds if the model behind these probabilities does."),
    )


def describe_result(summary: Summary, verbose: bool) -> str:
    top = section(wrap(headline(summary)), answer(summary, verbose))
    more = "--verbose" if at_command_line.get() else "print(result.describe())"
    return join(
        top, describe_fit(summary, verbose), wrap(GUARANTEE if verbose else f"For more: {more}")
    )
