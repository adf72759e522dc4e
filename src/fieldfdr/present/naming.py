"""What a picture calls things: its title, its places, and its dates."""

import re

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.regions import polygons_of
from fieldfdr.decision.findings import Rows
from fieldfdr.io.names import plain, words

NAME_WORDS = frozenset({"name", "nom", "nombre", "nome", "naam"})
DISTINCT = 0.8
"""A column names the places if it has at least so many names for each. Two districts may share a
name, but a column with fewer is of something larger, such as their county."""


def capitalised(text: str) -> str:
    """With a capital, unless it starts with what may be a symbol or a column, such as pH or rh."""
    return text[0].upper() + text[1:] if re.match(r"([a-z]{5,}|mean)\b", text) else text


def title(claim: str) -> str:
    """From "the true benzene is above 5 ug/l", "Benzene above 5 ug/l"."""
    return capitalised(claim.removeprefix("the true ").replace(" is ", " ", 1))


def place_names(answer: Rows, rows: Array, mapped: bool) -> Array | None:
    """What the place of each of these rows is called: its name, or failing that its code."""
    table = answer.cells.table
    frame = table.frame
    codes = as_text(frame[answer.site].iloc[rows]) if answer.site in frame else None
    if codes is not None and answer.zoned_by is not None and answer.observations is not None:
        source = answer.observations.cells.table
        if column := source.find(answer.zoned_by):
            zones = as_text(source.frame[column])
            names = _best_names(source.frame, slice(None), zones, _name_columns(source.frame))
            if names is not None:
                by_zone = pd.Series(names, zones).groupby(level=0).first()
                return as_text(pd.Series(codes).map(by_zone).fillna(pd.Series(codes)))
    if (not mapped and codes is None) or _is_name(answer.site):
        return codes
    columns = _name_columns(frame)
    if codes is None and polygons_of(table) is not None:
        columns += [name for name in frame if pd.api.types.is_string_dtype(frame[name])]
    if not columns:
        return codes
    places = answer.cells.places[rows]
    keys = pd.factorize(places[:, 0] + 1j * places[:, -1])[0] if codes is None else codes
    names = _best_names(frame, rows, keys, columns)
    return codes if names is None else names


def _is_name(column: object) -> bool:
    return not NAME_WORDS.isdisjoint(words(column)) or plain(column).endswith("name")


def _name_columns(frame: pd.DataFrame) -> list[str]:
    return sorted(filter(_is_name, frame), key=lambda name: len(plain(name)))


def as_text(column: pd.Series) -> Array:
    return column.astype(str).where(column.notna(), "").to_numpy(dtype=object)


def _best_names(
    frame: pd.DataFrame, rows: Array | slice, keys: Array, columns: list[str]
) -> Array | None:
    """The first of the columns that gives each key one name, and few keys the same name. Where two
    share a name, or one has none, a key that is a code tells them apart."""
    for column in columns:
        names = as_text(frame[column].iloc[rows])
        pairs = pd.DataFrame({"key": keys, "name": names}).drop_duplicates()
        if pairs["key"].is_unique and pairs["name"].nunique() >= DISTINCT * len(pairs):
            if keys.dtype != object:
                return names
            shared = pd.Series(names).isin(pairs["name"][pairs["name"].duplicated()])
            return np.where(names == "", keys, np.where(shared, names + " (" + keys + ")", names))
    return None


def time_labels(times: Array) -> list[str]:
    """Times written no more finely than they need to be."""
    if times.dtype.kind != "M":
        return [f"{time:.10g}" for time in times]
    units = ("Y", "M", "D", "m", "s", "us")
    unit = next((each for each in units if (times.astype(f"M8[{each}]") == times).all()), "us")
    return [str(time).replace("T", " ") for time in times.astype(f"M8[{unit}]")]
