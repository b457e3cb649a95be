"""Keep the rows that `where` asks for."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import TypeAlias

from pypsa_lmpu.adapters.profiles.spellings import squashed
from pypsa_lmpu.adapters.profiles.table import Column, Table
from pypsa_lmpu.util.errors import InputError, listed

Where: TypeAlias = Mapping[str, object]
Choices: TypeAlias = dict[str, list[str]]


def read_where(where: Where | None) -> Choices:
    """Read the option as a list of labels for each heading."""
    if where is None:
        return {}
    if isinstance(where, Mapping):
        choices = {str(heading): _labels(labels) for heading, labels in where.items()}
        if all(choices.values()):
            return choices
    raise InputError(
        f"where={where!r} does not give each heading a label or a list of them, as in "
        "<<where={'Name': 'N.Y.C.'}|--where Name=N.Y.C.>>."
    )


def select_rows(tables: list[Table], choices: Choices) -> list[Table]:
    """Keep the matching rows, and the files that have any. Every label must be found."""
    for heading, labels in choices.items():
        columns = [_column(table, heading) for table in tables]
        cells = dict.fromkeys(cell for column in columns for cell in column.cells)
        present = set(map(_plain, cells))
        if absent := [label for label in labels if _plain(label) not in present]:
            source = tables[0].path if len(tables) == 1 else tables[0].path.parent
            raise InputError(
                f"{source}: <<where=>> finds no row with {listed(absent)} under "
                f"{columns[0].heading!r}. Choose from {listed(cells, 40)}."
            )
        wanted = set(map(_plain, labels))
        matching = {cell for cell in cells if _plain(cell) in wanted}
        masks = ([cell in matching for cell in column.cells] for column in columns)
        tables = [
            _rows(table, mask) for table, mask in zip(tables, masks, strict=True) if any(mask)
        ]
    return tables


def _labels(labels: object) -> list[str]:
    if isinstance(labels, Iterable) and not isinstance(labels, str):
        return list(map(str, labels))
    return [str(labels)]


def _plain(label: str) -> str:
    """Spell a label so that case, spacing and a spreadsheet's "7.0" for 7 do not count."""
    return re.sub(r"^(\d+)\.0+$", r"\1", " ".join(label.casefold().split()))


def _column(table: Table, heading: str) -> Column:
    for spelling in (str, squashed):
        found = [each for each in table.columns if spelling(each.heading) == spelling(heading)]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.path}: <<where=>> names {heading!r}, but no one column is called that. Choose "
        f"from {listed((column.heading for column in table.columns), 20)}."
    )


def _rows(table: Table, mask: list[bool]) -> Table:
    columns = [Column(each.heading, list(compress(each.cells, mask))) for each in table.columns]
    return Table(table.path, list(compress(table.places, mask)), columns)


def where_example(heading: object, label: object) -> str:
    """Return the option that chooses the rows with a label, for a message."""
    return f"<<where={ {heading: label} }|--where {shlex.quote(f'{heading}={label}')}>>"
