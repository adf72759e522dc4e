"""Settings of glibc's allocator. Where there is no such allocator, they do nothing."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
"""Their numbers in malloc.h."""
MAPPED_FROM = 128 << 10, 32 << 20
"""The bytes from which an array gets fresh pages: where glibc starts, and the most that it
raises that to as a program runs."""


def _mallopt(setting: int, value: int) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(setting, value)


def share_one_heap() -> None:
    """By default each thread has its own, and what one frees the others cannot use. That adds a
    fifth to the memory. Arrays are allocated under the GIL, so sharing costs no time."""
    _mallopt(M_ARENA_MAX, 1)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask starts its workers with a setting under which every large array gets fresh pages, and
    a block then takes twice as long. For this work, glibc's usual thresholds are put back."""
    if not (given := os.environ.get("MALLOC_TRIM_THRESHOLD_", "")).isdigit():
        yield
        return
    _mallopt(M_MMAP_THRESHOLD, MAPPED_FROM[1])
    _mallopt(M_TRIM_THRESHOLD, 2 * MAPPED_FROM[1])
    try:
        yield
    finally:
        mapped = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
        _mallopt(M_MMAP_THRESHOLD, int(mapped) if mapped.isdigit() else MAPPED_FROM[0])
        _mallopt(M_TRIM_THRESHOLD, int(given))
