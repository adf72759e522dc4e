"""Section 2 of Liang, Habiger and Min, on plain matrices.

Readings are y = theta + noise. The truth is theta ~ N(mean, true_cov), and the analyst takes it to
be N(mean, g assumed_cov). Each null hypothesis is theta_i >= threshold, and h_i is its posterior
probability. The functions here say how h is distributed, and what a wrong covariance does to it.
"""

from fieldfdr.theory.divergence import kl_divergence
from fieldfdr.theory.laws import KnownVariance, UnknownVariance
from fieldfdr.theory.matrices import ar2_correlation, grid_covariance, identity
from fieldfdr.theory.shrinkage import null_prob
from fieldfdr.theory.simulation import simulate

__all__ = [
    "KnownVariance",
    "UnknownVariance",
    "ar2_correlation",
    "grid_covariance",
    "identity",
    "kl_divergence",
    "null_prob",
    "simulate",
]
