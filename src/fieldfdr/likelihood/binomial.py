"""Counts out of so many, as in a survey of prevalence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import TooLittle, check_count
from fieldfdr.io.table import Table
from fieldfdr.likelihood.limits import Limits
from fieldfdr.likelihood.poisson import check_categories, check_counts, totals
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tallies import Shares


@dataclass(frozen=True, eq=False)
class Binomial:
    column: str
    values: Array
    side: Array
    trials: int | str
    sizes: Array
    """Each row's trials."""

    name: ClassVar[str] = "binomial"
    transform = Transform("logit")

    @classmethod
    def of(cls, table: Table, column: str, read: Limits, trials: float | str) -> "Binomial":
        check_counts(
            table,
            column,
            read.values,
            "With --trials the value is how many were positive, not their share.",
        )
        if isinstance(trials, str):
            given: int | str = table.column(trials, "trials")
            sizes = table.numbers(str(given))
            check_counts(table, str(given), sizes, "It is how many were examined: correct it.")
        else:
            check_count(
                "trials",
                int(trials) if isinstance(trials, float) and trials.is_integer() else trials,
            )
            given, sizes = int(trials), np.full(len(read.values), float(trials))
        table.refuse(
            column,
            (read.values > sizes - (read.side > 0)) & (read.side >= 0),
            "more than its trials",
            "--value is the number positive, and --trials the number examined: are they swapped?",
        )
        if (empty := np.flatnonzero((sizes == 0) & ~np.isnan(read.values))).size:
            table.remarks.warn(
                f"{empty.size:,} of the rows, [|first ]{table.where(empty[0])}, [has|have] no "
                "trials, and [is|are] not tested.",
                empty.size,
            )
        return cls(column, np.where(sizes == 0, np.nan, read.values), read.side, given, sizes)

    @property
    def quantity(self) -> str:
        trials = self.trials if isinstance(self.trials, str) else f"{self.trials:g}"
        return f"share ({self.column} / {trials})"

    @property
    def needs(self) -> Mapping[str, Array]:
        return {self.trials: self.sizes} if isinstance(self.trials, str) else {}

    @property
    def options(self) -> Mapping[str, Any]:
        return {"trials": self.trials}

    def pool(
        self, cells: Cells, covariates: Sequence[Covariate], terms: tuple[str, ...]
    ) -> Readings:
        events, trials, *limits = totals(cells, self.values, self.side, self.sizes)
        extremes = (events, "0", "no"), (trials - events, "equal to its trials", "nothing but")
        for counted, which, how_many in extremes:
            if not counted.any():
                raise TooLittle(
                    f"Column {self.column!r} is {which} in every row, so no share can be fitted. "
                    "Check --value and --trials."
                )
            check_categories(counted, cells.design, covariates, how_many)
        return Shares.of(cells.layout, cells.design, terms, events, trials, *limits)

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        return (
            "The noise is that of binomial sampling, and the true value is the share in the whole "
            "population at that place."
        )

    @staticmethod
    def method(data: Mapping[str, Any]) -> str:
        return "observed through binomial counts (expectation propagation)"
