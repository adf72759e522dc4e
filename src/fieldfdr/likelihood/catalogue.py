"""The kinds of reading by name, and the one that the user's keywords ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fieldfdr.errors import InputError
from fieldfdr.io.table import Table
from fieldfdr.likelihood.gaussian import Gaussian
from fieldfdr.likelihood.poisson import Poisson
from fieldfdr.likelihood.protocol import Likelihood

_ALL: tuple[type[Likelihood], ...] = (Gaussian, Poisson)
LIKELIHOODS = {kind.name: kind for kind in _ALL}


@dataclass(frozen=True)
class Measurement:
    """What the user knows about the readings."""

    se: float | str | None = None
    covariate: Sequence[str] = ()
    transform: str | None = None
    exposure: str | None = None
    neighbours: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.exposure, str | None):
            raise InputError("exposure must be the name of a column. Add it to the table first.")
        if self.exposure is not None and (
            self.se is not None or self.transform not in (None, "log")
        ):
            raise InputError(
                "Counts have Poisson noise and a log scale of their own. Leave out se and "
                "transform."
            )

    @property
    def columns(self) -> list[str]:
        return [
            *self.covariate,
            *(name for name in (self.se, self.exposure) if isinstance(name, str)),
        ]

    def likelihood(self, table: Table, column: str) -> Likelihood:
        if self.exposure:
            return Poisson.of(table, column, self.exposure)
        return Gaussian.of(table, column, self.se, self.transform)
