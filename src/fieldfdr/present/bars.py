"""Progress on standard error: bars on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from fieldfdr.progress import Item, listener

if TYPE_CHECKING:
    from rich.progress import Progress

FIRST_LINE_AFTER, NEXT_LINE_AFTER = 3, 15
"""The seconds between lines of progress, so that quick work prints none and a log stays short."""


class Bars:
    def __init__(self, progress: "Progress") -> None:
        self.progress = progress

    def follow(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
        task = self.progress.add_task(label, total=total)
        try:
            for item in items:
                yield item
                self.progress.advance(task)
        finally:
            self.progress.remove_task(task)


class Lines:
    def follow(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
        start = time.monotonic()
        due = start + FIRST_LINE_AFTER
        for done, item in enumerate(items, 1):
            yield item
            if (now := time.monotonic()) > due and done < total:
                left = (now - start) / done * (total - done)
                print(f"{label}: {done:,} of {total:,}, about {left:.0f} s left", file=sys.stderr)
                due = now + NEXT_LINE_AFTER


@contextmanager
def showing_progress(in_logs: bool = False) -> Iterator[None]:
    """Show the progress of the work inside the block, unless an outer block already does."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if listener.get() is not None or not (watched or in_logs):
        yield
        return
    bars = _bars() if sys.stderr.isatty() else None
    token = listener.set(Lines() if bars is None else Bars(bars))
    try:
        with nullcontext() if bars is None else bars:
            yield
    finally:
        listener.reset(token)


def _bars() -> "Progress":
    from rich import console, progress

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
