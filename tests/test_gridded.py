"""Grids that are taken block by block, at a size where the table's exact answer can be had too."""

import gc
import tempfile
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from fields import cube
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.api import grid_input
from fieldfdr.gridded import blocks, levels, means, sample, solving, stored

FIX = {"mean": 0.0, "noise_var": 0.09, "signal_var": 1.0, "range": 3000.0, "time_corr": 0.7}
KNOWN = {"model": "separable", "fix": FIX}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(plan, "BLOCKS_FROM", {"tiles": 0, "auto": 1e9, "named": 1e9})
    monkeypatch.setattr(blocks, "CELLS", 1000)
    monkeypatch.setattr(blocks, "MULTIPLE", 12)
    monkeypatch.setattr(blocks, "TILE_LENGTHS", (9,))
    monkeypatch.setattr(sample, "CELLS", 3000)
    monkeypatch.setattr(sample, "WINDOWS", 2)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture(scope="module")
def data():
    made = cube(18, 20, 14)
    made["v"] = made["v"].where(made["x"] + made["y"] > 6000)
    made["v"][3, 10, 10:14] = np.nan
    return made.rio.write_crs(32633)


def in_blocks(given, **options):
    result = ff.detect(given, "v", solver="tiles", **({"above": 0.5} | KNOWN | options))
    assert "sampled_cells" in result.summary["data"]
    return result


def exactly(given, **options):
    return ff.detect(given, "v", solver="kronecker", **({"above": 0.5} | KNOWN | options))


def assert_close(result, exact):
    assert list(result.table) == list(exact.table)
    inputs = list(exact.table)[: list(exact.table).index("estimate")]
    pd.testing.assert_frame_equal(result.table[inputs], exact.table[inputs])
    for name in ("null_prob", "estimate", "estimate_sd", "lower"):
        np.testing.assert_allclose(result.table[name], exact.table[name], atol=0.02, rtol=0.01)
    assert (result.table["discovery"] != exact.table["discovery"]).mean() < 0.002


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.05, 0.3]), st.sampled_from([2, 5, 12]))
@settings(max_examples=30, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
def test_the_cut_off_from_histograms_is_exact(seed, alpha, digits):
    rng = np.random.default_rng(seed)
    chances = rng.beta(0.2, 0.5, 5000).round(digits).astype(np.float32)
    chances[rng.integers(5000, size=50)] = np.nan
    parts = np.array_split(chances, 7)
    histogram = sum(map(levels.coarse, parts))
    which = levels.crossing(histogram, alpha)
    found = levels.Levels.of(histogram, which, sum(levels.fine(each, which) for each in parts))
    rounded, exact = found.q_values(chances), ff.q_values(chances)
    np.testing.assert_array_equal(rounded <= alpha, exact <= alpha)
    assert np.nanmin(rounded - exact) > -1e-12
    np.testing.assert_allclose(rounded, exact, atol=0.001, rtol=0.1)


def test_blocks_give_the_exact_answer(data):
    result, exact = in_blocks(data), exactly(data)
    assert_close(result, exact)
    table = result.table
    found = ff.step_up(table["null_prob"]) & (table["null_prob"] <= 0.5)
    assert (table["discovery"] == found).all()
    assert result.summary["discoveries"] == found.sum()
    assert set(exact.summary) <= set(result.summary)
    for name in ("cells", "rows_without_value", "times"):
        assert result.summary["data"][name] == exact.summary["data"][name]


def test_errors_covariates_thresholds_and_conditions(data):
    rng, dims = np.random.default_rng(0), data["v"].dims
    own = data.assign(
        height=(dims[1:], rng.normal(size=(18, 20))),
        error=(dims[1:], rng.uniform(0.02, 0.04, (18, 20))),
        limit=(dims[:1], np.linspace(1.0, 1.2, 14)),
        qc=(dims, (rng.random((14, 18, 20)) < 0.01).astype(int)),
    )
    own["v"] = np.exp(0.1 * own["v"] + 0.05 * own["height"])
    fix = {"mean": 0, "coef_height": 0.05, "nugget_var": 0, "signal_var": 0.01}
    fix |= {name: FIX[name] for name in ("range", "time_corr")}
    options = {"fix": fix, "covariate": "height", "se": "error", "transform": "log"}
    options |= {"above": "limit", "where": ["qc=0", "time<2001-04", "x>2000"]}
    result, exact = (run(own, **options).table for run in (in_blocks, exactly))
    result = result.merge(exact, on=list(dims), how="outer", suffixes=("", "_exact"))
    np.testing.assert_allclose(result["null_prob"], result["null_prob_exact"], atol=0.02)


def test_a_globe_has_no_seam_at_the_date_line_or_the_poles():
    globe, fix = cube(13, 48, 4, globe=True), FIX | {"range": 1500.0}
    result = in_blocks(globe, fix=fix).to_xarray()["null_prob"]
    turned = in_blocks(globe.roll(lon=5, roll_coords=True), fix=fix).to_xarray()["null_prob"]
    exact = exactly(globe.isel(lat=slice(1, -1)), fix=fix).to_xarray()["null_prob"]
    assert result.notnull().all()
    for each in (result, turned):
        assert abs(each - exact).sel(lat=slice(46, -46)).max() < 0.03


@pytest.mark.parametrize("kind", ["nc", "zarr", "files", "tiffs", "dask", "transposed"])
def test_every_input_gives_the_same(kind, data, tmp_path):
    source = path = tmp_path / f"in.{kind}"
    if kind == "nc":
        data.to_netcdf(path)
    elif kind == "zarr":
        data.to_zarr(path, consolidated=False)
    elif kind == "files":
        source = [tmp_path / f"{name}.nc" for name in "ba"]
        data.isel(time=slice(5, None)).to_netcdf(source[0])
        data.isel(time=slice(5)).to_netcdf(source[1])
    elif kind == "tiffs":
        source = [tmp_path / f"v_{each:%Y-%m}.tif" for each in data["time"].to_index()]
        for path, layer in zip(source, data["v"], strict=True):
            layer.rio.to_raster(path, tiled=True)
    else:
        source = data.chunk(time=4) if kind == "dask" else data.transpose("x", "time", "y")
    result, expected = in_blocks(source), in_blocks(data)
    np.testing.assert_allclose(*(each.to_xarray()["null_prob"] for each in (result, expected)))
    tables = (each.table.sort_values(["time", "y", "x"]) for each in (result, expected))
    np.testing.assert_allclose(*(each[["v", "null_prob"]] for each in tables))


@pytest.mark.parametrize("ending", ["nc", "zarr", "tif"])
@pytest.mark.parametrize("run", [in_blocks, exactly])
def test_every_output_lies_in_the_right_place(run, ending, data, tmp_path):
    result, path = run(data), tmp_path / f"out.{ending}"
    for _ in range(2):  # the second replaces the first
        result.save(path)
    expected = result.table.set_index(["time", "y", "x"])[["estimate", "discovery"]].to_xarray()
    if ending != "tif":
        with xr.open_dataset(path) as back:
            np.testing.assert_allclose(back["estimate"], expected["estimate"])
            assert back.rio.crs.to_epsg() == 32633
            assert back["discovery"].sum() == result.summary["discoveries"]
            assert (back["discovery"].isnull() == data["v"].isnull()).all()
    if ending != "zarr":
        with rasterio.open(path if ending == "tif" else f"netcdf:{path}:estimate") as raster:
            band = raster.descriptions.index("estimate 2001-11-01") + 1 if ending == "tif" else 11
            assert raster.crs.to_epsg() == 32633
            [[value]] = raster.sample([(17_000, 3000)], band)
        assert value == pytest.approx(expected["estimate"][10].sel(x=17_000, y=3000))
    assert not list(tmp_path.glob(f".*.{ending}"))


def test_one_raster_with_its_picture_and_report(command, tmp_path):
    cube(30, 30, 1)["v"].rio.write_crs(32633).rio.to_raster("in.tif")
    flags = "--model spatial --fix noise_var=0.09 --fix signal_var=1 --fix range=3000 --fix mean=0"
    for solver, more in (("tiles", "--plot a.png --report a.html"), ("dense", "")):
        command(
            f"detect in.tif --value v --above 0 {flags} --solver {solver} --out {solver}.tif {more}"
        )
    with rasterio.open("tiles.tif") as one, rasterio.open("dense.tif") as other:
        assert one.transform == other.transform
        bands = (each.read(each.descriptions.index("null_prob") + 1) for each in (one, other))
        np.testing.assert_allclose(*bands, atol=0.02)
    assert "overlapping tiles" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_workers_change_nothing(data):
    with ThreadPoolExecutor(3) as pool:
        tables = [in_blocks(data, **where).table for where in ({"jobs": 1}, {"executor": pool})]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_an_interrupted_run_resumes_unless_the_readings_changed(data, monkeypatch, tmp_path):
    whole, solved, original = in_blocks(data, jobs=1).table, [], solving._cells

    def counted(job, block, remarks):
        solved.append(block.index)
        if len(solved) == 4:
            raise KeyboardInterrupt
        return original(job, block, remarks)

    monkeypatch.setattr(solving, "_cells", counted)
    with pytest.raises(KeyboardInterrupt):
        in_blocks(data, jobs=1)
    result = in_blocks(data, jobs=1)
    assert "An interrupted run had solved 3 of the 8 blocks." in result.summary["notes"]
    assert len(solved) == 9
    pd.testing.assert_frame_equal(result.table, whole, check_exact=True)

    solved.clear()
    with pytest.raises(KeyboardInterrupt):
        in_blocks(data, jobs=1)
    changed = data.copy(deep=True)
    changed["v"][0, 11, 11] = 9
    lazy = in_blocks(changed, jobs=1).to_xarray()
    del result
    gc.collect()
    assert lazy["estimate"][0, 11, 11] > 4
    del lazy
    gc.collect()
    assert not list(tmp_path.glob(".fieldfdr-*"))


@pytest.mark.parametrize("period", ["year", "season", "all"])
def test_means_over_periods_are_right_and_no_surer_than_exact(period, data):
    keys = ["period", "y", "x"]
    result, exact = (
        run(data, period=period, above=0.2).table.dropna(subset="estimate").set_index(keys)
        for run in (in_blocks, exactly)
    )
    assert result.index.sort_values().equals(exact.index.sort_values())
    result = result.loc[exact.index]
    assert (result["n_readings"] == exact["n_readings"]).all()
    np.testing.assert_allclose(result["estimate"], exact["estimate"], atol=0.02)
    ratio = result["estimate_sd"] / exact["estimate_sd"]
    assert ratio.min() > 0.97
    assert ratio.median() < 1.6


@pytest.mark.parametrize("period", [None, "all"])
def test_zones_that_cross_blocks(period, data, tmp_path):
    boxes = [shapely.box(6500, 6500, 16_500, 14_500), shapely.box(-500, 2500, 13_500, 5500)]
    zones = geopandas.GeoDataFrame({"name": ["town", "coast"]}, geometry=boxes, crs=32633)
    result, exact = (run(data, zones=zones, period=period) for run in (in_blocks, exactly))
    assert list(result.table) == list(exact.table)
    assert (result.table["n_readings"] == exact.table["n_readings"]).all()
    np.testing.assert_allclose(result.table["estimate"], exact.table["estimate"], atol=0.01)
    assert (result.table["estimate_sd"] / exact.table["estimate_sd"]).min() > 0.9
    result.save(tmp_path / "zones.gpkg")
    result.report(tmp_path / "zones.html")
    assert len(geopandas.read_file(tmp_path / "zones.gpkg")) == len(exact.table)


def test_the_default_holds_its_level_where_the_variance_differs_tenfold(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "WINDOWS", 8)
    monkeypatch.setattr(sample, "SIDE", 7)
    made = cube(30, 48, 8, seed=3)
    scale = 10 ** (made["x"] / made["x"].max() / 2)
    made["v"], made["truth"] = made["v"] + made["truth"] * (scale - 1), made["truth"] * scale
    result = ff.detect(made, "v", above=1, solver="tiles")
    table = result.table
    assert "+" in result.summary["best_model"]
    assert table.query("discovery")["truth"].lt(1).mean() < 0.06
    assert table.query("truth > 1")["discovery"].mean() > 0.8
    for _, half in table.groupby(table["x"] < 24_000):
        assert 0.85 < half["truth"].between(half["lower"], half["upper"]).mean() < 0.95
    result.plot(tmp_path / "overview.png")


def test_the_overview_has_the_latest_time_and_each_cells_own_threshold(data, monkeypatch):
    monkeypatch.setattr("fieldfdr.present.overview.TIMES", 2)
    few = data.isel(time=slice(4))
    result = in_blocks(few.assign(own=few["x"] / 10_000 + 0 * few["v"]), above="own")
    frame = result._scene().frame.query("cell >= 0")
    assert frame["time"].nunique() == 2
    assert frame["time"].max() == few["time"].to_numpy()[-1]
    np.testing.assert_allclose(frame["above"], frame["east"] / 10_000, rtol=1e-6)


def test_what_needs_a_table_gets_one_or_is_refused_at_once(data, monkeypatch):
    fit = ff.fit(data.isel(time=slice(4)), "v", solver="tiles", **KNOWN)
    assert "sampled_cells" not in fit.detect(above=0.5, test_missing=True).summary["data"]
    monkeypatch.setattr(grid_input, "MOST_ROWS", 1000)
    monkeypatch.setattr(stored, "MOST_ROWS", 1000)
    result = fit.detect(above=0.5)
    assert result.to_xarray()["discovery"].chunks is not None
    for attempt, words in (
        (lambda: result.table, "to_xarray"),
        (lambda: fit.draws(10), "where="),
        (lambda: fit.detect(above=0, control="fwer"), "joint draws"),
        (lambda: in_blocks(data, floor=0), "floor= is for grids of up to 1,000"),
    ):
        with pytest.raises(ff.InputError, match=words):
            attempt()


def test_a_bad_value_outside_the_sample_is_found(data):
    positive = data.assign(v=np.exp(data["v"]))
    positive["v"][13, 17, 19] = -999
    result = in_blocks(positive, transform="log")
    assert any("read as missing: -999" in each for each in result.summary["warnings"])
    positive["v"][13, 17, 19] = 0
    with pytest.raises(ff.InputError, match="x 19000, y 17000"):
        in_blocks(positive, transform="log")


@pytest.mark.parametrize("asked", [{}, {"above": 0.2, "split": "2003"}])
def test_trends_in_blocks_are_those_of_the_table(asked, monkeypatch, tmp_path):
    made = cube(18, 20, 48, noise=1)
    made["v"] = made["v"] + (made["x"] > 9000) * (made["time"].dt.year - 2001) * 0.8
    made["v"] = made["v"].where(made["x"] + made["y"] > 6000)
    made["v"][3:, 10, 10] = np.nan
    whole = ff.trend(made, "v", **asked)
    monkeypatch.setitem(plan.BLOCKS_FROM, "auto", 0)
    result = ff.trend(made, "v", **asked)
    assert "sampled_cells" in result.summary["data"]
    assert any("Not tested: 1 of" in each for each in result.summary["warnings"])
    same = ["x", "y", "n_readings", "estimate"]
    pd.testing.assert_frame_equal(result.table[same], whole.table[same])
    assert whole.summary["discoveries"] > 100
    assert (result.table["direction"] != whole.table["direction"]).mean() < 0.03
    assert result.summary["independent_places"] == pytest.approx(
        whole.summary["independent_places"]
    )
    result.save(tmp_path / "trends.nc")
    assert str(result).split("\n\n")[0].split()[:6] == str(whole).split("\n\n")[0].split()[:6]


def test_the_sample_is_drawn_from_what_where_keeps(monkeypatch):
    monkeypatch.setattr(sample, "SIDE", 3)
    made = cube(15, 15, 5)
    made["country"] = (made["y"] // 3000 * 5 + made["x"] // 3000).astype(int)
    monkeypatch.setattr(sample, "CELLS", 100)
    for country in (0, 7, 13, 24):
        assert in_blocks(made, where=f"country={country}").summary["tested"] == 45


def test_a_range_and_a_code_are_judged_on_the_whole_grid():
    made = cube(18, 20, 4)["v"]
    packed = (5000 + 100 * made + 4800 * (made["x"] > 11_000)).round().astype("int16")
    packed[:, :11, :11], packed[2, 3, 15] = 32_000, 9900
    packed.attrs = {"scale_factor": 0.01, "valid_range": np.array([1000.0, 12_000.0])}
    for run in (in_blocks, exactly):
        assert run(packed.to_dataset(name="v")).summary["tested"] == (packed < 32_000).sum()


def test_a_condition_on_time_is_not_dropped_where_the_grid_has_no_clock(data):
    layer = data.isel(time=0, drop=True)
    with pytest.raises(ff.InputError, match="no column 'time'"):
        in_blocks(layer, where="time>3", model="spatial", fix=None)
    layer["time"] = 0 * layer["truth"] + layer["x"] / 1000
    result = in_blocks(layer, where="time>9", model="spatial", fix=None, inference="plugin")
    assert len(result.table) == (layer["time"] > 9).sum() < layer["time"].size


def test_files_whose_places_differ_are_not_laid_on_the_first_ones(data):
    swaths = []
    for number in range(2):
        layer = data[["v"]].isel(time=[number], x=slice(8, 14), y=slice(5))
        east, north = xr.broadcast(layer["x"] + 50_000 * number, layer["y"])
        layer = layer.assign(easting=east, northing=north).drop_vars(["x", "y", "spatial_ref"])
        swaths.append(layer.rename_dims(x="across", y="along").drop_encoding())
    result = ff.detect(swaths, "v", above=0.5, time="time", solver="tiles", **KNOWN)
    assert result.summary["data"]["sites"] == 2 * 6 * 5


def test_files_may_spell_the_variable_differently(data):
    parts = [data[["v"]].isel(time=slice(2)), data[["v"]].isel(time=[2]).rename(v="V")]
    result = ff.detect(parts, "v", above=0.5, solver="tiles", **KNOWN)
    assert result.summary["tested"] == data["v"][:3].count()


def test_a_later_file_may_lack_a_variable_that_is_not_used(data):
    result = in_blocks([data.isel(time=slice(6)), data[["v"]].isel(time=slice(6, None))])
    assert "lacks the column 'truth'; it is" in " ".join(result.summary["warnings"])
    assert result.table["truth"].count() == data["truth"][:6].size


def test_a_covariate_that_is_filled_in_for_a_mean_is_reported(data):
    own = data.assign(wind=("time", np.cos(np.arange(14))))
    for grid, filled in ((own, False), (own.drop_isel(time=5), True)):
        summary = in_blocks(grid, covariate="wind", period="all").summary
        assert ("'wind', it was filled in" in " ".join(summary["warnings"])) == filled


def test_the_serial_variance_is_the_quadratic_form_of_each_mean():
    rng, entry = np.random.default_rng(0), np.array([0, 0, 0, 0, 2, 2, 2])
    sds, steps = rng.uniform(size=(7, 3)), np.array([0, 1, 2, 5, 6, 8, 9])
    found = means.serial_variance(sds, entry, 0.8 ** np.diff(steps, prepend=0), 3)
    correlation = 0.8 ** np.abs(np.subtract.outer(steps, steps))
    for number in range(3):
        part = sds * (entry == number)[:, None]
        np.testing.assert_allclose(found[number], np.diag(part.T @ correlation @ part))


@pytest.mark.parametrize("zones", [None, "strip"])
def test_the_extent_of_means_with_gaps_is_the_tables(zones, data):
    """Most of the second year is a forecast, where the bound on a mean's sd is loosest."""
    data = data.assign(strip=data["x"] // 4000 + 0 * data["y"])
    table, tiled = (run(data, period="year", zones=zones) for run in (exactly, in_blocks))
    share = table.summary["extent"]["share"]
    assert 1 - tiled.table["null_prob"].mean() > share + 0.02
    assert tiled.summary["extent"]["share"] == pytest.approx(share, abs=0.005)


def test_since_keeps_a_place_that_missed_the_last_time_in_its_zone(data):
    data = data.assign(v=data["v"].copy(), half=(data["x"] > 9000) + 0 * data["y"])
    data["v"][-1, 8:12, 12:16] = np.nan
    every, last = (
        in_blocks(data, above=0, zones="half", since=at).table for at in (None, "latest")
    )
    expected = every.loc[every["time"] == every["time"].max(), "estimate"]
    np.testing.assert_allclose(last["estimate"], expected, atol=0.002)
