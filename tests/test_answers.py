"""Every kind of question gives its answer in one way, so a table and blocks treat it alike."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import cube, field

import fieldfdr as ff
from fieldfdr.api import grid_input, tabular
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.chunk import Chunk, total
from fieldfdr.decision.joint import joint_ranking
from fieldfdr.decision.question import Band
from fieldfdr.decision.rules import Rule
from fieldfdr.gridded import means, zonal
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.present import answer_text, fit_text
from fieldfdr.sensitivity import calibration

SIGNAL = {"mean": 0.0, "signal_var": 1.0, "range": 3000.0, "time_corr": 0.7}
KNOWN = {"model": "separable", "fix": SIGNAL | {"noise_var": 0.09}}
ROUTES = pytest.mark.parametrize("solver", ["kronecker", "tiles"])

pytestmark = pytest.mark.usefixtures("tiny_blocks")


@pytest.fixture
def data():
    """A grid whose first row has no readings."""
    made = cube(8, 12, 6).drop_vars("truth")
    made["v"][:, 0] = np.nan
    return made


def detect(given, solver, value="v", **options):
    result = ff.detect(given, value, solver=solver, **(KNOWN | options))
    assert ("sampled_cells" in result.summary["data"]) == (solver == "tiles")
    return result


@ROUTES
@pytest.mark.parametrize(
    "asked",
    [
        {"above": 0.1, "period": "all"},
        {"below": 0.1, "period": "all", "model": "separable+local"},
        {"above": 0.1, "zones": "zone", "transform": "log"},
        {"above": 0.1, "model": "separable+local"},
    ],
)
def test_what_reads_exactly_the_threshold_is_not_past_it(asked, solver, data):
    data["v"] = np.exp(data["v"]).where(data["x"] > 5000, 0.1)
    data["zone"] = (data["x"] > 5000) + 0 * data["y"]
    table = detect(data, solver, se=0, fix=SIGNAL | {"nugget_var": 0}, **asked).table
    level = table[table["zone"] == 0] if "zones" in asked else table[table["x"] <= 5000]
    assert len(level)
    assert (level["null_prob"] == 1).all()


def test_a_long_sum_of_equal_readings_is_not_past_them():
    count = 1_000_000
    mean = np.cumsum(np.full(count, 0.1))[-1:] / count
    band = Band(None, np.array([0.1]))
    assert not band.allowing_rounding(np.array([1])).holds(mean)
    assert band.allowing_rounding(np.array([count])).holds(mean)


@ROUTES
@pytest.mark.parametrize("names", [np.array([1, 2]), np.array(["west", "east"])])
def test_a_zone_variable_may_have_times_but_not_change_where_there_are_readings(
    names, solver, data
):
    zone = np.broadcast_to(names[(data["x"] > 5000).astype(int)], data["v"].shape).copy()
    expected = detect(data.assign(zone=(("y", "x"), zone[0])), solver, above=0, zones="zone").table
    zone[3, 0] = names[0]
    data["zone"] = data["v"].dims, zone
    pd.testing.assert_frame_equal(detect(data, solver, above=0, zones="zone").table, expected)
    data["zone"][5, 4, 9] = names[0]
    with pytest.raises(ff.InputError, match=r"x 9000.*one zone at all times"):
        detect(data, solver, above=0, zones="zone")


@ROUTES
def test_a_threshold_is_checked_only_where_there_are_readings(solver, data):
    data["v"] = np.exp(data["v"])
    data["limit"] = xr.where(data["v"].isnull(), 0.0, 2.0)
    by_name, by_number = (
        detect(data, solver, above=at, transform="log").table for at in ("limit", 2)
    )
    pd.testing.assert_frame_equal(by_name, by_number)
    data["limit"][2, 4, 9] = 0
    with pytest.raises(ff.InputError, match=r"'limit' has 0.0 in the cell at x 9000, y 4000"):
        detect(data, solver, above="limit", transform="log")


@ROUTES
def test_a_blank_threshold_is_reported(solver, data):
    data["limit"] = xr.zeros_like(data["v"])
    data["limit"][2, 4, 9] = np.nan
    summary = detect(data, solver, above="limit").summary
    assert summary["tested"] == data["v"].count() - 1
    assert "'limit' is blank or missing in 1 of the rows" in " ".join(summary["warnings"])
    with pytest.raises(ff.InputError, match="blank in every row"):
        detect(data.assign(limit=data["limit"] * np.nan), solver, above="limit")


@ROUTES
@pytest.mark.parametrize("name", ["estimate", "discovery"])
def test_an_input_with_the_name_of_a_result_is_kept(name, solver, data, tmp_path):
    result = detect(data.rename(v=name), solver, name, above=0)
    expected = detect(data, solver, above=0)
    renamed = {"v": f"{name}_input"}
    pd.testing.assert_frame_equal(result.table, expected.table.rename(columns=renamed))
    result.save(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as saved:
        np.testing.assert_array_equal(saved[f"{name}_input"], data["v"])
        np.testing.assert_array_equal(saved[name], expected.to_xarray()[name])


def test_the_table_of_blocks_has_the_rows_that_where_keeps(data):
    data["land"] = (data["x"] + data["y"] > 3000).astype(int)
    whole, result = (
        detect(data, at, above=0, where="land=1").table for at in ("kronecker", "tiles")
    )
    inputs = ["time", "y", "x", "v", "land"]
    pd.testing.assert_frame_equal(result[inputs], whole[inputs])
    np.testing.assert_allclose(result["null_prob"], whole["null_prob"], atol=0.02)


@pytest.mark.parametrize("name", ["compare", "calibrate"])
def test_what_needs_a_table_is_refused_before_any_fit(name, data, command, monkeypatch):
    monkeypatch.setattr(grid_input, "MOST_ROWS", 100)
    fit = ff.fit(data, "v", solver="tiles", **KNOWN)
    monkeypatch.setattr(tabular, "fit_ensemble", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(ff.InputError, match=f"{name} is for grids of up to 100 cells"):
        getattr(fit, name)(above=0)
    data.to_netcdf("in.nc")
    refused = command(f"{name} in.nc --value v --above 0 --solver tiles", status=2)
    assert f"{name} is for grids of up to 100 cells" in refused.output


@ROUTES
def test_zones_are_worked_out_once(solver, data, monkeypatch):
    calls, in_zones = [], zonal.in_zones
    for module in ("gridded.zonal", "observations.grouping"):
        counted = lambda *given: calls.append(1) or in_zones(*given)  # noqa: E731
        monkeypatch.setattr(f"fieldfdr.{module}.in_zones", counted)
    detect(data.assign(zone=data["x"] // 6000 + 0 * data["y"]), solver, above=0, zones="zone")
    assert len(calls) == 1


def test_calibrate_goes_on_when_a_data_set_lacks_a_model(monkeypatch, tmp_path):
    fit_ensemble, fits = calibration.fit_ensemble, []

    def without_the_second_once(*given):
        fits.append(ensemble := fit_ensemble(*given))
        return replace(ensemble, members=ensemble.members[: 1 if len(fits) == 1 else 2])

    monkeypatch.setattr(calibration, "fit_ensemble", without_the_second_once)
    fit = ff.fit(field(15, 1), "v", model=["spatial", "spatial:matern32"], inference="plugin")
    result = fit.calibrate(above=10, replications=3)
    runs = result.table.query("truth == 'spatial'").set_index("procedure")["replications"]
    assert (runs["guarded"], runs["spatial"], runs["spatial:matern32"]) == (3, 3, 2)
    assert "was not among those fitted to 1 of" in " ".join(result.summary["notes"])


def test_a_column_and_a_count_of_a_chunk_reach_every_result(data, monkeypatch):
    columns, counts = Chunk.columns, Chunk.counts

    def sure(chunk):
        return chunk.decision.null_prob < 0.01

    monkeypatch.setattr(Chunk, "columns", lambda chunk: columns(chunk) | {"sure": sure(chunk)})
    monkeypatch.setattr(Chunk, "counts", lambda chunk: counts(chunk) | {"sure": sure(chunk).sum()})
    data["zone"] = data["x"] // 6000 + 0 * data["y"]
    results = [
        detect(data, solver, above=-0.5, **asked)
        for solver in ("kronecker", "tiles")
        for asked in ({}, {"period": "all"}, {"zones": "zone"})
    ]
    results += [ff.trend(data + 5 * data["time"].dt.month, "v")]
    results += [ff.select(pd.DataFrame({"p": [0, 0.5]}), prob="p")]
    for result in results:
        assert (result.table["sure"] == (result.table["null_prob"] < 0.01)).all()
        assert result.summary["sure"] == result.table["sure"].sum() > 0
    assert results[3].to_xarray()["sure"].sum() == results[3].summary["sure"]


def test_the_counts_of_chunks_combine():
    first = {"tested": 2, "smallest_level": None, "alone": {"a": 1}}
    second = {"tested": 3, "smallest_level": 0.2, "alone": {"a": 4}}
    assert total([first, second]) == {"tested": 5, "smallest_level": 0.2, "alone": {"a": 5}}


def test_the_plan_is_in_the_verbose_text(monkeypatch):
    summarise_fit, plan = tabular.summarise_fit, {"plan": {"averaging": "by a toss"}}
    monkeypatch.setattr(tabular, "summarise_fit", lambda *given: summarise_fit(*given) | plan)
    fit = ff.fit(field(15, 1), "v", model="spatial", inference="plugin")
    summary = fit.detect(above=10).summary | plan
    assert "  averaging: by a toss\n" in fit.describe()
    assert "  averaging: by a toss\n" in answer_text.describe(summary, verbose=True)
    assert "by a toss" not in fit_text.describe_fit(summary, verbose=False)


@pytest.mark.parametrize("unread", [0, 4])
def test_the_bound_on_the_sd_of_a_mean_is_its_equation_and_is_safe(unread):
    rng, size = np.random.default_rng(1), 12
    prior = np.exp(-np.abs(np.subtract.outer(*[rng.uniform(0, 10, size)] * 2)))
    read, weights = np.arange(size) >= unread, rng.dirichlet(np.ones(size))
    noise = rng.uniform(0.05, 0.3, read.sum())
    gain = prior[:, read] @ np.linalg.inv(prior[np.ix_(read, read)] + np.diag(noise))
    mean, covariance = gain @ rng.normal(size=read.sum()), prior - gain @ prior[read]
    sd = np.sqrt(covariance.diagonal())
    sums = {f"{name}_a": np.zeros(1) for name in means.SUMS}
    for cells, variance in ((read, noise), (~read, None)):
        marginals = Marginals(Mixture(np.ones(1), [mean[cells]], [sd[cells]]))
        for name, values in means.terms(
            marginals, Transform(), Standard.none(cells.sum()), variance
        )[0].items():
            sums[f"{name}_a"] += weights[cells] ** means.weight_power(f"{name}_a") @ values
    sums |= {"coverage": np.ones(1), "read_weight": np.ones(1)}
    sums |= {"reading": np.zeros(1), "n_readings": np.array([read.sum()])}
    # These serve only the extent, which is not judged here.
    sums |= {f"serial_{a}_{b}": np.ones(1) for a in ("sd", "var") for b in means.SERIAL}
    found = means.means(sums, ["a"], ["a"], {"above": 0.0}, None)
    bound = np.sqrt(weights[read] ** 2 @ noise) + weights[~read] @ sd[~read]
    assert found["estimate"] == pytest.approx(weights @ mean)
    assert found["estimate_sd"] == pytest.approx(bound)
    assert bound >= np.sqrt(weights @ covariance @ weights)


@pytest.mark.parametrize(("control", "tolerance"), [("fwer", 0), ("fdx", 0.25)])
def test_joint_levels_are_those_of_counting_the_draws(control, tolerance):
    rng = np.random.default_rng(0)
    nulls = rng.normal(size=(300, 1)) + rng.normal(size=(300, 12)) > np.linspace(-1, 4, 12)
    null_prob = nulls.mean(axis=0)
    risk = {}
    for cut in null_prob:
        chosen = null_prob <= cut
        allowed = np.floor(tolerance * chosen.sum())
        failures = np.sum(nulls[:, chosen].sum(axis=1) > allowed)
        risk[cut] = min((1 + failures) / 301, null_prob[chosen].sum() / (allowed + 1))
    expected = [min(at for cut, at in risk.items() if cut >= each) for each in null_prob]
    ranking = joint_ranking({"a": null_prob}, {"a": [nulls]}, Rule(0.05, 1, control, tolerance))
    assert ranking.levels(None, null_prob) == pytest.approx(expected)
