"""What observations were made from, and what a fit has settled about them. With these two they can
be made again, from a file or with more readings, so that the fit's parameters still apply."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from fieldfdr.data.clock import Clock
from fieldfdr.data.covariates import Covariate
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Table


@dataclass(frozen=True, eq=False)
class Basis:
    """The terms that a fit's parameters are stated in, which further readings must not change."""

    clock: Clock | None
    cycles: tuple[tuple[str, float], ...]
    covariates: tuple[Covariate, ...]
    survey: bool
    """Whether the table has times that are ignored."""
    top: float
    """The greatest value under the logit transform: 1 or 100."""
    base_years: str | None
    """The base years of any normal, as the keyword `normal` gives them."""


@dataclass(frozen=True, eq=False)
class Origin:
    value: str
    keywords: Mapping[str, Any]
    """The fit's keywords that are not at their defaults. None of them names a file."""
    table: Table | None = None
    """The rows as they were read, before any averaging, with the remarks of reading them."""
    roles: Roles | None = None
    files: tuple[str, ...] = ()
    """For a large grid, which has no table, the absolute paths of its files."""
    update: Mapping[str, Any] | None = None
    """The summary's `update`, if readings have been added since the fit."""
    remarks: Remarks = field(default_factory=Remarks)
    """The notes and warnings of the last update."""

    def rows(self) -> tuple[Table, Roles]:
        """The table, whose remarks may now grow, and its roles."""
        assert self.table is not None and self.roles is not None
        return replace(self.table, remarks=deepcopy(self.table.remarks)), self.roles

    def with_found_roles(self) -> "Origin":
        """With the columns that were found by their names, so that none is looked for again. Sites
        and times keep the mark of whether the user named them, since that has effects."""
        if self.table is None:
            return self
        table, given = self.rows()
        found = find_roles(table, given)
        roles = replace(found, time=given.time, site=given.site if found.place else found.site)
        return replace(self, table=table, roles=roles)
