"""The file itself: a ZIP archive of one JSON document, and the arrays that it names."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr import __version__
from fieldfdr.errors import InputError
from fieldfdr.io.files import SAVED_DOCUMENT, is_saved_fit
from fieldfdr.io.output.write import PathLike, replacing

FORMAT, VERSION = "fieldfdr fit", 1
"""The version rises only when an earlier release would misread a file. Keys may be added freely."""
ARRAY, NUMBER = "$array", "$number"
"""In the JSON, an object with one of these keys stands for an array, or for NaN or infinity."""
Document = dict[str, Any]
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_MALFORMED = (LookupError, ValueError, TypeError, AttributeError)


def write(path: PathLike, document: Mapping[str, Any]) -> None:
    """The same document always gives the same bytes."""
    arrays: dict[str, np.ndarray] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.datetime64):
            arrays[name := f"arrays/{len(arrays)}.npy"] = np.asarray(item)
            return {ARRAY: name}
        if isinstance(item, Mapping):
            return {str(key): plain(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        item = item.item() if isinstance(item, np.generic) else item
        return {NUMBER: str(item)} if isinstance(item, float) and not math.isfinite(item) else item

    header = {"format": FORMAT, "format_version": VERSION, "fieldfdr_version": __version__}
    members = {SAVED_DOCUMENT: json.dumps(plain(header | dict(document)), indent=1).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[name] = buffer.getvalue()
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


@contextmanager
def reading(path: PathLike) -> Iterator[Document]:
    """The document, with its arrays in place. An error in the `with` block, such as a missing
    key, is reported as damage to the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Cannot load a {type(path).__name__}. Give the path of a saved fit.")
    path = Path(path).expanduser()
    try:
        with path.open("rb") as stream:
            if not is_saved_fit(path):
                raise InputError(
                    f"{path.name} is not a saved fit. Make one with 'fieldfdr fit' or Fit.save."
                )
            document = _document(zipfile.ZipFile(stream), path.name)
        yield document
    except InputError:
        raise
    except (*_UNREADABLE, *_MALFORMED) as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        raise InputError(
            f"{path.name} is damaged, or is not a saved fit ({type(error).__name__}: {error}). "
            "Copy it again, or make a new fit from the readings."
        ) from None


def _document(archive: zipfile.ZipFile, name: str) -> Document:
    text = archive.read(SAVED_DOCUMENT)
    header = json.loads(text)
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["format_version"] > VERSION:
        raise InputError(
            f"{name} was saved by fieldfdr {header.get('fieldfdr_version')} in a newer format, "
            f"version {header['format_version']}, and this is fieldfdr {__version__}, which reads "
            f"up to version {VERSION}. Upgrade fieldfdr."
        )

    def whole(item: Document) -> Any:
        if ARRAY in item:  # Reading a member to its end checks its CRC.
            return np.load(io.BytesIO(archive.read(item[ARRAY])), allow_pickle=False)
        return float(item[NUMBER]) if NUMBER in item else item

    return dict(json.loads(text, object_hook=whole))
