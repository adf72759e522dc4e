"""The models by name, and the candidates that suit a layout."""

from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.regions import ConditionalAutoregression
from fieldfdr.covariance.series import Autoregression, Temporal, on_whole_steps
from fieldfdr.covariance.smooth import Smooth
from fieldfdr.covariance.space import Independent, Nested, PerTime, Spatial
from fieldfdr.covariance.space_time import Effects, Separable
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError, suggestion
from fieldfdr.plan import LONG_RECORD, suits_a_variance_for_each_time

_ALL: tuple[type[Model], ...] = (
    Spatial,
    Nested,
    Temporal,
    Autoregression,
    Separable,
    PerTime,
    Effects,
    Smooth,
    ConditionalAutoregression,
    Independent,
)
MODELS = {model.name: model for model in _ALL}


def parse_model(text: str) -> Model:
    """The model that NAME or NAME:KERNEL stands for."""
    name, _, kernel = (part.strip() for part in str(text).lower().partition(":"))
    name = name.replace("_", "-")
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}. {suggestion(name, MODELS)}")
    if kernel and not MODELS[name].takes_kernel:
        raise InputError(f"Model {name!r} takes no kernel. Leave out ':{kernel}'.")
    if kernel and kernel not in KERNELS:
        raise InputError(f"There is no kernel {kernel!r}. {suggestion(kernel, KERNELS)}")
    return MODELS[name](kernel or "exponential")


def candidates(layout: Layout) -> list[Model]:
    """A few models that differ in what matters most: smoothness, and how times are linked."""
    if layout.sites.graph is not None:
        by_distance = (
            [Separable(), Effects()] if layout.has_time else [Spatial(), Spatial("matern52")]
        )
        return [ConditionalAutoregression(), *(by_distance if layout.has_space else [])]
    if layout.has_space and layout.has_time:
        smooth = [Smooth()] if layout.times.cycles or len(layout.times) >= LONG_RECORD else []
        modest = suits_a_variance_for_each_time(len(layout), len(layout.times))
        return [
            Separable(),
            Separable("matern52"),
            Effects(),
            *([PerTime()] if modest else []),
            *smooth,
        ]
    if layout.has_space:
        return [Spatial(), Spatial("matern52"), Nested("matern32")]
    if layout.has_time:
        cycles = [Autoregression()] if on_whole_steps(layout) else []
        seasons = [Smooth()] if layout.times.cycles else []
        return [Temporal(), Temporal("matern52"), *cycles, *seasons]
    return [Independent()]
