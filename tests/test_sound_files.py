"""Real files, which mean what they say, get no warning that they do not."""

import re

import pandas as pd
import pytest

import fieldfdr as ff
from fieldfdr.api.preparation import prepare

DOUBTS = re.compile(
    "running total|but none is|detection limit|non-detects|an angle|move too far|site close by"
    "|clearly differ|only renamed|--strata|nobody at risk|different units"
)
WELLS = {"value": "Result", "unit": "ug/l"}
FILES = {
    "humidity/southern_plains.csv": "rh temp_c dewpoint_c",
    "humidity/conus.csv.gz": "rh",
    "stations/mesonet_solar_2007.csv": "solar_mj",
    "stations/ozone_1987.csv.gz": "ozone_ppb",
    "stations/pm10_1998_2004.csv.gz": "pm10",
    "stations/simulated_108x12.csv": "value truth",
    "points/meuse.csv": "cadmium copper lead zinc om elev",
    "points/meuse_grid.csv": "dist",
    "points/swiss_rain_all.csv": "rainfall",
    "points/swiss_rain_sample.csv": "rainfall",
    "points/jura_sample.csv": "Cd Co Cr Cu Ni Pb Zn",
    "points/jura_validation.csv": "Cd Ni",
    "points/satellite_temperature.csv.gz": [{"value": "TrueTemp", "x": "Lon", "y": "Lat"}],
    "series/co2.csv": [{"value": "co2"}, {"value": "co2", "every": "year"}],
    "series/sunspots.csv": "SUNACTIVITY",
    "series/elnino.csv": [{"value": "sst", "wide": True}],
    "regions/sids.geojson": [{"value": "SID74", "exposure": "BIR74"}],
    "regions/sids.shp": [{"value": "SID79", "exposure": "BIR79"}],
    "regions/milk.csv": [{"value": "yi", "se": "SD"}],
    "regions/scotland_lip.geojson": [{"value": "cases", "exposure": "expected"}],
    "regions/glasgow_respiratory.csv": [
        {"value": "observed", "exposure": "expected", "site": "IZ"},
        {"value": "price", "site": "IZ"},
    ],
    "regions/penn_lung_strata.csv": [
        {"value": "cases", "exposure": "population", "site": "county"}
        | {"strata": ["race", "gender", "age"]}
    ],
    "grids/bcsd_obs_1999.nc": "pr tas",
    "grids/olinda_dem_utm25s.tif": "height",
    "exports/201808301745.mdf": [{"value": "RAIN", "site_table": "exports/geoinfo.csv"}],
    "exports/current_conditions_2019-04-15.csv": "TAIR RELH WSPD",
    "exports/dwd_produkt_klima_tag_19861001_19870131_00429.txt": "RSK TMK SHK_TAG NM",
    "exports/epa_pm25_baltimore_2019.csv": [{"value": "Daily Mean PM2.5 Concentration"}],
    "exports/hydrosense_kona_15_jul_2019.csv": "Moisture",
    "exports/noaa_cdo_normals_california.csv.gz": "MLY-PRCP-NORMAL MLY-SNOW-NORMAL",
    "exports/three_stations_2013_2015.csv": "ATOT WSMX WSMN WSPD",
    **{
        f"fields/{n}.csv": "v" for n in ("rockies", "floyd_rain", "us_rain", "arsenic", "satellite")
    },
    **{
        f"surveys/{name}.csv": [{"value": "positive", "trials": "examined"}]
        for name in ("loaloa", "gambia_malaria", "liberia_oncho")
    },
    "surveys/gambia_children.csv": [{"value": "pos", "trials": 1}],
    "contamination/missouri_dioxin.csv": "tcdd",
    "contamination/usgs_geochem.csv": "as_icp as_aa hg pb",
    "contamination/cookfarm_ph_3d.csv": "ph",
    **{
        f"contamination/gwsdat_{name}_data.csv": [
            WELLS
            | {
                "where": f"Constituent={each}",
                "site_table": f"contamination/gwsdat_{name}_wells.csv",
            }
            for each in analytes.split()
        ]
        for name, analytes in (("basic", "BENZENE TOLUENE XYLENE"), ("site", "Toluene Nitrate TPH"))
    },
    "records/ushcn_summer_max.csv.gz": [
        {"value": "summer_max", "site_table": "records/ushcn_stations.csv"}
    ],
    "records/europe_pm10_2005.csv.gz": [
        {"value": "pm10", "site_table": "records/europe_pm10_stations.csv"}
    ],
    "records/pacific_sst_winter.nc": "sst",
    "records/shandong_pm25_2014.csv.gz": "pm25",
    "records/colorado_rain_monthly.csv.gz": "rain",
    "records/noaa_rain_summer_1993.csv.gz": "rain_in",
}


@pytest.mark.parametrize("file", FILES)
def test_a_sound_file_gets_no_doubt(shared, monkeypatch, file):
    monkeypatch.chdir(shared / "data")
    uses = FILES[file]
    for options in [{"value": name} for name in uses.split()] if isinstance(uses, str) else uses:
        # The wells of this site are nested, and do differ: only a trend keeps them apart.
        own = prepare(file, by_name="gwsdat_site" in file, **options)[0]
        assert not list(filter(DOUBTS.search, own.cells.table.remarks.warnings))


def test_real_files_that_are_not_what_they_seem(shared, monkeypatch):
    monkeypatch.chdir(shared / "data")
    with pytest.raises(ff.InputError, match="is an angle"):
        prepare("exports/201808301745.mdf", "WDIR", site_table="exports/geoinfo.csv")
    rain = pd.read_csv("records/colorado_rain_monthly.csv.gz").sort_values("month")
    rain["rain"] = rain.groupby(["station", rain["month"].str[:4]])["rain"].cumsum()
    assert "running total" in " ".join(prepare(rain, "rain")[0].cells.table.remarks.warnings)
    nested = "contamination/gwsdat_site_data.csv"
    own = prepare(nested, **FILES[nested][1])[0]
    assert "clearly differ: SGS" in " ".join(own.cells.table.remarks.warnings)
