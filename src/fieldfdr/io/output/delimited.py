"""CSV exactly as pandas writes it, several times as fast where Arrow is installed.

Nearly all of pandas' time goes on the digits of floats. Arrow finds the same digits, and joins the
cells. Any other column is spelt by pandas, once for each distinct value.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.parallel import threaded

ROWS = 20_000
"""The rows whose text is held at once."""
SECONDS = 1e-7
"""The estimated time to spell one cell, by which the columns are put on threads."""
OTHER_NOTATION, LARGE = (1e-9, 1e-4), 1e9
"""Between the first two sizes, and from the last on, Arrow and Python write exponents unalike."""

Cells = Callable[[slice], Any]
"""The text of some rows of a column, as an Arrow array."""


def as_delimited(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """The file in pieces, as UTF-8."""

    def by_pandas(part: pd.DataFrame, header: bool = False) -> str:
        return part.to_csv(sep=separator, index=False, header=header, lineterminator="\n")

    yield by_pandas(frame.iloc[:0], header=True).encode()
    columns: list[Any] = []
    if frame.shape[1] > 1 and find_spec("pyarrow"):
        columns = [_cells(column, by_pandas) for _, column in frame.items()]

    def text(rows: slice) -> bytes:
        if not columns or None in columns:
            return by_pandas(frame.iloc[rows]).encode()
        seconds = SECONDS * frame.iloc[rows].size
        return _joined(threaded(lambda cells: cells(rows), columns, seconds), separator)

    yield from (text(slice(start, start + ROWS)) for start in range(0, len(frame), ROWS))


def _joined(columns: list[Any], separator: str) -> bytes:
    import pyarrow as pa
    import pyarrow.compute as pc

    lines = pc.binary_join_element_wise(*columns, separator)
    whole = pa.ListArray.from_arrays([0, len(lines)], lines)
    return bytes(pc.binary_join(whole, "\n")[0].as_buffer()) + b"\n"


def _cells(column: pd.Series, by_pandas: Callable[[pd.DataFrame], str]) -> Cells | None:
    """None if a cell has more than one line."""
    import pyarrow as pa

    if column.dtype == np.float64:
        values = column.to_numpy()
        return lambda rows: _floats(values[rows])
    if column.dtype.kind in "Of" and not pd.api.types.is_string_dtype(column):
        codes = np.arange(len(column))  # Equal values, such as 0 and -0, may be spelt differently.
    else:
        codes, _ = pd.factorize(column, use_na_sentinel=False)
        column = column.iloc[np.unique(codes, return_index=True)[1]]
    lines = by_pandas(column.to_frame()).split("\n")[:-1]
    if len(lines) != len(column):
        return None
    # A blank is quoted only when it is alone on its line.
    texts = pa.array(["" if line == '""' else line for line in lines], pa.string())
    return lambda rows: texts.take(codes[rows])


def _floats(values: Array) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    texts, sizes = pa.array(values, from_pandas=True).cast(pa.string()), np.abs(values)
    if (whole := values == np.rint(values)).any():
        texts = pc.if_else(whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    other = (sizes >= LARGE) | ((sizes >= OTHER_NOTATION[0]) & (sizes < OTHER_NOTATION[1]))
    if other.any():
        texts = pc.replace_with_mask(texts, other, pa.array(map(repr, values[other].tolist())))
    return texts.fill_null("")
