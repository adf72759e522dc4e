"""The paper's distributions, against direct simulation from y and against its own formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import fieldfdr as ff
from fieldfdr import theory
from fieldfdr.decision.rules import step_up_rows

TRUE, ASSUMED = theory.grid_covariance((2, 2), range=3), theory.ar2_correlation(0.2, -0.5, size=4)
POINT = np.array([0.6, 0.3, 0.8, 0.5])
SHIFTS = [{}, {"mean": 2.0, "threshold": np.array([2.3, 1.8, 2.0, 2.5])}]
inv = np.linalg.inv


def directly(unknown, mean=0, threshold=0, size=200_000):
    """Draws of h by way of y and the posterior as the paper's appendix writes it, with g = 2."""
    y = np.random.default_rng(5).multivariate_normal(np.zeros(4), TRUE + 0.25 * np.eye(4), size)
    if not unknown:
        a = inv(np.eye(4) / 0.25 + inv(ASSUMED) / 2)
        return y + mean, stats.norm.sf(threshold, mean + y @ a / 0.25, np.sqrt(np.diag(a)))
    a = inv(np.eye(4) + inv(ASSUMED) / 2)
    misfit = np.sum(y @ inv(np.eye(4) + 2 * ASSUMED) * y, axis=1, keepdims=True)
    return y + mean, stats.t.sf(
        threshold, 10, mean + y @ a, np.sqrt((misfit + 1) / 10 * np.diag(a))
    )


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("unknown", [False, True])
def test_joint_laws_against_direct_simulation(unknown, shift):
    y, h = directly(unknown, **shift)
    prior = {"shape": 3, "scale": 0.5} if unknown else {"noise_var": 0.25}
    np.testing.assert_allclose(theory.null_prob(y[:9], ASSUMED, g=2, **prior, **shift), h[:9])
    kind = theory.UnknownVariance if unknown else theory.KnownVariance
    law = kind(TRUE, ASSUMED, g=2, **{"noise_var": 0.25} | prior, **shift)
    expected = np.all(h <= POINT, axis=1).mean()
    assert isinstance(law.cdf(POINT), float)
    assert law.cdf(POINT) == pytest.approx(expected, abs=0.004)
    assert np.all(law.rvs(100_000) <= POINT, axis=1).mean() == pytest.approx(expected, abs=0.005)
    np.testing.assert_allclose(law.cdf([[1, 1, 1, 1], [0, 1, 1, 1]]), [1, 0], atol=1e-6)
    if not unknown:
        np.testing.assert_allclose(law.marginal_cdf(POINT), (h <= POINT).mean(axis=0), atol=0.004)


def test_theorem_two_holds_with_positive_powers_only():
    a = inv(np.eye(4) + inv(ASSUMED) / 2)
    b = a @ (TRUE + 0.25 * np.eye(4)) @ a
    law = theory.UnknownVariance(TRUE, ASSUMED, 0.25, g=2, shape=3, scale=0.5)
    np.testing.assert_allclose(law.ratios, np.diag(a) / np.diag(b))
    z = np.random.default_rng(0).multivariate_normal(np.zeros(4), b, 200_000) / np.sqrt(np.diag(b))

    def theorem(power):
        c = np.outer(*2 * [np.diag(b) ** power]) * (inv(a) @ inv(a) - inv(a))
        vector = z * np.sqrt(10 / (np.sum(z @ c * z, axis=1, keepdims=True) + 1))
        return np.all(vector <= np.sqrt(law.ratios) * stats.t.ppf(0.9, 10), axis=1).mean()

    assert law.cdf(0.9) == pytest.approx(theorem(0.5), abs=0.004)
    assert abs(law.cdf(0.9) - theorem(-0.5)) > 0.03


def test_the_simulated_cdf_in_many_dimensions():
    law = theory.KnownVariance(theory.identity(12), theory.identity(12), 0.25)
    assert law.cdf(0.999) == pytest.approx(np.prod(law.marginal_cdf(0.999)), abs=0.004)


@pytest.mark.parametrize("shift", [{}, {"threshold": 0.4}])
def test_densities_integrate_to_their_cdfs(shift):
    law = theory.KnownVariance(TRUE[:2, :2], ASSUMED[:2, :2], 0.5, **shift)
    area = integrate.quad(lambda h: law.marginal_pdf(h)[1], 0.1, 0.7)[0]
    assert area == pytest.approx(law.marginal_cdf(0.7)[1] - law.marginal_cdf(0.1)[1])
    mass = integrate.dblquad(lambda b, a: np.exp(law.logpdf([a, b])), 0.2, 0.6, 0.1, 0.5)[0]
    corners = law.cdf([[0.6, 0.5], [0.2, 0.5], [0.6, 0.1], [0.2, 0.1]])
    assert mass == pytest.approx(corners @ [1, -1, -1, 1], abs=1e-4)


@pytest.mark.parametrize("threshold", [0, 1.5])
def test_closed_form_kl_against_monte_carlo_where_h_rounds_to_one(threshold):
    pair = theory.ar2_correlation(1.5, -0.9, 40), theory.ar2_correlation(0.6, 0.3, 40)
    assert (theory.KnownVariance(pair[0], pair[0], 0.25).rvs(500) == 1).any()
    exact = theory.kl_divergence(*pair, 0.25, threshold=threshold)
    sampled = theory.kl_divergence(
        *pair, 0.25, threshold=threshold, method="monte-carlo", replications=20_000
    )
    assert sampled == pytest.approx(exact, rel=0.01)


def test_kl_against_the_densities_of_h():
    right, wrong = (
        theory.KnownVariance(TRUE, each, 2.0, threshold=0.7) for each in (TRUE, ASSUMED)
    )
    h = right.rvs(100_000)
    expected = np.mean(right.logpdf(h) - wrong.logpdf(h))
    assert theory.kl_divergence(TRUE, ASSUMED, 2.0, threshold=0.7) == pytest.approx(
        expected, rel=0.02
    )


def test_the_true_scale_with_unknown_variance_is_one_over_it():
    cov = theory.grid_covariance((20, 20), range=5)
    fdr = [theory.simulate(cov, cov, 0.25, g=g, shape=1, scale=1).fdr for g in (1, 4)]
    assert fdr[0] > 0.058
    assert fdr[1] == pytest.approx(0.049, abs=0.003)


def test_simulations_share_their_random_numbers():
    cov = theory.grid_covariance((8, 8), range=3)
    first, second = (theory.simulate(cov, cov, 0.25, g=g) for g in (1, 1.001))
    assert abs(first.rejection_rate - second.rejection_rate) < first.rejection_rate_se / 20


@given(st.lists(st.integers(0, 8), min_size=1, max_size=12))
def test_the_rule_on_rows_is_step_up(sixteenths):
    h = np.array(sixteenths) / 16
    assert step_up_rows(h[None], 0.125)[0].tolist() == ff.step_up(h, 0.125).tolist()


def test_a_nearly_singular_covariance_works():
    cov = theory.grid_covariance((8, 8), range=20, kernel="gaussian")
    y = np.linspace(-0.2, 0.2, 64)
    gain = cov @ inv(cov + 0.25 * np.eye(64))
    expected = stats.norm.cdf(gain @ y / np.sqrt(0.25 * np.diag(gain)))
    np.testing.assert_allclose(theory.null_prob(y, cov, 0.25), expected, atol=1e-6)
    assert theory.kl_divergence(cov, cov, 0.25) == 0
    with pytest.warns(UserWarning, match="singular"):
        assert 0 < theory.kl_divergence(cov, np.eye(64), 0.25) < np.inf


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.triu(TRUE), "not symmetric"),
        (TRUE - 0.9 * np.eye(4), "not positive definite"),
        (np.eye(3), "size 3"),
        (np.ones(4), "square"),
        (TRUE * np.nan, "NaN"),
    ],
)
def test_bad_matrices(matrix, words):
    for function in (theory.KnownVariance, theory.kl_divergence, theory.simulate):
        with pytest.raises(ff.InputError, match=f"assumed_cov.*{words}"):
            function(TRUE, matrix, noise_var=0.25)
