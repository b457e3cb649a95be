"""A time series, with a column for each component and a row for each snapshot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.pypsa_tables import columns, times
from pypsa_lmpu.adapters.pypsa_tables.snapshots import LEVELS, Snapshots
from pypsa_lmpu.adapters.pypsa_tables.store import Page
from pypsa_lmpu.adapters.sheets import Text, loosely, matcher, tidy
from pypsa_lmpu.util.errors import InputError, warn

_LABELS = ("name", *LEVELS)


def read_series(
    page: Page, names: pd.Index, snapshots: Snapshots | None, is_known: bool
) -> pd.DataFrame:
    """Return the values in the snapshots' order. One that PyPSA knows must hold numbers."""
    components = set(map(loosely, names))
    keys = components | set(LEVELS)
    table = page.open(lambda cell: loosely(cell) in keys)
    written = table.headings
    match, exact = matcher(names.difference(written)), set(names)
    found = [heading if heading in exact else match(heading) for heading in written]
    labels = [at for at, each in enumerate(found) if loosely(each) in _LABELS and each not in exact]
    if found[0] not in exact or loosely(found[0]) in _LABELS or found[0] in found[1:]:
        labels = sorted({0, *labels})
    data = [at for at in range(len(found)) if at not in labels]
    if not data and is_known:
        raise InputError(
            f"{page.label} has no column of values. Head one with the name of each component, or "
            "delete the file."
        )
    columns.refuse_repeats(page.label, (found[at] for at in data))

    rows = table.plain_numbers(labels) if isinstance(table, Text) else None
    if rows is None:
        sheet = table.sheet() if isinstance(table, Text) else table
        read = columns.numbers if is_known else columns.inferred
        values = {at: read(sheet, at, data) for at in data}
        rows = pd.DataFrame({at: sheet.cells[at] for at in labels} | values, sheet.cells.index)
    count = 1 if snapshots is None else len(snapshots.labels)
    if len(rows) != count:
        raise InputError(
            f"{page.label} has {len(rows)} rows of values, but the table 'snapshots' lists "
            f"{'none' if snapshots is None else count}. Give each snapshot one row in both."
        )
    if snapshots is not None and labels and "period" not in (loosely(found[at]) for at in labels):
        rows = rows.iloc[_order(page, rows[labels[-1]].map(tidy).tolist(), snapshots)]
    return rows[data].set_axis(pd.Index([found[at] for at in data], dtype=object), axis=1)


def _order(page: Page, labels: list[str], snapshots: Snapshots) -> np.ndarray:
    """Return the row of each snapshot. PyPSA takes rows as they come, even from a sorted file."""
    in_turn = np.arange(len(labels))
    if labels == snapshots.labels:
        return in_turn
    own = pd.Index(list(map(loosely, labels)))
    as_times = times.readings(labels)
    pairs = [(each, snapshots.times) for each in as_times]
    pairs += [(own, pd.Index([loosely(str(label)) for label in snapshots.times]))]
    pairs += [(own, pd.Index(list(map(loosely, snapshots.labels))))]
    pairs += [(own, pd.Index([str(first + at) for at in in_turn])) for first in (0, 1)]
    if any(given.equals(wanted) for given, wanted in pairs):
        return in_turn
    for given, wanted in pairs:
        if given.is_unique and wanted.is_unique and wanted.isin(given).all():
            return np.asarray(given.get_indexer(wanted))
    wanted = snapshots.times if as_times else pd.Index(snapshots.labels)
    at = int(np.argmax(np.asarray(as_times[0] if as_times else labels) != np.asarray(wanted)))
    warn(
        f"{page.label} has {labels[at]!r} where the table 'snapshots' has {str(wanted[at])!r}. Its "
        "rows are taken in the order in which they stand. If that is meant, label them alike."
    )
    return in_turn
