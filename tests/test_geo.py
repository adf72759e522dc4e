"""Geographic files come back with their grid, shapes and CRS."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
from fields import SPATIAL, field

import fieldfdr as ff

KNOWN = {"below": 10, "model": "spatial", "fix": SPATIAL}
FLAGS = "--below 10 --model spatial " + " ".join(
    f"--fix {name}={at}" for name, at in SPATIAL.items()
)


def points(crs=32633):
    frame = field(25, 1)
    return gpd.GeoDataFrame(
        frame[["v"]], geometry=gpd.points_from_xy(frame["x"] + 5e5, frame["y"] + 6e6), crs=crs
    )


def cube(times=3):
    values = np.random.default_rng(0).normal(10, 1, (times, 1, 9, 8)).round(2)
    values[:, :, 0, :3] = np.nan
    coordinates = {
        "time": pd.date_range("2020", periods=times, freq="MS"),
        "level": [2],
        "lat": 50 - np.arange(9) / 4,
        "lon": np.arange(8) / 4,
    }
    return xr.DataArray(values, coordinates, name="v")


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "shp"])
def test_vectors(command, ending):
    points().to_file(f"in.{ending}")
    command(f"detect in.{ending} --value v --out out.{ending}", FLAGS)
    back = gpd.read_file(f"out.{ending}")
    assert back.crs.to_epsg() == 32633
    assert back.geom_equals_exact(points().geometry, 1e-6).all()
    np.testing.assert_allclose(
        back["null_prob"], ff.detect(field(25, 1), "v", **KNOWN).table["null_prob"], atol=1e-6
    )


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_netcdf_with_packing_a_calendar_and_its_own_errors(command, calendar):
    data = (
        cube()
        .to_dataset()
        .assign(error=0.3 + 0 * cube().isel(time=0, level=0, drop=True).fillna(0))
    )
    data["v"].attrs["units"] = "mm"
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10, "_FillValue": -1000}
    data.convert_calendar(calendar, align_on="date").to_netcdf("in.nc", encoding={"v": packing})
    flags = "--value v --se error --below 10 --model separable --inference plugin"
    command("detect in.nc --out out.nc --plot map.png", flags)
    expected = ff.detect(
        cube().to_dataframe().reset_index(),
        "v",
        se=0.3,
        below=10,
        model="separable",
        inference="plugin",
    )
    with xr.open_dataset("in.nc") as given, xr.open_dataset("out.nc") as back:
        assert back.rio.crs.to_epsg() == 4326
        assert back["null_prob"].dims == given["v"].dims
        assert back["v"].units == "mm"
        assert all(back[dim].to_index().equals(given[dim].to_index()) for dim in given.dims)
        np.testing.assert_allclose(
            back["null_prob"].values.ravel(), expected.table["null_prob"], atol=1e-4
        )
        np.testing.assert_array_equal(back["discovery"].isnull(), given["v"].isnull())


def test_geotiff(command):
    raster = cube().isel(time=0, level=0, drop=True).rename(lon="x", lat="y")
    raster = raster.assign_coords(x=raster["x"] * 40 + 5e5, y=raster["y"] * 40 + 6e6).rio.write_crs(
        32633
    )
    raster.fillna(-5).rio.write_nodata(-5).rio.to_raster("in.tif")
    command("detect in.tif --value height --out out.tif", FLAGS)
    expected = ff.detect(raster.to_dataframe().reset_index(), "v", **KNOWN).table
    with rioxarray.open_rasterio("out.tif") as back:
        assert (back.rio.crs, back.rio.transform()) == (raster.rio.crs, raster.rio.transform())
        band = back[back.attrs["long_name"].index("null_prob")]
        np.testing.assert_allclose(band.values.ravel(), expected["null_prob"], atol=1e-9)


@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_a_grid_inside_a_boundary_in_another_crs(tmp_path, ending):
    area = gpd.GeoSeries([shapely.Point(500_050, 6_000_050).buffer(40)], crs=32633)
    result = ff.detect(points(), "v", grid=16, boundary=area.to_crs(4326), **KNOWN)
    assert "was converted" in result.summary["warnings"][0]
    assert result.summary["tested"] == pytest.approx(np.pi * 64, rel=0.05)
    result.save(path := tmp_path / f"out.{ending}")
    with rioxarray.open_rasterio(path) as back:
        estimate = (back["estimate"] if ending == "nc" else back)[0]
        assert estimate.rio.crs.to_epsg() == 32633
        np.testing.assert_allclose(estimate.rio.bounds(), area.total_bounds, atol=1e-3, rtol=0)
        row = result.table.iloc[40]
        assert estimate.sel(x=row["x"], y=row["y"], method="nearest").item() == row["estimate"]


def test_at_in_another_crs():
    moved = ff.detect(points(), "v", at=points().to_crs(4326), **KNOWN).table
    assert moved.crs.to_epsg() == 4326
    np.testing.assert_allclose(
        moved["estimate"], ff.detect(points(), "v", **KNOWN).table["estimate"], atol=1e-4
    )


def test_a_plain_table_becomes_points(tmp_path):
    frame = field(25, 1).rename(columns={"x": "lon", "y": "lat"}).eval("lat = lat / 2")
    ff.detect(frame, "v", **KNOWN).save(tmp_path / "out.gpkg")
    back = gpd.read_file(tmp_path / "out.gpkg")
    assert (back.crs.to_epsg(), back.geometry.x.tolist()) == (4326, frame["lon"].tolist())


def test_messages(command, monkeypatch):
    with pytest.raises(ff.InputError, match="dimension 'level'"):
        ff.detect(xr.concat([cube(), cube().assign_coords(level=[3])], "level"), "v", **KNOWN)
    with pytest.raises(ff.InputError, match="CRS probably differ"):
        ff.detect(field(25, 1), "v", grid=9, boundary=points().buffer(5), **KNOWN)
    points().to_file("in.gpkg")
    assert "--grid" in command("detect in.gpkg --value v --out out.tif", FLAGS, status=2).stderr
    monkeypatch.setitem(sys.modules, "geopandas", None)
    assert 'pip install ".[geo]"' in command("detect in.gpkg --value v", FLAGS, status=2).stderr
