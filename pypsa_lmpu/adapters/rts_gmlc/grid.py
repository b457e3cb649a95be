"""Buses, loads, branches and DC lines."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases import builder
from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table
from pypsa_lmpu.adapters.rts_gmlc.period import DAY_AHEAD, REAL_TIME
from pypsa_lmpu.adapters.rts_gmlc.pointers import Pointers
from pypsa_lmpu.util.errors import InputError

BASE_MVA = 100.0  # the format's reactances are per unit on it


def add_buses(n: pypsa.Network, buses: Table) -> None:
    """Add the buses, with their place and area."""
    if buses.names.empty:
        raise InputError(f"{buses.file} has no rows. Add the buses.")
    v_nom = buses.number("BaseKV")
    columns = {
        "v_nom": v_nom.where(v_nom > 0, 1.0),  # any base yields the same per-unit reactances
        "carrier": "AC",
        "x": buses.number("lng", 0.0, least=-np.inf),
        "y": buses.number("lat", 0.0, least=-np.inf),
        "area": buses.text("Area"),
        "bus_name": buses.text("Bus Name", ""),
    }
    builder.add(n, "Bus", pd.DataFrame(columns))


def add_loads(n: pypsa.Network, folder: Folder, buses: Table, pointers: Pointers) -> pd.DataFrame:
    """Share each area's load out among its buses, and return the day-ahead forecast."""
    base, area = buses.number("MW Load", least=-np.inf), buses.text("Area")
    by_area = pointers.take_both("Area", "MW Load", pd.Index(area.unique()))
    follows, total = area.isin(by_area[REAL_TIME].columns), base.groupby(area).transform("sum")
    buses.refuse(
        follows & (total <= 0) & area.map(by_area[REAL_TIME].any()).eq(True),
        "The area has a load series, but its buses have no 'MW Load' to share it by. Give some.",
    )
    folder.note(
        area[~follows & (base != 0)], "The areas {} have no load series, so 'MW Load' is constant."
    )
    shunt = buses.number("MW Shunt G", 0.0, least=-np.inf)
    for power, kind, carrier in [(base, "load", "demand"), (shunt, "shunt", "shunt")]:
        loads = pd.DataFrame({"bus": power.index, "p_set": power, "carrier": carrier})[power != 0]
        builder.add_loads(n, loads.rename(index=f"{kind} {{}}".format))
    share = (base / total.where(total > 0, np.inf))[follows & (base != 0)]
    by_bus = {
        market: (load[area[share.index]] * share.to_numpy()).set_axis("load " + share.index, axis=1)
        for market, load in by_area.items()
    }
    set_series(n, "loads", "p_set", by_bus[REAL_TIME])
    return by_bus[DAY_AHEAD]


def set_series(n: pypsa.Network, components: str, attr: str, values: pd.DataFrame) -> None:
    """Give some components a time series."""
    dynamic = n.c[components].dynamic
    names = pd.Index(values.columns.tolist(), name=dynamic[attr].columns.name)
    if len(names):
        dynamic[attr] = pd.DataFrame(values.to_numpy(), n.snapshots, names)


def add_branches(n: pypsa.Network, folder: Folder, buses: Table) -> None:
    """Add the lines, transformers and DC lines."""
    table = folder.table("branch.csv", "UID", optional=len(buses.names) == 1)
    bus0, bus1 = _ends(table, buses)
    table.require("Cont Rating")
    ratio, rating = table.number("Tr Ratio", 0.0), table.number("Cont Rating", 0.0)
    changes_voltage = builder.voltages(n, bus0) != builder.voltages(n, bus1)
    branches = {
        "bus0": bus0,
        "bus1": bus1,
        "r": table.number("R", 0.0, least=-np.inf),
        "x": table.number("X", least=-np.inf),
        "rating": rating.where(rating != 0, np.inf),
        "emergency_rating": table.number("STE Rating", 0.0),
        "tap_ratio": ratio.where(ratio != 0, 1.0),
        "phase_shift": 0.0,
        "v_ang_max": np.inf,
        "is_transformer": (ratio != 0) | changes_voltage,
    }
    builder.add_branches(n, pd.DataFrame(branches), BASE_MVA)

    table = folder.table("dc_branch.csv", "UID", optional=True)
    bus0, bus1 = _ends(table, buses)
    table.refuse(
        table.text("Control Mode", "Power").str.lower() != "power",
        "'MW Load' is a limit in MW only where 'Control Mode' is Power. Restate the line so.",
    )
    links = {"bus0": bus0, "bus1": bus1, "p_nom": table.number("MW Load", least=-np.inf).abs()}
    builder.add(n, "Link", pd.DataFrame(links).assign(p_min_pu=-1.0, carrier="DC"))


def _ends(table: Table, buses: Table) -> list[pd.Series]:
    return [table.key(end, buses.names, buses.file) for end in ("From Bus", "To Bus")]
