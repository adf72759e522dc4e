"""How reading grows with the file, and how a file past the limits is refused (Linux, macOS).

python benchmarks/reading.py
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import FIELDFDR, measure

WRITE = """
import sys, numpy as np, pandas as pd
size, rng = int(sys.argv[2]), np.random.default_rng(0)
site = np.arange(size) % 500
frame = pd.DataFrame({"site": site, "lon": -site / 8, "lat": site % 43 + 0.5})
frame["date"] = pd.date_range("1990", periods=size // 500).repeat(500).strftime("%d.%m.%Y")
frame["v"] = rng.normal(50, 9, size).round(2)
frame.to_csv(sys.argv[1], sep=";", decimal=",", index=False)
"""
READ = "import sys; from fieldfdr.api.preparation import prepare; prepare(sys.argv[1], 'v')"


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000, 1_500_000_000))


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "data.csv"
    for size in (1000, 100_000, 1_000_000):
        measure([sys.executable, "-c", WRITE, path, size])
        seconds, megabytes, _ = measure([sys.executable, "-c", READ, path])
        print(f"{size:>9,} rows: {seconds:.1f} s, {megabytes:.0f} MB")

    oversized = {
        "21 million rows": b"t,v\n" + b"1,2\n" * 21_000_000,
        "30,000 columns": (b"v," * 30_000 + b"\n") * 50,
        "5 GB in a gzip": gzip.compress((b"1," + b"2" * 997 + b"\n") * 50_000) * 100,
    }
    for name, content in oversized.items():
        path.write_bytes(content)
        start = time.perf_counter()
        command = [*FIELDFDR, "detect", path, "--value", "v", "--below", "1"]
        run = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
        print(
            f"{name}: status {run.returncode} in {time.perf_counter() - start:.1f} s. "
            f"{run.stderr.strip()}"
        )
