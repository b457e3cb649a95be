"""Which buses are electric, and which of them trade in one market."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.errors import InputError, listed
from pypsa_lmpu.market import Buses, Fleet, Grid
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.grid import connected

ELECTRIC_CARRIERS = ("ac", "dc", "electricity", "low voltage")


def electric_buses(source: Source, grid: Grid, carriers: Iterable[str] | None) -> Array:
    """Return whether each bus is electric."""
    buses = source["Bus"]
    carrier = buses.text("carrier")
    if carriers is None:
        electric = np.array([name.lower() in ELECTRIC_CARRIERS for name in carrier])
        electric &= ~_inside_storage(source, grid, electric)
    else:
        carriers = [carriers] if isinstance(carriers, str) else list(carriers)
        if unknown := [name for name in carriers if name not in carrier]:
            raise InputError(
                f"electric_carriers names {listed(unknown)}, but the buses' carriers are "
                f"{listed(np.unique(carrier), 20)}."
            )
        electric = np.isin(carrier, carriers)
    if not electric.any():
        raise InputError(
            f"No bus is electric: their carriers are {listed(np.unique(carrier), 20)}. "
            "Name the electric ones with electric_carriers=[...]."
        )
    if (mixed := electric[grid.bus0] != electric[grid.bus1]).any():
        raise InputError(
            f"Branch {listed(grid.name[mixed])} joins an electric bus to one that is not. "
            "Correct the buses' carrier, or name both in electric_carriers."
        )
    return electric


def _inside_storage(source: Source, grid: Grid, electric: Array) -> Array:
    """Find buses that only tie a Store to one place, whatever carrier they were left with."""
    count = len(source["Bus"])

    def holds(*buses: Array) -> Array:
        return np.isin(np.arange(count), np.concatenate(buses))

    one_ports = (source[c].bus() for c in ("Generator", "Load", "StorageUnit"))
    near, far = (
        np.concatenate([source[c].bus(end) for c in ("Link", "Process") for end in ends])
        for ends in (("bus0", "bus1"), ("bus1", "bus0"))
    )
    bare = holds(source["Store"].bus()) & holds(near) & ~holds(grid.bus0, grid.bus1, *one_ports)
    bare &= electric
    # Links that lead on to a second electric bus make it a hub of the grid.
    inner, outer = bare[near] & bare[far], bare[near] & ~bare[far] & electric[far]
    device = connected(count, near[inner], far[inner])
    reached = np.unique([device[near[outer]], far[outer]], axis=1)[0]
    return bare & (np.bincount(reached, minlength=count)[device] <= 1)


def read_buses(table: Table, electric: Array, grid: Grid, fleet: Fleet) -> Buses:
    """Return the buses, with a market for each connected set of electric ones."""
    ports, links = fleet.ports, fleet.links
    joining = (ports.activity >= links.start) & (ports.activity < links.stop) & electric[ports.bus]
    closed = grid.susceptance != 0
    part = connected(
        len(table),
        np.concatenate([grid.bus0[closed], fleet.bus[ports.activity[joining]]]),
        np.concatenate([grid.bus1[closed], ports.bus[joining]]),
    )
    market = np.full(len(table), -1)
    market[electric] = np.unique(part[electric], return_inverse=True)[1]
    x, y = (table.number(axis, nan=True) for axis in "xy")
    return Buses(table.names, table.text("carrier"), x, y, market)
