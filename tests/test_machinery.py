"""Interruptions, lost workers, what is sent to workers, and the folder that holds the blocks."""

import gc
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from fields import cube

import fieldfdr as ff
from fieldfdr.gridded import stored
from fieldfdr.gridded.store import Store
from fieldfdr.io.geo.opening import open_cube
from fieldfdr.io.output import chunked, owner
from fieldfdr.parallel import Workers

FIX = {"mean": 0.0, "noise_var": 0.09, "signal_var": 1.0, "range": 3000.0, "time_corr": 0.7}
KNOWN = {"value": "v", "above": 0, "model": "separable", "fix": FIX, "solver": "tiles"}
FLAGS = "--value v --above 0 --model separable --solver tiles"
FLAGS += "".join(f" --fix {name}={value}" for name, value in FIX.items())
RESUMED = "An interrupted run had solved 4 of the 4 blocks."

pytestmark = pytest.mark.usefixtures("tiny_blocks")


@pytest.fixture
def data():
    return cube(12, 12, 4).drop_vars("truth")


@pytest.fixture(scope="module")
def ended():
    """The id of a process of this test's that has ended."""
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        return process.pid


def hidden(folder):
    gc.collect()
    return sorted(each.name for each in folder.glob(".*"))


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 143)])
def test_a_signal_while_writing_leaves_the_blocks_and_no_part_of_the_output(
    number, status, data, command, monkeypatch, tmp_path
):
    data.to_netcdf("in.nc")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(chunked, "_to_zarr", lambda *_: signal.raise_signal(number))
        command(f"detect in.nc {FLAGS} --out out.zarr", status=status)
    signal.signal(signal.SIGINT, before)
    [left] = hidden(tmp_path)
    assert left.startswith(".fieldfdr-")
    assert not (tmp_path / "out.zarr").exists()
    assert RESUMED in command(f"detect in.nc {FLAGS} --out out.zarr --json").stdout
    assert not hidden(tmp_path)


@pytest.mark.parametrize("step", [(chunked, "_to_zarr"), (stored.Reader, "count")])
def test_the_library_carries_on_after_an_interruption_too(step, data, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(*step, interrupt)
        ff.detect(data, **KNOWN).save(tmp_path / "out.zarr")
    assert len(hidden(tmp_path)) == 1
    assert RESUMED in ff.detect(data, **KNOWN).summary["notes"]
    assert not hidden(tmp_path)


def test_a_result_can_be_saved_again_after_an_interruption(data, monkeypatch, tmp_path):
    result = ff.detect(data, **KNOWN)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(chunked, "_to_zarr", interrupt)
        result.save(tmp_path / "out.zarr")
    result.save(tmp_path / "out.zarr")
    del result
    assert not hidden(tmp_path)


@pytest.mark.parametrize("whose", ["ended", "running", "elsewhere"])
def test_only_what_an_ended_process_of_this_machine_left_is_removed(whose, ended, tmp_path):
    machine = owner.this_process().split("_")[0]
    tag = {
        "ended": f"{machine}_{ended}",
        "running": f"{machine}_{os.getppid()}",
        "elsewhere": f"0a1b2c3d_{ended}",
    }[whose]
    (other := tmp_path / f".fieldfdr-job-{tag}-1234").mkdir()
    Store(other).write(0, {"digest": np.array("same")})
    (partial := tmp_path / f".{tag}.1234.out.csv").touch()
    assert Store.claim("job", None, 0).holds(0, "same")
    ff.select(pd.DataFrame({"p": [0.0]}), prob="p").save(tmp_path / "out.csv")
    assert (other / "0.npz").exists() == partial.exists() == (whose != "ended")


def test_a_killed_worker_gets_a_message_and_the_next_run_gets_new_workers():
    with pytest.raises(ff.InputError, match="A worker process was killed"):
        Workers(2).map(os._exit, [1, 1], "Ending")
    assert Workers(2).map(abs, [-1, -2], "Working") == [1, 2]


class Elsewhere(ThreadPoolExecutor):
    """It takes its tasks as a cluster does: pickled, and in a working folder of its own."""

    def __init__(self, folder):
        super().__init__(1)
        self.folder = folder

    def submit(self, *task):
        sent = pickle.dumps(task)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.folder)
            xr.backends.file_manager.FILE_CACHE.clear()
            future = super().submit(*pickle.loads(sent))
            future.exception()
        return future


def test_relative_paths_with_workers_in_another_folder(data, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = [f"v_{each:%Y-%m}.tif" for each in data["time"].to_index()]
    for name, layer in zip(names, data["v"], strict=True):
        layer.rio.write_crs(32633).rio.to_raster(name)
    (tmp_path / "worker").mkdir()
    with Elsewhere(tmp_path / "worker") as pool:
        ff.detect(names, **KNOWN, executor=pool).save("out.zarr")
    expected = ff.detect(data, **KNOWN).to_xarray()["null_prob"]
    np.testing.assert_allclose(xr.open_zarr("out.zarr")["null_prob"], expected)


@pytest.mark.parametrize("chunks", [None, {"time": 1}, {"x": 40}, -1])
def test_a_task_takes_only_its_own_part_of_data_in_memory(chunks):
    data = cube(150, 150, 4).drop_vars("truth")
    opened = open_cube(data if chunks is None else data.chunk(chunks), "v", [], lambda _: True, {})
    sent = pickle.dumps(opened.cube.window(range(4), range(30), range(30, 60)))
    assert len(sent) < data.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(sent).read("v"), data["v"][:, :30, 30:60])


@pytest.mark.parametrize(
    "longitudes", [np.r_[0:180:15, -180:0:15], np.r_[90:180:9, -180:-54:9], np.r_[345:-1:-15]]
)
def test_a_geotiff_has_every_longitude_in_its_place(longitudes, tmp_path):
    globe = cube(6, 24, 2, globe=True).assign_coords(lon=longitudes, lat=np.arange(6) * 10)
    result = ff.detect(globe, **KNOWN)
    result.save(tmp_path / "out.tif")
    first = result.table.query("time == '2001-01-01'")
    with rasterio.open(tmp_path / "out.tif") as raster:
        east = (first["lon"] - raster.bounds.left) % 360 + raster.bounds.left
        band = raster.descriptions.index("null_prob 2001-01-01") + 1
        found = np.ravel(list(raster.sample(zip(east, first["lat"], strict=True), band)))
    np.testing.assert_allclose(found, first["null_prob"])


@pytest.mark.parametrize("ending", ["xlsx", "csv", "parquet", "nc", "gpkg"])
def test_a_long_id_is_written_exactly(ending, tmp_path):
    ids, rng = 2**60 + 1 + np.arange(12), np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((12, 3)), columns=["x", "y", "v"]).assign(code=ids)
    path = tmp_path / f"out.{ending}"
    ff.detect(frame, "v", above=0, model="spatial", inference="plugin").save(path)
    readers = {
        "xlsx": lambda: pd.read_excel(path, dtype=object, engine="openpyxl"),
        "csv": lambda: pd.read_csv(path),
        "parquet": lambda: pd.read_parquet(path),
        "nc": lambda: xr.load_dataset(path).to_dataframe(),
        "gpkg": lambda: pytest.importorskip("geopandas").read_file(path),
    }
    assert [int(each) for each in readers[ending]()["code"]] == ids.tolist()
