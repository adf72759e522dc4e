"""The answer to a question in words, written from the JSON summary."""

from fieldfdr.advice import worded
from fieldfdr.errors import tenths
from fieldfdr.present import events, highlights, naming
from fieldfdr.present.canvas import VERDICTS, Mark
from fieldfdr.present.events import steps
from fieldfdr.present.fit_text import describe_fit
from fieldfdr.present.text import (
    INTERVAL_NAME,
    Summary,
    count,
    how_to_see_more,
    join,
    percent,
    section,
    so_many_of,
    wrap,
)

ADJECTIVES = {"day": "daily ", "month": "monthly ", "season": "seasonal ", "year": "yearly "}
GUARANTEE = (
    "The error rate holds under each plausible model, given its priors. It says nothing of a "
    "field that is unlike all of them."
)
COUNTED = ("cells", "places", "zones")
"""The units of an extent that is a count."""
USELESS_LEVEL = 0.99
"""A level above this is not suggested, as nearly all of its discoveries could be false."""
NEGLIGIBLE, LEAST_AMOUNT = 0.001, 0.01
"""A smaller share is not given in figures, and nor is its amount if that is under the least."""


def level(summary: Summary) -> str:
    alpha = percent(summary["alpha"])
    among = f", over all {summary['among']} variables" if summary.get("among", 1) > 1 else ""
    return {
        "fdr": f"at a false discovery rate of {alpha}",
        "fdx": f"with at most a {alpha} chance that over {percent(summary['tolerance'])} are false",
        "fwer": f"with at most a {alpha} chance that any is false",
    }[summary["control"]] + among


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
    if summary["days"] is not None:
        return f"days {summary['question']}"
    if summary["share"] is not None:
        return f"share {summary['question']}"
    if (window := summary["window"] or 1) > 1:
        return f"mean {quantity} of the last {steps(summary, window)}"
    if not period and not summary["zones"]:
        return str(quantity)
    return f"{ADJECTIVES.get(period, '')}mean {quantity}"


def limit(summary: Summary) -> str:
    unit, question = summary["data"]["unit"], summary["question"]
    return f"{question} {unit}" if unit and question[-1].isdigit() else str(question)


def claim(summary: Summary) -> str:
    if "data" not in summary:
        return "the threshold is passed"
    if (spell := summary["spell"] or 1) > 1:
        return (
            f"the true {subject(summary)} is {limit(summary)} for {steps(summary, spell)} running"
        )
    if summary["share"] is None:
        return f"the true {subject(summary)} is {limit(summary)}"
    if (days := summary["days"]) is not None:
        return (
            f"the true daily mean {summary['data']['quantity']} is {limit(summary)} on more than "
            f"{count(days, 'day')}"
        )
    whole = " and ".join(["zone"] * bool(summary["zones"]) + ["time"] * bool(summary["period"]))
    return (
        f"the true {summary['data']['quantity']} is {limit(summary)} for more than "
        f"{percent(summary['share'])} of the {whole}"
    )


def _when(summary: Summary) -> str:
    since = f" since {summary['since']}" if summary.get("since") else ""
    if not (forecasts := summary.get("forecasts")):
        return since
    wholly = noun(summary) == "cell" and forecasts >= summary["tested"]
    return f"{since} ({'a' if wholly else 'in part a'} forecast)"


def headline(summary: Summary) -> str:
    return f"{_discoveries(summary)} {the_rest(summary)}".strip()


def the_rest(summary: Summary) -> str:
    """The sentence on what was tested and not discovered, if there is any."""
    if "clear" not in summary or summary["discoveries"] == summary["tested"]:
        return ""
    clear, start = summary["clear"], "Of the rest," if summary["discoveries"] else "Of them,"
    if summary["tested"] == 1:
        return f"It is {'clear' if clear else 'undecided'}."
    return (
        f"{start} {f'{clear:,}' if clear else 'none'} {'are' if clear > 1 else 'is'} clear and "
        f"{summary['undecided']:,} undecided."
    )


def extent(summary: Summary) -> list[str]:
    """The sentence on how much is past the threshold, if there is one."""
    if not (found := summary.get("extent")) or (share := found["share"]) is None:
        return []
    unit, *over = found["unit"].split(" × ")
    amount, shown = share * found["total"], share_in_words(share)
    past = "almost none" if share < NEGLIGIBLE and 0 < amount < LEAST_AMOUNT else _amount(amount)
    amounts = f"{past} of {_amount(found['total'])}"
    unit = unit.removesuffix("s") if found["total"] == 1 and unit in COUNTED else unit
    amounts += f" by {unit}" if summary.get("weight") else f" {unit}"
    amounts += f", summed over the {' and '.join(over)}" * bool(over)
    shown = shown if shown[0].isdigit() else f"share of {shown}"
    text = f"Extent: an expected {shown} is past the threshold, or {amounts}."
    if found["lower"] is not None:
        lower, upper = (share_in_words(found[end]) for end in ("lower", "upper"))
        text += f" Its {INTERVAL_NAME} is {lower} to {upper}."
    return [text]


def share_in_words(share: float) -> str:
    """To a whole percent, or to a tenth of one near either end."""
    if 0 < min(share, 1 - share) < NEGLIGIBLE:
        return f"under {NEGLIGIBLE:.1%}" if share < 0.5 else f"over {1 - NEGLIGIBLE:.1%}"
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.1 else f"{share:.0%}"


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.3g}"


def _discoveries(summary: Summary) -> str:
    found, tested = summary["discoveries"], summary["tested"]
    when = _when(summary)
    where, said = f"{so_many_of(found, tested, noun(summary))}{when}", claim(summary)
    if found:
        return f"T{said[1:]} in {where}, {level(summary)}."
    cannot = "we cannot" if tested == 1 else "can we"
    return f"No discoveries: in {where} {cannot} say that {said}, {level(summary)}."


def smallest_level(summary: Summary) -> str:
    # Half a percent is added, so that the level never rounds down to one that gives nothing.
    smallest = float(f"{summary['smallest_level'] * 1.005:.3g}")
    return f"The smallest level (alpha) that would give one is {smallest:g}."


def answer(summary: Summary, verbose: bool = True) -> list[str]:
    """The sentences under the headline. Unless `verbose`, counts that are zero are left out."""
    several = sum(model["plausible"] for model in summary["models"]) > 1
    lines = []
    if summary["discoveries"]:
        found = count(summary["discoveries"], "discovery", "discoveries")
        false = summary["expected_false"]
        expected = tenths(false, "at most" * several) + " under any plausible model" * several
        lines.append(f"{found}; expected to be false: {expected}.")
    elif summary["smallest_level"] is None:
        lines.append(
            f"No level would give one: every null probability is above max_null "
            f"({summary['max_null']:g})."
        )
    elif summary["smallest_level"] > USELESS_LEVEL:
        lines.append(
            f"No useful level would give one: every {noun(summary)} is all but sure not to pass."
        )
    else:
        lines.append(smallest_level(summary))
    if "clear" in summary and (verbose or summary["clear"]):
        lines.append(
            f"Clear: at most a {percent(summary['alpha'])} chance of being past the threshold, "
            f"for each {noun(summary)} by itself."
        )
    lines += extent(summary) + highlights.in_words(summary) + events.in_words(summary)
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
    if (more := summary.get("more_if_all_error")) is not None and (verbose or more):
        lines.append(
            f"If all the scatter were measurement error, {more:,} more would be found. If you know "
            "the error, give it with --se; --se fit says that it is all error."
        )
    if doubted := summary.get("doubted_readings"):
        lines.append(
            f"Put down to noise: {count(doubted, 'reading')} well past the threshold, but not "
            "discovered because of the fitted noise. If the instrument is better than that, give "
            "its error with --se."
        )
    return list(map(worded, lines + other_sites(summary)))


def other_sites(summary: Summary) -> list[str]:
    """The cross-validation check, which is made when places without readings are tested."""
    if not (check := summary.get("other_sites")):
        return []
    rate = "" if summary["control"] == "fdr" else f" at an FDR of {percent(summary['alpha'])}"
    noiseless = summary["scatter"] in ("either", "real") or summary["named_models"]
    noise = "" if noiseless else ", noise included"
    start = f"Check: from the other sites alone{rate},"
    wrong = f"{check['clear_past']:,}" if check["clear_past"] else "none"
    cleared = (
        f" {check['clear']:,} would have been cleared. Of those, {wrong} "
        f"{'are' if check['clear_past'] > 1 else 'is'} past it; the models expect "
        f"{tenths(check['expected_clear_past'], 'up to')}."
    ) * bool(check["clear"])
    if not check["discoveries"]:
        none = f"none of the {check['readings']:,} readings would have been discovered."
        return [f"{start} {none}{cleared}"]
    short = check["not_past"]
    failed = f"{short:,} ({percent(short / check['discoveries'])})" if short else "none"
    return [
        f"{start} {check['discoveries']:,} of the {check['readings']:,} readings would have been "
        f"discovered. Of those, {failed} {'fall' if short > 1 else 'falls'} short of the "
        f"threshold; the models expect {tenths(check['expected_not_past'], 'up to')}{noise}."
        f"{cleared}"
    ]


def marks(summary: Summary) -> tuple[Mark, ...]:
    """Unlike a trend's, they are the same for every question."""
    return VERDICTS


def title(summary: Summary) -> str:
    return naming.title(claim(summary))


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


def describe(summary: Summary, verbose: bool) -> str:
    top = section(wrap(headline(summary)), answer(summary, verbose))
    last = GUARANTEE if verbose else f"For more: {how_to_see_more()}"
    return join(top, describe_fit(summary, verbose), wrap(last))
