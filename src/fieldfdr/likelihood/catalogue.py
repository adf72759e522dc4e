"""The kinds of reading by name, and the one that the user's keywords ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fieldfdr.errors import InputError
from fieldfdr.io.table import Table
from fieldfdr.likelihood.binomial import Binomial
from fieldfdr.likelihood.gaussian import Gaussian
from fieldfdr.likelihood.limits import read_limits
from fieldfdr.likelihood.poisson import Poisson
from fieldfdr.likelihood.protocol import Likelihood

_ALL: tuple[type[Likelihood], ...] = (Gaussian, Poisson, Binomial)
LIKELIHOODS = {kind.name: kind for kind in _ALL}


@dataclass(frozen=True)
class Measurement:
    """What the user knows about the readings."""

    se: float | str | None = None
    covariate: Sequence[str] = ()
    transform: str | None = None
    exposure: str | None = None
    neighbours: Any = None
    censored: str | None = None
    detection_limit: float | str | None = None
    floor: float | None = None
    trials: float | str | None = None
    strata: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.exposure, str | None):
            raise InputError("exposure must be the name of a column. Add it to the table first.")
        if self.exposure is not None and self.trials is not None:
            raise InputError("Give --exposure for a rate or --trials for a share, and not both.")
        if self.strata and self.exposure is None:
            raise InputError("strata standardise counts. Name the population with --exposure.")
        noise, scale = ("Poisson", "log") if self.exposure else ("binomial", "logit")
        if self.counts and (
            self.se is not None or self.floor is not None or self.transform not in (None, scale)
        ):
            raise InputError(
                f"Counts have {noise} noise and a {scale} scale of their own. Leave out --se, "
                "--transform and --floor."
            )

    @property
    def counts(self) -> bool:
        return self.exposure is not None or self.trials is not None

    @property
    def columns(self) -> list[str]:
        named = (self.se, self.exposure, self.censored, self.detection_limit, self.trials)
        return [*self.covariate, *self.strata, *(name for name in named if isinstance(name, str))]

    def likelihood(self, table: Table, column: str) -> Likelihood:
        read = read_limits(table, column, self.censored, self.detection_limit, not self.counts)
        if self.exposure:
            return Poisson.of(table, column, read, self.exposure, self.strata)
        if self.trials is not None:
            return Binomial.of(table, column, read, self.trials)
        return Gaussian.of(table, column, read, self.se, self.transform, self.floor)
