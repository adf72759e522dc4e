"""The command as a process of its own."""

import gc
import sys

FULL_COLLECTIONS_APART = 100
"""Ten times Python's default. The imports alone would set off several, and each is slow."""
M_ARENA_MAX = -8
"""The number of a setting in glibc's malloc.h."""


def _share_one_heap() -> None:
    """By default glibc gives each thread its own, and what one frees the others cannot use. That
    adds a fifth to the memory. Arrays are allocated under the GIL, so sharing costs no time."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(M_ARENA_MAX, 1)


def run() -> None:
    _share_one_heap()
    gc.set_threshold(*gc.get_threshold()[:2], FULL_COLLECTIONS_APART)
    from fieldfdr.cli.main import main

    try:
        main(prog_name="fieldfdr")
    finally:
        gc.freeze()  # Taking every module apart at exit would cost a third of a second.


if __name__ == "__main__":
    run()
