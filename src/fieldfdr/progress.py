"""How long work reports its progress without printing: to whoever listens."""

import logging
import math
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Rows = TypeVar("Rows", bound=Sized)
LONG_MINUTES = 3
"""Work that will take longer than this is announced."""


class Listener(Protocol):
    def follow(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]: ...


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def foretell(seconds: float, workers: int | None) -> None:
    """Say beforehand that work of about so many seconds on one core will take long. On a cluster,
    `workers` is not known."""
    if (minutes := seconds / (workers or 1) / 60) > LONG_MINUTES:
        length = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
        how = "" if workers else " of one core, shared among the workers"
        logging.getLogger("fieldfdr").warning("This will take roughly %s%s.", length, how)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the items, and tell the listener, if there is one, how far they have come."""
    current = listener.get()
    return iter(items) if current is None else current.follow(items, label, total)


def track_batches(batches: Iterable[Rows], label: str, rows: int) -> Iterator[Rows]:
    """As `track`, for batches that have so many rows in all. The first shows how many follow."""
    rest = iter(batches)
    for first in rest:
        yield first
        yield from track(rest, label, math.ceil(rows / len(first)) - 1)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the progress of steps that are part of a larger one."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
