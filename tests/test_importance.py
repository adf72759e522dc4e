"""The coordinates of the parameters, and importance sampling in them, on known densities."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, polygamma

from fieldfdr.inference.parameters import importance
from fieldfdr.inference.parameters.importance import StudentT, halton, sample
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation
from fieldfdr.solvers.protocol import Derivatives


class Banana:
    """exp(u₀) is gamma with this shape. Given u₀, u₁ is normal about a curve, with a varying sd."""

    def __init__(self, shape, may_vanish):
        self.shape, self.free = shape, [SimpleNamespace(may_vanish=may_vanish), None]

    @staticmethod
    def given(first):
        return 0.5 * np.exp(first), 0.4 + 0.05 * np.exp(first)

    def at(self, points):
        first, second = points.T
        return stats.loggamma.logpdf(first, self.shape) + stats.norm.logpdf(
            second, *self.given(first)
        )

    def derivatives(self, u):
        """Only those in u₁ are asked for."""
        mean, sd = self.given(u[0])
        slopes = np.array([0, (mean - u[1]) / sd**2])
        return self.at(u[None])[0], Derivatives(slopes, np.diag([1, sd**-2]))

    def coordinates(self):
        mean, sd = self.given(np.log(self.shape))
        lower = np.array([[self.shape**-0.5, 0], [mean * self.shape**-0.5, sd]])
        mode = Mode(np.array([np.log(self.shape), mean]), lower @ lower.T, converged=True)
        return Reparameterisation(self, mode, measured=True)


DENSITIES = [Banana(6.0, may_vanish=False), Banana(1.5, False), Banana(0.7, may_vanish=True)]


def normal_points(count, size):
    return stats.norm.ppf(stats.qmc.Sobol(size, seed=0).random(count))


@pytest.mark.parametrize("density", DENSITIES)
def test_the_density_of_w_has_the_jacobian_of_the_map(density):
    coordinates, points, step = density.coordinates(), normal_points(32, 2), 1e-7
    slopes = [
        coordinates.u(points + move) - coordinates.u(points - move) for move in step * np.eye(2)
    ]
    volume = np.linalg.det(np.stack(slopes, axis=2) / (2 * step))
    expected = density.at(coordinates.u(points)) + np.log(volume)
    assert np.ptp(coordinates.log_density(points) - expected) < 1e-4


@pytest.mark.parametrize("density", DENSITIES)
def test_standard_normal_points_are_mapped_close_to_the_density(density):
    first, second = density.coordinates().u(normal_points(4096, 2)).T
    mean, sd = density.given(first)
    assert stats.kstest(first, stats.loggamma(density.shape).cdf).statistic < 0.04
    assert (
        stats.kstest((second - mean) / sd, stats.norm.cdf).statistic < 0.07
    )  # m is linear between slices


def test_unmeasured_slices_give_the_gaussian_at_the_mode():
    covariance = np.array([[0.5, 0.2, -0.1], [0.2, 0.4, 0.1], [-0.1, 0.1, 0.3]])
    mode = Mode(np.array([1.0, -2, 3]), covariance, converged=True)
    u = Reparameterisation(DENSITIES[0], mode, measured=False).u(normal_points(8192, 3))
    np.testing.assert_allclose(u.mean(axis=0), mode.u, atol=0.005)
    np.testing.assert_allclose(np.cov(u, rowvar=False), covariance, rtol=0.1)


@pytest.mark.parametrize("density", DENSITIES)
def test_weighted_draws_have_the_moments_of_the_density(density):
    coordinates, shape = density.coordinates(), density.shape
    draws = sample(coordinates.log_density, 2, np.inf, 1000)[0]
    first, second = coordinates.u(draws.points).T
    assert draws.weights.sum() == pytest.approx(1)
    assert draws.weights @ first == pytest.approx(
        digamma(shape), abs=0.03 * polygamma(1, shape) ** 0.5
    )
    assert draws.weights @ (first - digamma(shape)) ** 2 == pytest.approx(
        polygamma(1, shape), rel=0.1
    )
    assert draws.weights @ second == pytest.approx(shape / 2, abs=0.02)


def test_the_proposal_adapts_to_a_density_that_it_starts_far_from():
    law = stats.multivariate_normal([1.5, -1, 0.5], [[0.3, 0.2, 0], [0.2, 2, -1], [0, -1, 1]])
    draws, proposal = sample(law.logpdf, 3, np.inf, 2000)
    np.testing.assert_allclose(draws.moments()[0], law.mean, atol=0.03)
    np.testing.assert_allclose(draws.moments()[1], law.cov, atol=0.06)
    np.testing.assert_allclose(proposal.centre, law.mean, atol=0.05)
    assert draws.effective > 0.6 * len(draws.points)
    enough = sample(law.logpdf, 3, 300, 10_000)[0]
    assert 1 / enough.effective - 1 / len(enough.points) <= 1 / 300
    assert len(enough.points) < 1000


def test_the_proposal_is_students_t():
    centre, lower = np.array([1.0, -2]), np.array([[2.0, 0], [0.5, 0.3]])
    law = stats.multivariate_t(centre, lower @ lower.T, importance.DEGREES_OF_FREEDOM)
    proposal = StudentT(centre, lower)
    points = proposal.from_uniform(halton(4000, 3, np.random.default_rng(0)))
    assert np.ptp(proposal.log_density(points) - law.logpdf(points)) < 1e-9
    squares = np.sum(np.linalg.solve(lower, (points - centre).T) ** 2, axis=0)
    assert stats.kstest(squares / 2, stats.f(2, law.df).cdf).statistic < 0.01


def test_halton_points_are_as_even_as_scipys():
    points = halton(512, 5, np.random.default_rng(0))
    scipys = stats.qmc.Halton(5, seed=0).random(512)
    assert stats.qmc.discrepancy(points) < 1.5 * stats.qmc.discrepancy(scipys)
    assert np.bincount((512 * points[:, 0]).astype(int)).tolist() == [1] * 512
