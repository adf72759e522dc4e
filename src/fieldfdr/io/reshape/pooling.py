"""Rows that share a place and a time are pooled. That is wrong if the place or time was missed."""

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.names import plain
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table

_REPLICATE = ("rep", "poc", "dup", "sample", "sensor", "monitor", "run")


def warn_of_pooling(table: Table, roles: Roles, rows: Array, group: Array) -> None:
    """Warn if many of these rows share a group, and an unused column tells them apart."""
    pooled = len(group) - (int(group.max()) + 1)
    if pooled < len(group) / 4:
        return
    used = {*roles.named.values(), *roles.time_parts.values()} - {roles.site}
    labels = {
        f"column {name!r}": table.frame[name]
        for name in table.frame
        if name not in used and not plain(name).startswith(_REPLICATE)
    }
    if table.files is not None:
        labels["their file"] = pd.Series(table.files)
    for name, column in labels.items():
        if column.dtype.kind in "fb" or column.dtype.name == "geometry":
            continue
        code = pd.factorize(column[rows].astype(str))[0] + 1
        if code.max() <= len(code) / 2 and len(
            np.unique(group * (code.max() + 1) + code)
        ) > 0.95 * len(code):
            table.remarks.warn(
                f"{pooled:,} rows were pooled with others of the same place and time, though "
                f"{name} tells them apart. If that is a time or a site, name its column with "
                "--time or --site."
            )
            return
