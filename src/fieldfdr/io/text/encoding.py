"""From bytes to text: compression, character set, and a first pass that enforces the limits."""

import bz2
import codecs
import gzip
import lzma
from pathlib import Path
from typing import IO, Any

from fieldfdr.errors import InputError
from fieldfdr.io import limits
from fieldfdr.io.remarks import Remarks

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_CHUNK = 1 << 22
"""The bytes that are read at once: 4 MB."""
_START = 4096
"""The bytes at the start of a file from which it is judged to be text, and in which encoding."""
_SAMPLE_LINES = 500
"""The lines that are not ASCII from which a code page is guessed."""


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), open)(
        path, "rb"
    )


def survey(path: Path, name: str, remarks: Remarks) -> str:
    """Read the file once in small pieces, to refuse it early or else to learn its encoding."""
    limits.check_size(name, size=path.stat().st_size)
    with open_bytes(path) as stream:
        chunk = stream.read(_CHUNK)
        encoding = _declared(chunk[:_START])
        decoder = codecs.getincrementaldecoder(encoding)()
        size, lines, foreign = 0, 0, list[bytes]()
        while chunk:
            breaks = chunk.count(b"\n") or chunk.count(b"\r")
            size, lines = size + len(chunk), lines + breaks
            limits.check_size(name, rows=lines - 1, size=size)
            if size == len(chunk):
                _check_text(chunk[:_START].decode(encoding, "ignore"), name)
            if len(chunk) == _CHUNK and not breaks:
                raise InputError(
                    f"{name} has a line of over 4 MB, so it is not a table within the limit of "
                    f"{limits.MOST_COLUMNS:,} columns. Save it with one reading on each line."
                )
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError:
                decoder.reset()
                foreign = foreign or [line for line in chunk.splitlines() if not line.isascii()]
            chunk = stream.read(_CHUNK)
    if not foreign or encoding != "utf-8-sig":
        return encoding
    encoding = _code_page(b"\n".join(foreign[:_SAMPLE_LINES]))
    remarks.note(
        f"{name} is not UTF-8, and was read as {encoding}. If names look wrong, save it as UTF-8."
    )
    return encoding


def _declared(start: bytes) -> str:
    for mark, encoding in _MARKED.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of Latin text is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def _check_text(start: str, name: str) -> None:
    start = start.rstrip("\0\x1a")
    controls = sum(character < " " and character not in "\t\r\n\f" for character in start)
    if controls > len(start) / 100 or start.startswith("%PDF"):
        raise InputError(
            f"{name} is a binary file, not a table that can be read. Save it as CSV, xlsx or "
            "Parquet."
        )


def _code_page(sample: bytes) -> str:
    """Guess the code page. It is Western European unless whole words are not ASCII, since a few
    accents are too little for a detector to go on."""
    high = [byte > 127 for byte in sample]
    in_runs = sum(map(all, zip(high, high[1:], high[2:], strict=False)))
    if in_runs > sum(high) / 10:
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=_CODE_PAGES[1:]).best():
            return guess.encoding
    for encoding in _CODE_PAGES[:2]:
        if "\ufffd" not in sample.decode(encoding, "replace"):
            return encoding
    return "latin-1"
