"""Find the columns that say which series a row belongs to, as in a table with a row per zone."""

from __future__ import annotations

import re

import pandas as pd

from pypsa_lmpu.adapters.profiles.cells import SAMPLE_ROWS
from pypsa_lmpu.adapters.profiles.spellings import is_number, squashed
from pypsa_lmpu.adapters.profiles.table import Column
from pypsa_lmpu.adapters.profiles.values import MISSING

# Sets a file's headings apart from the reader's own columns.
PREFIX = "label:"

_PLACE = (
    "zone|zona|area|r[eé]gion|location|node|bus|country|state|province|utility|authority|"
    "respondent|subba|gebiet|p[eé]rim[eè]tre|substation|feeder|site|city|ptid|lrz"
)
_NAMES_PLACES = re.compile(rf".*(?:{_PLACE})(?:s|id|name|code|no|number)?|name|ba")
_NUMBERS_PLACES = re.compile(rf"(?:load|p)?(?:{_PLACE})|.*(?:{_PLACE})(?:id|code|no|number)|id")


def names_places(heading: str) -> bool:
    """Tell whether a heading says that its labels are parts of a system."""
    return _NAMES_PLACES.fullmatch(squashed(heading)) is not None


def holds_ids(column: Column) -> bool:
    """Tell whether a column's numbers name places, rather than measure something."""
    if not _NUMBERS_PLACES.fullmatch(squashed(column.heading)):
        return False
    distinct = set(column.cells)
    return len(distinct) <= len(column.cells) / 2 and all(map(str.isdigit, distinct))


def holds_labels(column: Column) -> bool:
    """Tell whether a column holds names, flags or other dates."""
    sample = set(column.cells[:: len(column.cells) // SAMPLE_ROWS + 1])
    return holds_ids(column) or any(
        not is_number(cell) and cell.casefold() not in MISSING for cell in sample
    )


def labels_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Take the labels of the rows, under the file's own headings."""
    names = {name: name.removeprefix(PREFIX) for name in rows if name.startswith(PREFIX)}
    return rows[list(names)].rename(columns=names).fillna("")


def varying(labels: pd.DataFrame, times: pd.Index) -> list[str]:
    """List the headings whose labels differ between rows of one time."""
    if not times.has_duplicates:
        return []
    return [name for name in labels if labels[name].groupby(times).nunique().max() > 1]
