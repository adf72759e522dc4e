"""How long work reports its progress without printing: to whoever listens."""

import logging
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Rows = TypeVar("Rows", bound=Sized)
LONG = 3
"""In minutes."""


class Listener(Protocol):
    def follow(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]: ...


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def foretell(seconds: float, workers: int | None) -> None:
    """Say beforehand that work of about so many seconds on one core will take long. On a cluster,
    `workers` is not known."""
    if (minutes := seconds / (workers or 1) / 60) > LONG:
        length = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
        how = "" if workers else " of one core, shared among the workers"
        logging.getLogger("fieldfdr").warning("This will take roughly %s%s.", length, how)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the items, and tell the listener, if there is one, how far they have come."""
    current = listener.get()
    return iter(items) if current is None else current.follow(items, label, total)


def track_rows(batches: Iterable[Rows], label: str, total: int) -> Iterator[Rows]:
    """The same for batches, whose rows are counted. `total` is the rows of them all."""
    rows = track(range(total), label, total)
    next(rows, None)
    for batch in batches:
        yield batch
        for _ in range(len(batch)):
            next(rows, None)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the progress of steps that are part of a larger one."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
