"""Departures, percentiles, windows and spells on real records: with noise added and a tenth of the
readings hidden, or at withheld stations, whose truth is set against their own normals."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import fieldfdr as ff

WHERE, WITHHELD = "normals", "stations withheld"
DESIGNS = ("known noise added", "unknown noise added", WITHHELD)
FILES = {
    "Colorado rain": ["records/colorado_rain_monthly.csv.gz"],
    "USHCN summers": ["records/ushcn_summer_max.csv.gz", "records/ushcn_stations.csv"],
    "German PM10": ["stations/pm10_1998_2004.csv.gz"],
}
SHAPES = {"Colorado rain": ("MS", 12), "USHCN summers": ("YS", 30), "German PM10": ("D", 4)}
"""The step of each record, and the years that a run takes of it."""
STATIONS, CELLS, COMPLETE = 80, 5000, 0.8
"""A run has at most so many stations and cells. Each station has this share of its steps."""
DAILY_MONTHS = 2
"""Of a daily record it takes so many months in a row of each year."""
NOISE, HIDDEN, LEFT_OUT = 0.4, 0.1, 0.25
"""The noise as a share of the departures' sd; the readings hidden, and the stations withheld."""
FORMS = {"cell": {}, "window": {"window": 3}, "spell": {"spell": 2}}


@cache
def _record(shared, name):
    """A column for each station, and their places."""
    first, *others = (
        pd.read_csv(Path(shared, "data", at), dtype={"station": str}) for at in FILES[name]
    )
    time, value = first.columns[-2:]
    frame = first.merge(others[0]) if others else first
    frame[time] = pd.to_datetime(frame[time].astype(str))
    places = frame.groupby("station")[["lon", "lat"]].first().drop_duplicates()
    wide = frame.pivot_table(value, time, "station")[places.index].asfreq(SHAPES[name][0])
    return wide.rename_axis("date"), places


def _part(wide, name, rng):
    (step, years), year = SHAPES[name], wide.index.year
    first = rng.integers(year.min() + 2 * (step == "D"), year.max() - years + 2)  # PM10 starts thin
    wide = wide[(year >= first) & (year < first + years)]
    kept = np.ones(len(wide), dtype=bool)
    if step == "D":
        kept = np.isin(
            wide.index.month, rng.integers(1, 14 - DAILY_MONTHS) + np.arange(DAILY_MONTHS)
        )
    full = wide.columns[wide[kept].notna().mean() >= COMPLETE]
    most = min(STATIONS, CELLS // kept.sum())
    return wide.loc[kept, rng.permutation(full)[:most]].asfreq(step)


def _usual(wide, statistic):
    """Each cell's statistic of its station's readings at that time of year, without fieldfdr."""
    dates, daily = wide.index, wide.index.freqstr == "D"
    season = dates.strftime("%m-%d").str.replace("02-29", "02-28")
    sample = wide[dates.strftime("%m-%d") != "02-29"]
    pooled = pd.concat([sample.shift(lag) for lag in (range(-2, 3) if daily else [0])])
    groups = pooled.groupby(pooled.index.strftime("%m-%d"))
    found = {key: statistic(np.ma.masked_invalid(each.to_numpy())) for key, each in groups}
    return pd.DataFrame([found[key] for key in season], dates, wide.columns)


def _mean(sample):
    return sample.mean(axis=0).filled(np.nan)


def _percentile(share):
    return lambda sample: [
        np.quantile(each.compressed(), share, method="median_unbiased") if each.count() else np.nan
        for each in sample.T
    ]


def _long(wide, places):
    return (
        wide.melt(ignore_index=False, value_name="v").dropna().reset_index().join(places, "station")
    )


def outcomes(shared, name, design, seed):
    """For each question: its name, what was found, what is null, and which intervals cover the true
    departure. Only cells whose last three steps all have a true value are asked about."""
    (wide, places), rng = _record(shared, name), np.random.default_rng([2026, seed])
    truth = _part(wide, name, rng)
    sd = float(np.nanstd(truth - _usual(truth, _mean)))
    if design == WITHHELD:
        count = round(LEFT_OUT * truth.shape[1])
        read, truth, se = truth.iloc[:, count:], truth.iloc[:, :count], 0
        base = truth
    else:
        read = truth + rng.normal(0, NOISE * sd, truth.shape)
        read = base = read.mask(rng.random(truth.shape) < HIDDEN)
        se = NOISE * sd if design == DESIGNS[0] else None
    fit = ff.fit(_long(read, places), "v", normal="all", se=se, jobs=1)
    at = _long(truth.rolling(3).mean(), places).drop(columns="v")
    cells, normal = pd.MultiIndex.from_frame(at[["date", "station"]]), _usual(base, _mean)
    for form, asked in FORMS.items():
        true, usual, sample = (
            each.rolling(asked.get("window", 1)).mean() for each in (truth, normal, base)
        )
        departure = (true - usual).stack().reindex(cells).to_numpy()
        for side, sign, percent in (("below", -1, 20), ("above", 1, 80)):
            levels = {"percentile": (f"p{percent}", _usual(sample, _percentile(percent / 100)))}
            levels["departure"] = sign * sd / 2, usual + sign * sd / 2
            for kind, (threshold, level) in levels.items():
                past = (sign * (true - level) > 1e-9).rolling(asked.get("spell", 1)).min()
                table = fit.detect(**{side: threshold}, **asked, at=at).table
                ends = [table[end] - table["normal"] for end in ("lower", "upper")]
                covered = (departure >= ends[0] - 1e-9) & (departure <= ends[1] + 1e-9)
                null, tested = (
                    1 - past.stack().reindex(cells).to_numpy(),
                    table["null_prob"].notna(),
                )
                found = table["discovery"][tested]
                yield f"{form}, {side} a {kind}", found, null[tested], covered[tested]
