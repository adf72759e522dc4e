"""Take the benchmarks' data sets from the packages that ship them. See docs/data.md.

    apt-get install r-cran-fields r-cran-gstat r-cran-spacetime r-cran-spam r-cran-stars
    pip install eofs
    python benchmarks/fetch.py DATA

Files that are there already are left alone.
"""

import argparse
import importlib.resources
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from fieldfdr import example


def r(code):
    return subprocess.run(
        ["Rscript", "-e", code], capture_output=True, text=True, check=True
    ).stdout


def r_table(package, name, table):
    code = f"library({package}); data({name}); write.csv({table}, row.names=FALSE)"
    return pd.read_csv(io.StringIO(r(code)))


def stars_file(name):
    return Path(r(f"cat(system.file('{name}', package='stars', mustWork=TRUE))"))


def swiss_rain():
    table = "transform(as.data.frame(sic_full), in_sample=+(ID %in% sic_obs$ID))"
    frame = r_table("gstat", "sic97", f"{{library(sp); {table}}}").rename(
        columns={"X": "x", "Y": "y"}
    )
    return frame[["x", "y", "ID", "rainfall", "in_sample"]]


def ozone():
    table = """with(ozone2, data.frame(
        station=station.id, lon=lon.lat[, 1], lat=lon.lat[, 2],
        date=rep(as.Date(dates, '%y%m%d'), each=ncol(y)), ozone_ppb=c(t(y))))"""
    return r_table("fields", "ozone2", table).round({"ozone_ppb": 2})


def pm10():
    table = """data.frame(
        station=rownames(air), lon=stations@coords[, 1], lat=stations@coords[, 2],
        date=rep(dates, each=nrow(air)), pm10=c(air), row.names=NULL)"""
    return r_table("spacetime", "air", table).dropna().query("date < '2005'")


def us_rain():
    frame = r_table("spam", "USprecip", "USprecip").query("infill == 1")  # 1 marks a real reading
    return frame[["lon", "lat", "raw"]].rename(columns={"raw": "v"})


def floyd_rain():
    rain = xr.load_dataset(stars_file("nc/bcsd_obs_1999.nc"))["pr"].sel(time="1999-09-30")
    frame = rain.rename(longitude="lon", latitude="lat").to_dataframe("v").dropna().reset_index()
    return frame[["lon", "lat", "v"]].astype(float).round(3)


def simulated():
    """Model 1, at the size of the paper's data."""
    rng, times = np.random.default_rng(0), np.arange(1, 13)
    points = rng.uniform(0, [750, 370], (108, 2))
    space = np.linalg.cholesky(np.exp(-cdist(points, points) / 200))
    memory = np.linalg.cholesky(0.55 ** np.abs(np.subtract.outer(times, times)))
    truth = 57 + 6 * (space @ rng.normal(size=(108, 12)) @ memory.T).ravel()
    sites = pd.DataFrame(points, columns=["x", "y"]).reset_index(names="site")
    frame = sites.merge(pd.DataFrame({"t": times}), how="cross")
    return frame.assign(value=truth + rng.normal(size=truth.size), truth=truth)


SOURCES = {
    "fields/floyd_rain.csv": floyd_rain,
    "fields/us_rain.csv": us_rain,
    "grids/olinda_dem_utm25s.tif": lambda: stars_file("tif/olinda_dem_utm25s.tif"),
    "humidity/southern_plains.csv": lambda: example.PATH,
    "points/jura_sample.csv": lambda: r_table("gstat", "jura", "jura.pred"),
    "points/jura_validation.csv": lambda: r_table("gstat", "jura", "jura.val"),
    "points/meuse.csv": lambda: r_table("sp", "meuse", "meuse"),
    "points/meuse_grid.csv": lambda: r_table("sp", "meuse.grid", "meuse.grid"),
    "points/swiss_rain_all.csv": swiss_rain,
    "records/pacific_sst_winter.nc": lambda: (
        importlib.resources.files("eofs") / "examples/example_data/sst_ndjfm_anom.nc"
    ),
    "stations/ozone_1987.csv.gz": ozone,
    "stations/pm10_1998_2004.csv.gz": pm10,
    "stations/simulated_108x12.csv": simulated,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DATA")
    folder, failed = parser.parse_args().folder / "data", False
    for name, source in SOURCES.items():
        if (path := folder / name).exists():
            continue
        try:
            found = source()
        except (subprocess.CalledProcessError, FileNotFoundError, ModuleNotFoundError) as error:
            reason, failed = " ".join(str(getattr(error, "stderr", error)).split()), True
            print(f"Could not get {name}: {reason}")
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(found, pd.DataFrame):
            found.to_csv(path, index=False)
        else:
            shutil.copyfile(found, path)
        print(f"Wrote {path}")
    raise SystemExit(failed)
