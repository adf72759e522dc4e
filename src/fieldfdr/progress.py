"""How long work reports its progress without printing: to whoever listens."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Listener(Protocol):
    def follow(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]: ...


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the items, and tell the listener, if there is one, how far they have come."""
    current = listener.get()
    return iter(items) if current is None else current.follow(items, label, total)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the progress of steps that are part of a larger one."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
