"""The mixture of background and hot spots, against direct integration and a known truth."""

import numpy as np
import pytest
from fields import field
from scipy import stats
from scipy.special import expit

import fieldfdr as ff
from fieldfdr.decision.question import Band
from fieldfdr.decision.recalibration import Recalibration


def flat_with_hot_spots(seed, size=150):
    frame, rng = field(size, 1, seed), np.random.default_rng(seed)
    smooth = (frame["truth"] - frame["truth"].mean()) / 10
    risk = np.exp(smooth + (rng.random(size) < 0.07) * rng.uniform(0.75, 2, size))
    expected = 10 * rng.lognormal(0, 0.5, size)
    return frame.assign(risk=risk, expected=expected, v=rng.poisson(risk * expected))


def test_the_posterior_is_the_mixture_times_the_poisson_likelihood():
    frame = flat_with_hot_spots(0, 80)
    fit = ff.fit(frame, "v", exposure="expected", model="spatial+hotspots", inference="plugin")
    best, grid = fit._ensemble.best, np.linspace(-6, 6, 24_001)
    spots, (centre, _) = best.scale, best.model.level
    table = frame.set_index(fit._observations.cells.cell)
    null_prob = best.at_readings.between(None, np.full(80, np.log(1.3)))
    for cell in range(0, 80, 3):
        mean, variance, row = best.predicted[cell], best.left_out.variance[cell], table.loc[cell]
        density = 0
        for log_s, a, g, log_odds, h, log_t in spots.nodes:
            u, background = spots.unit, np.exp(2 * log_s) * variance
            b, wide = mean + u * a + g * (mean - centre), background + (u * np.exp(log_t)) ** 2
            density += expit(-log_odds) * stats.norm.pdf(grid, b, background**0.5)
            density += expit(log_odds) * stats.norm.pdf(grid, b + u * h, wide**0.5)
        density *= stats.poisson.pmf(row["v"], row["expected"] * np.exp(grid)) / len(spots.nodes)
        null = density[grid <= np.log(1.3)].sum() / density.sum()
        assert null_prob[cell] == pytest.approx(null, abs=0.01)
        mass = np.log(density.sum() * 0.0005)
        assert best.scores[cell] + spots.optimism == pytest.approx(mass, abs=0.03)


def test_the_level_holds_where_a_gaussian_field_breaks_it():
    outcomes = {"auto": [], "spatial": []}
    for seed in range(6):
        frame = flat_with_hot_spots(seed)
        for model, found in outcomes.items():
            options = {"exposure": "expected", "model": model, "inference": "plugin"}
            table = ff.detect(frame, "v", above=1.3, **options).table
            found += list(table.query("discovery")["risk"] > 1.3)
    auto, plain = map(np.array, outcomes.values())
    assert np.mean(~auto) < 0.08 < 0.12 < np.mean(~plain)
    assert auto.sum() > 0.85 * plain.sum()


def test_it_finds_the_share_and_the_rise_of_the_hot_spots():
    frame = flat_with_hot_spots(1, 700).eval("expected = 40")
    frame["v"] = np.random.default_rng(0).poisson(frame["risk"] * 40)
    result = ff.detect(
        frame, "v", exposure="expected", above=1, model="spatial+hotspots", inference="plugin"
    )
    found = result.summary["models"][0]["parameters"]
    assert found["hot_share"] == pytest.approx(np.mean(frame["risk"] > 1.6), abs=0.02)
    assert found["hot_rise"] == pytest.approx(1.375, abs=0.2)


def test_measurements_have_no_hot_spot_model():
    with pytest.raises(ff.InputError, match="is for counts"):
        ff.fit(field(30, 1), "v", model="spatial+hotspots")


def test_mcmc_is_honoured_where_only_hot_spots_are_plausible(monkeypatch):
    monkeypatch.setattr("fieldfdr.inference.parameters.mcmc.KEPT", 20)
    monkeypatch.setattr("fieldfdr.inference.parameters.mcmc.WARM_UP", 5)
    monkeypatch.setattr("fieldfdr.inference.averaging.MCMC_PROPOSAL_DRAWS", 64)
    options = {"exposure": "expected", "model": "spatial+hotspots", "above": 1.3}
    quick, chains = (
        ff.detect(flat_with_hot_spots(0, 30), "v", inference=each, **options).summary
        for each in ("auto", "mcmc")
    )
    assert quick["plan"]["averaging"] == "none"
    assert chains["models"][0]["inference"]["method"] == "mcmc"
    assert chains["plan"]["averaging"].startswith("64 sets")


def test_a_background_that_is_exactly_at_the_threshold_is_not_discovered():
    """Counts cannot tell it from one that is just over, and all its cells err together."""
    false = []
    for seed in range(8):
        frame, rng = flat_with_hot_spots(seed), np.random.default_rng(seed)
        frame["risk"] = frame["risk"].where(frame["risk"] > 1.6, 1.0)
        frame["v"] = rng.poisson(frame["risk"] * frame["expected"])
        result = ff.detect(frame, "v", exposure="expected", above=1, inference="plugin")
        found = result.table.query("discovery")
        assert "null_prob_independent+hotspots" in found
        assert len(found) >= 0.7 * np.sum(frame["risk"] > 1)
        false.append(np.mean(found["risk"] == 1))
    assert np.mean(false) < 0.06


def test_a_flat_background_moves_the_threshold_by_the_sd_of_its_level():
    options = {"exposure": "expected", "model": "independent+hotspots", "inference": "plugin"}
    best = ff.fit(flat_with_hot_spots(2), "v", **options)._ensemble.best
    margin, none = best.model.shared_error, Recalibration(None)
    assert margin == pytest.approx((140 * 11) ** -0.5, rel=0.6)  # That is of so many cases.
    band = Band(None, np.zeros(150))
    moved = [none.moved(best, best.at_readings, band, None, side) for side in ("null", "past")]
    assert moved[0] == pytest.approx(best.at_readings.between(None, band.high + margin))
    assert moved[1] == pytest.approx(best.at_readings.between(band.high - margin, None))


def test_a_smooth_field_rules_out_a_flat_background():
    frame = field(100, 1).assign(expected=20)
    frame["v"] = np.random.default_rng(0).poisson(20 * np.exp(frame["truth"] / 2 - 5))
    result = ff.detect(frame, "v", exposure="expected", above=1, inference="plugin")
    flat = [each for each in result.summary["models"] if each["name"].startswith("independent")]
    assert [each["plausible"] for each in flat] == [False]
