"""The longest and the widest events in words."""

from fieldfdr.present.text import Summary, count, span

UNITS = ("second", "minute", "hour", "day", "week", "month", "year")


def steps(summary: Summary, number: int) -> str:
    """So many of the steps of a window or a spell, as in "3 months"."""
    size, _, unit = summary["step"].partition(" ")
    if size == "1" and unit in UNITS:
        return count(number, unit)
    return count(number, "step") + f" of {summary['step']}" * (size != "1")


def in_words(summary: Summary, whose: str = "") -> list[str]:
    """`whose` follows the first word of each line, to name one of several variables."""
    found, lines = summary.get("events") or {}, []
    if longest := found.get("longest"):
        runs = [
            f"{each['place']}, " * bool(each["place"])
            + f"{_span(each)} ({steps(summary, each['steps'])})"
            for each in longest
        ]
        lines.append(f"Longest{whose}: {'; '.join(runs)}.")
    if widest := found.get("widest"):
        peaks = [
            f"{_span(each)} ({each['places']:,} of {each['tested']:,} places"
            + f" in {each['time']}" * (each["from"] != each["to"])
            + ")"
            for each in widest
        ]
        lines.append(f"Widest{whose}: {'; '.join(peaks)}.")
    return lines


def _span(event: Summary) -> str:
    return span(event["from"], event["to"])
