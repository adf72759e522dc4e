"""The true areas of cells and polygons, against closed forms and GeographicLib."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fieldfdr.data.places import EARTH_RADIUS_KM
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.roles import Roles
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations import areas, lattices
from fieldfdr.observations.observe import observe
from fieldfdr.observations.targets import Where

GLOBE = 4 * np.pi * EARTH_RADIUS_KM**2
SPHERE = pyproj.Geod(a=EARTH_RADIUS_KM, f=0)


def observed(data):
    table, roles = read(data, ReadOptions(), Roles("v"), [])
    return observe(table, roles, Measurement(), estimating=False)


def areas_of(data, **where):
    observations = observed(data)
    return areas.of_cells(observations, Where(**where).cells(observations))


def ones(**axes):
    return xr.Dataset({"v": (list(axes), np.ones([len(at) for at in axes.values()]))}, axes)


@pytest.mark.parametrize("lat", [np.arange(90, -91, -15.0), np.arange(-85, 90, 10.0)])
@pytest.mark.parametrize("lon", [np.arange(0, 361, 20.0), np.roll(np.arange(-170, 180, 20.0), 5)])
def test_the_cells_of_a_global_grid_add_up_to_the_globe_at_each_time(lon, lat):
    data = ones(time=pd.date_range("2000", periods=2), lon=lon, lat=lat)
    for each in (data, data.to_dataframe().reset_index()):
        found = areas_of(each)
        assert (found.sizes.sum(), found.unit) == (pytest.approx(2 * GLOBE), "km²")


def test_a_plane_has_its_own_areas_and_points_have_none():
    data = ones(y=6e6 + 100.0 * np.arange(4), x=5e5 + 50.0 * np.r_[0:5, 9:14])
    found = areas_of(data)
    assert (set(found.sizes), found.unit) == ({5000}, areas.MAP_UNITS)
    np.testing.assert_allclose(areas_of(data.rio.write_crs(32633)).sizes, 0.005)
    points = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["x", "y", "v"])
    assert areas_of(points) is None
    square = shapely.box(0, 0, 1, 1)
    assert areas_of(points, grid=7, boundary=square).sizes.sum() == pytest.approx(1)


def curvilinear():
    """A twisted grid across 180°, and its cells' corners."""

    def at(j, i):
        return (170 + i + 0.02 * j**2 + 180) % 360 - 180, 50 + j + 0.3 * i

    j, i = np.mgrid[:9, :14]
    lon, lat = at(j, i)
    corners = at(j[..., None] + [-0.5, -0.5, 0.5, 0.5], i[..., None] + [-0.5, 0.5, 0.5, -0.5])
    places = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    return xr.Dataset({"v": (("j", "i"), np.ones(lon.shape))}, places), corners


def test_a_curvilinear_grid_or_a_mesh_has_the_areas_within_its_corners():
    data, corners = curvilinear()
    outlines = zip(*(each.reshape(-1, 4) for each in corners), strict=True)
    expected = np.array([SPHERE.polygon_area_perimeter(*each)[0] for each in outlines])
    mesh = observed(data).cells.table.geo.mesh
    whole = areas.of_mesh(mesh).sizes
    np.testing.assert_allclose(whole.ravel(), expected, rtol=0.02)
    block = areas.of_mesh(mesh, {"j": slice(3, 9), "i": slice(0, 5)}).sizes
    np.testing.assert_allclose(block, whole[3:9, :5])
    for name, own in zip(("lon", "lat"), corners, strict=True):
        data[f"{name}_b"] = ("j", "i", "vertex"), own
        data[name].attrs["bounds"] = f"{name}_b"
    np.testing.assert_allclose(
        areas.of_mesh(observed(data).cells.table.geo.mesh).sizes.ravel(), expected
    )
    listed = data.stack(cell=["j", "i"], create_index=False)
    np.testing.assert_allclose(np.sort(areas_of(listed).sizes), np.sort(expected))


def test_polygons_have_their_true_areas_in_any_crs():
    corners = [(10, 40), (30, 45), (25, 70), (5, 60)]
    shapes = gpd.GeoSeries([shapely.Polygon(corners).segmentize(0.1)], crs=4326)
    expected = SPHERE.geometry_area_perimeter(shapes[0])[0]
    for crs, error in ((4326, 1e-5), (3857, 1e-5), (3413, 1e-5), (3035, 0.006)):
        found = areas.of_polygons(shapes.to_crs(crs).to_numpy(), crs)
        assert found.sizes.item() == pytest.approx(expected, rel=error)
    bands = [shapely.box(-180, south, 180, south + 30) for south in range(-90, 90, 30)]
    regions = gpd.GeoDataFrame({"v": range(6)}, geometry=bands, crs=4326)
    assert areas_of(regions).sizes.sum() == pytest.approx(GLOBE)


@given(st.floats(-360, 360), st.floats(0.01, 3), st.integers(2, 9), st.randoms())
def test_columns_that_are_left_out_widen_no_cell(start, step, missing, random):
    lon = ((start + step * np.r_[0:8, 8 + missing : 30] + 180) % 360 - 180).tolist()
    random.shuffle(lon)
    across, _ = lattices.edges(np.array(lon), np.array([0.0, 1.0]), spherical=True)
    np.testing.assert_allclose(np.diff(across), step, rtol=1e-5)
