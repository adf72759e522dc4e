"""A covariance model with what is added to it, and the name that says so."""

from dataclasses import dataclass, replace

from fieldfdr.covariance.catalogue import parse_model
from fieldfdr.covariance.model import STRETCH, Model
from fieldfdr.errors import InputError, suggestion
from fieldfdr.predictive.scale import TAILS

WARP, ADDITIVE, EXACT = "warp", "additive", "exact"


@dataclass(frozen=True)
class Variant:
    model: Model
    warped: bool = False
    tails: str | None = None
    """One of `TAILS`, if it has a scale regression."""
    additive: bool = False
    """Whether, under a warp, a fitted noise is even on the data's scale and not the warped one."""
    exact: bool = False
    """Whether what the fit calls noise is taken as real, so that the readings are exact."""

    @classmethod
    def parse(cls, text: str) -> "Variant":
        """From NAME[:KERNEL][+stretch][+warp[+additive]][+local or +outliers][+exact]."""
        name, *added = (part.strip() for part in str(text).lower().split("+"))
        for part in added:
            if part not in (known := [STRETCH, WARP, ADDITIVE, *TAILS, EXACT]):
                advice = suggestion(part, known)
                raise InputError(f"There is no addition {part!r} to a model. {advice}")
        if len(tails := sorted(TAILS.keys() & added)) > 1:
            raise InputError(
                f"{text!r} has both +{tails[0]} and +{tails[1]}. Name a model for each."
            )
        if ADDITIVE in added and WARP not in added:
            raise InputError(f"In {text!r}, +additive means nothing without +warp. Leave it out.")
        if EXACT in added and (noisy := {ADDITIVE, "outliers"} & set(added)):
            raise InputError(
                f"In {text!r}, +exact leaves no noise for +{min(noisy)}. Leave one out."
            )
        model = replace(parse_model(name), stretched=STRETCH in added)
        if model.stretched and not (model.needs_space or model.cyclic):
            raise InputError(f"In {text!r} there is no distance in space to stretch. Leave it out.")
        return cls(
            model, WARP in added, min(tails, default=None), ADDITIVE in added, EXACT in added
        )

    @property
    def plain(self) -> bool:
        """Whether it is Gaussian on the data's own scale."""
        return not self.warped and self.tails is None

    @property
    def solved(self) -> "Variant":
        """The Gaussian fit beneath it."""
        return replace(self, tails=None, exact=False)

    @property
    def label(self) -> str:
        return "+".join(
            [
                self.model.label,
                *[WARP] * self.warped,
                *[ADDITIVE] * self.additive,
                *filter(None, [self.tails]),
                *[EXACT] * self.exact,
            ]
        )

    @property
    def about(self) -> str:
        parts = [
            (self.model.about if self.plain else f"as {self.model.label}", True),
            ("with a range that differs by direction", self.plain and self.model.stretched),
            ("on a scale fitted to the readings", self.warped),
            ("but with a noise that is even on their own scale", self.additive),
            (f"with {TAILS.get(str(self.tails))}", self.tails),
            ("and the readings taken as exact", self.exact),
        ]
        return ", ".join(text for text, holds in parts if holds)
