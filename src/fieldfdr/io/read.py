"""From whatever the user has to a table."""

from pathlib import Path
from typing import Any

import pandas as pd

from fieldfdr.errors import InputError
from fieldfdr.io.table import Table


def read(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(data.copy(deep=False), "the data frame")
    try:
        return Table(pd.read_csv(data), Path(data).name, (str(data),))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {data}: {error}. Check the path and the file.") from None
