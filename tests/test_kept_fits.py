"""Fits that earlier releases saved must open, answer as they did, and take new readings.

`python tests/test_kept_fits.py` adds any that is missing. None may ever be changed or removed.
"""

import json
import zipfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import cube, field

import fieldfdr as ff
from fieldfdr import plan

FOLDER = Path(__file__).parent / "data" / "saved"


def stations():
    frame = field(10, 8).round(3).assign(station=lambda each: each.index // 8, unit="ppb")
    frame["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.pop("t"), "D")
    sites = frame[["station", "x", "y"]].drop_duplicates().assign(soil=["clay", "sand"] * 5)
    models = ["separable", "per-time", "effects+warp+local", "effects+warp+local+exact"]
    options = {"site_table": sites, "covariate": "soil", "model": models, "inference": "plugin"}
    return ff.fit(frame[["station", "date", "v", "unit"]], "v", **options)


def regions():
    import geopandas
    import shapely

    y, x = np.divmod(np.arange(25), 5)
    counts = {"v": np.random.default_rng(0).poisson(8 + x), "people": 1.0}
    frame = geopandas.GeoDataFrame(counts, geometry=shapely.box(x, y, x + 1, y + 1), crs=3857)
    return ff.fit(frame, "v", exposure="people", model=["car", "car+hotspots"], inference="plugin")


def variables():
    frame = field(20, 1).round(3)
    limited = frame["truth"].astype(str).mask(frame["truth"] < 9.5, "<9.5")
    return ff.fit(frame.assign(truth=limited), ["v", "truth"], model="spatial", se={"v": 0.5})


def series():
    frame = field(1, 120).round(3).assign(month=pd.period_range("2001", periods=120, freq="M"))
    return ff.fit(frame[["month", "v"]], "v", time="month", normal="all", model="temporal")


def layers():
    days = xr.date_range("2001-02-28", periods=4, calendar="360_day")
    return (cube(5, 6, 4)[["v"]].round(3) + 10).assign_coords(time=days)


def grid():
    return ff.fit(layers(), "v", model="separable", inference="plugin")


def large_grid():
    layers().to_netcdf("large_grid.nc", engine="scipy")
    with mock.patch.object(plan, "BLOCKS_FROM", {"named": 0}):
        return ff.fit("large_grid.nc", "v", model="separable")


MAKERS = (stations, regions, variables, series, grid, large_grid)


def answer(fit):
    """Each model's null probabilities."""
    result = fit.detect(above=0 if fit.summary["data"]["normal"] else 10)
    return result.table.filter(like="null_prob")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.fit")), ids=lambda path: path.stem)
def test_it_answers_as_it_did(path):
    fit, expected = ff.load_fit(path), pd.read_csv(path.with_suffix(".csv"))
    assert not [each for each in fit.summary["warnings"] if "saved the fit" in each]
    found = answer(fit)
    for name in expected:
        # Only a model without a + is promised the very same answers.
        refined = "+" in name or (name == "null_prob" and "+" in "".join(expected))
        np.testing.assert_allclose(found[name], expected[name], atol=0.03 if refined else 1e-4)


def test_all_are_kept_and_take_new_readings():
    assert {each.__name__ for each in MAKERS} <= {path.stem for path in FOLDER.glob("*.fit")}
    today = pd.DataFrame({"station": range(10), "date": "2020-01-09", "v": 0.01, "unit": "ppm"})
    table = ff.load_fit(FOLDER / "stations.fit").update(today).detect(above=9, since="latest").table
    np.testing.assert_allclose(table["estimate"], np.full(10, 10), atol=0.7)


def without_folders(path):
    """The paths of a large grid are those of the machine that saved it."""
    with zipfile.ZipFile(path) as old:
        document = json.loads(old.read("fit.json"))
    if files := document["fits"][0]["files"]:
        files[0]["path"] = f"/data/{files[0]['relative']}"
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
            new.writestr("fit.json", json.dumps(document, indent=1))


if __name__ == "__main__":
    with chdir(FOLDER):
        for make in MAKERS:
            if not (path := Path(f"{make.__name__}.fit")).exists():
                (fit := make()).save(path)
                answer(fit).round(5).to_csv(path.with_suffix(".csv"), index=False)
                without_folders(path)
