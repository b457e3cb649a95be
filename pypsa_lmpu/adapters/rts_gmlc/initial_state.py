"""The state of the thermal units before the first snapshot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table, read_cells
from pypsa_lmpu.adapters.rts_gmlc.period import Period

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
    rows = read_cells(path).reindex([0, 1], fill_value="").set_axis(["status", "output"]).T
    rows = rows[(rows != "").any(axis=1)]
    folder.note(rows.index.difference(every), f"{_FILE} names {{}}, which is not in gen.csv.")
    folder.note(
        units.names.difference(rows.index), f"{_FILE} lacks {{}}, taken as on and free to stop."
    )
    table = Table(_FILE, rows[rows.index.isin(units.names)])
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
