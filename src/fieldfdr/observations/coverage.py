"""How much of each period a place's own readings cover, and what is said where that is little.

A reading covers its own slot. It also speaks for the time on either side of it, as far as its place
usually goes between readings: a weekly sample covers its week, though other places are read daily.
"""

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.periods import THIN
from fieldfdr.observations.schedule import Terms

TOUCHED = 0.1
"""A period is not tested if the readings cover less of it. Its mean would be the model's guess."""
REACH = 1 / 8
"""A reading speaks for at most this share of a period on either side, so that it takes a sample in
each season to cover a year."""
USUAL_GAP = 0.75
"""This quantile of a place's gaps bridges most of those between samples taken at random."""
FORECAST = "The rest is the model's forecast, which knows no season that was never read."


def covered(read: Terms, span: Array, slots: Array, ends: Array, sites: int) -> Array:
    """The share of each span (rows) that each site covers. `span` is that of each term, `slots`
    has the slots' lengths, and `ends` has each span's start and end in wall time."""
    order = np.flatnonzero(span >= 0)
    order = order[np.argsort(read.site[order], kind="stable")]
    site, slot, _, wall, length = (each[order] for each in read)
    span, elapsed = span[order], np.append(0, np.cumsum(slots))
    key, whole = span * sites + site, np.diff(ends)[:, 0]
    unread = np.append(np.nan, (elapsed[slot[1:]] - elapsed[slot[:-1] + 1]).clip(0))
    unread[1:][site[1:] != site[:-1]] = np.nan
    first = np.diff(key, prepend=-1) != 0
    within = pd.Series(np.where(first, np.nan, unread)).groupby(key)
    usual = within.transform("quantile", USUAL_GAP).mask(within.transform("median") == 0, 0)
    usual = usual.fillna(pd.Series(unread).groupby(site).transform("median")).fillna(0)
    reach = np.minimum(usual.to_numpy(), REACH * whole[span])
    before = np.where(first, np.minimum(wall - ends[span, 0], reach), np.fmin(unread, 2 * reach))
    after = np.roll(first, -1) * np.clip(ends[span, 1] - wall - length, 0, reach)
    total = np.bincount(key, before + length + after, len(ends) * sites)
    return (total.reshape(-1, sites) / whole[:, None]).clip(0, 1)


def enough(share: Array, least: Array | float = TOUCHED) -> Array:
    """To the nearest percent, so that nine months are three quarters of any year."""
    return np.round(share, 2) >= least


def is_thin(share: Array, overall: Array) -> Array:
    """Whether a place needs a warning of its own, beside any for all the readings together."""
    return ~enough(share, np.where(enough(overall, THIN), THIN, THIN * overall))


def report_periods(labels: Array, shares: Array, remarks: Remarks) -> None:
    """Warn of the periods that all the readings together cover thinly, and raise if all are."""
    kept = enough(shares)
    hardly = f"The readings cover under {TOUCHED:.0%} of {listing(labels[~kept])}"
    if not kept.any():
        raise InputError(f"{hardly}. Give a shorter --period, or --period all.")
    if not kept.all():
        remarks.warn(f"{hardly}, so no mean is tested there.")
    if (thin := kept & ~enough(shares, THIN)).any():
        named = [f"{each} ({at:.0%})" for each, at in zip(labels[thin], shares[thin], strict=True)]
        remarks.warn(
            f"The readings cover only part of {listing(named)}. {FORECAST} For the mean of the "
            "part that was read, keep that part with --where and give --period all."
        )


def report_units(
    labels: Array, overall: Array, shares: Array, tested: Array, names: Array | None, said: Remarks
) -> None:
    """Warn of thinly covered places or zones. `shares` and `tested` have a row for each
    span and a column for each of those, and `overall` has the shares of all the readings."""
    thin = tested & is_thin(shares, overall[:, None]) & ~np.isnan(shares)
    any_left = bool(tested.any())
    if names is None:
        return report_counts(labels, thin.sum(axis=1), (~tested).sum(axis=1), any_left, said)
    lost = [f"{names[unit]} {_in(labels[span])}" for unit, span in np.argwhere(~tested.T)]
    partly = [
        f"{names[unit]} {_in(labels[span])} ({shares[span, unit]:.0%})"
        for unit, span in np.argwhere(thin.T)
    ]
    return _report(partly, lost, any_left, said)


def report_counts(labels: Array, thin: Array, lost: Array, any_left: bool, said: Remarks) -> None:
    """For places with no names: how many are thinly covered, and untested, in each span."""
    partly, hardly = (
        [f"{counts[at]:,} of the places {_in(labels[at])}" for at in np.flatnonzero(counts)]
        for counts in (thin, lost)
    )
    _report(partly, hardly, any_left, said)


def _in(label: str) -> str:
    return "over the whole record" if label == "all" else f"in {label}"


def _report(partly: list[str], hardly: list[str], any_left: bool, remarks: Remarks) -> None:
    problem = f"own readings cover under {TOUCHED:.0%} of the period"
    remedy = "To test them by the model alone, pass --test-missing."
    if not any_left:
        raise InputError(f"Every place's {problem}. Give a shorter --period. {remedy}")
    if hardly:
        remarks.warn(f"Not tested, as their {problem}: {listing(hardly)}. {remedy}")
    if partly:
        remarks.warn(
            f"Their own readings cover only part of the period for {listing(partly)}. {FORECAST}"
        )
