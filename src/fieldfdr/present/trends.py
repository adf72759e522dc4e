"""Trends in words, and their marks. It has the same functions as `answer_text`, so that a result
can use either module."""

from dataclasses import replace

from fieldfdr.present import answer_text, fit_text, highlights, naming, text
from fieldfdr.present.canvas import NOT_FOUND, PAST, UNTESTED, Mark
from fieldfdr.present.references import with_references
from fieldfdr.present.text import Summary, count, each_of

GUARANTEE = (
    "The errors may be shared between places, and are taken to be AR(1) in time, or that plus "
    "noise. Swings about as slow as the record is long, and a change of instrument or site, count "
    "as trend."
)


def marks(summary: Summary) -> tuple[Mark, ...]:
    down, up = _directions(summary)
    downwards = Mark(down, "v", "#3f8fc5", PAST.size, edge=PAST.edge)
    return UNTESTED, replace(NOT_FOUND, label="undecided"), downwards, replace(PAST, label=up)


def _has_threshold(summary: Summary) -> bool:
    return "below" in summary or "above" in summary


def _directions(summary: Summary) -> tuple[str, str]:
    if _has_threshold(summary):
        return "below", "above"
    return ("falling", "rising") if summary["split"] is None else ("lower", "higher")


def _quantity(summary: Summary) -> str:
    data = summary["data"]
    return f"{data['transform']}({data['quantity']})" if data["transform"] else data["quantity"]


def subject(summary: Summary) -> str:
    if summary["split"] is None:
        return f"trend of {_quantity(summary)} per {summary['per']}"
    return f"change in mean {_quantity(summary)} from {summary['split']} on"


def title(summary: Summary) -> str:
    return naming.capitalised(
        subject(summary) + f" {summary['question']}" * _has_threshold(summary)
    )


def _tally(summary: Summary, counts: Summary) -> str:
    if ("below" in summary) != ("above" in summary) or not counts["discoveries"]:
        return ""
    down, up = _directions(summary)
    return f" ({counts['rising']:,} {up}, {counts['falling']:,} {down})"


def headline(summary: Summary) -> str:
    claim = f"true {subject(summary)} is {summary['question']}"
    places, level = count(summary["tested"], "place"), answer_text.level(summary)
    if summary["tested"] == 1:
        start = "The" if summary["discoveries"] else "No discovery: we cannot say that the"
        return f"{start} {claim}{_tally(summary, summary)}, {level}."
    if not summary["discoveries"]:
        return f"No discoveries: in none of {places} can we say that the {claim}, {level}."
    found = f"{summary['discoveries']:,} of {places}{_tally(summary, summary)}"
    return f"The {claim} in {found}, {level}."


def answer(summary: Summary, verbose: bool = True) -> list[str]:
    rival, lines = summary["benjamini_hochberg"], []
    if summary["discoveries"]:
        if not _has_threshold(summary):
            lines.append("A discovery is false if there is no trend, or one of the other sign.")
    elif (summary["smallest_level"] or 1) <= answer_text.USELESS_LEVEL:
        lines.append(answer_text.smallest_level(summary))
    lines += highlights.in_words(summary)
    lines.append(
        f"Benjamini-Hochberg on each place's own test finds {rival['discoveries']:,}"
        f"{_tally(summary, rival)}."
    )
    lines.append(_mann_kendall(summary))
    if summary["held_back"]:
        lines.append(f"Held back by max_null: {count(summary['held_back'], 'place')}.")
    return lines


def _mann_kendall(summary: Summary) -> str:
    found = summary["mann_kendall"]
    name = "Mann-Kendall's test" + f", with {found['seasons']} seasons," * (found["seasons"] > 1)
    tally = f" ({found['rising']:,} rising, {found['falling']:,} falling)"
    said = f"{name} finds {found['discoveries']:,} at p <= {summary['alpha']:g}"
    said += tally * bool(found["discoveries"])
    if found["discoveries"] and summary["tested"] > 1:
        said += f", or {found['after_correction']:,} after Benjamini-Hochberg"
    if not found["same_question"]:
        return f"{said}. It asks only whether there is any trend, which is not this question."
    return f"{said}. {found['disagreement'] or 'It agrees with us.'}"


def errors(summary: Summary) -> list[str]:
    lines = [f"Their serial correlation averages {summary['serial_correlation']:.2f}."]
    if summary["tested"] > 1:
        independent = count(round(summary["independent_places"]), "independent place")
        lines.append(
            f"Given how much of them they share, the {summary['tested']:,} places count as about "
            f"{independent}."
        )
    return lines


def methods(summary: Summary) -> str:
    data = summary["data"]
    kind = {
        "gaussian": ", with censored readings imputed (Buckley and James 1979)"
        * bool(data["censored"]),
        "poisson": " on the working response of a quasi-Poisson model",
        "binomial": " on the working response of a quasi-binomial model",
    }[data["likelihood"]]
    adjusted = f", adjusted for {', '.join(data['covariates'])}," * bool(data["covariates"])
    wild, seasonal = summary["outliers"]["count"], summary["mann_kendall"]["seasons"] > 1
    kind += f", after leaving out {count(wild, 'outlier')} (Rosner 1983)" * bool(wild)
    kendall = (
        "seasonal Kendall test (Hirsch et al. 1982)"
        if seasonal
        else "Mann-Kendall test (Mann 1945)"
    )
    return with_references(
        f"At {each_of(summary['tested'], 'place')} we estimated the {subject(summary)}"
        f"{adjusted} by least squares{kind}. Standard errors were for AR(1) errors, "
        "with or without white noise, whose coefficient was integrated out under a prior fitted to "
        "all places, and were measured about a cubic where a record showed a slope. An empirical "
        "Bayes mixture (Efron 2010) for each place's z-score and the mean of its neighbours', with "
        "the error correlation of the residuals and their effective number of independent places "
        "(Bretherton et al. 1999), gave the probability against the claim that it is "
        f"{summary['question']}. That was pooled with the local false discovery rate of the "
        "places' p-values (Strimmer 2008), and kept over their global p-value (Simes 1986). We "
        "selected the places with the smallest probabilities (Newton et al. 2004), "
        f"{answer_text.level(summary)}. That gave "
        f"{count(summary['discoveries'], 'discovery', 'discoveries')}. For comparison, the "
        "usual correction of the p-values (Benjamini and Hochberg 1995) gave "
        f"{summary['benjamini_hochberg']['discoveries']:,}, and the uncorrected {kendall} "
        f"{summary['mann_kendall']['discoveries']:,}. The analysis used fieldfdr "
        f"{summary['fieldfdr_version']}."
    )


def describe(summary: Summary, verbose: bool = True) -> str:
    return text.join(
        text.section(text.wrap(headline(summary)), answer(summary)),
        text.section("Warnings", summary["warnings"]),
        text.section("What was read", fit_text.what_was_read(summary)),
        text.section("The errors about the trends", errors(summary)),
        text.wrap(GUARANTEE),
    )
