"""The error rates of the paper's rule, by simulation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldfdr.arrays import Array
from fieldfdr.decision.rates import mean_and_error, outcomes
from fieldfdr.decision.rules import step_up_rows
from fieldfdr.errors import check_count, check_positive, check_share
from fieldfdr.theory.matrices import Spectrum
from fieldfdr.theory.shrinkage import Analyst


@dataclass(frozen=True)
class Rates:
    """Means over the replications, each with its standard error."""

    fdr: float
    """The share of true nulls among the rejected cells; 0 where none is rejected."""
    fdr_se: float
    fnr: float
    """The share of true alternatives among the cells not rejected."""
    fnr_se: float
    rejection_rate: float
    rejection_rate_se: float

    @classmethod
    def of(cls, shares: dict[str, Array]) -> "Rates":
        names = ("fdr", "fnr", "rejection_rate")
        return cls(*(figure for name in names for figure in mean_and_error(shares[name])))


def simulate(
    true_cov: ArrayLike,
    assumed_cov: ArrayLike,
    noise_var: float,
    g: float = 1,
    alpha: float = 0.05,
    replications: int = 1000,
    seed: int = 0,
    *,
    shape: float | None = None,
    scale: float | None = None,
    mean: ArrayLike = 0,
    threshold: ArrayLike | None = None,
) -> Rates:
    """The FDR, FNR and rejection rate of `step_up`, when `assumed_cov` is used on `true_cov`.

    The data depend on `true_cov`, `noise_var` and `seed` alone, so calls that differ in anything
    else share their random numbers, and their difference is more precise than either. With
    `shape` and `scale` the analyst does not know the noise variance: see `null_prob` on g.
    """
    check_share("alpha", alpha)
    truth = Spectrum.of(true_cov, "true_cov")
    assumed = Spectrum.of(assumed_cov, "assumed_cov", len(truth))
    analyst = Analyst.of(assumed, noise_var, g, shape, scale, mean, threshold)
    return Rates.of(Experiment(truth, noise_var, replications, seed).run(analyst, alpha))


class Experiment:
    """Simulated data sets, less their mean, on which several analysts can be tried."""

    def __init__(self, truth: Spectrum, noise_var: float, replications: int, seed: int) -> None:
        check_count("replications", replications, least=2)
        signal, noise = np.random.default_rng(seed).standard_normal((2, replications, len(truth)))
        self.fields = signal @ truth.matrix(np.sqrt(truth.values))
        self.residuals = self.fields + np.sqrt(check_positive("noise_var", noise_var)) * noise

    def run(self, analyst: Analyst, alpha: float) -> dict[str, Array]:
        rejected = step_up_rows(analyst.null_prob(self.residuals), alpha)
        return outcomes(rejected, analyst.mean + self.fields >= analyst.threshold)
