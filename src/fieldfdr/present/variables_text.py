"""The answer for several variables in words, written from the JSON summary."""

from collections.abc import Callable, Sequence
from typing import Any

from fieldfdr.errors import agreeing, listing, tenths
from fieldfdr.present import answer_text, events, fit_text, highlights
from fieldfdr.present.text import (
    INTERVAL_NAME,
    WIDTH,
    Summary,
    columns,
    count,
    how_to_see_more,
    join,
    percent,
    section,
    wrap,
)


def title(summary: Summary) -> str:
    return f"{listing(summary['variables'])}: where each is past its limit"


def headline(summary: Summary) -> str:
    found, tested = summary["discoveries"], summary["tested"]
    among = count(len(summary["variables"]), "variable")
    how_many = f"{found:,} of {tested:,}" if found else f"none of {tested:,}"
    starts = {each.get("since") for each in summary["variables"].values()}
    since = f" since {starts.pop()}" if len(starts) == 1 and None not in starts else ""
    return (
        f"Over {among}, {how_many} tests{since} {'finds' if found == 1 else 'find'} the true value "
        f"past its limit, {answer_text.level(summary)} for all of them together. "
        f"{answer_text.the_rest(summary)}"
    ).strip()


def example(summary: Summary) -> str:
    """What a discovery claims, if that is more than that the value is past its limit."""
    name, part = next(iter(summary["variables"].items()))
    plain = f"the true {part['data']['quantity']} is {answer_text.limit(part)}"
    claim = answer_text.claim(part)
    return "" if claim == plain else f"For {name}, a discovery says that {claim}."


def answer(summary: Summary, located: bool = True) -> list[str]:
    """The sentences under the headline. With `located`, they say where most discoveries are."""
    noun = answer_text.noun(summary)
    timed = noun == "cell" and summary["data"]["times"] > 1 and "time" in summary["data"]["columns"]
    where = "at one place and time" if timed else f"in one {noun}"
    lines = [f"A test is of one variable {where}. {example(summary)}".strip()]
    if summary["discoveries"]:
        lines[0] += f" Expected to be false: {tenths(summary['expected_false'], 'at most')}."
    elif (summary["smallest_level"] or 1) <= answer_text.USELESS_LEVEL:
        lines.append(answer_text.smallest_level(summary))
    if untested := summary["untested"]:
        lines.append(f"Not tested: {listing(untested)}.")
    name, part = max(summary["variables"].items(), key=lambda each: each[1]["discoveries"])
    where_and_when = highlights.in_words(summary) + events.in_words(part, f", for {name}")
    return lines + where_and_when * located


def variable_rows(summary: Summary) -> list[list[object]]:
    """A table with a row for each variable, under its header."""
    rows: list[list[object]] = [
        ["variable", "limit", "past", "clear", "undecided", "expected false", "extent"]
    ]
    for name, part in summary["variables"].items():
        counts = (f"{part[key]:,}" for key in ("discoveries", "clear", "undecided"))
        false = tenths(part["expected_false"])
        rows.append([name, answer_text.limit(part), *counts, false, _extent(part["extent"])])
    return rows


def _extent(extent: Summary) -> str:
    if extent["share"] is None:
        return ""
    share = answer_text.share_in_words(extent["share"])
    if extent["lower"] is None:
        return share
    lower, upper = (answer_text.share_in_words(extent[end]) for end in ("lower", "upper"))
    return f"{share} ({lower} to {upper})"


def variables_key(summary: Summary) -> str:
    interval = any(each["extent"]["lower"] is not None for each in summary["variables"].values())
    return (
        f"Clear: at most a {percent(summary['alpha'])} chance of being past the limit, for each "
        "test by itself. Extent: the share that is expected to be past it"
        f"{f', with its {INTERVAL_NAME}' * interval}."
    )


def overall(summary: Summary) -> list[str]:
    """The counts of the overall verdicts, and then their guarantee."""
    found, noun, alpha = summary["overall"], answer_text.noun(summary), percent(summary["alpha"])
    lines = [
        agreeing(
            found["undecided"],
            f"Of {count(found['tested'], noun)}, some variable is past its limit in "
            f"{found['past']:,}, all are clear in {found['clear']:,}, and the other "
            f"{found['undecided']:,} [is|are] undecided.",
        ),
        f"However the variables go together, at most {alpha} of the {noun}s that are past are "
        f"expected to have none past. Where all are clear, their chances of being past add up to "
        f"at most {alpha}.",
    ]
    if held := found["held_back"]:
        lines[0] += f" Of those, {count(held, 'has', 'have')} only a weak discovery."
    if lacking := found["incomplete"]:
        lines[0] += f" In {lacking:,} of the undecided, some variable was not tested."
    if untested := summary["untested"]:
        lines[1] += f" This says nothing of {listing(untested)}."
    return lines


def entry(found: Summary | None) -> str:
    """One entry of the matrix."""
    if found is None:
        return ""
    record = f" {found['discoveries']}/{found['tested']}" * (found["tested"] > 1)
    return f"{found['verdict']}{'*' * found['earlier']}{record}"


def matrix_key(rows: Sequence[Summary]) -> str:
    entries = [each for row in rows for each in row["variables"].values()]
    key = "Each verdict is the latest; 3/14 is past at 3 of 14 times." * any(
        each["tested"] > 1 for each in entries
    )
    earlier = any(each["earlier"] for each in entries)
    return (key + " * is from an earlier time than its row's." * earlier).strip()


def _matrix(summary: Summary) -> str:
    if not (rows := summary["matrix"]):
        return ""
    timed = any(row["time"] for row in rows)
    lead = [["", *["latest"] * timed, "overall"]]
    lead += [[row["name"], *[row["time"]] * timed, row["overall"]] for row in rows]
    tables, lines = [], lead
    for name in summary["variables"]:
        column = [name, *(entry(row["variables"].get(name)) for row in rows)]
        wider = [[*line, cell] for line, cell in zip(lines, column, strict=True)]
        if max(map(len, _aligned(wider).splitlines())) > WIDTH:
            tables.append(lines)
            wider = [[line[0], cell] for line, cell in zip(lead, column, strict=True)]
        lines = wider
    body = join(*map(_aligned, [*tables, lines]))
    return f"Verdicts\n{body}\n{wrap(matrix_key(rows), '  ')}".rstrip()


def _aligned(rows: Sequence[Sequence[Any]]) -> str:
    return columns(rows, left=len(rows[0]))


def guarantee(summary: Summary) -> str:
    start = "Each variable was fitted alone, and its probabilities rest on its own readings."
    if summary["control"] == "fdr":
        return (
            f"{start} One cut-off serves them all, so the false discovery rate is that of the "
            "whole list. A variable with few discoveries may have a larger share of false ones."
        )
    among = len(summary["variables"])
    return (
        f"{start} Each was tested at {percent(summary['alpha'] / among)}, the level divided by "
        f"{among}, so that the whole list keeps to the level however they go together."
    )


def model_rows(summary: Summary) -> list[list[object]]:
    rows: list[list[object]] = [["variable", "best model", "plausible", "cells", "in interval"]]
    for name, part in summary["variables"].items():
        plausible, cells = sum(each["plausible"] for each in part["models"]), part["data"]["cells"]
        coverage = f"{part['checks']['coverage']:.0%}"
        rows.append([name, part["best_model"], plausible, f"{cells:,}", coverage])
    return rows


MODELS_KEY = (
    f"The last column is the share of the readings in their {INTERVAL_NAME}, each predicted from "
    "the others."
)


def what_was_read(summary: Summary) -> list[str]:
    data, names = summary["data"], listing(summary["variables"], 25)
    which = f"the groups of {summary['by']!r}" if summary["by"] else "columns"
    used = [f"{role} = {name}" for role, name in data["columns"].items() if name is not None]
    lines = [f"The variables are {which} in {data['source']}: {names}."]
    return lines + [f"Columns used: {', '.join(used)}."] * bool(used) + summary["notes"]


def _rests_on(summary: Summary, lead: Sequence[str]) -> str:
    table = f"{columns(model_rows(summary), left=2)}\n{wrap(MODELS_KEY, '  ')}"
    return join(
        section("Warnings", summary["warnings"]),
        section("What was read", what_was_read(summary)),
        f"{section('What it rests on', lead)}\n{table}",
    )


def _each_in_full(summary: Summary, describe: Callable[[Summary, bool], str]) -> list[str]:
    return [
        f"{name}\n{'=' * len(name)}\n{describe(part, True)}"
        for name, part in summary["variables"].items()
    ]


def describe_fit(summary: Summary, verbose: bool) -> str:
    top = _rests_on(summary, ["Each variable was fitted alone."])
    return join(top, *(_each_in_full(summary, fit_text.describe_fit) if verbose else ()))


def describe(summary: Summary, verbose: bool) -> str:
    more = wrap(f"For each variable's own summary: {how_to_see_more()}")
    return join(
        section(wrap(headline(summary)), answer(summary)),
        f"{columns(variable_rows(summary), left=2)}\n{wrap(variables_key(summary), '  ')}",
        section("Over all the variables", overall(summary)),
        _matrix(summary),
        _rests_on(summary, [guarantee(summary)]),
        *(_each_in_full(summary, answer_text.describe) if verbose else [more]),
    )
