"""The paper's measure of what a wrong covariance does."""

import numpy as np
from numpy.typing import ArrayLike

from fieldfdr.errors import check_choice, check_count
from fieldfdr.theory.laws import root_of_readings, score_law, warn_if_singular
from fieldfdr.theory.matrices import Spectrum
from fieldfdr.theory.shrinkage import Analyst


def kl_divergence(
    true_cov: ArrayLike,
    assumed_cov: ArrayLike,
    noise_var: float,
    g: float = 1,
    *,
    mean: ArrayLike = 0,
    threshold: ArrayLike | None = None,
    method: str = "exact",
    replications: int = 1000,
    seed: int = 0,
) -> float:
    """The Kullback-Leibler divergence from the law of h under `true_cov` to that under
    `assumed_cov`, both scaled by g. This is the total; the paper plots it divided by m.

    "exact" is the closed form. "monte-carlo" is the paper's estimate, whose error shrinks with
    the root of `replications`. Both work with the probit of h, so they are unharmed where h
    rounds to 0 or 1.

    The noise variance must be known. When it is not, h is confined to a region that depends on
    the covariance, and the divergence can be infinite.

    >>> round(kl_divergence([[1, 0.5], [0.5, 1]], [[1, 0], [0, 1]], noise_var=0.25), 4)
    0.0318
    """
    check_choice("method", method, ("exact", "monte-carlo"))
    check_count("replications", replications)
    truth = Spectrum.of(true_cov, "true_cov")
    assumed = Spectrum.of(assumed_cov, "assumed_cov", len(truth))
    root = root_of_readings(truth, noise_var)
    correct, wrong = (
        score_law(Analyst.of(each, noise_var, g, mean=mean, threshold=threshold), root)
        for each in (truth, assumed)
    )
    if not np.array_equal(correct.root, wrong.root):
        warn_if_singular(truth, assumed)
    if method == "exact":
        return correct.divergence(wrong)
    return float(correct.log_ratios(wrong, replications, np.random.default_rng(seed)).mean())
