"""The reading layer: from whatever the user has to a long table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from fieldfdr.errors import InputError, check_choice
from fieldfdr.io.files import Opener
from fieldfdr.io.meaning.conditions import Condition, keep_matching
from fieldfdr.io.meaning.depth import with_depth
from fieldfdr.io.meaning.screening import screened
from fieldfdr.io.names import ALL_USUAL, stem
from fieldfdr.io.reshape.stations import join_sites
from fieldfdr.io.reshape.wide import lengthen
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Dialect, Table
from fieldfdr.io.times.periods import PERIODS
from fieldfdr.io.times.timing import read_stamps

FIT = "fit"
"""As `se`, it says that all the scatter is error, unless a column has this name."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read the data."""

    sheet: str | int | None = None
    site_table: Any = None
    wide: bool = False
    every: str | None = None
    missing: Any = None
    date_format: str | None = None
    decimal: str | None = None
    where: tuple[Condition, ...] = ()
    unit: str | None = None
    pool: Sequence[str] = ()
    depth: str | Literal[False] | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            check_choice("every", self.every, list(PERIODS))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if (
            self.date_format not in (None, "excel", "unix", "number")
            and "%" not in self.date_format
        ):
            raise InputError(
                f"date_format cannot be {self.date_format!r}. Give a layout such as %d/%m/%Y, or "
                "one of excel, unix and number."
            )

    @property
    def dialect(self) -> Dialect:
        codes: list[float] = []
        words: list[str] = []
        several = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        for each in self.missing if several else [self.missing] * (self.missing is not None):
            try:
                codes.append(float(each))
            except ValueError:
                words.append(str(each).strip())
        # Naming some text as missing says nothing about numbers.
        automatic = self.missing is None or (words and not codes and "none" not in words)
        return Dialect(
            None if automatic else codes, words, self.decimal, self.date_format, "none" not in words
        )

    def opener(self, names: Iterable[object], site: str | None = None) -> Opener:
        hints = set() if self.wide else {stem(name) for name in names}
        labels = {stem(site)} if site else set()
        return Opener(self.dialect, self.sheet, hints, labels, where=self.where)


def read(
    data: Any,
    options: ReadOptions,
    roles: Roles,
    others: list[str],
    se: str | None = None,
    counts: bool = False,
) -> tuple[Table, Roles]:
    """The table, and the roles that go with it. `others` are further columns that will be used."""
    table, roles = gather(data, options, roles, others)
    if se == FIT and not table.find(FIT):
        se, others = None, [name for name in others if name != FIT]
    chosen = [table.find(each.column) or "" for each in options.where]
    table = screened(
        table,
        roles,
        others,
        se=se,
        counts=counts,
        unit=options.unit,
        pool=options.pool,
        chosen=chosen,
    )
    table, roles = with_depth(table, roles, options.depth, others)
    if table.files is not None:
        table = _with_files_as_sites(table, roles)
    return table, roles


def gather(data: Any, options: ReadOptions, roles: Roles, others: list[str]) -> tuple[Table, Roles]:
    """The rows that `where` keeps, in long form, before anything is made of what they mean."""
    opener = replace(
        options.opener([*roles.named.values(), *others], roles.site),
        value=roles.value,
        named=roles.named | ({"depth": options.depth} if options.depth else {}),
    )
    table = opener.open(data)
    # Each condition is met as soon as its column is there. Reading a grid has met some.
    met = table.geo.axes if table.geo else {}
    waiting = [each for each in options.where if table.find(each.column) not in met]
    table = keep_matching(table, early := [each for each in waiting if table.find(each.column)])
    if options.wide:
        table = lengthen(table, roles, others)
    if options.site_table is not None:
        hints = {*ALL_USUAL, *opener.hints} - {stem(roles.value)}
        stations = replace(opener, sheet=None, hints=hints, where=()).open(options.site_table)
        table, site = join_sites(table, stations, roles.site)
        roles = replace(roles, site=site)
    return keep_matching(table, [each for each in waiting if each not in early]), roles


def _with_files_as_sites(table: Table, given: Roles) -> Table:
    """Files that name no place, and cover the same times, are not replicates of one series."""
    roles = find_roles(table, given)
    if roles.place or roles.site or not roles.time_parts:
        return table
    depths = [table.frame[roles.depth].to_numpy()] if roles.depth else []
    times = pd.Series(table.files).groupby([read_stamps(table, roles.time_parts).wall, *depths])
    if times.nunique().gt(1).mean() < 0.5:
        return table
    table.remarks.warn(
        "The files cover the same times and name no site, so each was taken as a site."
    )
    return replace(table, frame=table.frame.assign(site=table.files))
