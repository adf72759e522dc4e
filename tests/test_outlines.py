"""The polygons of each verdict, and the grid that covers a site."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  (it gives a Dataset its CRS)
import shapely
import xarray as xr
from fields import SPATIAL, TRUTH, cube, field
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers

import fieldfdr as ff
from fieldfdr.observations.footprints import Boxes

KNOWN = {"model": "spatial", "fix": SPATIAL}
QUICK = {"model": "separable", "inference": "plugin"}


def assert_outlines(found, table, shapes, by=()):
    """Each is valid, and is the union of the shapes of its rows."""
    groups = table.assign(shape=shapes).groupby(["verdict", *by])["shape"]
    assert len(found) == groups.ngroups and found.is_valid.all()
    assert set(found.geom_type) == {"MultiPolygon"}
    for key, shape in found.set_index(["verdict", *by]).geometry.items():
        whole = shapely.union_all(groups.get_group(key if by else (key,)).to_numpy())
        assert shape.symmetric_difference(whole).area <= 1e-7 * whole.area


def boxes(x, y, wide, tall):
    return shapely.box(x - wide / 2, y - tall / 2, x + wide / 2, y + tall / 2)


@pytest.mark.parametrize(("period", "by"), [(None, "time"), ("season", "period")])
def test_the_outlines_of_a_raster_are_its_cells(route, period, by):
    data = cube(14, 16, 5, noise=1).drop_vars("truth").isel(y=slice(None, None, -1))
    data = data.drop_isel(x=5).rio.write_crs(3035).transpose("x", "time", "y")
    data["v"][2:4, :, 3] = np.nan
    result = ff.detect(data, "v", above=0, alpha=0.2, period=period, **QUICK)
    found, table = result.outlines(), result.table
    assert_outlines(found, table, boxes(table["x"], table["y"], 1000, 1000), [by])
    assert found.crs.to_epsg() == 3035 and set(found["unit"]) == {"km²"}
    assert list(found["area"]) == pytest.approx(list(found.area / 1e6))
    assert found["area"].sum() == pytest.approx(result.summary["extent"]["total"])


@pytest.mark.parametrize("west", [0, -180])
def test_the_outlines_of_a_globe_have_its_area(route, west, tmp_path):
    data = cube(7, 12, 1, globe=True).drop_vars("truth")
    data = data.assign_coords(lon=data["lon"] + west).roll(lon=5, roll_coords=True)
    result = ff.detect(data, "v", above=0, model="spatial", inference="plugin")
    found, table = result.outlines(tmp_path / "out.geojson"), result.table
    globe = shapely.box(-400, -90, 400, 90)
    assert_outlines(found, table, shapely.intersection(boxes(table.lon, table.lat, 30, 30), globe))
    assert found["area"].sum() == pytest.approx(510.07e6, rel=1e-3)
    saved = geopandas.read_file(tmp_path / "out.geojson")
    assert saved.is_valid.all() and list(saved.total_bounds) == [-180, -90, 180, 90]


@pytest.mark.parametrize("east", [20, 179.8])
def test_a_curvilinear_grid_is_outlined_between_its_centres(route, east):
    data = cube(9, 10, 1).drop_vars("truth")
    x, y = np.meshgrid(np.arange(10) / 10, np.arange(9) / 10)
    lon, lat = (east + 0.8 * x - 0.6 * y + 180) % 360 - 180, 40 + 0.6 * x + 0.8 * y
    data = data.drop_vars(["x", "y"]).rename_dims(y="row", x="column")
    data = data.assign_coords(lon=(("row", "column"), lon), lat=(("row", "column"), lat))
    result = ff.detect(data, "v", above=0, model="spatial", inference="plugin")
    found, table = result.outlines().set_index("verdict"), result.table
    assert found.is_valid.all()
    shapes = found.geometry[table["verdict"]].to_numpy()
    assert shapely.intersects_xy(shapes, table["lon"], table["lat"]).all()
    assert found["area"].sum() == pytest.approx(result.summary["extent"]["total"], rel=1e-3)


def test_a_zone_of_a_grid_is_outlined_by_its_cells(route):
    data = cube(10, 12, 3).drop_vars("truth")
    data["district"] = (data["x"] // 3000 + 4 * (data["y"] // 4000)).where(data["x"] > 0)
    result = ff.detect(data, "v", above=0, zones="district", **QUICK)
    places = data["district"].to_dataframe().reset_index()
    table = result.table[["zone", "time", "verdict"]].merge(
        places, left_on="zone", right_on="district"
    )
    assert_outlines(result.outlines(), table, boxes(table["x"], table["y"], 1000, 1000), ["time"])


def test_regions_are_united_even_if_they_overlap_or_are_invalid():
    frame = field(25, 3)
    shapes = boxes(frame["x"], frame["y"], 20, 20).to_numpy(copy=True)
    shapes[:3] = shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])
    regions = geopandas.GeoDataFrame(frame[["t", "v"]], geometry=shapes)
    result = ff.detect(regions, "v", above=10, model="separable", fix=TRUTH)
    table = result.table.rename(columns={"t": "time"})
    assert_outlines(result.outlines(), table, shapely.make_valid(shapes), ["time"])


def test_the_command_outlines_a_grid_and_refuses_points_before_the_fit(command, monkeypatch):
    field(60, 1).to_csv("in.csv", index=False)
    flags = "detect in.csv --value v --above 10 --model spatial --inference plugin"
    command(flags, "--grid 15 --outlines out.gpkg --out out.csv")
    table = pd.read_csv("out.csv")
    side = np.diff(np.unique(table["x"])).mean()
    cells = shapely.set_precision(boxes(table["x"], table["y"], side, side), 1e-9)
    assert_outlines(geopandas.read_file("out.gpkg"), table, cells)
    monkeypatch.setattr("fieldfdr.api.tabular.fit_ensemble", None)
    for more, words in (
        ("--outlines out.gpkg", "Test a grid, as with --grid 200"),
        ("--grid 9 --outlines out.csv", ".gpkg"),
        ("--grid 9 --outlines out.gpkg --out out.gpkg", "the same file"),
    ):
        assert words in " ".join(command(flags, more, status=2).output.split())


@given(arrays(np.uint8, (5, 6), elements=integers(0, 3)))
def test_any_pattern_of_cells_has_valid_outlines(labels):
    x, y = np.meshgrid(np.arange(6.0), np.arange(5.0))
    edges = [each[:, None] + [-0.5, 0.5] for each in (x[0], y[:, 0])]
    found = dict(Boxes(*edges).outlines(labels.ravel()))
    assert found.keys() == set(labels[labels > 0])
    for label, shape in found.items():
        assert shape.is_valid and shape.equals(
            shapely.union_all(boxes(x, y, 1, 1)[labels == label])
        )


def test_a_model_calendar_and_depths_label_the_outlines(route, tmp_path):
    data = cube(6, 7, 3).drop_vars("truth")
    data["time"] = xr.date_range("2001-02-29", periods=3, calendar="360_day", use_cftime=True)
    found = ff.detect(data, "v", above=0, **QUICK).outlines(tmp_path / "out.gpkg")
    assert [at[:10] for at in found["time"].unique()] == ["2001-02-29", "2001-02-30", "2001-03-01"]
    data = data.rename(time="depth").assign_coords(depth=[0.5, 1.0, 2.0])
    found = ff.detect(data, "v", above=0, **QUICK).outlines()
    assert found.groupby("depth")["area"].sum().to_dict() == dict.fromkeys([0.5, 1, 2], 42e6)


def test_several_variables_have_outlines_each(route, tmp_path):
    result = ff.detect(cube(9, 10, 1), ["v", "truth"], above=0, model="spatial", inference="plugin")
    found, table = result.outlines(tmp_path / "out.gpkg"), result.table
    assert_outlines(found, table, boxes(table["x"], table["y"], 1000, 1000), ["variable"])


def transects(*eastings):
    x, y = np.meshgrid(eastings, np.arange(0, 101, 5.0))
    noise = np.random.default_rng(0).normal(10, 1, x.size)
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "v": noise})


def test_a_grid_covers_the_ground_between_transects():
    result = ff.detect(transects(0, 50, 100), "v", above=10, grid=20, **KNOWN)
    assert result.summary["tested"] == 400
    assert "left out" not in str(result)


def test_a_grid_leaves_out_the_ground_between_two_sites_and_says_so():
    result = ff.detect(transects(0, 50, 950, 1000), "v", above=10, grid=100, **KNOWN)
    x = result.table["x"]
    assert not x.between(100, 900).any() and np.sum(x < 50) == np.sum(x > 950) == 50
    assert f"The other {1000 - len(x)} were left out" in " ".join(str(result).split())
