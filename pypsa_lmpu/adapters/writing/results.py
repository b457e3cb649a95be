"""Writing a dispatch into PyPSA's own tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.components.activities import port_numbers, port_rate
from pypsa_lmpu.adapters.network.components.commitment import committables
from pypsa_lmpu.adapters.network.scenarios import one_scenario
from pypsa_lmpu.adapters.network.tables import (
    COMMITTABLE,
    Source,
    Table,
    clear_results,
    private_copy,
)
from pypsa_lmpu.market import Fleet, Market
from pypsa_lmpu.market.arrays import Array, ratio, spread, total_by
from pypsa_lmpu.market.reservoirs import spilled
from pypsa_lmpu.util.errors import InputError, listed

PIECEWISE_COST = "marginal_cost_piecewise_opt"


def write_solution(
    n: pypsa.Network,
    market: Market,
    *,
    scenario: Any,
    level: Array,
    energy: Array,
    flow: Array,
    shortage: Array,
    price: Array,
    cost: float,
) -> pypsa.Network:
    """Return a copy of `n` on the market's snapshots, solved with these values."""
    source = _on_snapshots(one_scenario(private_copy(n), scenario, priced=False), market)
    n, fleet, grid, buses = source.n, market.fleet, market.grid, market.buses

    def put(component: str, attr: str, names: Array, values: Array) -> None:
        known = n.c[component].static.index
        if len(strangers := pd.Index(names).difference(known)):
            raise InputError(
                f"The network has no {component} {listed(strangers)}. Pass the one that was run."
            )
        table = pd.DataFrame(values + 0.0, n.snapshots, pd.Index(names, name=known.name))
        n.c[component].dynamic[attr] = table.reindex(columns=known, fill_value=0.0)

    is_charging = np.arange(len(fleet)) >= fleet.charging.start

    def of(component: str, charging: bool = False) -> Array:
        return (fleet.component == component) & (is_charging == charging)

    def levels(component: str, charging: bool = False) -> tuple[Array, Array]:
        which = of(component, charging)
        return fleet.name[which], level[:, which]

    for component in ("Generator", "Store"):
        put(component, "p", *levels(component))
    names, discharge = levels("StorageUnit")
    charge = levels("StorageUnit", charging=True)[1]
    for attr, values in (("p", discharge - charge), ("p_dispatch", discharge), ("p_store", charge)):
        put("StorageUnit", attr, names, values)
    kind, stored = (a[fleet.reservoirs.unit] for a in (fleet.component, fleet.name))
    spill = spilled(fleet, level, energy) / source.weighting("stores")
    for component, attr, values in (
        ("Store", "e", energy),
        ("StorageUnit", "state_of_charge", energy),
        ("StorageUnit", "spill", spill),
    ):
        put(component, attr, stored[kind == component], values[:, kind == component])

    for component in ("Link", "Process"):
        put(component, "p", *levels(component))
        table = source[component]
        for port in port_numbers(table):
            put(component, f"p{port}", table.names, -port_rate(table, port) * table.stored("p"))
    for component in ("Line", "Transformer"):
        (free, free_flow), passive = levels(component), grid.component == component
        names, values = (
            np.append(grid.name[passive], free),
            np.hstack([flow[:, passive], free_flow]),
        )
        put(component, "p0", names, values)
        put(component, "p1", names, -values)

    # `statistics.opex` reads these tables, and leaves a whole component out if one is missing.
    for component, which in _committable_activities(source, fleet):
        status, switch = (spread(a[:, which], len(level)) for a in (fleet.status, fleet.switch))
        for attr, values in (("status", status), ("start_up", switch), ("shut_down", -switch)):
            put(component, attr, fleet.name[which], values.clip(0))
    for component in (*COMMITTABLE, "StorageUnit", "Store"):
        if PIECEWISE_COST in n.c[component].defaults.index:  # since PyPSA 1.3
            names, rise = _piecewise_cost(source[component], fleet, of(component), level)
            if len(names):
                put(component, PIECEWISE_COST, names, rise)

    loads = market.loads
    drawn = (-loads.sign * loads.p_set).clip(0) + np.zeros((len(level), 1))
    shed = ratio(shortage, total_by(drawn, loads.bus, len(buses)), 0.0)[:, loads.bus]
    put("Load", "p", loads.name, loads.p_set + drawn * shed / loads.sign)
    put("Bus", "p", buses.name, flow @ grid.incidence)
    put("Bus", "marginal_price", buses.name, price)
    if market.clock.position[0] > 0:
        _start_as_the_run_did(source, fleet)
    private.set_objective(n, cost)
    return n


def store_as_study(
    source: Source, market: Market, level: Array, energy: Array, flow: Array, shortage: Array
) -> None:
    """Make a plan for the source's snapshots its private network's solution, with no prices."""
    n, values = source.n, {"level": level, "energy": energy, "flow": flow, "shortage": shortage}
    solved = write_solution(n, market, scenario=None, **values, price=0 * shortage, cost=0.0)
    earlier = {t.component: n.c[t.component].dynamic["status"] for t in committables(source)}
    clear_results(n)
    for c in solved.components:
        own = n.c[c.name]
        for attr, table in c.dynamic.items():
            if table.shape[1] and not own.dynamic[attr].shape[1]:
                own.dynamic[attr] = table.reindex(n.snapshots, fill_value=0.0)
        if c.name in nominal_attrs:
            sized = f"{nominal_attrs[c.name]}_opt"
            own.static[sized] = c.static[sized]
    for component, status in earlier.items():
        status.iloc[source.rows] = solved.c[component].dynamic["status"][status.columns].to_numpy()
        n.c[component].dynamic["status"] = status
    private.set_objective(n, 0.0)


def _committable_activities(source: Source, fleet: Fleet) -> Iterator[tuple[str, Array]]:
    """Yield each kind of component that has committables, and which activities they are."""
    for table in committables(source):
        named = np.isin(fleet.name, table.names[table.flag("committable")])
        yield table.component, named & (fleet.component == table.component)


def _start_as_the_run_did(source: Source, fleet: Fleet) -> None:
    """Replace the initial conditions, which belong to a snapshot that was cut off."""
    n, store = source.n, fleet.reservoirs
    for component, attr in (("StorageUnit", "state_of_charge_initial"), ("Store", "e_initial")):
        which = fleet.component[store.unit] == component
        n.c[component].static.loc[fleet.name[store.unit][which], attr] = store.initial[which]
    was_on = fleet.status[0] > fleet.switch[0]
    for component, which in _committable_activities(source, fleet):
        static, names = n.c[component].static, fleet.name[which]
        for state, held in (("up", was_on[which]), ("down", ~was_on[which])):
            served = static.loc[names, f"min_{state}_time"].clip(lower=1)
            static.loc[names, f"{state}_time_before"] = served * held


def _piecewise_cost(table: Table, fleet: Fleet, which: Array, level: Array) -> tuple[Array, Array]:
    """Return the components with a piecewise cost, and its mean per MWh above `marginal_cost`."""
    offers, curved = fleet.offers, table.text("marginal_cost_steps") != ""
    curved[list(table.piecewise("marginal_cost"))] = True
    if not curved.any():
        return table.names[curved], level[:, :0]
    average = ratio(offers.without_quadratic(level), level, offers.linear) - offers.emission
    by_name = pd.DataFrame(average[:, which], columns=fleet.name[which])
    average = by_name.reindex(columns=table.names[curved], fill_value=0.0).to_numpy()
    return table.names[curved], average - table.timed("marginal_cost")[:, curved]


def _on_snapshots(n: pypsa.Network, market: Market) -> Source:
    """Cut a network to the market's snapshots, without the results of any earlier solve."""
    position = market.clock.position
    if position[-1] >= len(n.snapshots) or not n.snapshots.get_level_values(-1)[position].equals(
        market.clock.snapshots
    ):
        raise InputError("The network's snapshots are not the result's. Pass the one that was run.")
    clear_results(n)
    if len(position) < len(n.snapshots):
        kept = n.snapshots[position]
        n.set_snapshots(kept.remove_unused_levels() if n.has_periods else kept)
    for component, attr in nominal_attrs.items():
        static = n.c[component].static
        static[f"{attr}_opt"] = static[f"{attr}_opt"].where(
            static[f"{attr}_extendable"], static[attr]
        )
    return Source(n, slice(0, len(position)), n.periods[0] if n.has_periods else None)
