"""Choose the column to read."""

from __future__ import annotations

import re

from pypsa_lmpu.adapters.profiles.labels import holds_ids
from pypsa_lmpu.adapters.profiles.spellings import words
from pypsa_lmpu.adapters.profiles.table import Column, Table
from pypsa_lmpu.util.errors import InputError, listed

_UNITS = {"kw", "mw", "gw", "kwh", "mwh", "gwh"}
# CAISO has called one series "Demand", "Current demand" and "Demand (5 minute average)".
_PADDING = re.compile(r"\b(?:current|actual|5 min(?:ute)? (?:average|avg))\b")
FORECAST = re.compile(r"forecast|fcst|ahead|predict|progno|pr[eé]vis", re.IGNORECASE)
# ENTSO-E and SMARD follow the unit with an area or a resolution.
_FROM_UNIT = re.compile(r"[(\[] ?[kmg]wh? ?[)\]].*", re.IGNORECASE)
_LAST_BRACKET = re.compile(r"[(\[][^(\[]*[)\]]$")
_OTHER_DEMANDS = {"totalload", "totaldemand", "consommation", "netzlast", "gridload"}
_NET = re.compile(r"\b(?:net|resid)")


def choose_column(table: Table, columns: list[Column], name: str | None) -> Column:
    """Find the column that the user named, or else the one that a study would want."""
    if not columns:
        raise InputError(f"{table.path} has times but no column of values.")
    columns = [
        Column(column.heading or f"column {position}", column.cells)
        for position, column in enumerate(columns, 1)
        if not _is_row_counter(column) or len(columns) == 1
    ]
    found = _default(columns) if name is None else _named(columns, name)
    if len(found) == 1:
        return found[0]
    if name is None:
        problem = "no one column is plainly the net demand or the demand"
    else:
        problem = f"{'several columns are' if found else 'no column is'} called {name!r}"
    headings = listed((column.heading for column in columns), 20)
    raise InputError(f"{table.path}: {problem}. Pass <<column=>> with one of {headings}.")


def quantity(heading: str) -> str:
    """Reduce a heading to what it measures and in which unit, however it is spelled."""
    return " ".join(_PADDING.sub("", " ".join(words(heading))).split())


def _subject(heading: str) -> str:
    return "".join(word for word in quantity(heading).split() if word not in _UNITS)


def _named(columns: list[Column], name: str) -> list[Column]:
    for spelling in (str, words, quantity):
        if found := [column for column in columns if spelling(column.heading) == spelling(name)]:
            return found
    for ignored in (None, _FROM_UNIT, _LAST_BRACKET):
        stems = [ignored.sub("", each.heading) if ignored else each.heading for each in columns]
        for spelled in (words(name), quantity(name).split()):
            fits = [_subject(stem) == "".join(spelled) for stem in stems]
            # A bracket may hold more than a unit, as in "Load (forecast)".
            found = [
                column
                for column, stem, fit in zip(columns, stems, fits, strict=True)
                if fit and not FORECAST.search(column.heading[len(stem) :])
            ]
            if found:
                return found
    return []


def _default(columns: list[Column]) -> list[Column]:
    measured = [column for column in columns if not FORECAST.search(column.heading)]
    if net := [each for each in measured if _subject(each.heading) in ("netdemand", "netload")]:
        return net
    # A net demand under an unfamiliar heading must not lose to the gross demand.
    may_hold_net = any(_NET.search(quantity(column.heading)) for column in measured)
    gross = [column for column in measured if _subject(column.heading) in ("demand", "load")]
    if gross and not may_hold_net:
        return gross
    numeric = [column for column in columns if not _is_text(column)]
    numeric = [column for column in numeric if not holds_ids(column)] or numeric
    if len(numeric) == 1 and numeric[0] in measured:
        return numeric
    stems = ((column, _subject(_FROM_UNIT.sub("", column.heading))) for column in measured)
    return [column for column, stem in stems if stem in _OTHER_DEMANDS and not may_hold_net]


def _is_text(column: Column) -> bool:
    """Tell whether a column holds words alone. A blank one may be the series, gone missing."""
    return any(column.cells) and not any(re.match(r"\W*\d", cell) for cell in column.cells)


def _is_row_counter(column: Column) -> bool:
    """Tell whether a column is the unnamed index that pandas and R write."""
    return not column.heading and any(
        all(cell == str(count) for count, cell in enumerate(column.cells, first))
        for first in (0, 1)
    )
