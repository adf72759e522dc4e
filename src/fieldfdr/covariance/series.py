"""Models of a series in time. Several sites are separate series with the same parameters."""

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.covariance.kernels import KERNELS, ranges_until
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import AR2, Covariance, Factor, Stationary
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError


class Temporal(Model):
    name = "temporal"
    about = "nearby times are alike"
    needs_time = True

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [priors.signal(), priors.time_range()]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        shape = Stationary(self.kernel, values["range"])
        return Covariance(values["signal_var"], time=Factor(shape))

    def derived(self, values: Values) -> dict[str, float]:
        return {"time_corr": float(KERNELS[self.kernel](np.asarray(1 / values["range"])))}

    def translate(self, fix: Values, layout: Layout) -> dict[str, float]:
        restated = dict(fix)
        if "time_corr" in restated:
            correlation = restated.pop("time_corr")
            if not 0 <= correlation < 1:
                raise InputError("Fix time_corr at 0 or more and under 1; try ar2 for less than 0.")
            implied = 1 / ranges_until(self.kernel, correlation)
            _agree(restated, "range", implied, "time_corr")
        return restated


class Autoregression(Model):
    """Parameterised by its partial autocorrelations, which keeps it stationary."""

    name = "ar2"
    about = "each time follows from the two before it, which allows cycles"
    needs_time = True
    takes_kernel = False

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        first = priors.partial("time_corr", 2.0, 0.0, 5.0, -2.0)
        return [priors.signal(), first, priors.partial("phi2", 0.0, -2.0, 1.0)]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        shape = AR2(self.derived(values)["phi1"], values["phi2"])
        return Covariance(values["signal_var"], time=Factor(shape))

    def derived(self, values: Values) -> dict[str, float]:
        return {"phi1": values["time_corr"] * (1 - values["phi2"])}

    def translate(self, fix: Values, layout: Layout) -> dict[str, float]:
        restated = dict(fix)
        if "phi1" in restated:
            phi1 = restated.pop("phi1")
            if "phi2" not in restated or abs(phi1) >= 1 - restated["phi2"]:
                raise InputError("Fix phi1 together with phi2, and keep |phi1| under 1 - phi2.")
            _agree(restated, "time_corr", phi1 / (1 - restated["phi2"]), "phi1")
        return restated

    def cannot_reach(self, targets: Layout) -> str | None:
        return "has values at whole steps only" if np.any(targets.times.points % 1) else None

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if not on_whole_steps(layout):
            raise InputError(
                "Model 'ar2' needs times that are whole steps apart, and these are not. "
                "Use --model temporal, which takes any times."
            )


def on_whole_steps(layout: Layout) -> bool:
    gaps = np.diff(layout.times.points[:, 0])
    return bool(np.abs(gaps - np.rint(gaps)).max() < 1e-6)


def _agree(fix: dict[str, float], name: str, implied: float, source: str) -> None:
    """Set a parameter that another one implies, unless it was itself fixed at something else."""
    if abs(fix.setdefault(name, implied) - implied) > 0.01 * abs(implied):
        raise InputError(
            f"The fixed {source} means {name}={implied:.4g}, but {name} is fixed at "
            f"{fix[name]:g}. Fix only one of the two."
        )
