"""The one seam through which independent work goes: in series, on local cores, or to a cluster."""

import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from fieldfdr.errors import InputError, check_count, require
from fieldfdr.heap import reusing_memory
from fieldfdr.progress import Item, quiet, track

Done = TypeVar("Done")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())
WORTH_A_THREAD = 1.5e-3
"""The estimated seconds of one step of algebra under which threads mostly wait for the GIL."""

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock that all instances of a class share before Python 3.12."""

        def __init__(self, function):
            super().__init__(function)
            self.lock = nullcontext()


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    executor: Any = None
    """A concurrent.futures.Executor, a Dask Client, or the address of a Dask scheduler."""

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs != -1:
            check_count("jobs", self.jobs)
        if not isinstance(self.executor, str | None) and not hasattr(self.executor, "submit"):
            raise InputError(
                "executor must be a concurrent.futures.Executor, a Dask Client or a scheduler's "
                f"address, not a {type(self.executor).__name__}."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"jobs": self.jobs, "executor": None}  # a live pool cannot be stored

    @property
    def _count(self) -> int | None:
        return cores() if self.jobs == -1 else self.jobs

    def count(self) -> int | None:
        """The cores that will share the work, if it stays on this machine."""
        return None if self.executor is not None else self._count or thread_count()

    def here(self) -> AbstractContextManager[None]:
        """Keep work in this process to its share of threads."""
        return _limited(self._count or _threads.get())

    def map(
        self, work: Callable[[Item], Done], items: Sequence[Item], label: str, step: float = 0.0
    ) -> list[Done]:
        """The results in order. They do not depend on where the work runs. `step` is the estimated
        seconds of one step of its algebra, by which it may be put on threads."""
        jobs = self._count
        if not items or (self.executor is None and (len(items) == 1 or jobs in (None, 1))):
            with self.here():
                return list(track(each_in_threads(work, items, step), label, len(items)))
        with _deaths_explained(), self._connected(jobs) as executor:
            with warnings.catch_warnings():  # Dask's advice on a large task is not for our user.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = [executor.submit(_alone, work, item) for item in items]
            try:
                return [future.result() for future in track(futures, label, len(items))]
            finally:
                for future in futures:
                    future.cancel()

    @contextmanager
    def _connected(self, jobs: int | None) -> Iterator[Executor]:
        if isinstance(self.executor, str):
            with _dask_client(self.executor) as client:
                yield client.get_executor(pure=False)
        elif hasattr(self.executor, "get_executor"):
            yield self.executor.get_executor(pure=False)
        elif self.executor is not None:
            yield self.executor
        else:
            # Unlike the standard pool, this one needs no __main__ guard in the user's script.
            from loky import get_reusable_executor

            pool = get_reusable_executor(jobs, timeout=30)
            try:
                yield pool
            except (KeyboardInterrupt, SystemExit):
                pool.shutdown(kill_workers=True)  # or they would go on writing
                raise


@contextmanager
def _deaths_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Dask's error is known by its name, so that Dask need not be installed.
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        raise InputError(
            "A worker process was killed, most often for want of memory. Run it again with fewer "
            "--jobs, or with workers that have 2 GB each."
        ) from error


def _dask_client(address: str) -> Any:
    distributed = require("distributed", "dask", "Running on a cluster")
    try:
        client = distributed.Client(address, timeout=4, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, and that the scheduler "
            "is running; or use --jobs to stay on this machine."
        ) from None
    try:
        client.wait_for_workers(1, timeout=30)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler at {address} has no workers. Start some.") from None
    return client


def _alone(work: Callable[[Item], Done], item: Item) -> Done:
    """Other tasks have the other cores, and the caller shows the progress."""
    with quiet(), _limited(1), reusing_memory():
        return work(item)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _limited(threads: int | None) -> Iterator[None]:
    # One BLAS thread is quicker at most of our sizes, and gives the same digits everywhere.
    token = _threads.set(threads)
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


@cache
def cores() -> int:
    """Those that this process may use, within any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    """The threads that compiled loops may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return _threads.get() or (int(asked) if asked.isdigit() and int(asked) else cores())


def each_in_threads(
    work: Callable[[Item], Done], items: Sequence[Item], step: float
) -> Iterator[Done]:
    """The results in order, from several threads if one `step` takes long enough."""
    threads = min(thread_count(), len(items))
    if threads <= 1 or step < WORTH_A_THREAD:
        yield from map(work, items)
        return
    abandoned, pool = threading.Event(), ThreadPoolExecutor(threads)

    def run(item: Item) -> Done:
        _abandoned.set((*_abandoned.get(), abandoned))
        with quiet():
            return work(item)

    try:
        futures = [pool.submit(copy_context().run, run, item) for item in items][::-1]
        while futures:
            yield futures.pop().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def threaded(work: Callable[[Item], Done], items: Sequence[Item], seconds: float) -> list[Done]:
    """The results in order, for items of one step each that take about so many seconds in all."""
    # Starting the threads takes a few steps' time.
    step = seconds / len(items) if items and seconds > 4 * WORTH_A_THREAD else 0.0
    return list(each_in_threads(work, items, step))


def checkpoint() -> None:
    """End a thread's work if nobody waits for it any more, as after Ctrl-C."""
    if any(each.is_set() for each in _abandoned.get()):
        raise CancelledError


def in_threads(
    work: Callable[[slice], object], size: int, least: int = 1024, multiple: int = 64
) -> None:
    """Run a loop that releases the GIL over all of range(size), in slices."""
    threads = min(thread_count(), size // least)
    if threads <= 1:
        work(slice(0, size))
        return
    # Whole batches, so that rounding is the same.
    step = -(-size // (threads * multiple)) * multiple
    slices = [slice(start, start + step) for start in range(0, size, step)]
    list(each_in_threads(work, slices, WORTH_A_THREAD))
