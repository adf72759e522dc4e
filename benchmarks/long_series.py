"""A series of a million readings with given parameters, against statsmodels, timed in-process."""

import sys
from pathlib import Path

from measure import measure

if __name__ == "__main__":
    for name in ("fit", "detect", "statsmodels", "sarimax"):
        _, whole, printed = measure(
            [sys.executable, Path(__file__).parent / "peers/series.py", name]
        )
        seconds, added = map(float, printed.split())
        print(f"{name}: {seconds:.2f} s, {added:.0f} MB added ({whole:.0f} in all)")
