"""A paragraph for the methods section of a paper."""

from fieldfdr.errors import listing
from fieldfdr.likelihood.catalogue import LIKELIHOODS
from fieldfdr.present.answer_text import claim, noun
from fieldfdr.present.references import RULES, with_references
from fieldfdr.present.text import Summary, count, percent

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


def methods(summary: Summary) -> str:
    data, models = summary["data"], summary["models"]
    plausible = [model for model in models if model["plausible"]]
    scale = f" on the {data['transform']} scale" if data["transform"] else ""
    observed = LIKELIHOODS[data["likelihood"]].method(data)
    mean = f"linear in {listing(data['covariates'])}" if data["covariates"] else "constant"
    sentences = [
        f"We modelled {data['quantity']} in {count(data['cells'], 'cell')}{scale} as a Gaussian "
        f"process whose mean is {mean}, {observed}.",
    ]
    names = listing(model["name"] for model in plausible)
    if summary["named_models"]:
        sentences.append(f"We specified the covariance as {names}.")
    else:
        sentences.append(
            f"Of {count(len(models), 'candidate model')}, we kept those whose leave-one-out "
            f"log score was within two standard errors plus 4 (Sivula et al. 2020) of the best: "
            f"{names}."
        )
    if any(model["name"].split("+")[0] == "car" for model in plausible):
        sentences.append("The car model is a conditional autoregression (Leroux et al. 2000).")
    if any("+warp" in model["name"] for model in plausible):
        sentences.append("In +warp models the process is of a fitted SU transform (Johnson 1949).")
    if any("wide_share" in model["parameters"] for model in plausible):
        sentences.append(
            "In +local and +outliers models each cell's predictive distribution has Student t "
            "tails, and a scale regressed on the predicted level and the local roughness, both "
            "fitted to cross-validation errors."
        )
    if any("+stretch" in model["name"] for model in plausible):
        sentences.append("In +stretch models the covariance is geometrically anisotropic.")
    if any("+exact" in model["name"] for model in plausible):
        sentences.append(
            "As the measurement error was not known, +exact models take the fitted noise as a "
            "nugget of real variation."
        )
    routes = " or ".join(
        dict.fromkeys(
            _ROUTES.get(model["inference"]["method"], "integrated out") for model in plausible
        )
    )
    priors = (
        "the priors of Liang et al."
        if summary["priors"] == "paper"
        else "weakly informative priors scaled to the data (after Fuglstad et al. 2019)"
    )
    sentences.append(
        f"Covariance parameters were {routes}"
        + ("." if routes == _ROUTES["fixed"] else f", under {priors}.")
    )
    if any(model["solver"] == "vecchia" for model in plausible):
        sentences.append("We used the Vecchia approximation (Vecchia 1988).")
    if any(model["solver"] == "tiles" for model in plausible):
        sentences.append("The posterior was computed exactly on overlapping tiles.")
    largest = ", and took its largest value over these models" if len(plausible) > 1 else ""
    share = percent(summary["tolerance"])
    bound = {
        "fdr": "the posterior expected share of false discoveries",
        "fdx": f"the posterior probability that over {share} of the discoveries are false",
        "fwer": "the posterior probability of any false discovery",
    }[summary["control"]]
    capped = f", leaving out any above {summary['max_null']:g}" if summary["max_null"] < 1 else ""
    found = count(summary["discoveries"], "discovery", "discoveries")
    sentences += [
        f"For each of {count(summary['tested'], noun(summary))} we computed the posterior "
        f"probability against the claim that {claim(summary)}{largest}.",
        f"We selected {noun(summary)}s in increasing order of it{capped}, keeping {bound} at or "
        f"under {percent(summary['alpha'])} ({RULES[summary['control']]}). That gave {found}.",
        f"The analysis builds on {CITATION}, and used fieldfdr {summary['fieldfdr_version']} with "
        f"seed {summary['seed']}.",
    ]
    paragraph = " ".join(sentences).replace("al..", "al.")
    return with_references(paragraph.replace(_PROPAGATION, f"{_PROPAGATION} after Minka 2001"))
