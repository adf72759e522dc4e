"""The folder that holds each block's result, until the whole result is no longer wanted.

A run that was interrupted leaves its folder, and the next run of the same job takes it over.
"""

import logging
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.output.write import replacing

_in_use: set[Path] = set()


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def claim(cls, job: str, beside: str | None, size: float) -> "Store":
        """`job` names the work, and `size` is the bytes that it will take."""
        parent = (
            Path(beside).resolve().parent
            if beside and beside != "-"
            else Path(tempfile.gettempdir())
        )
        folder = parent / f".fieldfdr-{job}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
        for left in parent.glob(f".fieldfdr-{job}-*"):
            owner = int(left.name.split("-")[2])
            if left not in _in_use and (owner == os.getpid() or not psutil.pid_exists(owner)):
                with suppress(OSError):  # another user's, or taken meanwhile
                    left.rename(folder)
        done = sum(each.stat().st_size for each in folder.glob("*"))
        if size - done > (free := shutil.disk_usage(parent).free):
            raise InputError(
                f"The work needs a folder with {size / 1e9:,.1f} GB of room, and {parent} has "
                f"{free / 1e9:,.1f} GB. Name another in TMPDIR, or have the command write there."
            )
        folder.mkdir(mode=0o700, exist_ok=True)
        _in_use.add(folder)
        return cls(folder)

    def leave(self) -> None:
        """For a later run to take over."""
        _in_use.discard(self.folder)
        with suppress(OSError):
            self.folder.rmdir()  # if there is nothing to take over
        if self.folder.exists():
            logging.getLogger("fieldfdr").warning(
                "The same command will carry on from %s. Otherwise delete that.", self.folder
            )

    def remove_when_unused(self) -> None:
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def _path(self, number: int) -> Path:
        if not self.folder.is_dir():
            raise InputError(
                f"The workers need a folder in common, and one cannot see {self.folder}. "
                "Name one that they share in TMPDIR, or have the command write there."
            )
        return self.folder / f"{number}.npz"

    def holds(self, number: int, digest: str) -> bool:
        """Whether this block has been solved, for the same readings."""
        return self._path(number).exists() and self.read(number, ["digest"])["digest"] == digest

    def write(self, number: int, columns: Mapping[str, Array]) -> None:
        with replacing(self._path(number)) as scratch:
            np.savez(scratch, **columns)  # type: ignore[arg-type]

    def read(self, number: int, names: Collection[str] | None = None) -> dict[str, Array]:
        with np.load(self._path(number)) as stored:
            return {name: stored[name] for name in (stored if names is None else names)}
