"""The calendars of climate models, such as noleap and 360_day, whose dates no clock shows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.geo.reference import library
from fieldfdr.io.table import Table

ELAPSED = "elapsed_days"


def months_and_days(table: Table) -> tuple[Array, Array]:
    """Each row's month, and its days since the start of year 1 in its own calendar."""
    assert table.geo is not None
    assert table.geo.calendar is not None
    column, calendar = table.geo.calendar
    codes, texts = pd.factorize(table.frame[column])
    fields = pd.Series(texts).str.extract(r"(-?\d+)-(\d+)-(\d+)(?:.(\d+):(\d+):(\d+))?")
    fields, cftime = fields.fillna("0").astype(int).to_numpy(), library("cftime")
    dates = [cftime.datetime(*each, calendar=calendar) for each in fields.tolist()]
    days = np.asarray(cftime.date2num(dates, "seconds since 0001-01-01", calendar)) / 86400
    months = ((fields[:, 0] - 1970) * 12 + fields[:, 1] - 1).astype("M8[M]")
    return np.append(months, np.datetime64("NaT"))[codes], np.append(days, np.nan)[codes]


def counted(table: Table) -> Table:
    """With a time of months if there is one reading in each, or else of elapsed days."""
    if table.geo is None or table.geo.calendar is None:
        return table
    (column, calendar), (months, days) = table.geo.calendar, months_and_days(table)
    table.remarks.note(f"{column!r} is in the {calendar} calendar, and was counted in it.")
    distinct = pd.Series(table.frame[column].dropna().unique())
    in_month = distinct.str.extract(r"\d-\d+-(\d+)")[0].astype(int)
    monthly = len(np.unique(months[~np.isnat(months)])) == len(distinct) and np.ptp(in_month) <= 3
    name, steps = (
        (f"{column}_month", months.astype("M8[us]"))
        if monthly
        else (ELAPSED, days - np.nanmin(days))
    )
    geo = replace(table.geo, roles={**table.geo.roles, "time": name})
    return replace(table, frame=table.frame.assign(**{name: steps}), geo=geo)
