"""CF and GDAL: values as netCDF4 reads them, and output where GDAL finds it."""

import warnings

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import fieldfdr as ff
from fieldfdr.api.preparation import prepare

VALUES = 24 - np.hypot(*(np.indices((5, 6)) - [[[1]], [[3]]])) * 2
PEAK = np.unravel_index(VALUES.argmax(), VALUES.shape)
QUICK = {"model": "spatial", "se": 0.01, "inference": "plugin"}


def read(data, **options):
    return prepare(data, "v", **options)[0]


def degrees(lon=10):
    return xr.Dataset(
        {"v": (("lat", "lon"), VALUES)},
        {"lat": 50 - np.arange(5) / 10, "lon": lon + np.arange(6) / 10},
    )


@pytest.mark.parametrize(
    ("kind", "about"),
    [
        ("i2", {"scale_factor": 0.01, "add_offset": 5.0}),
        ("f4", {}),
        ("i2", {"missing_value": np.array([3, 4], "i2"), "scale_factor": -0.5}),
        ("i2", {"valid_range": np.array([2, 25], "i2"), "scale_factor": 0.1, "add_offset": 300.0}),
        ("i2", {"valid_min": np.float32(4), "scale_factor": 0.1}),
        ("i1", {"_Unsigned": "true", "valid_range": np.array([2, -6], "i1"), "scale_factor": 0.5}),
    ],
)
def test_values_are_masked_and_unpacked_as_netcdf4_does(kind, about, tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        for name, size in (("lat", 5), ("lon", 6)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(1, size + 1)
        variable = file.createVariable("v", kind, ("lat", "lon"))
        raw = np.arange(30).reshape(5, 6)
        rows = 5 if kind == "i1" else 4  # the rest is never written
        variable[:rows] = np.where((kind == "i1") & (raw > 19), raw - 31, raw)[:rows]
        variable.setncatts(about)
    with netCDF4.Dataset(tmp_path / "in.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan).ravel()
    assert np.isnan(expected).any()
    np.testing.assert_allclose(
        read(tmp_path / "in.nc", missing="none").likelihood.values, expected, rtol=1e-6
    )


def test_where_picks_along_a_dimension(tmp_path):
    levels = xr.concat([degrees(), degrees() + 100], pd.Index([850, 500], name="level"))
    with pytest.raises(ff.InputError, match="where='level=850'"):
        read(levels)
    result = ff.detect(levels, "v", above=120, where=["level=500", "lon>10.15"], **QUICK)
    np.testing.assert_array_equal(result.table["v"], VALUES[:, 2:].ravel() + 100)
    result.save(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as written:
        assert written.bounds.left == pytest.approx(10.15)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "all_leap"])
def test_files_with_a_single_time_each(calendar, tmp_path):
    paths = [tmp_path / f"{day}.nc" for day in (0, 1, 3)]
    for path, day in zip(paths, (0, 1, 3), strict=True):
        about = {"units": "days since 2001-02-28", "calendar": calendar}
        (degrees() + day).assign_coords(time=((), day, about)).to_netcdf(path)
    assert read(paths).cells.layout.times.points[:, 0].tolist() == [0, 1, 3]
    ff.detect(paths, "v", above=20, **QUICK).save(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as written:
        np.testing.assert_allclose(written["v"][2], VALUES + 3)


def test_files_with_a_single_station_each():
    times = pd.date_range("2020-01-01", periods=6)
    files = [
        xr.Dataset({"v": ("time", row)}, {"time": times, "lon": 10.0 + n, "lat": 50.0})
        for n, row in enumerate(VALUES)
    ]
    layout = read(files).cells.layout
    assert (layout.has_space, len(layout.sites), len(layout.times)) == (True, 5, 6)


def test_gathered_points():
    land = np.array([0, 3, 7, 8, 20, 29])
    data = degrees().drop_vars("v").assign(v=("land", VALUES.ravel()[land]))
    data = data.assign_coords(land=("land", land, {"compress": "lat lon"}))
    np.testing.assert_allclose(read(data).cells.places[2], [10.1, 49.9])


def test_a_message_about_a_grid_gives_the_place_and_time():
    data = xr.concat(
        [degrees(), degrees()], pd.Index(pd.date_range("2020-01-01", periods=2), name="time")
    )
    data["v"][1, 2, 3] = -1
    with pytest.raises(ff.InputError, match=r"cell at lon 10\.3, lat 49\.8, time 2020-01-02,"):
        read(data, transform="log")


def projected(unit=1, crs="EPSG:32632", origin=(570_000, 5_540_000), step=1000):
    x, y = origin[0] + step * np.arange(6), origin[1] - step * np.arange(5)
    mapping = {key: at for key, at in pyproj.CRS(crs).to_cf().items() if key != "crs_wkt"}
    mapping |= {
        key: mapping[key] / unit for key in ("false_easting", "false_northing") if key in mapping
    }
    axes = {
        axis["axis"]: axis | ({"units": "km"} if unit > 1 else {})
        for axis in pyproj.CRS(crs).cs_to_cf()
    }
    coordinates = {"x": ("x", x / unit, axes["X"]), "y": ("y", y / unit, axes["Y"])}
    data = xr.Dataset(
        {"v": (("y", "x"), VALUES, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}, coordinates
    )
    return data, pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        *np.meshgrid(x, y)
    )


def write_input(kind, folder):
    """A file of that kind, and the longitude and latitude of its largest value."""
    path = folder / "in.nc"
    if kind.startswith("degrees") or kind == "csv":
        data = degrees(250 if "east" in kind else 10)
        data = data.transpose() if "turned" in kind else data
        lon, lat = np.meshgrid(data["lon"], data["lat"])
    elif kind.startswith("rotated"):
        pole = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 39.25,
            "grid_north_pole_longitude": -162.0,
        }
        data, (lon, lat) = projected(1, pyproj.CRS.from_cf(pole), (-5, -2), 0.1)
    else:
        data, (lon, lat) = projected(1000 if "km" in kind else 1)
    if "lonlat" in kind:
        data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    if kind == "csv":
        data.to_dataframe().to_csv(path := folder / "in.csv")
    elif kind in ("tif", "asc", "img", "bil"):
        raster = xr.DataArray(VALUES, {name: data[name] for name in "yx"}, ("y", "x")).astype("f4")
        raster.rio.write_crs(32632).rio.to_raster(
            path := folder / f"in.{kind}",
            driver={"bil": "EHdr", "asc": "AAIGrid", "img": "HFA", "tif": "GTiff"}[kind],
        )
    elif kind == "gpkg":
        points = geopandas.points_from_xy(
            *(each.ravel() for each in np.meshgrid(data["x"], data["y"]))
        )
        geopandas.GeoDataFrame({"v": VALUES.ravel()}, geometry=points, crs=32632).to_file(
            path := folder / "in.gpkg"
        )
    else:
        data.to_netcdf(path)
    return path, ((lon[PEAK] + 180) % 360 - 180, lat[PEAK])


def peak_by_gdal(path):
    if path.suffix in (".tif", ".nc"):
        with rasterio.open(f"netcdf:{path}:estimate" if path.suffix == ".nc" else path) as raster:
            band = raster.read(1, masked=True)
            crs, place = (
                raster.crs.to_wkt(),
                raster.xy(*np.unravel_index(band.argmax(), band.shape)),
            )
    else:
        frame = geopandas.read_file(path)
        crs, place = frame.crs, frame.geometry[frame["estimate"].idxmax()].coords[0]
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*place)
    return (lon + 180) % 360 - 180, lat


INPUTS = ["csv", "degrees", "degrees east", "degrees turned", "metres", "km", "metres lonlat"]
INPUTS += ["km lonlat", "rotated", "rotated lonlat", "tif", "asc", "img", "bil", "gpkg"]


@pytest.mark.parametrize("kind", INPUTS)
def test_output_lies_where_the_input_did(kind, tmp_path):
    path, place = write_input(kind, tmp_path)
    fit = ff.fit(path, "v", **QUICK)
    for grid, slack in ((None, 1e-5), (40, 0.01 + 0.02 * kind.startswith(("rot", "deg", "csv")))):
        result = fit.detect(above=20, grid=grid)
        for ending in ("nc", "tif", "gpkg", "geojson", "shp"):
            out = tmp_path / f"out.{ending}"
            if ending == "tif" and kind.startswith("rotated") and not (grid and "lonlat" in kind):
                with pytest.raises(ff.InputError, match="rotated grid"):
                    result.save(out)
                continue
            result.save(out)
            with warnings.catch_warnings(
                action="error", category=rasterio.errors.NotGeoreferencedWarning
            ):
                np.testing.assert_allclose(
                    peak_by_gdal(out), place, atol=slack, err_msg=f"{ending} {grid}"
                )


def test_a_primary_key_and_a_repaired_polygon(tmp_path):
    shapes = [shapely.box(n, 0, n + 1, 1) for n in range(6)]
    shapes[0] = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    frame = geopandas.GeoDataFrame(
        {"fid": [9, 11, 15, 20, 30, 31], "v": VALUES[0]}, geometry=shapes, crs=3857
    )
    frame.to_file(tmp_path / "in.gpkg")
    result = ff.detect(tmp_path / "in.gpkg", "v", above=20, se=1, model="car", inference="plugin")
    assert "1 of the shapes was invalid and was repaired" in " ".join(result.summary["notes"])
    assert "5 pairs among 6" in " ".join(result.summary["notes"])
    result.save(tmp_path / "out.gpkg")
    assert (
        geopandas.read_file(tmp_path / "out.gpkg", fid_as_index=True).index.tolist()
        == frame["fid"].tolist()
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"lon_deg": -70, "lon_min": range(0, 36, 6), "lat_deg": -33, "lat_min": 30, "lat_sec": 0},
        {"lon": 70 + np.arange(6) / 10, "EW": "W", "lat": 33.5, "NS": "S"},
        {"Longitude (°W)": 70 + np.arange(6) / 10, "Latitude (°S)": 33.5},
    ],
)
def test_minutes_and_hemispheres_beside_the_degrees(columns):
    places = read(pd.DataFrame(columns | {"v": VALUES[0]})).cells.places
    assert np.allclose(places, [[-70 - step / 10, -33.5] for step in range(6)])


def along_time(times, **about):
    return degrees().expand_dims(time=len(times)).assign_coords(time=("time", times, about))


def test_longitudes_in_radians():
    grid = degrees()
    for name in ("lon", "lat"):
        grid[name] = (name, np.radians(grid[name].to_numpy()), {"units": "radian"})
    assert np.allclose(read(grid).cells.places, read(degrees()).cells.places)


@pytest.mark.parametrize(
    ("times", "units", "last"),
    [
        ([20200131.5, 20200201.5], "day as %Y%m%d.%f", "2020-02-01T12"),
        ([0, 2], "years since 1960", "1962"),
    ],
)
def test_other_units_of_time(times, units, last):
    assert read(along_time(times, units=units)).cells.times.max() == np.datetime64(last)


def test_a_monthly_mean_stamped_at_its_end_stays_in_its_month(tmp_path):
    grid = along_time([31, 59], units="days since 2000-01-01", calendar="noleap", bounds="edges")
    grid.assign(edges=(("time", "side"), [[0, 31], [31, 59]])).to_netcdf(tmp_path / "h0.nc")
    frame = read(tmp_path / "h0.nc", every="month").cells.table.frame
    assert set(frame["month"]) == {"2000-01", "2000-02"}


def test_where_in_a_calendar_with_30_february():
    grid = along_time([58, 59, 60], units="days since 2000-01-01", calendar="360_day")
    assert len(read(grid, where="time<2000-03").cells.places) == 2 * VALUES.size


@pytest.mark.parametrize(
    "names", ["MOD.A2020001.h18 MOD.A2020009.h18", "t_2020-01-01 t_2020-01-09"]
)
def test_rasters_are_dated_by_their_names(tmp_path, names):
    paths = [tmp_path / f"{name}.tif" for name in names.split()]
    for shift, path in enumerate(paths):
        (degrees()["v"] + shift).rename(lon="x", lat="y").rio.write_crs(4326).rio.to_raster(path)
    assert np.ptp(read(paths).cells.times) == np.timedelta64(8, "D")
    later = read(paths, where="time>2020-01-05").cells.table.frame
    assert np.array_equal(later["v"], VALUES.ravel() + 1)


def test_where_may_leave_nothing_of_one_file():
    grids = [
        along_time([0, 1], units=f"days since {year}-01-01", calendar="noleap")
        for year in (2001, 2002)
    ]
    assert set(read(grids, where="time=2002").cells.table.frame["time"].str[:4]) == {"2002"}


def test_nines_for_a_latitude():
    frame = pd.DataFrame({"lon": range(7), "lat": [99.99, *range(6)], "v": range(7)})
    assert (read(frame).cells.cell >= 0).tolist() == [False] + [True] * 6


@pytest.mark.parametrize(
    ("name", "layout"),
    [(".geo", '{{"type":"Point","coordinates":[{},41.5]}}'), ("Location", "1 Main St\n(41.5, {})")],
)
def test_places_within_other_text(name, layout):
    lon = np.arange(6) - 87.5
    frame = pd.DataFrame({name: [layout.format(each) for each in lon], "v": VALUES[0]})
    assert read(frame).cells.places.tolist() == [[each, 41.5] for each in lon]


def test_a_scale_that_gdal_does_not_apply(tmp_path):
    grid = degrees()["v"].rename(lon="x", lat="y").rio.write_crs(4326)
    grid.rio.to_raster(tmp_path / "v.tif")
    with rasterio.open(tmp_path / "v.tif", "r+") as raster:
        raster.update_tags(scale_factor="0.02")
    assert "scale_factor of 0.02" in read(tmp_path / "v.tif").cells.table.remarks.warnings[0]
