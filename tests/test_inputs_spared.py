"""No output deletes, replaces or changes an input, however the two are named."""

import os
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio.shutil
import rioxarray
import shapely
import xarray as xr
from fields import SPATIAL, cube, field

import fieldfdr as ff
from fieldfdr import plan

KNOWN = {"above": 0, "model": "spatial", "fix": SPATIAL}
GRID = cube(5, 6, 1).rio.write_crs(32633)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(write, path):
    before = contents()
    with pytest.raises(ff.InputError, match=r"input.*never"):
        write(path)
    assert contents() == before


@pytest.mark.parametrize(
    ("given", "output"),
    [
        ("project.zarr/obs", "--out project.zarr"),
        ("project.zarr/obs", "--out link.zarr"),
        ("link.zarr/obs", "--out project.zarr"),
        ("project.zarr/obs", "--out project.zarr/obs/result.zarr"),
        ("project.zarr/obs", "--plot link.zarr/obs/map.png"),
        ("project.zarr/kept.csv", "--out project.zarr"),
        ("a.csv", "--out hard.csv"),
        ("a.csv --at project.zarr/kept.csv", "--out project.zarr"),
        ("a.csv --site-table project.zarr/kept.csv", "--out project.zarr"),
        ("a.csv --neighbours map.dbf", "--out map.shp"),
        ("map.asc", "--out map.shp"),
        ("mosaic.vrt", "--out tile.tif"),
    ],
)
def test_the_command_refuses_before_it_reads(given, output, command):
    GRID.to_zarr("project.zarr", group="obs", consolidated=False)
    for name in ("a.csv", "project.zarr/kept.csv", "map.dbf"):
        Path(name).write_text("not yet read")
    os.symlink("project.zarr", "link.zarr")
    os.link("a.csv", "hard.csv")
    GRID["v"].rio.to_raster("tile.tif")
    rasterio.shutil.copy("tile.tif", "map.asc", driver="AAIGrid")
    rasterio.shutil.copy("tile.tif", "mosaic.vrt", driver="VRT")
    before = contents()
    said = command(f"detect {given} --value absent --above 0 {output}", status=2).output
    assert "input" in said
    assert "never" in said
    assert contents() == before


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize(
    ("opened", "path"),
    [
        (lambda: xr.open_zarr("a.zarr").load(), "a.zarr"),
        (lambda: xr.open_zarr("a.zarr")["v"] * 2, "a.zarr"),
        (lambda: xr.open_zarr("a.zarr", chunks=None)["v"], "a.zarr"),
        (lambda: xr.open_dataset("a.nc")["v"].load(), "a.nc"),
        (
            lambda: xr.concat([xr.open_dataset(f"{n}.nc", chunks={})["v"] for n in "ab"], "y"),
            "b.nc",
        ),
        (lambda: rioxarray.open_rasterio("a.tif"), "a.tif"),
    ],
)
def test_data_that_xarray_opened(opened, path, blocks, monkeypatch):
    monkeypatch.setitem(plan.BLOCKS_FROM, "named", 0 if blocks else 1e9)
    GRID.to_zarr("a.zarr", consolidated=True, zarr_format=2)
    GRID.to_netcdf("a.nc")
    GRID.assign_coords(y=GRID["y"] + 5000).to_netcdf("b.nc")
    GRID["v"].rio.to_raster("a.tif")
    result = ff.detect(opened(), "v", **KNOWN)
    assert ("sampled_cells" in result.summary["data"]) == blocks
    assert_refused(result.save, path)


def test_every_file_of_a_question_after_a_change_of_folder(monkeypatch):
    field(12, 1).to_csv("a.csv")
    field(5, 1, seed=1).to_csv("at.csv")
    geopandas.GeoSeries([shapely.box(0, 0, 100, 100)], crs=32633).to_file("area.gpkg")
    with open("a.csv") as stream:
        fit = ff.fit(stream, "v", model="spatial", fix=SPATIAL)
    asked = [
        (fit.detect(above=0), "a.csv"),
        (fit.detect(above=0, at="at.csv"), "at.csv"),
        (fit.detect(above=0, at="at.csv", zones="area.gpkg"), "at.csv"),
        (fit.detect(above=0, zones="area.gpkg"), "area.gpkg"),
        (fit.detect(above=0, grid=4, boundary="area.gpkg"), "area.gpkg"),
    ]
    xr.Dataset({"v": (("draw", "cell"), np.eye(200, 4))}).to_netcdf("draws.nc")
    asked.append((ff.select(draws=xr.open_dataset("draws.nc"), above=0), "draws.nc"))
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    for result, path in asked:
        assert_refused(result.save, f"../{path}")


def test_an_output_beside_an_input_is_written_and_replaced():
    GRID.to_zarr("project.zarr", group="obs", consolidated=False)
    field(12, 1).to_csv("a.csv")
    for given, path in (("project.zarr/obs", "project.zarr/result.zarr"), ("a.csv", "a.shp")):
        for _ in range(2):
            ff.detect(given, "v", **KNOWN).save(path)
        assert os.path.exists(path)
