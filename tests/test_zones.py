"""Zones and boundaries on a globe, against regionmask, exactextract and closed forms."""

import json
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from shapely import MultiPolygon, Polygon, box

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.gridded import blocks

CASES = Path(__file__).parent / "cases"
EXACT = {
    "above": 0,
    "se": 0,
    "model": "spatial",
    "inference": "plugin",
    "fix": {"mean": 0, "signal_var": 1, "range": 1, "nugget_var": 0.5},
}
"""With exact readings, a zone's estimate is the weighted mean of its readings."""


@pytest.fixture(params=["table", "blocks"])
def means(request, monkeypatch, tmp_path):
    """Gives the result for a grid's zones, by each route."""
    in_blocks = request.param == "blocks"
    monkeypatch.setattr(plan, "BLOCKS_FROM", dict.fromkeys(plan.BLOCKS_FROM, 1e9 * (not in_blocks)))
    monkeypatch.setattr(blocks, "CELLS", 300)
    monkeypatch.setattr(blocks, "MULTIPLE", 3)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(data, zones, **options):
        result = ff.detect(data, "v", zones=zones, **(EXACT | options))
        assert ("sampled_cells" in result.summary["data"]) == in_blocks
        return result

    return run


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def world(lon=np.arange(-175, 180, 10.0), lat=np.arange(-85, 90, 10.0)):  # noqa: B008
    values = noise(len(lat), len(lon)) + lat[:, None] / 10
    return xr.Dataset({"v": (("lat", "lon"), values)}, {"lat": lat, "lon": lon})


def weighted(values, weights):
    values, weights = xr.broadcast(values, weights)
    return float((values * weights).sum() / weights.sum())


def cosine(data):
    return np.cos(np.radians(data["lat"]))


def within(data, west, south, east, north):
    return (
        ((data["lon"] - west) % 360 <= east - west) & (data["lat"] > south) & (data["lat"] < north)
    )


def ring(lat, start=-180, step=30, closed=False):
    return [(lon, lat) for lon in range(start, start + 360 + closed, step)]


def polar_disc(lat, crs):
    radius = np.hypot(*pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(0, lat))
    return shapely.Point(0, 0).buffer(radius, quad_segs=64)


def said(result):
    return " ".join(result.summary["notes"] + result.summary["warnings"])


BERING, ARCTIC = (160, 40, 200, 70), (-180, 60, 180, 90)
# Each shape, and the box of longitudes and latitudes that it means, less any others.
SHAPES = {
    "split at 180": (MultiPolygon([box(160, 40, 180, 70), box(-180, 40, -160, 70)]), BERING),
    "not split": (box(160, 40, -160, 70), BERING),
    "not split, clockwise": (box(160, 40, -160, 70, ccw=False), BERING),
    "past 180": (box(160, 40, 200, 70), BERING),
    "before -180": (box(-200, 40, -160, 70), BERING),
    "across 0 of 360": (box(340, 40, 20, 70), (-20, 40, 20, 70)),
    "split at 360": (MultiPolygon([box(340, 0, 360, 30), box(0, 0, 20, 30)]), (-20, 0, 20, 30)),
    "east of 180": (box(200, -30, 260, 0), (200, -30, 260, 0)),
    "wide, not split": (box(120, -20, -80, 20), (120, -20, 280, 20)),
    "wide, on 360": (box(100, -20, 290, 20), (100, -20, 290, 20)),
    "wide, round 0": (box(-120, -20, 120, 20), (-120, -20, 120, 20)),
    "from -180": (box(-180, 0, 10, 30), (-180, 0, 10, 30)),
    "band": (box(-180, -30, 180, 30), (-180, -30, 180, 30)),
    "band on 360": (box(0, -30, 360, 30, ccw=False), (-180, -30, 180, 30)),
    "nearly a band": (box(-179.9, -30, 179.9, 30), (-180, -30, 180, 30)),
    "globe": (box(-180, -90, 180, 90), (-180, -90, 180, 90)),
    "cap as a box": (box(*ARCTIC), ARCTIC),
    "cap as a ring": (Polygon(ring(60)), ARCTIC),
    "cap as a closed ring": (Polygon(ring(60, closed=True)), ARCTIC),
    "cap on 360": (Polygon(ring(60, 0, 90)[::-1]), ARCTIC),
    "wavy cap": (Polygon([(x, y + 3 * np.sin(x)) for x, y in ring(60, -173)]), ARCTIC),
    "southern cap": (Polygon(ring(-50)), (-180, -90, 180, -50)),
    "ring with a hole": (Polygon(ring(-20), [ring(60)]), (-180, -20, 180, 60)),
    "sector": (box(160, 60, -160, 90), (160, 60, 200, 90)),
    "hole across 180": (
        Polygon(box(150, 0, -150, 50).exterior, [box(170, 10, -170, 30).exterior]),
        (150, 0, 210, 50),
        (170, 10, 190, 30),
    ),
    "hole beside 180": (
        Polygon(box(150, 0, -150, 50).exterior, [box(-170, 10, -160, 30).exterior]),
        (150, 0, 210, 50),
        (190, 10, 200, 30),
    ),
    "parts that overlap": (MultiPolygon([box(0, 0, 40, 30), box(20, 0, 60, 30)]), (0, 0, 60, 30)),
    "with a line": (
        shapely.GeometryCollection([box(0, 0, 40, 30), shapely.LineString([(50, 0), (60, 1)])]),
        (0, 0, 40, 30),
    ),
}


@pytest.mark.parametrize("first", [-175, 5])
def test_any_polygon_on_a_globe_holds_its_own_cells(first, means, tmp_path):
    data = world(np.arange(first, first + 360, 10.0))
    result = means(data, gpd.GeoSeries([each[0] for each in SHAPES.values()], crs=4326))
    for name, (_, row) in zip(SHAPES, result.table.iterrows(), strict=True):
        inside, *holes = (within(data, *each) for each in SHAPES[name][1:])
        inside = inside & ~holes[0] if holes else inside
        assert row["n_readings"] == inside.sum(), name
        assert row["estimate"] == pytest.approx(weighted(data["v"], cosine(data) * inside)), name
    assert (result.table["lon"][:5] % 360).tolist() == pytest.approx([180] * 5)
    assert "either way round" in " ".join(result.summary["warnings"])
    result.save(tmp_path / "zones.geojson")
    written = gpd.read_file(tmp_path / "zones.geojson")
    assert written.is_valid.all()
    assert written.geometry[1].equals(SHAPES["split at 180"][0])


def test_zones_in_any_crs_hold_the_same_cells(means):
    data, quadrant = world(), polar_disc(60, 6931) & box(0, 0, 9e6, 9e6)
    for crs, shapes, boxes in (
        (
            6931,
            [polar_disc(60, 6931), polar_disc(-30, 6931) - polar_disc(60, 6931), quadrant],
            [ARCTIC, (-180, -30, 180, 60), (90, 60, 180, 90)],
        ),
        (3031, [polar_disc(-50, 3031)], [(-180, -90, 180, -50)]),
        (3832, gpd.GeoSeries([box(*BERING)], crs=4326).to_crs(3832), [BERING]),
        (4269, [box(160, 40, -160, 70), Polygon(ring(60))], [BERING, ARCTIC]),
    ):
        table = means(data, gpd.GeoSeries(shapes, crs=crs)).table
        expected = [weighted(data["v"], cosine(data) * within(data, *each)) for each in boxes]
        np.testing.assert_allclose(table["estimate"], expected, err_msg=str(crs))


def stars(count, seed):
    """Polygons with ragged edges anywhere on the globe, on longitudes that run on past 180."""
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 12, endpoint=False)
    middles = np.column_stack([rng.uniform(100, 260, count), rng.uniform(-50, 50, count)])
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    return [Polygon(each + rng.uniform(12, 38, (12, 1)) * rays) for each in middles]


def test_ragged_zones_agree_with_regionmask_and_none_changes_another(means):
    regionmask = pytest.importorskip("regionmask")
    data, shapes = world(), stars(12, 1)
    masks = regionmask.Regions(shapes, overlap=True).mask_3D(data)
    expected = data["v"].weighted(masks * cosine(data)).mean(["lat", "lon"])
    jumping = shapely.transform(shapes, lambda at: (at + 180) % 360 - 180)
    np.testing.assert_allclose(means(data, list(jumping)).table["estimate"], expected)
    np.testing.assert_allclose(means(data, shapes[:1]).table["estimate"], expected[:1])


def test_zones_agree_with_exactextract(means):
    exactextract = pytest.importorskip("exactextract")
    data = world(lat=np.arange(85, -90, -10.0))
    data = data.rio.set_spatial_dims("lon", "lat").rio.write_crs(4326)
    shapes = [SHAPES[name][0] for name in ("split at 180", "band", "cap as a box")]
    zones = gpd.GeoDataFrame(geometry=[*shapes, box(0, -90, 90, 40) - box(20, 0, 40, 20)], crs=4326)
    raster = data["v"].rename(lon="x", lat="y")
    statistic = "mean(coverage_weight=area_spherical_m2)"
    expected = exactextract.exact_extract(raster, zones, statistic, output="pandas")["mean"]
    np.testing.assert_allclose(means(data, zones).table["estimate"], expected, rtol=1e-6)


def projected(crs, x, y):
    """A grid whose values are its latitudes, and those with its longitudes."""
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    data = xr.Dataset({"v": (("y", "x"), lat + noise(*lat.shape))}, {"y": y, "x": x})
    return data.rio.write_crs(crs), xr.Dataset({"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)})


def geodesic_areas(crs, x, y):
    """Those of the cells' outlines on the ellipsoid, by GeographicLib."""
    half, geod = np.abs(np.diff(x)[0]) / 2, pyproj.Geod(ellps="WGS84")
    x, y = (each.ravel() for each in np.meshgrid(x, y))
    cells = gpd.GeoSeries(shapely.box(x - half, y - half, x + half, y + half), crs=crs)
    cells = cells.segmentize(half / 2).to_crs(4326)
    return np.abs([geod.geometry_area_perimeter(each)[0] for each in cells])


POLAR = np.linspace(-4.75e6, 4.75e6, 20)
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=30 +lon_0=170 +ellps=WGS84"


@pytest.mark.parametrize(
    ("crs", "x", "y"),
    [
        (6931, POLAR, POLAR),
        (3413, POLAR, POLAR),
        (3832, POLAR + 3e6, POLAR + 9e6),
        (ROTATED, np.linspace(-38, 38, 20), np.linspace(-18, 58, 20)),
    ],
    ids=["equal-area", "stereographic", "mercator", "rotated"],
)
def test_a_projected_grid_counts_by_true_area_whatever_gives_the_zones(crs, x, y, means):
    data, degrees = projected(crs, x, y)
    sizes = data["v"].copy(data=geodesic_areas(crs, x, y).reshape(20, 20))
    boxes = [ARCTIC, BERING, (-180, -90, 180, 90)]
    expected = [weighted(data["v"], sizes * within(degrees, *each)) for each in boxes]
    zones = gpd.GeoSeries([Polygon(ring(60)), box(160, 40, -160, 70), box(*boxes[2])], crs=4326)
    data["all"], placed = xr.ones_like(data["v"]), data.assign_coords(degrees)
    placed["all"] = data["all"]
    own, both = (means(each, zones).table["estimate"] for each in (data, placed))
    np.testing.assert_allclose(own, expected, atol=0.05)
    np.testing.assert_allclose(both, own)
    assert means(data, "all").table["estimate"].item() == pytest.approx(own[2])
    curved = xr.Dataset({name: (("j", "i"), placed[name].data) for name in ("v", "all")})
    curved = curved.assign_coords({name: (("j", "i"), at.data) for name, at in degrees.items()})
    assert means(curved, "all").table["estimate"].item() == pytest.approx(expected[2], abs=0.07)
    if crs == 6931:
        assert own[2] == pytest.approx(data["v"].mean())


def test_a_zone_beyond_the_reach_of_the_datas_projection_changes_no_other(means):
    data, degrees = projected(32633, 4e5 + 1e4 * np.arange(8), 5e6 + 1e4 * np.arange(8))
    shapes = [box(14, 45, 20, 50), box(-170, -60, -30, 70), box(-180, -90, 180, 90)]
    result = means(data, gpd.GeoSeries(shapes, crs=4326))
    expected = [data["v"].where(degrees["lon"] > 14).mean(), np.nan, data["v"].mean()]
    np.testing.assert_allclose(result.table["estimate"], expected)
    assert "cover only part of zone 1" in said(result)


def test_a_variable_gives_zones_of_cells_by_their_area(means):
    nodes, gaussian = np.polynomial.legendre.leggauss(24)
    edges = np.array([-90, -70, -40, -20, -10, -5, 0, 10, 15, 45, 60, 90.0])
    centres = np.array([-80, -60, -45, -35, -30, -20, 0, 30, 50, 60, 66.0])
    halfway = np.array([-90, *(centres[1:] + centres[:-1]) / 2, 69])
    poles = np.arange(-90, 91, 15.0)
    for lat, bounds, weights in (
        (np.degrees(np.arcsin(nodes)), None, gaussian),
        (centres, None, np.diff(np.sin(np.radians(halfway)))),
        (edges[1:] - 1, edges, np.diff(np.sin(np.radians(edges)))),
        (poles, None, np.diff(np.sin(np.radians([-90, *poles[1:] - 7.5, 90])))),
    ):
        data = world(np.array([340, 350, 0, 10, 30, 60.0]), lat)
        data["v"] = data["v"].where(abs(data["lat"]) < 90, 50)
        data["region"] = xr.broadcast(data["lat"] > 0, data["lon"])[0] + 2 * (data["lon"] > 100)
        if bounds is not None:
            data["lat_bnds"] = ("lat", "nv"), np.column_stack([bounds[:-1], bounds[1:]])
            data["lat"].attrs["bounds"] = "lat_bnds"
        sizes = data["v"].copy(data=np.outer(weights, [10, 10, 10, 15, 25, 30]))
        expected = [weighted(data["v"], sizes * (data["region"] == each)) for each in range(4)]
        result = means(data, "region")
        np.testing.assert_allclose(result.table["estimate"], expected, atol=1e-3)
        assert "cells count by their area" in said(result)


@pytest.mark.parametrize("in_file", [False, True])
def test_the_areas_that_a_file_gives_are_used(in_file, means, tmp_path):
    data = world(np.arange(0, 60, 10.0)).assign(region=lambda own: xr.ones_like(own["v"]))
    data["land"] = data["v"].dims, np.exp(noise(6, 18).T), {"units": "m2"}
    data["v"].attrs["cell_measures"] = "area: land"
    data.to_netcdf(tmp_path / "in.nc")
    result = means(tmp_path / "in.nc" if in_file else data, "region")
    assert result.table["estimate"].item() == pytest.approx(weighted(data["v"], data["land"]))
    assert "their area in 'land'" in said(result)


def test_a_column_that_repeats_the_first_counts_once(means):
    data = world(np.arange(0, 360, 30.0))
    cyclic = xr.concat([data, data.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    estimate = means(cyclic, [box(-180, -90, 180, 90)]).table["estimate"].item()
    assert estimate == pytest.approx(weighted(data["v"], cosine(data)))


def test_a_table_counts_by_area_only_if_its_places_are_a_lattice():
    data = world(np.r_[-175:-120:10.0, 125:180:10, 5:40:10], np.arange(5, 90, 10.0))
    frame = data.to_dataframe().reset_index().assign(region=lambda own: abs(own["lon"]) > 90)
    frame = frame.sample(frac=0.9, random_state=0)
    expected = [np.average(own["v"], weights=cosine(own)) for _, own in frame.groupby("region")]
    table = ff.detect(frame, "v", zones="region", **EXACT).table
    np.testing.assert_allclose(table["estimate"], expected)
    assert abs(table["lon"][1] % 360 - 180) < 5
    stations = frame.assign(
        lon=frame["lon"] + noise(len(frame)), lat=frame["lat"] + noise(len(frame))
    )
    result = ff.detect(stations.round({"lon": 0, "lat": 1}), "v", zones="region", **EXACT)
    np.testing.assert_allclose(result.table["estimate"], frame.groupby("region")["v"].mean(), 0.01)
    assert "places count equally" in said(result)


def test_a_rate_is_by_exposure_and_not_by_area_as_well():
    data = world(np.arange(0, 40, 10.0), np.arange(5, 90, 10.0))
    data["people"] = xr.full_like(data["v"], 1e7) * (1 + data["lon"] / 10)
    data["v"] = (data["people"] * np.exp(data["v"] / 4 - 6)).round()
    options = {"exposure": "people", "above": 0.01, "model": "spatial", "inference": "plugin"}
    table = ff.detect(data, "v", zones=[box(-5, 0, 35, 90)], **options).table
    np.testing.assert_allclose(table["estimate"], data["v"].sum() / data["people"].sum(), 1e-3)


@pytest.fixture(scope="module")
def stations():
    """A fit to a smooth field that is all but known north of 35°: the sine of the latitude."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lon": rng.uniform(-180, 180, 250), "v": rng.uniform(0.5, 1, 250)})
    frame["lat"] = np.degrees(np.arcsin(frame["v"]))
    fix = {"signal_var": 1, "range": 2e4, "nugget_var": 1e-8}
    return ff.fit(frame, "v", se=0, model="spatial:matern52", inference="plugin", fix=fix)


def test_the_mean_between_stations_is_over_a_polygons_true_area(stations):
    names = ["not split", "split at 180", "cap as a ring", "cap as a box", "sector"]
    table = stations.detect(above=0, zones=[SHAPES[name][0] for name in names]).table
    expected = [np.sin(np.radians(SHAPES[name][1][1::2])).mean() for name in names]
    np.testing.assert_allclose(table["estimate"], expected, atol=0.004)
    assert table["n_readings"][0] == table["n_readings"][1] > 0


def test_a_boundary_may_cross_180_or_circle_a_pole(stations):
    halves = list(SHAPES["split at 180"][0].geoms)
    for boundary in (halves, box(160, 40, -160, 70)):
        table = stations.detect(above=0, grid=8, boundary=boundary).table
        assert (len(table), table["lon"].min(), table["lon"].max()) == (48, 162.5, 197.5)
    disc = gpd.GeoSeries([polar_disc(60, 3413)], crs=3413)
    table = stations.detect(above=0, grid=36, boundary=disc).table
    assert (len(table), table["lat"].min()) == (108, pytest.approx(65, abs=0.01))
    data = projected(3413, POLAR[::2], POLAR[::2])[0]
    cap = gpd.GeoSeries([box(*ARCTIC)], crs=4326)
    table = ff.detect(data, "v", grid=30, boundary=cap, **EXACT).table
    assert len(table) == pytest.approx(np.pi * 15**2, rel=0.02)
    assert np.hypot(table["x"], table["y"]).max() < disc.total_bounds[2]


def test_planar_zones_whose_coordinates_could_be_degrees_stay_as_drawn():
    x, y = np.arange(5, 300, 10.0), np.arange(5, 40, 10.0)
    data = xr.Dataset({"v": (("y", "x"), noise(4, 30))}, {"y": y, "x": x})
    table = ff.detect(data, "v", zones=[box(0, 0, 290, 40)], **EXACT).table
    assert table["estimate"].item() == pytest.approx(data["v"][:, :29].mean())


def run_case(command, folder, flags):
    words = [CASES / folder / at if (CASES / folder / at).exists() else at for at in flags.split()]
    done = command("detect", *words, "--model spatial --inference plugin --json --out table.csv")
    return json.loads(done.stdout), pd.read_csv("table.csv").set_index("zone")


def test_a_zone_across_180_takes_no_cells_from_the_others(command):
    start = "globe.nc --value tas --above 12 --zones"
    twin, two, four = (
        run_case(command, "zones-dateline-cuts-others", f"{start} {name}.geojson")[1]
        for name in ("zones_twin", "zones", "zones_four")
    )
    for table in (twin, two, four):
        assert table["estimate"]["greenwich"] == pytest.approx(10.0, abs=0.05)
        assert table["estimate"]["greenwich"] == pytest.approx(twin["estimate"].item())
    assert not two["discovery"].any()
    assert four.index[four["discovery"]].tolist() == ["america"]


def test_a_variable_gives_what_polygons_give(command):
    own, twin = (
        run_case(command, "zones-variable-no-area", f"coslat.nc --value tas --above 5 {flag}")[1]
        for flag in ("--zones region", "--zones zones_twin.geojson")
    )
    np.testing.assert_allclose(own["estimate"], twin["estimate"])
    assert own["estimate"].iloc[0] == pytest.approx(9.99, abs=0.01)


def test_a_folder_does_not_hide_the_column_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "farm").mkdir()
    frame = pd.DataFrame({"x": range(6), "y": 0, "v": np.arange(6.0), "farm": list("aaabbb")})
    assert ff.detect(frame, "v", zones="farm", **EXACT).table["estimate"].round(9).tolist() == [
        1,
        4,
    ]
