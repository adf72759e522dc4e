"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.geometry import STRONG, geometry, on_a_map
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError

STRETCH = "stretch"


@dataclass(frozen=True)
class Model(ABC):
    """A family of covariances. The noise and the covariates are no concern of it."""

    kernel: str = "exponential"
    stretched: bool = False
    """Whether its range in space may differ greatly by direction."""

    name: ClassVar[str]
    about: ClassVar[str]
    """What the model assumes, in words for the summary."""
    needs_space: ClassVar[bool] = False
    needs_time: ClassVar[bool] = False
    takes_kernel: ClassVar[bool] = True
    takes_nugget: ClassVar[bool] = True
    """Whether, with the noise known, it gets a variance for detail too fine to resolve."""
    cyclic: ClassVar[bool] = False
    """Whether its mean repeats each day or year, where the dates allow."""
    stretch_sd: ClassVar[float | None] = None
    """The prior sd of its stretches, if it has them even without `+stretch`."""
    mirror: ClassVar[tuple[str, str, str] | None] = None
    """The two ranges and the share of parts so alike that they can trade places, which gives the
    posterior a second mode."""
    coherent: ClassVar[bool] = True
    """Whether cells depend on each other, without which signal cannot be told from noise."""

    @property
    def label(self) -> str:
        kernel = "" if self.kernel == "exponential" else f":{self.kernel}"
        return self.name + kernel + f"+{STRETCH}" * self.stretched

    def geometry(self, priors: Priors, layout: Layout) -> list[Parameter]:
        """The parameters that say how distance in space is measured."""
        return geometry(priors, layout, STRONG if self.stretched else self.stretch_sd)

    @abstractmethod
    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]: ...

    @abstractmethod
    def covariance(self, values: Values, layout: Layout) -> Covariance: ...

    def log_preference(self, values: Mapping[str, Any]) -> Array | float:
        """A term of the log prior that ties parameters together. The values may be arrays."""
        return 0.0

    def derived(self, values: Values) -> dict[str, float]:
        """Other ways to state the parameters, which the summary prints too."""
        return {}

    def translate(self, fix: Values, layout: Layout) -> dict[str, float]:
        """Restate fixed values in the model's own parameters: the inverse of `derived`."""
        return dict(fix)

    def cannot_reach(self, targets: Layout) -> str | None:
        """Why it has no value at some of these cells, if it has none."""
        return None

    def check(self, layout: Layout) -> None:
        """Raise an InputError if the model does not suit the layout."""
        if self.needs_space and not layout.has_space:
            raise InputError(
                f"Model {self.name!r} needs readings at several places. Name the coordinates "
                "with --lon and --lat or --x and --y, or leave --model out."
            )
        if self.stretched and not on_a_map(layout):
            raise InputError(
                f"Model {self.label!r} needs places with two coordinates. Leave out +{STRETCH}."
            )
        if self.needs_time and not layout.has_time:
            raise InputError(
                f"Model {self.name!r} needs readings at several times. Name the column with "
                "--time, or leave --model out."
            )
