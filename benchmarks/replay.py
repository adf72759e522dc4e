"""Replay the last 30 days of the ozone data one by one, from a saved fit of the days before.

Each day is answered by the command, from the saved fit and that day's file, and by a new fit of all
the days up to then. The seconds apart from imports are those of the same commands in this process,
after a first run. Last, the record is lengthened with copies of itself, and one day is timed again.
"""

import argparse
import json
import resource
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner
from measure import FIELDFDR, measure

import fieldfdr as ff
from fieldfdr.cli.main import main

VALUE, LIMITS = "ozone_ppb", (70, 50)
"""The second limit has many more discoveries, and so more that could differ."""
ASKED = f"--above {LIMITS[0]} --since latest --out answer.csv"
COPIES = (1, 4, 16)


def here(command):
    """The wall and CPU seconds of a command without its imports, and its output."""
    start = time.perf_counter(), time.process_time()
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert not result.exit_code, result.output
    return time.perf_counter() - start[0], time.process_time() - start[1], result.stdout


def apart(command):
    """The wall and CPU seconds of a command in a process of its own."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    wall = measure([*FIELDFDR, *command.split()])[0]
    return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def one_day(readings, day):
    """It leaves saved.fit with that day added."""
    readings[readings["date"] == day].to_csv("today.csv", index=False)
    readings[readings["date"] <= day].to_csv("all.csv", index=False)
    daily, figures = f"detect saved.fit today.csv {ASKED}", {"day": day}
    figures["command"], figures["command_cpu"] = apart(daily)
    figures["update"], figures["update_cpu"], _ = here(daily)
    figures["new"], figures["new_cpu"], _ = here(f"fit all.csv --value {VALUE} --out new.fit")
    figures["saving"], figures["saving_cpu"], printed = here(
        "fit saved.fit today.csv --out next.fit --json"
    )
    Path("next.fit").replace("saved.fit")
    update = json.loads(printed)["update"]
    figures |= {name: update["latest"][name] for name in ("predicted", "predicted_coverage")}
    saved, new = ff.load_fit("saved.fit"), ff.load_fit("new.fit")
    today = pd.read_csv("today.csv").dropna()
    for limit in LIMITS:
        # Without `since`, the new fit is conditioned on all of its history.
        found = saved.detect(above=limit, since="latest").table.dropna(subset=VALUE)["discovery"]
        anew = new.detect(above=limit, at=today).table["discovery"].to_numpy()
        figures |= {f"found_{limit}": anew.sum(), f"differ_{limit}": np.sum(found != anew)}
    return figures | {"fit_again": bool(update["fit_again"])}


def lengthened(readings, copies):
    """The seconds of the last day, after so many copies of the days before it."""
    days = pd.to_datetime(readings["date"])
    old, span = days < days.max(), days.max() - days.min()
    earlier = [
        readings[old].assign(date=(days[old] - copy * span).dt.strftime("%Y-%m-%d"))
        for copy in range(copies)
    ]
    ff.load_fit("first.fit").update(pd.concat(earlier)).save("long.fit")
    runs = [here(f"detect long.fit today.csv {ASKED}")[:2] for _ in range(3)]
    return {"days": copies * span.days, **dict(zip(("wall", "cpu"), np.min(runs, 0), strict=True))}


def report(days):
    print(days.round(2).to_string(index=False), end="\n\n")
    for clock, ending in (("Wall", ""), ("CPU", "_cpu")):
        command, update, new = (days[name + ending] for name in ("command", "update", "new"))
        print(
            f"{clock}: the command takes {command.median():.2f} s, at most {command.max():.2f}. "
            f"Without imports it takes {update.median():.2f} s, and a new fit {new.median():.2f}: "
            f"{update.sum() / new.sum():.0%} of that, and at most {(update / new).max():.0%}."
        )
    for limit in LIMITS:
        found, differ = days[f"found_{limit}"].sum(), days[f"differ_{limit}"].sum()
        print(
            f"Above {limit}: {differ} of {found} discoveries differ ({differ / max(found, 1):.1%})."
        )
    coverage = np.average(days["predicted_coverage"], weights=days["predicted"])
    print(f"A day ahead, 90% intervals hold {coverage:.1%} of the readings.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, help="the folder of docs/data.md")
    parser.add_argument("--days", type=int, default=30)
    arguments = parser.parse_args()
    ozone = pd.read_csv(arguments.data / "data" / "stations" / "ozone_1987.csv.gz")
    replayed = sorted(ozone["date"].unique())[-arguments.days :]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        ozone[ozone["date"] < replayed[0]].to_csv("history.csv", index=False)
        here(f"fit history.csv --value {VALUE} --out first.fit")
        here("fit first.fit --out saved.fit")
        here(f"detect saved.fit {ASKED}")
        report(pd.DataFrame(one_day(ozone, day) for day in replayed))
        print(pd.DataFrame(lengthened(ozone, each) for each in COPIES).round(2).to_string())
