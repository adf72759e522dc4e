"""Censored readings, floors, shares and strata, against sampling of the exact posterior."""

import numpy as np
import pandas as pd
import pytest
from fields import covariance, field
from scipy import stats
from scipy.special import expit

import fieldfdr as ff
from fieldfdr.api.preparation import prepare

FIX = {"mean": 10.0, "signal_var": 1.0, "range": 30.0}
FRAME = field(9, 1, seed=3)


def exact(log_likelihood, threshold, mean=10.0, frame=FRAME):
    """Null probabilities for `above`, by importance sampling from the prior."""
    draws = np.random.default_rng(0).multivariate_normal(
        np.full(len(frame), mean), covariance(frame), 400_000
    )
    log_weights = log_likelihood(draws).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    assert weights.sum() ** 2 / (weights @ weights) > 2000
    return weights @ (draws <= threshold) / weights.sum()


def written(frame, limits, upper=np.inf):
    under, over = frame["v"] < limits, frame["v"] > np.maximum(upper, limits)
    return (
        np.select(
            [under, over], [[f"<{at}" for at in limits], f">{upper}"], frame["v"].astype(str)
        ),
        under,
        over,
    )


@pytest.mark.parametrize(
    "options", [{"fix": FIX | {"noise_var": 0.25}}, {"se": 0.5, "fix": FIX | {"nugget_var": 0}}]
)
@pytest.mark.parametrize("threshold", [10.0, 11.2])
def test_censored_readings(options, threshold):
    limits = np.resize([11.0, 10.5, 11.3], 9)
    text, under, over = written(FRAME, limits, top := 11.3)
    assert 3 <= under.sum() <= 7
    assert over.any()

    def log_likelihood(draws):
        cases = stats.norm.logcdf(limits, draws, 0.5), stats.norm.logsf(top, draws, 0.5)
        return np.select([under, over], cases, stats.norm.logpdf(FRAME["v"], draws, 0.5))

    table = ff.detect(FRAME.assign(v=text), "v", above=threshold, model="spatial", **options).table
    np.testing.assert_allclose(table["null_prob"], exact(log_likelihood, threshold), atol=0.02)


def test_a_limit_beside_a_detected_replicate():
    frame = pd.concat(
        [FRAME.astype({"v": str}), FRAME[:4].assign(v="ND<9.5"), FRAME[:2].assign(v="10 U")]
    )

    def log_likelihood(draws):
        own = stats.norm.logpdf(FRAME["v"], draws, 1)
        own[:, :4] += stats.norm.logcdf(9.5, draws[:, :4])
        own[:, :2] += stats.norm.logcdf(10, draws[:, :2])
        return own

    table = ff.detect(
        frame, "v", above=9.8, se=1, model="spatial", fix=FIX | {"nugget_var": 0}
    ).table
    np.testing.assert_allclose(table["null_prob"][:9], exact(log_likelihood, 9.8), atol=0.02)


@pytest.mark.parametrize("kind", ["trials", "exposure"])
def test_shares_and_suppressed_counts(kind):
    size, counts = np.array([1, 1, 4, 6, 5, 2, 8, 3, 5]), np.array([0, 1, 4, 0, 2, 1, 0, 2, 0])
    hidden = np.arange(9) >= 6
    frame = FRAME.assign(n=size, v=np.where(hidden, "<3", counts.astype(str)))

    def log_likelihood(draws):
        law = (
            stats.binom(size, expit(draws))
            if kind == "trials"
            else stats.poisson(size * np.exp(draws))
        )
        return np.where(hidden, law.logcdf(2), law.logpmf(counts))

    fix = FIX | {"mean": -1.0, "nugget_var": 0}
    threshold = expit(-0.7) if kind == "trials" else np.exp(-0.7)
    table = ff.detect(frame, "v", above=threshold, model="spatial", fix=fix, **{kind: "n"}).table
    np.testing.assert_allclose(table["null_prob"], exact(log_likelihood, -0.7, -1.0), atol=0.02)


@pytest.mark.parametrize(
    ("cells", "more", "options"),
    [
        (["<0.5", "ND<0.5", "0.5 U", "nd (0.5)"], {}, {}),
        (["ND", "n.d.", "BDL", "<LOD"], {}, {"detection_limit": 0.5}),
        ([None, None, "ND", 0], {"flag": "U", "mdl": 0.5}, {"detection_limit": "mdl"}),
        ([0.5] * 4, {"Detected": "N"}, {}),
        ([0.5] * 4, {"note": True}, {"censored": "note"}),
        ([0.5, 0.5, 0.1, 0], {}, {"floor": 0.5}),
    ],
)
def test_limits_as_laboratories_write_them(cells, more, options):
    marked = FRAME[:4].assign(v=pd.Series(cells, dtype=object), **more)
    rest = FRAME[4:].assign(**{name: {"N": "Y", True: False}.get(at) for name, at in more.items()})
    own = prepare(pd.concat([marked, rest]), "v", **options)[0].likelihood
    assert own.side.tolist() == [-1] * 4 + [0] * 5
    np.testing.assert_allclose(own.values, [0.5] * 4 + FRAME["v"][4:].tolist())


def test_a_limit_over_the_threshold_is_no_evidence_and_an_exact_one_is_a_bound():
    frame = field(60, 1, seed=1).eval("v = exp(v - 10)")
    text, under, _ = written(frame, np.resize([0.8, 0.8, 500], 60))
    fit = ff.fit(
        frame.assign(v=text), "v", se=0, transform="log", model="spatial", inference="plugin"
    )
    table, high = fit.detect(above=3).table, np.arange(60) % 3 == 2
    blanked = ff.detect(
        frame.assign(v=np.where(high, None, text)),
        "v",
        above=3,
        se=0,
        transform="log",
        model="spatial",
        inference="plugin",
        test_missing=True,
    ).table
    np.testing.assert_allclose(table["null_prob"], blanked["null_prob"], atol=0.05)
    assert "only a limit for a reading" in " ".join(fit.detect(above=0.3).summary["warnings"])
    bound = fit.detect(above=0.8).table[under & ~high]
    assert (bound["null_prob"] == 1).all()
    assert bound["upper"].max() <= 0.8
    np.testing.assert_allclose(table["estimate"][~under], frame["v"][~under])


@pytest.fixture(scope="module", params=["rain", "survey"])
def fitted(request):
    frame = field(14, 4, seed=2).eval("height = x / 100")
    options = {
        "model": ["separable", "separable:matern52"],
        "inference": "plugin",
        "covariate": "height",
    }
    if request.param == "rain":
        return ff.fit(frame.assign(v=(frame["v"] - 9.5).clip(0)), "v", floor=0, **options), np.inf
    positive = np.random.default_rng(0).binomial(12, expit(2 * (frame["truth"] - 9.5)))
    return ff.fit(frame.assign(v=positive), "v", trials=12, **options), 1


def test_everything_works_with_them(fitted, tmp_path):
    fit, top = fitted
    places = field(12, 1, seed=9)[["x", "y"]].eval("height = x / 100")
    for where in ({}, {"at": places}):
        plain, strict = (fit.detect(above=0.2, control=each, **where) for each in ("fdr", "fwer"))
        assert plain.summary["discoveries"] > strict.summary["discoveries"]
        assert 0 <= plain.table["lower"].min() < plain.table["upper"].max() <= top
    assert plain.summary["other_sites"]["readings"] == 56
    assert not plain.summary["checks"]["faults"]
    fit.detect(above=0.3).plot(tmp_path / "map.png")
    fit.compare(above=0.3).report(tmp_path / "report.html")
    rates = fit.calibrate(above=0.3, replications=3).table.query("procedure == 'guarded'")
    assert rates["power"].min() > 0.3


def test_nothing_is_below_a_floor():
    frame = FRAME.assign(v=(FRAME["v"] - 9).clip(0))
    assert (
        ff.detect(frame, "v", below=0, floor=0, model="spatial", inference="plugin").table[
            "null_prob"
        ]
        == 1
    ).all()


def test_vecchia_agrees_with_the_exact_solver():
    frame = field(120, 1)
    frame["v"] = written(frame, np.full(120, 10.0))[0]
    options = {"above": 10, "model": "spatial", "fix": FIX | {"noise_var": 0.25}}
    tables = [ff.detect(frame, "v", solver=each, **options).table for each in ("dense", "vecchia")]
    np.testing.assert_allclose(*(each["null_prob"] for each in tables), atol=0.03)


def test_people_one_to_a_row_are_their_village():
    villages = field(20, 1).assign(v=np.arange(20) % 5, n=4)
    people = villages.loc[villages.index.repeat(4)]
    people = people.assign(v=(people.groupby(level=0).cumcount() < people["v"]).astype(int))
    options = {"above": 0.3, "model": "spatial", "inference": "plugin"}
    own = ff.detect(people, "v", trials=1, **options).table["null_prob"][::4]
    np.testing.assert_allclose(
        own, ff.detect(villages, "v", trials="n", **options).table["null_prob"]
    )


def test_strata_are_standardised_indirectly():
    rng, places = np.random.default_rng(0), field(20, 1)
    old = places.assign(age="old", people=np.arange(1, 21) * 100, rate=0.05)
    frame = pd.concat([old, places.assign(age="young", people=3000, rate=0.002)])
    frame["v"] = rng.poisson(frame["people"] * frame["rate"])
    sums = frame.groupby("age")[["v", "people"]].transform("sum")
    by_hand = frame.assign(expected=frame["people"] * sums["v"] / sums["people"])
    by_hand = by_hand.groupby(["x", "y"], as_index=False, sort=False)[["v", "expected"]].sum()
    options = {"above": 1, "model": "spatial", "inference": "plugin"}
    result = ff.detect(frame, "v", exposure="people", strata="age", **options)
    expected = ff.detect(by_hand, "v", exposure="expected", **options).table["null_prob"]
    np.testing.assert_allclose(result.table["null_prob"][:20], expected, atol=1e-4)
    assert not [each for each in result.summary["warnings"] if "pooled" in each]
    crude = ff.detect(frame, "v", exposure="people", **options).summary["warnings"]
    assert "strata=" in " ".join(crude)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([5] + [1] * 8, {"trials": 3}, "more than its trials.*swapped"),
        ([0, 1, 2] * 3, {"trials": 3, "above": 20}, "write 20% as 0.2"),
        ([0.2] * 9, {"trials": 3}, "not their share"),
        (["<-1"] + [2, 3] * 4, {}, "limit of 0 or less.*positive"),
        (["<1", "<2", ">9"] * 3, {}, "only a limit.*Add readings"),
        (["ND"] + [2, 3] * 4, {}, "detection_limit="),
        ([0, 1, 2] * 3, {"floor": 0, "transform": "log"}, "least amount"),
        ([0, 1, 2] * 3, {"strata": "x"}, "exposure="),
    ],
)
def test_messages(values, options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.detect(FRAME.assign(v=values), "v", **{"above": 0.5} | options)
