"""A covariance model with what is added to it, and the name that says so."""

from dataclasses import dataclass

from fieldfdr.covariance.catalogue import parse_model
from fieldfdr.covariance.model import Model
from fieldfdr.errors import InputError, suggestion
from fieldfdr.predictive.scale import TAILS

WARP, ADDITIVE = "warp", "additive"


@dataclass(frozen=True)
class Variant:
    model: Model
    warped: bool = False
    tails: str | None = None
    """One of `TAILS`, if it has a scale regression."""
    additive: bool = False
    """Whether, under a warp, a fitted noise is even on the data's scale and not the warped one."""

    @classmethod
    def parse(cls, text: str) -> "Variant":
        """From NAME[:KERNEL][+warp[+additive]][+local or +outliers]."""
        name, *added = (part.strip() for part in str(text).lower().split("+"))
        for part in added:
            if part not in (WARP, ADDITIVE, *TAILS):
                advice = suggestion(part, [WARP, ADDITIVE, *TAILS])
                raise InputError(f"There is no addition {part!r} to a model. {advice}")
        tails = set(added) - {WARP, ADDITIVE}
        if len(tails) > 1:
            raise InputError(f"{text!r} has both +local and +outliers. Name a model for each.")
        if ADDITIVE in added and WARP not in added:
            raise InputError(f"In {text!r}, +additive means nothing without +warp. Leave it out.")
        return cls(parse_model(name), WARP in added, min(tails, default=None), ADDITIVE in added)

    @property
    def plain(self) -> bool:
        return not self.warped and self.tails is None

    @property
    def label(self) -> str:
        return "+".join(
            [
                self.model.label,
                *[WARP] * self.warped,
                *[ADDITIVE] * self.additive,
                *filter(None, [self.tails]),
            ]
        )

    @property
    def about(self) -> str:
        if self.plain:
            return self.model.about
        scale = ", on a scale fitted to the readings" * self.warped
        scale += " (but the noise is even on their own)" * self.additive
        return f"as {self.model.label}{scale}" + (
            f", with {TAILS[self.tails]}" if self.tails else ""
        )
