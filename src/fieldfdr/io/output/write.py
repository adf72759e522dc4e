"""Write files whole or not at all, and never over an input."""

import glob
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fieldfdr.errors import InputError
from fieldfdr.io.output.owner import has_ended, this_process

PathLike = str | os.PathLike[str]
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
"""The endings of the files that make up a shapefile, beside its .shp."""


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def with_sidecars(path: Path) -> list[Path]:
    """The file and, if it is a shapefile, its other parts."""
    return [path, *(path.with_suffix(each) for each in SIDECARS if path.suffix.lower() == ".shp")]


def check_destination(path: PathLike, formats: Collection[str], inputs: Iterable[str]) -> None:
    """Raise now for anything that would stop the file from being written later."""
    target = Path(path)
    if not target.name.lower().endswith(tuple(formats)):
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(formats)}.")
    _spare(target, [Path(each) for each in inputs if os.path.exists(each)])
    if target.is_dir() and not (target.suffix.lower() == ".zarr" and is_zarr(target)):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    with _scratch(target) as scratch:
        scratch.touch()
        for other in scratch.parent.glob(f".*_*.*.{glob.escape(target.name[-100:])}"):
            if has_ended(other.name.split(".")[1]):  # a killed run could not remove it
                _remove(other)


def _spare(target: Path, inputs: list[Path]) -> None:
    """Refuse a target that is an input, holds one, or lies inside one."""
    for written in with_sidecars(target):
        for read in inputs:
            if os.path.exists(written) and written.samefile(read):
                problem = "is" if written == target else f"comes with {written.name}, which is"
                problem += " an input, and is never overwritten"
            elif _holds(written, read):
                problem = f"holds the input {read}, and is never overwritten"
            elif _holds(read, written):
                problem = f"is inside the input {read}, which is never changed"
            else:
                continue
            raise InputError(f"{target} {problem}. Choose another name.")


def _holds(folder: Path, path: Path) -> bool:
    """Whether the path is reached through the folder, or a link leads it there."""
    if not os.path.isdir(folder):
        return False
    parents = {*Path(os.path.abspath(path)).parents, *Path(os.path.realpath(path)).parents}
    return any(os.path.exists(each) and folder.samefile(each) for each in parents)


@contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """A hidden name beside the target, with the same ending."""
    name = f".{this_process()}.{uuid.uuid4().hex[:8]}.{target.name[-100:]}"
    scratch = target.resolve().with_name(name)
    try:
        yield scratch
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Check that its folder exists, "
            "has room and may be written to, and that no other program has the file open."
        ) from None
    finally:
        _remove(scratch)


def _remove(path: Path) -> None:
    # A write that was under way at an interruption may land in the folder as it is removed.
    for _ in range(3):
        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once the block has run without error."""
    with _scratch(Path(path)) as scratch:
        yield scratch
        target = Path(path).resolve()
        with _scratch(target) as aside:
            if scratch.is_dir() and target.exists():  # a folder cannot replace another at once
                target.rename(aside)
            scratch.replace(target)
