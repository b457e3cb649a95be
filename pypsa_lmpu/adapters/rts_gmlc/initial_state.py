"""The state of the thermal units before the first snapshot."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table, as_text
from pypsa_lmpu.adapters.rts_gmlc.period import Period
from pypsa_lmpu.adapters.sheets import among, matcher, read_text
from pypsa_lmpu.util.errors import InputError, listed

_FILE = "initial_status.csv"
_ROUNDED_MW = 0.05


def initial_state(
    folder: Folder, units: Table, every: pd.Index, period: Period, min_up_time: pd.Series
) -> pd.DataFrame:
    """Return PyPSA's columns. A unit with no stated state is on, and free to stop at once."""
    state = pd.DataFrame(
        {"up_time_before": min_up_time.clip(lower=1), "down_time_before": 0, "p_init": np.nan}
    )
    if (path := folder.find(_FILE)) is None:
        return state
    table = _read(path, every)
    folder.note(table.names.difference(every), f"{_FILE} names {{}}, which is not in gen.csv.")
    folder.note(
        units.names.difference(table.names), f"{_FILE} lacks {{}}, taken as on and free to stop."
    )
    table = table.only(table.names.isin(units.names))
    hours, output = table.number("status", least=-np.inf), table.number("output", np.nan)
    table.refuse(hours == 0, "The status is 0. Give the hours on, or minus the hours off.")
    stated = units.only(table.names)
    low, high, on = stated.number("PMin MW", 0.0), stated.number("PMax MW"), hours > 0
    table.refuse(
        on & ((output < low - _ROUNDED_MW) | (output > high + _ROUNDED_MW)),
        "The unit is on, but its output is outside 'PMin MW' to 'PMax MW'. Correct it.",
    )
    folder.note(table.names[~on & (output > 0)], f"{_FILE} has {{}} off, so its output is 0.")
    state.loc[table.names, "up_time_before"] = period.in_snapshots(hours.clip(lower=0))
    state.loc[table.names, "down_time_before"] = period.in_snapshots((-hours).clip(lower=0))
    state.loc[table.names, "p_init"] = output.clip(low, high).where(on, 0.0)
    return state


def _read(path: Path, every: pd.Index) -> Table:
    """Turn the file, which has a column for each unit, into a table with a row for each."""
    sheet = read_text(path, among(every)).sheet()
    names = pd.Index(list(map(matcher(every), sheet.headings)), dtype=object)
    if names.has_duplicates:
        twice = listed(names[names.duplicated()])
        raise InputError(f"{_FILE} has the column {twice} twice. Delete one.")
    cells = as_text(sheet.cells).reset_index(drop=True).reindex([0, 1], fill_value="").T
    turned = replace(sheet, headings=["status", "output"], cells=cells)
    rows = cells.set_axis(turned.headings, axis=1).set_axis(names)
    return Table(_FILE, rows[(rows != "").any(axis=1)], turned)
