"""The warp and the scale regression, for censored readings and shares."""

import numpy as np
import pytest
from fields import field
from scipy import stats
from scipy.special import expit

import fieldfdr as ff

FRAME = field(80, 1, seed=4).eval("v = exp(truth - 10)")
LIMITS = np.resize([0.6, 1.0], 80)
CENSORED = FRAME.assign(under=FRAME["v"] < LIMITS, v=np.maximum(FRAME["v"], LIMITS))
PLACES = field(25, 1, seed=9)[["x", "y"]]
OPTIONS = {"censored": "under", "inference": "plugin"}


def test_a_warp_of_limits_is_the_plain_model_on_that_scale():
    fit = ff.fit(CENSORED, "v", se=0, model="spatial+warp", **OPTIONS)
    best = fit._ensemble.best
    assert best.warp.slope(CENSORED["v"].to_numpy()).min() < 0.5
    assert (
        best.score
        > ff.fit(CENSORED, "v", se=0, model="spatial", **OPTIONS)._ensemble.best.score + 3
    )
    fix = {name: best.posterior.point[name] for name in ("signal_var", "range", "nugget_var")}
    warped = CENSORED.assign(v=best.warp.forward(CENSORED["v"].to_numpy()) + 100)
    plain = ff.fit(warped, "v", se=0, model="spatial", fix=fix, **OPTIONS)
    for at, threshold in ((None, 0.8), (PLACES, 2.0)):
        moved = float(best.warp.forward(np.array(threshold))) + 100
        np.testing.assert_allclose(
            fit.detect(above=threshold, at=at).table["null_prob"],
            plain.detect(above=moved, at=at).table["null_prob"],
            atol=0.01,
        )
    jacobian = np.log(best.warp.slope(CENSORED.query("not under")["v"].to_numpy())).sum()
    assert best.score == pytest.approx(plain._ensemble.best.score + jacobian, abs=0.05)


@pytest.mark.parametrize("kind", ["censored", "trials"])
def test_the_posterior_is_the_local_prediction_times_the_likelihood(kind):
    frame, options, threshold = CENSORED, OPTIONS | {"se": 0.2}, 0.8
    if kind == "trials":
        frame = FRAME.assign(v=np.random.default_rng(0).binomial(9, expit(FRAME["truth"] - 10)))
        options, threshold = {"trials": 9, "inference": "plugin"}, 0.5
    fit = ff.fit(frame, "v", model="spatial+local", **options)
    best, grid = fit._ensemble.best, np.linspace(-20, 20, 40_001)
    parts = best.scale.components(best.left_out.variance, 0.0, best.left_out.features)
    table, end = frame.set_index(fit._observations.cells.cell), threshold * (kind != "trials")
    null_prob = best.at_readings.between(None, np.full(80, end))
    for cell in range(0, 80, 4):
        centres, row = best.predicted[cell] + parts.bias[:, [cell]], table.loc[cell]
        density = parts.weights[:, 0] @ stats.norm.pdf(
            grid, centres, parts.signal[:, [cell]] ** 0.5
        )
        if kind == "trials":
            density *= stats.binom.pmf(row["v"], 9, expit(grid))
        else:
            density *= (stats.norm.cdf if row["under"] else stats.norm.pdf)(row["v"], grid, 0.2)
        null = density[grid <= end].sum() / density.sum()
        assert null_prob[cell] == pytest.approx(null, abs=0.01)
        score = np.log(density.sum() * 0.001) - best.scale.optimism
        assert best.scores[cell] == pytest.approx(score, abs=0.02)


@pytest.mark.parametrize("se", [None, 0.1])
def test_the_default_warps_them_whatever_the_units_and_the_sign(se):
    fit = ff.fit(CENSORED, "v", censored="under", se=se)
    result = fit.detect(above=2, at=PLACES)
    assert result.summary["best_model"].endswith("+warp+local")
    assert result.table["lower"].min() >= 0
    turned = CENSORED.assign(
        v=5e6 - 1000 * CENSORED["v"], under=np.where(CENSORED["under"], ">", "")
    )
    other = ff.detect(
        turned, "v", censored="under", se=se and 1000 * se, below=5e6 - 2000, at=PLACES
    )
    np.testing.assert_allclose(result.table["null_prob"], other.table["null_prob"], atol=0.01)


def test_a_warped_local_model_can_be_simulated():
    fit = ff.fit(CENSORED, "v", model="spatial+warp+local", **OPTIONS)
    rates = fit.calibrate(above=1.5, replications=3).table.query("procedure == 'guarded'")
    assert rates["power"].item() > 0.3
    assert rates["fdr"].item() < 0.1


def test_additions_that_do_not_apply_are_named():
    with pytest.raises(ff.InputError, match=r"not for counts. Use 'spatial\+local'"):
        ff.fit(FRAME.assign(v=np.arange(80) % 3), "v", trials=4, model="spatial+warp+outliers")
