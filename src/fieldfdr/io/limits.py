"""The sizes past which a file is refused before it is loaded."""

from fieldfdr.errors import InputError

MOST_ROWS, MOST_COLUMNS, MOST_BYTES = 20_000_000, 20_000, 4_000_000_000


def check_size(name: str, *, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for given, most, limit, remedy in (
        (rows, MOST_ROWS, f"{MOST_ROWS:,} rows", "Split it by period or region, or make it a grid"),
        (columns, MOST_COLUMNS, f"{MOST_COLUMNS:,} columns", "Keep only the columns that you need"),
        (size, MOST_BYTES, f"{MOST_BYTES / 1e9:g} GB uncompressed", "Split it, or drop columns"),
    ):
        if given > most:
            raise InputError(f"{name} is over the limit of {limit}. {remedy}.")
