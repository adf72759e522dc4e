"""The command as a process of its own."""

import gc

from fieldfdr.heap import share_one_heap

FULL_COLLECTIONS_APART = 100
"""Ten times Python's default. The imports alone would set off several, and each is slow."""


def run() -> None:
    share_one_heap()
    gc.set_threshold(*gc.get_threshold()[:2], FULL_COLLECTIONS_APART)
    from fieldfdr.cli.main import main

    try:
        main(prog_name="fieldfdr")
    finally:
        gc.freeze()  # Taking every module apart at exit would cost a third of a second.


if __name__ == "__main__":
    run()
