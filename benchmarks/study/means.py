"""Yearly and district means and shares, where whole months of real air quality are withheld."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import fieldfdr as ff

WHERE, DESIGN = "means", "months withheld"
FILES = {
    "European PM10": ("europe_pm10_2005.csv.gz", "pm10", "country", 50),
    "Shandong PM2.5": ("shandong_pm25_2014.csv.gz", "pm25", "district", 75),
}
"""Each with its value, its zones and its daily limit."""
COMPLETE, MONTHS = 0.85, 3
"""Half of the stations that have this share of the days lose so many months."""


@cache
def _record(shared, name):
    """So that the truth is known, the few gaps of the nearly complete stations are first filled:
    by the station's level times that day's among its five nearest. Only they are in a zone."""
    file, value, zone, _ = FILES[name]
    folder = Path(shared) / "data" / "records"
    frame = pd.read_csv(folder / file, parse_dates=["date"]).rename(columns={value: "v"})
    if "lon" not in frame:
        frame = frame.merge(pd.read_csv(folder / "europe_pm10_stations.csv"))
    stations = (
        frame.groupby("station")[["lon", "lat", zone]].first().drop_duplicates(["lon", "lat"])
    )
    wide = frame.pivot_table("v", "date", "station")[stations.index]
    relative, complete = wide / wide.mean(), wide.notna().mean() >= COMPLETE
    for station in stations.index[complete]:
        apart = (stations[["lon", "lat"]] - stations.loc[station, ["lon", "lat"]]).astype(float)
        near = relative[apart.pow(2).sum(axis=1).nsmallest(6).index[1:]].mean(axis=1).fillna(1)
        wide[station] = wide[station].fillna(wide[station].mean() * near)
    stations = stations.assign(zone=stations.pop(zone).astype(str).where(complete))
    return (
        wide.melt(ignore_index=False, value_name="v")
        .dropna()
        .reset_index()
        .join(stations, "station")
    )


def outcomes(shared, name, seed):
    """For each question: its name, its table, what is null, and which intervals cover. Only
    hypotheses that lost readings count, since the others are certain."""
    frame, limit, rng = _record(shared, name), FILES[name][3], np.random.default_rng([2026, seed])
    stations = frame.dropna()["station"].unique()
    hidden = pd.Series(False, frame.index)
    for station in rng.choice(stations, len(stations) // 2, replace=False):
        months = (rng.integers(12) + np.arange(MONTHS)) % 12 + 1
        hidden |= (frame["station"] == station) & frame["date"].dt.month.isin(months)
    fit = ff.fit(frame[~hidden], "v", se=0, jobs=1)
    known = frame.assign(hidden=hidden, over=frame["v"] > limit).dropna()
    for unit, zones in (("station", None), ("zone", "zone")):
        groups = known.groupby(unit)
        for kind, column in (("mean", "v"), ("share", "over")):
            truth = groups[column].mean()[groups["hidden"].any()]
            for point in (25, 50, 75):
                edge = float(np.percentile(truth, point))
                asked = {"above": edge} if kind == "mean" else {"above": limit, "share": edge}
                table = fit.detect(period="year", zones=zones, **asked).table
                table = table.set_index(unit).loc[truth.index]
                covered = truth.between(table["lower"] - 1e-9, table["upper"] + 1e-9)
                null = (truth <= edge + 1e-9).to_numpy(float)
                yield f"{unit} {kind} above {point}%", table, null, covered
