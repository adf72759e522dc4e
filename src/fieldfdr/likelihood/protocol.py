"""What a kind of reading owes, from the rows of a table to the words of the summary."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.likelihood.readings import Readings


class Likelihood(Protocol):
    """The checked columns of one table."""

    name: ClassVar[str]

    @property
    def values(self) -> Array:
        """Each row's reading, in the data's units."""

    @property
    def side(self) -> Array:
        """-1 or 1 where that is only a limit, which the reading is under or over."""

    @property
    def sizes(self) -> Array | None:
        """For counts, each row's exposure or trials."""

    @property
    def transform(self) -> Transform:
        """From the units of the thresholds to the scale that is modelled."""

    @property
    def quantity(self) -> str:
        """What the thresholds are about."""

    @property
    def needs(self) -> Mapping[str, Array]:
        """The other columns that a row must have filled in."""

    @property
    def options(self) -> Mapping[str, Any]:
        """The keywords that it was made with, for the summary."""

    def pool(
        self, cells: Cells, covariates: Sequence[Covariate], terms: tuple[str, ...]
    ) -> Readings:
        """The rows of each cell as one reading."""

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        """What counts as true, given the summary's `data` with its `scatter`, and a phrase for
        the fitted noise."""

    @staticmethod
    def method(data: Mapping[str, Any]) -> str:
        """How the field is observed, as a phrase for a methods section."""
