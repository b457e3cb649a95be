"""A network and the options of its market, from a folder in the RTS-GMLC format."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.rts_gmlc import grid
from pypsa_lmpu.adapters.rts_gmlc.folder import Table, open_folder
from pypsa_lmpu.adapters.rts_gmlc.generators import add_generators
from pypsa_lmpu.adapters.rts_gmlc.period import (
    DAY,
    DAY_AHEAD,
    LOOK_AHEAD,
    REAL_TIME,
    USUAL_FREQ,
    read_period,
    spelled,
)
from pypsa_lmpu.adapters.rts_gmlc.pointers import Pointers
from pypsa_lmpu.adapters.rts_gmlc.reserves import read_reserves
from pypsa_lmpu.adapters.rts_gmlc.storage import add_storage
from pypsa_lmpu.adapters.sheets import heading_key, matcher
from pypsa_lmpu.design.day_ahead import DayAhead
from pypsa_lmpu.forecasts import Corrected
from pypsa_lmpu.util.errors import InputError

SHORTAGE_PRICE, SURPLUS_PRICE = 1000.0, 150.0
# Fast starts are committed this far ahead, so their minimum times must be shorter.
FAST_START_HOURS = 3
CREDIT = (
    "This study uses data of the Reliability Test System of the Grid Modernization Laboratory "
    "Consortium (RTS-GMLC). Credit for the data goes to DOE/NREL/ALLIANCE: the U.S. Department of "
    "Energy, its National Renewable Energy Laboratory, and the Alliance for Sustainable Energy."
)


def from_rts_gmlc(
    folder: str | os.PathLike[str] | None = None,
    start: str | date = "2020-07-10",
    days: int = 1,
    freq: str = USUAL_FREQ,
) -> tuple[pypsa.Network, dict[str, Any]]:
    """Read the RTS-GMLC test system, or another in its format, with its two markets.

    Parameters
    ----------
    folder : str or path-like, optional
        The folder with `bus.csv` and the other tables, or the one above its `SourceData`. The
        default is RTS-GMLC's year 2020, from the `cases` extra.
    start : str or date
        The first day.
    days : int
        The days to settle.
    freq : str
        The length of a snapshot: that of the real-time data, or a multiple, which takes means.
        The default is five minutes, or the length in the data if that does not divide them.

    Returns
    -------
    n : pypsa.Network
        The real-time truth of those days, and of 12 more hours where the data has them.
    options : dict
        For `n.lmpu.optimize_rolling(**options)`: the snapshots to settle, the day-ahead market
        with its forecast, the reserves, the prices of relief and the steering of storage.

    Raises
    ------
    ImportError
        If there is no folder and the `cases` extra is not installed.
    InputError
        If a file or a column is missing or damaged, or the data does not hold the period.
    """
    source = open_folder(folder)
    buses, units = source.table("bus.csv", "Bus ID"), source.table("gen.csv", "GEN UID")
    if units.names.empty:
        raise InputError(f"{units.file} has no rows. Add the units.")
    at_bus = {heading_key("Bus ID"): units.key("Bus ID", buses.names, buses.file)}
    units = replace(units, rows=units.rows.assign(**at_bus))
    reservoirs = source.table("storage.csv", "Storage", optional=True)
    simulation = source.table("simulation_objects.csv", "Simulation_Parameters")
    known = matcher(["Period_Resolution", "Reserve_Products"], heading_key)
    simulation = replace(simulation, rows=simulation.rows.rename(index=known))
    products = source.table("reserves.csv", "Reserve Product", optional=True)
    period = read_period(simulation, start, days, freq)
    objects = [*units.names, *reservoirs.names, *products.names, *buses.text("Area")]
    pointers = Pointers(source, period, reservoirs.text("GEN UID").to_dict(), objects)

    n = pypsa.Network(name="RTS-GMLC" if folder is None else _name(folder))
    if folder is None:  # a folder in this format may hold anyone's data
        n.meta["credit"] = CREDIT
    n.set_snapshots(pointers.snapshots)
    hours = period.minutes / 60
    n.snapshot_weightings = pd.DataFrame(hours, n.snapshots, n.snapshot_weightings.columns)
    grid.add_buses(n, buses)
    grid.add_branches(n, source, buses)
    demand = grid.add_loads(n, source, buses, pointers)
    limits = add_generators(n, source, units, period, pointers)
    steering = add_storage(n, source, units, reservoirs, pointers)
    reserves = read_reserves(n, source, products, units, simulation, pointers)
    pointers.note_unread()
    source.note(
        _dearer_than_shortage(n),
        f"{{}} offers more than the <<shortage_price>> of {SHORTAGE_PRICE:,.0f} per MWh, so load "
        "is shed first. Raise <<options['shortage_price']|--shortage-price>>.",
    )
    source.warn_of_notes()

    step = period.step[DAY_AHEAD]
    day_ahead = DayAhead(
        forecast=_forecast(n, demand, limits),
        step=spelled(step),
        horizon=(DAY + LOOK_AHEAD) // step,
        reserves=reserves[DAY_AHEAD],
        fast_start=_fast_starts(n, units),
    )
    return n, {
        "snapshots": n.snapshots[n.snapshots < period.end],
        "day_ahead": day_ahead,
        "forecast": Corrected(),
        "reserves": reserves[REAL_TIME],
        "shortage_price": SHORTAGE_PRICE,
        "surplus_price": SURPLUS_PRICE,
        **steering,
    }


def _name(folder: str | os.PathLike[str]) -> str:
    path = Path(folder).resolve()
    return path.parent.name if path.name.lower() == "sourcedata" else path.name


def _dearer_than_shortage(n: pypsa.Network) -> pd.Index:
    generators = n.c.generators.static
    if generators.empty:
        return generators.index
    steps = (json.loads(text or "[]") for text in generators.marginal_cost_steps)
    highest = generators.marginal_cost + [sum(rise for _, rise in each) for each in steps]
    return generators.index[highest > SHORTAGE_PRICE]


def _forecast(
    n: pypsa.Network, demand: pd.DataFrame, limits: dict[str, pd.DataFrame]
) -> xr.Dataset | None:
    arrays = {}
    if not demand.empty:
        arrays["p_set"] = _array(demand, "load")
    names = limits["p_max_pu"].columns.union(limits["p_min_pu"].columns, sort=False)
    for attr, table in limits.items():
        if not table.empty:
            # The two limits share one dimension, so a constant stands in where only one varies.
            constant = n.c.generators.static[attr]
            arrays[attr] = _array(table.reindex(columns=names).fillna(constant[names]), "generator")
    return xr.Dataset(arrays) if arrays else None


def _array(table: pd.DataFrame, dimension: str) -> xr.DataArray:
    names = table.columns.to_numpy(object)
    return xr.DataArray(table.to_numpy(), [("snapshot", table.index), (dimension, names)])


def _fast_starts(n: pypsa.Network, units: Table) -> list[str]:
    generators = n.c.generators.static
    thermal = units.only(generators.index[generators.committable])
    up, down = (thermal.number(f"Min {way} Time Hr", 0.0) for way in ("Up", "Down"))
    return thermal.names[(up < FAST_START_HOURS) & (down < FAST_START_HOURS)].tolist()
