"""A paragraph for the methods section of a paper, which says only what this fit did."""

from collections.abc import Iterator

from fieldfdr.covariance.catalogue import parse_model
from fieldfdr.data.harmonics import PREFIX, SLOPE
from fieldfdr.decision.running_bounds import BOUNDED_RUNS
from fieldfdr.errors import listing
from fieldfdr.likelihood.catalogue import LIKELIHOODS
from fieldfdr.predictive.scale import TAILS
from fieldfdr.present.answer_text import claim, noun
from fieldfdr.present.fit_text import MARGIN
from fieldfdr.present.references import RULES, with_references
from fieldfdr.present.text import Summary, count, each_of, percent

CITATION = (
    "The Influence of Misspecified Covariance on False Discovery Control when Using Posterior "
    "Probabilities (Liang, Habiger and Min 2017)"
)
_PROPAGATION = "expectation propagation"
_ROUTES = {
    "importance": "integrated out by importance sampling",
    "mcmc": "integrated out by MCMC",
    "laplace": "averaged over a Gaussian approximation at their mode",
    "plugin": "set at their posterior mode",
    "fixed": "fixed in advance",
}
_KERNELS = {"matern32": "Matérn 3/2", "matern52": "Matérn 5/2"}
_TAILS = (
    "each cell's predictive distribution has Student t tails, and a scale regressed on the "
    "predicted level and the local roughness, both fitted to cross-validation errors; wild "
    "readings are taken as"
)
ADDITIONS = {
    "stretch": "the covariance is geometrically anisotropic",
    "warp": "the process is of a fitted SU transform of the readings (Johnson 1949)",
    "additive": "the noise has one variance on the data's own scale",
    "local": f"{_TAILS} real",
    "outliers": f"{_TAILS} errors of measurement",
    "hotspots": "each cell is a mixture of a background and a rare hot spot, fitted to the counts",
    "exact": "the fitted noise is taken as a nugget of real variation, so the readings are exact",
}
_SCATTER = {
    "either": "As the measurement error was not known, we allowed both that the scatter which the "
    "models cannot place is error and that it is real.",
    "replicates": "The measurement error was estimated from the replicates.",
    "error": "All the scatter that the models cannot place was taken as measurement error.",
}
OFFSET_NOTE, DRAWS_NOTE = "Tried on the readings", "The chances come from"
SCALED_NOTE, OWN_YEAR_NOTE = "in proportion to it", "own year left out"
EDGE_NOTE, HISTORY_NOTE = "The readings point to no true value", "Only as much history"
"""Words by which the summary's notes on those steps are known."""


def methods(summary: Summary) -> str:
    plausible = [model for model in summary["models"] if model["plausible"]]
    parts = (_model, _covariances, _computation, _decision)
    sentences = [sentence for part in parts for sentence in part(summary, plausible)]
    sentences.append(
        f"The analysis builds on {CITATION}, and used fieldfdr {summary['fieldfdr_version']} with "
        f"seed {summary['seed']}."
    )
    paragraph = " ".join(sentences).replace("al..", "al.")
    return with_references(paragraph.replace(_PROPAGATION, f"{_PROPAGATION} after Minka 2001"))


def _all(items: list[str]) -> str:
    """All of them, with none left out."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _noted(summary: Summary, words: str) -> list[str]:
    return [note for note in summary["notes"] if words in note]


def _model(summary: Summary, plausible: list[Summary]) -> Iterator[str]:
    data = summary["data"]
    unit = f" ({data['unit']})" if data["unit"] else ""
    scale = f" on the {data['transform']} scale" if data["transform"] else ""
    observed = LIKELIHOODS[data["likelihood"]].method(data)
    yield (
        f"We modelled {data['quantity']}{unit} in {count(data['cells'], 'cell')}{scale} as a "
        f"Gaussian process, {observed}."
    )
    terms = {model["name"]: _terms(data, model) for model in plausible}
    common = [
        term for term in terms[plausible[0]["name"]] if all(term in at for at in terms.values())
    ]
    further: dict[str, list[str]] = {}
    for name, model_terms in terms.items():
        if more := [term for term in model_terms if term not in common]:
            further.setdefault(_all(more), []).append(name)
    others = "".join(f"; in {_all(names)} it also had {more}" for more, names in further.items())
    mean = f"had {_all(['an intercept', *common])}" if common else "was constant"
    yield f"Its mean {mean}{others}."
    if normal := data["normal"]:
        yield from _normal(summary, normal)
    if summary["scatter"] in _SCATTER:
        yield _SCATTER[summary["scatter"]]


def _normal(summary: Summary, normal: Summary) -> Iterator[str]:
    scaled, apart = (bool(_noted(summary, each)) for each in (SCALED_NOTE, OWN_YEAR_NOTE))
    yield (
        f"The process was of the departures from each place's normal, the mean of {normal['of']} "
        f"from {normal['first']} to {normal['last']}, which we took as a definition"
        + "; their standard deviation was linear in that normal" * scaled
        + "."
    )
    if apart:
        yield "For the fit, each reading's own year was left out of that mean."
    for note in _noted(summary, EDGE_NOTE):
        edge = note.partition(EDGE_NOTE)[2].partition(", so")[0]
        yield f"Predictive distributions were truncated to exclude true values{edge}."
    if "percentile" in summary["question"]:
        daily = ", with no bootstrap inside the base years" * ("days" in normal["of"])
        yield f"Percentiles were of type 8 (Hyndman and Fan 1996){daily}."


def _terms(data: Summary, model: Summary) -> list[str]:
    """Those of its mean, but for the intercept."""
    terms = [
        f"a linear term in {name}" if kind == "numeric" else f"a level for each {name}"
        for name, kind in data["covariates"].items()
    ]
    if SLOPE in model["parameters"] or "depths" in data:
        terms.append("a linear term in depth")
    orders: dict[str, set[str]] = {}
    for name in model["parameters"]:
        if name.startswith(PREFIX) and (parts := name.split("_"))[1] in ("day", "year"):
            orders.setdefault(parts[1], set()).add(name[-1])
    return terms + [f"{count(len(at), 'harmonic')} of the {cycle}" for cycle, at in orders.items()]


def _covariances(summary: Summary, plausible: list[Summary]) -> Iterator[str]:
    names = [model["name"] for model in plausible]
    if summary["named_models"]:
        yield f"We specified the covariance as {_all(names)}."
    else:
        exact = " The +exact forms were ranked among themselves." * (summary["scatter"] == "either")
        yield (
            f"Of {count(len(summary['models']), 'candidate model')}, we kept those whose "
            f"leave-one-out log score was within {MARGIN} (Sivula et al. 2020) of "
            f"the best: {_all(names)}.{exact}"
        )
    models = [parse_model(name.partition("+")[0]) for name in names]
    for model in {each.name: each for each in models}.values():
        kernels = (_KERNELS.get(at.kernel, at.kernel) for at in models if at.name == model.name)
        kernel = f" ({' or '.join(dict.fromkeys(kernels))} kernel)" * model.takes_kernel
        about = model.about.replace("Leroux", "a conditional autoregression; Leroux et al. 2000")
        yield f"We used the {model.name} covariance{kernel}: {about}."
    used = {addition for name in names for addition in name.split("+")[1:]}
    for addition, meaning in ADDITIONS.items():
        if addition == "outliers" and {"local", addition} <= used:
            yield "The +outliers models are the same, but take them as errors of measurement."
        elif addition in used:
            yield f"In +{addition} models {meaning}."


def _computation(summary: Summary, plausible: list[Summary]) -> Iterator[str]:
    inferences = [model["inference"] for model in plausible]
    if sampled := summary["data"].get("sampled_cells"):
        yield f"The models were fitted and checked on a sample of {sampled:,} cells of the grid."
    if subsets := list(dict.fromkeys(each["pilot"] for each in inferences if "pilot" in each)):
        yield f"The mode of the parameters was found on {' or '.join(subsets)}."
    if screened := summary["screened"]:
        yield f"That first fit ruled out {len(screened)} of the candidates."
    routes = dict.fromkeys(_ROUTES.get(each["method"], "integrated out") for each in inferences)
    priors = (
        "the priors of Liang et al."
        if summary["priors"] == "paper"
        else "weakly informative priors scaled to the data (after Fuglstad et al. 2019)"
    )
    free = list(routes) != [_ROUTES["fixed"]]
    yield f"Covariance parameters were {' or '.join(routes)}" + f", under {priors}" * free + "."
    if free and (fixed := sorted({name for model in plausible for name in model["fixed"]})):
        yield f"We fixed {listing(fixed)}."
    if update := summary.get("update"):
        yield (
            f"The models were fitted to {update['fitted_cells']:,} cells, and then conditioned on "
            "the later readings without being fitted again."
        )
    yield from _noted(summary, HISTORY_NOTE)
    if any(model["solver"] == "vecchia" for model in plausible):
        yield "We used the Vecchia approximation (Vecchia 1988)."
    if any(model["solver"] == "tiles" for model in plausible):
        yield "The posterior was computed exactly on overlapping tiles."


def _decision(summary: Summary, plausible: list[Summary]) -> Iterator[str]:
    each, level = noun(summary), percent(summary["alpha"])
    largest = ", and took its largest value over these models" if len(plausible) > 1 else ""
    yield (
        f"For {each_of(summary['tested'], each)} we computed the posterior probability "
        f"against the claim that {claim(summary)}{largest}."
    )
    additions = {addition for model in plausible for addition in model["name"].split("+")[1:]}
    for note in _noted(summary, DRAWS_NOTE):
        yield note.replace(DRAWS_NOTE, "We used")
        if additions - {"stretch", "exact"}:
            yield "Draws that are not Gaussian came from a Gaussian copula at the parameters' mode."
    if BOUNDED_RUNS in summary["notes"]:
        yield (
            "We bounded the variance of each window from those of its steps, and the probability "
            "against a spell by the sum of its steps' probabilities (Boole's inequality)."
        )
    raised = [f": the odds {at.partition('The odds ')[2]}" for at in _noted(summary, OFFSET_NOTE)]
    # The offset of a single cell may also lower its odds, of which there is no note.
    single = not any(map(summary.get, ("period", "zones", "window", "spell")))
    unread = summary.get("other_sites") or summary.get("forecasts")
    open_ = summary["data"]["likelihood"] != "gaussian" or summary["data"]["censored"]
    open_ = open_ or "additive" in additions or (summary["data"]["se"] and "warp" in additions)
    if raised or (single and (unread or open_) and additions & TAILS.keys()):
        yield (
            f"{'We' if single and open_ else 'Away from the readings, we'} recalibrated the "
            "probabilities under fitted tails by a logistic offset (Cox 1958), estimated by "
            "cross-validation near the threshold" + "".join(raised or ["."])
        )
    share = percent(summary["tolerance"])
    bound = {
        "fdr": "the posterior expected share of false discoveries",
        "fdx": f"the posterior probability that over {share} of the discoveries are false",
        "fwer": "the posterior probability of any false discovery",
    }[summary["control"]]
    capped = f", leaving out any above {summary['max_null']:g}" if summary["max_null"] < 1 else ""
    yield (
        f"We selected {each}s in increasing order of that probability{capped}, keeping {bound} at "
        f"or under {level}{_among(summary)} ({RULES[summary['control']]}). That gave "
        f"{count(summary['discoveries'], 'discovery', 'discoveries')}."
    )
    every = " under every one of the models" * (len(plausible) > 1)
    unless = ", unless its reading was a limit that leaves that open"
    yield (
        f"We called a {each} clear if its probability of being past the threshold was at most "
        f"{level}{every}{unless * bool(summary['data']['censored'])}. That left "
        f"{summary['clear']:,} clear and {summary['undecided']:,} undecided."
    )
    if extent := summary.get("extent"):
        interval = ", and its interval is from joint draws" * (extent["lower"] is not None)
        yield f"The extent is a posterior mean under the best model{interval}."
    if summary["weight"]:
        yield f"Places were weighted by {summary['weight']}."


def _among(summary: Summary) -> str:
    """How the rule takes in the other variables, if there are any."""
    if (among := summary.get("among", 1)) == 1:
        return ""
    how = "one cut-off" if summary["control"] == "fdr" else f"testing each at 1/{among} of that"
    return f" over all {among} variables together, by {how}"
