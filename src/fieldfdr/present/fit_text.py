"""What was read and which models were fitted, in words, written from the JSON summary."""

from fieldfdr.advice import worded
from fieldfdr.errors import agreeing
from fieldfdr.likelihood.catalogue import LIKELIHOODS
from fieldfdr.present.text import (
    INTERVAL_NAME,
    Summary,
    columns,
    count,
    each_of,
    figure,
    join,
    section,
    wrap,
)

MARGIN = "two standard errors plus 4"
"""`predictive.plausibility.RULED_OUT` in words."""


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
    lines.append(
        agreeing(
            data["cells"],
            f"A cell is one place at one {along}; {data['cells']:,} [has|have] a reading.",
        )
    )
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
        if "+warp" in best["name"] and "+additive" not in best["name"]:
            scale += ", at the median reading"
        noise = f"{how} {figure(summary['noise_sd'])} (sd{scale})"
    said = (
        LIKELIHOODS[data["likelihood"]].true_value(data | {"scatter": summary["scatter"]}, noise),
        *_aggregated(summary),
    )
    return list(map(worded, said))


def _aggregated(summary: Summary) -> list[str]:
    if not any(map(summary.get, ("period", "zones", "window", "spell"))):
        return []
    data, kind = summary["data"], "mean" if summary["share"] is None else "share"
    kind = "spell" if summary["spell"] else kind
    kind = kind if summary["days"] is None else "day's mean"
    said = f"Each {kind} is of those true values, in every cell whether it was read or not."
    if data["se"] == 0:
        return [f"{said} So it is about the readings, with their gaps filled."]
    if data["exposure"] is not None and kind != "share":
        weight = "expected count" if data["strata"] else data["exposure"]
        return [f"{said} Rates are weighted by {weight}."]
    if data["likelihood"] == "gaussian":
        said += " To ask about the readings themselves, as a legal limit does, give --se 0."
    return [said]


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
    if about["method"] == "fixed":
        how = "all parameters fixed"
    elif about["method"] == "plugin":
        how = "parameters at their point estimates"
    else:
        draws = f"{about['draws']:,} draws of " if "draws" in about else ""
        how = "MCMC, " * (about["method"] == "mcmc") + f"averaged over {draws}the parameters"
    if "r_hat" in about:
        how += f", R-hat {about['r_hat']:.3f}"
    if "ess" in about:
        how += f", effective sample size {about['ess']:,.0f}"
    error = f"; error in a probability rarely over {about['error']:.3f}" if "error" in about else ""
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
    return rows if "discoveries" in summary else [row[:-1] for row in rows]


def models(summary: Summary) -> str:
    rows, details = model_rows(summary), []
    for model in summary["models"]:
        details.append(wrap(f"{model['name']}: {model['about']}.", "  "))
        details += [wrap(text, "      ") for text in (parameters(model), route(model))]
    which = (
        "Named models all count as plausible."
        if summary["named_models"]
        else f"A model is ruled out when it trails by over {MARGIN}."
    )
    key = f"Fit is how well each reading is predicted from the others (log score). {which}"
    return join(f"Models\n{columns(rows, left=2)}\n{wrap(key, '  ')}", "\n".join(details))


def checked(summary: Summary) -> str:
    checks = summary["checks"]
    verdict = "See the warnings." if checks["faults"] else "None of that is a cause for concern."
    return (
        f"Each predicted from the others, {checks['coverage']:.0%} of the readings fall in their "
        f"{INTERVAL_NAME}. The errors have skew {checks['skew']:.2f}, "
        f"{count(checks['outliers'], 'outlier')}, and an excess correlation of "
        f"{checks['dependence']:.2f}. {verdict}"
    )


def in_brief(summary: Summary) -> list[str]:
    """What the answer rests on, and the error of any approximation."""
    plausible = [model for model in summary["models"] if model["plausible"]]
    which = each_of(len(plausible), "model")
    which += " named" if summary["named_models"] else " that the data do not rule out"
    best = "" if len(plausible) == 1 else "the best is "
    lines = [
        f"The error rate holds under {which} ({best}{summary['best_model']}). Its "
        f"{INTERVAL_NAME}s hold {summary['checks']['coverage']:.0%} of the readings, each "
        "predicted from the others."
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
        models(summary),
        section("Plan", (f"{name}: {how}" for name, how in summary.get("plan", {}).items())),
        section("Does the best model fit?", [checked(summary)]),
    )
