"""Which process a temporary file belongs to, so that what a killed run left can be told from what
a live one is using."""

import hashlib
import os
import platform
from contextlib import suppress
from functools import cache

import psutil


def this_process() -> str:
    """A tag for the names of its files."""
    return f"{_machine()}_{os.getpid()}"


def has_ended(owner: str) -> bool:
    """Whether the process with this tag is known to have ended. One on another machine never is."""
    machine, _, process = owner.partition("_")
    return machine == _machine() and process.isdigit() and not psutil.pid_exists(int(process))


@cache
def _machine() -> str:
    """It is the same wherever process ids mean the same. A container has ids of its own."""
    name = platform.node()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return hashlib.blake2b(name.encode(), digest_size=4).hexdigest()
