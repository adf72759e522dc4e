"""The three verdicts: as words in a table, and as numbers in a raster."""

from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array

CODES = {"clear": -1, "undecided": 0, "past": 1}
COLUMNS = ("verdict", "overall")
"""The columns of a result that hold verdicts."""


def in_words(codes: Array) -> Any:
    """A column of text, which is blank where the code is NaN."""
    position = np.nan_to_num(codes + 1, nan=-1).astype(np.intp)
    return pd.Series(list(CODES)).array.take(position, allow_fill=True)


def attributes(kind: Any) -> dict[str, Any]:
    """Those that say what the codes mean (CF 3.5), for a variable with this type of number."""
    return {"flag_values": np.array(list(CODES.values()), kind), "flag_meanings": " ".join(CODES)}
