"""The same results wherever the work runs. The clusters are this test's own, on loopback."""

import os
import socket
import threading
import time
from concurrent.futures import CancelledError, Executor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from fields import field

import fieldfdr as ff
from fieldfdr import parallel

FRAME = field(12, 5, absent=0.1)
OPTIONS = {"value": "v", "below": 10, "model": ["separable", "spatial", "per-time"]}


@pytest.fixture(scope="module")
def in_series():
    return ff.detect(FRAME, **OPTIONS).table


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as own:
        yield own


def test_local_processes(in_series):
    pd.testing.assert_frame_equal(
        ff.detect(FRAME, **OPTIONS, jobs=2).table, in_series, check_exact=True
    )


def test_a_scheduler_by_its_address(in_series, cluster, command):
    FRAME.to_parquet("in.parquet")
    models = "--model separable --model spatial --model per-time"
    command(
        f"detect in.parquet --value v --below 10 {models} --out out.parquet --scheduler "
        f"{cluster.scheduler_address}"
    )
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), in_series, check_exact=True)


def test_a_worker_that_ends_in_the_middle_of_a_task(in_series, cluster, tmp_path):
    def fatal_once(work, *arguments):
        try:
            (tmp_path / "ended").touch(exist_ok=False)
        except FileExistsError:
            return work(*arguments)
        os._exit(1)

    class Unlucky(Executor):
        def submit(self, work, *arguments):
            return client.get_executor(pure=False).submit(fatal_once, work, *arguments)

    with Client(cluster) as client:
        table = ff.detect(FRAME, **OPTIONS, executor=Unlucky()).table
    assert (tmp_path / "ended").exists()
    pd.testing.assert_frame_equal(table, in_series, check_exact=True)


def test_a_scheduler_that_is_not_there():
    with socket.socket() as held:  # bound but not listening, so that the port stays ours
        held.bind(("127.0.0.1", 0))
        with pytest.raises(ff.InputError, match="No Dask scheduler answers"):
            ff.detect(FRAME, **OPTIONS, executor=f"tcp://127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize("kind", ["places", "stations", "counts", "means"])
def test_threads_change_no_digit(kind, monkeypatch):
    frame, options = field(130, 1) if kind == "places" else field(14, 5, absent=0.1), {}
    if kind == "stations":
        options = {"solver": "kronecker", "inference": "plugin"}
    if kind == "counts":  # their noise differs from cell to cell, either way
        frame = frame.assign(v=np.random.default_rng(0).poisson(frame["v"].clip(1)), people=1)
        options = {"exposure": "people", "solver": "kronecker", "inference": "plugin"}
    if kind == "means":  # Sites are withheld while the draws are made.
        frame = field(8, 20, absent=0.1)
        options = {"model": "separable+local", "period": "all", "inference": "plugin"}
    alone = ff.detect(frame, "v", below=10, jobs=1, **options)
    monkeypatch.setattr(parallel, "WORTH_A_THREAD", 0)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    together = ff.detect(frame, "v", below=10, **options)
    pd.testing.assert_frame_equal(alone.table, together.table, check_exact=True)


def test_a_failure_in_one_thread_ends_the_others(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    started, ended = threading.Event(), []

    def work(first):
        if first:
            started.wait(10)
            raise KeyError
        started.set()
        with pytest.raises(CancelledError):
            for _ in range(1000):
                parallel.checkpoint()
                time.sleep(0.01)
        ended.append(True)

    with pytest.raises(KeyError):
        parallel.threaded(work, [True, False], seconds=1)
    assert ended
