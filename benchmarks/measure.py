"""Wall time and peak memory of a whole process."""

import os
import subprocess
import sys
import time

FIELDFDR = [sys.executable, "-m", "fieldfdr"]


def measure(command, env=None):
    """Seconds, megabytes and standard output."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return time.perf_counter() - start, usage.ru_maxrss / unit, output


if __name__ == "__main__":
    seconds, megabytes, _ = measure([*FIELDFDR, *(sys.argv[1:] or ["demo"])])
    print(f"{seconds:.1f} s, {megabytes:.0f} MB")
