"""The folder that holds each block's result, until the whole result is no longer wanted.

A run that was interrupted leaves its folder, and the next run of the same job takes it over.
"""

import logging
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.output.owner import has_ended, this_process
from fieldfdr.io.output.write import replacing

NOBODY = "left"
"""The owner in the name of a folder that any run may take over, on any machine."""
_claimed: ContextVar[list["Store"] | None] = ContextVar("claimed", default=None)
_unfinished: set[Path] = set()


@contextmanager
def resumable() -> Iterator[None]:
    """If this work is cut short, the stores that it has claimed are left for a later run."""
    outer, claimed = _claimed.get(), list[Store]()
    token = _claimed.set(claimed)
    try:
        yield
    except BaseException:
        for store in claimed:
            _leave(store.folder)
        raise
    finally:
        _claimed.reset(token)
    if outer is not None:
        outer += claimed


def _named(parent: Path, job: str, owner: str) -> Path:
    return parent / f".fieldfdr-{job}-{owner}-{uuid.uuid4().hex[:8]}"


def _leave(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()  # if there is nothing to take over
    with suppress(OSError):
        left = folder.rename(_named(folder.parent, folder.name.split("-")[1], NOBODY))
        logging.getLogger("fieldfdr").warning(
            "The same command will carry on from %s. Otherwise delete that.", left
        )


def _release(folder: Path) -> None:
    if folder in _unfinished:
        _leave(folder)
    else:
        shutil.rmtree(folder, ignore_errors=True)


def _take_over(other: Path, folder: Path, resumes: bool) -> None:
    """Move in the blocks of a run that is over, or link to those of one that may not be. Work that
    never `resumes` has one name for all data, so it only removes what an ended run has left."""
    owner = other.name.split("-")[2]
    if owner == this_process():
        return
    over = owner == NOBODY or has_ended(owner)
    for block in other.glob("[0-9]*.npz") if resumes else ():
        with suppress(OSError):  # the block is then solved again
            (os.rename if over else os.link)(block, folder / block.name)
    if over:
        shutil.rmtree(other, ignore_errors=True)
    elif resumes:
        logging.getLogger("fieldfdr").warning(
            "%s is from another run of this job, which may be going on. If not, delete it.", other
        )


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def claim(cls, job: str, beside: str | None, size: float, resumes: bool = True) -> "Store":
        """A folder that lasts as long as the store does. `job` names the work, and `size` is the
        bytes that it will take. Unless the work `resumes`, an interruption leaves no folder."""
        parent = Path(tempfile.gettempdir())
        if beside and beside != "-":
            parent = Path(beside).resolve().parent
        store = cls(folder := _named(parent, job, this_process()))
        folder.mkdir(mode=0o700)
        weakref.finalize(store, _release, folder)
        if resumes and (claimed := _claimed.get()) is not None:
            claimed.append(store)
        for other in list(parent.glob(f".fieldfdr-{job}-*")):
            with suppress(OSError):  # it has gone meanwhile
                if other.stat().st_uid == folder.stat().st_uid:
                    _take_over(other, folder, resumes)
        done = sum(each.stat().st_size for each in folder.glob("*"))
        if size - done > (free := shutil.disk_usage(parent).free):
            raise InputError(
                f"The work needs a folder with {size / 1e9:,.1f} GB of room, and {parent} has "
                f"{free / 1e9:,.1f} GB. Name another in TMPDIR, or have the command write there."
            )
        return store

    @contextmanager
    def kept_if_interrupted(self) -> Iterator[None]:
        """If this use of it is cut short, and is not repeated, its folder outlasts the store."""
        _unfinished.add(self.folder)
        yield
        _unfinished.discard(self.folder)

    def _path(self, number: int) -> Path:
        return self._file(f"{number}.npz")

    def table(self, name: str) -> Path:
        """Where an array is kept that all the blocks read."""
        return self._file(f"{name}.npy")

    def _file(self, name: str) -> Path:
        if not self.folder.is_dir():
            raise InputError(
                f"The workers need a folder in common, and one cannot see {self.folder}. "
                "Name one that they share in TMPDIR, or have the command write there."
            )
        return self.folder / name

    def holds(self, number: int, digest: str) -> bool:
        """Whether this block has been solved, for the same readings."""
        return self._path(number).exists() and self.column(number, "digest") == digest

    def write(self, number: int, columns: Mapping[str, Array]) -> None:
        with replacing(self._path(number)) as scratch:
            np.savez(scratch, **columns)  # type: ignore[arg-type]

    def read(self, number: int, names: Collection[str] | None = None) -> dict[str, Array]:
        with np.load(self._path(number)) as stored:
            return {name: stored[name] for name in (stored if names is None else names)}

    def column(self, number: int, name: str) -> Array:
        return self.read(number, [name])[name]
