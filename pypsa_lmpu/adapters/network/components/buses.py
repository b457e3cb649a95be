"""Which buses are electric, and which of them trade in one market."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pypsa_lmpu.adapters.network.components.carriers import (
    is_electricity,
    is_other_form,
    names_a_converter,
    names_a_fuel,
    names_a_product,
)
from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market import Buses, Fleet, Grid
from pypsa_lmpu.market.arrays import Array, scaled
from pypsa_lmpu.market.grid import connected
from pypsa_lmpu.util.errors import InputError, listed, warn

# A link that delivers at least this share of its input may be a cable.
CABLE_EFFICIENCY = 0.9
# One that delivers at least this multiple of its input is a heat pump.
HEAT_PUMP_EFFICIENCY = 1.5


def electric_buses(source: Source, grid: Grid, carriers: Iterable[str] | None) -> Array:
    """Return whether each bus is electric."""
    buses = source["Bus"]
    carrier = buses.text("carrier")
    if carriers is None:
        electric = _guess(source, grid)
        electric &= ~_inside_storage(source, grid, electric)
        electric &= ~_left_at_the_default(source, grid, electric)
    else:
        carriers = [carriers] if isinstance(carriers, str) else list(carriers)
        if unknown := [name for name in carriers if name not in carrier]:
            raise InputError(
                f"<<electric_carriers>> names {listed(unknown)}, but the buses' carriers are "
                f"{listed(np.unique(carrier), 20)}."
            )
        electric = np.isin(carrier, carriers)
    if not electric.any():
        raise InputError(
            f"No bus is electric: their carriers are {listed(np.unique(carrier), 20)}. Name the "
            "electric ones with <<electric_carriers=[...]|--electric-carriers>>."
        )
    if (mixed := electric[grid.bus0] != electric[grid.bus1]).any():
        raise InputError(
            f"Branch {listed(grid.name[mixed])} joins an electric bus to one that is not. Correct "
            "the buses' carrier, or name both in <<electric_carriers>>."
        )
    if carriers is None:
        _warn_of_outsiders(source, electric)
    return electric


def _guess(source: Source, grid: Grid) -> Array:
    """Tell electric buses by their carrier and, where that says nothing, by what joins them."""
    buses = source["Bus"]
    carrier = buses.text("carrier")
    electric = is_electricity(carrier)
    unclear, blank = ~electric & ~is_other_form(carrier), carrier == ""
    if not unclear.any():
        return electric
    links = source["Link"]
    start, end, cable = links.bus("bus0"), links.bus("bus1"), _is_cable(source)

    def with_all_that_follows(electric: Array) -> Array:
        while True:
            found = electric | (unclear & ~blank & np.isin(carrier, carrier[electric]))
            for near, far in ((start, end), (end, start)):
                found[far[cable & electric[near] & unclear[far]]] = True
            if (found == electric).all():
                return electric
            electric = found

    on_lines = np.isin(np.arange(len(buses)), [grid.bus0, grid.bus1])
    electric = with_all_that_follows(electric | (unclear & on_lines))
    # A blank carrier is PyPSA's default, AC, unless its name or a converter says otherwise.
    converts = ~cable & ~_delivers_most(links)
    converted = [far[converts & electric[near]] for near, far in ((start, end), (end, start))]
    blank_and_plain = blank & ~is_other_form(buses.names)
    blank_and_plain[np.concatenate(converted)] = False
    return with_all_that_follows(electric | blank_and_plain)


def _left_at_the_default(source: Source, grid: Grid, electric: Array) -> Array:
    """Find the buses of heat or fuel that have the carrier AC only because none was given."""
    buses, links = source["Bus"], source["Link"]
    start, end, cable = links.bus("bus0"), links.bus("bus1"), _is_cable(source)

    def at(*positions: Array) -> Array:
        return np.isin(np.arange(len(buses)), np.concatenate(positions))

    lossy = ~_delivers_most(links)
    pumps = (links.timed("efficiency", nan=True) >= HEAT_PUMP_EFFICIENCY).any(axis=0)
    makes = pumps | names_a_converter(links.names) | names_a_converter(links.text("carrier"))
    other = names_a_product(buses.names) | at(end[makes & ~cable])
    other |= names_a_fuel(buses.names) & at(start[lossy], end[lossy])
    other &= electric & (buses.text("carrier") == "AC") & ~at(grid.bus0, grid.bus1)
    power = electric & ~other
    other &= ~at(start[cable & power[end]], end[cable & power[start]])
    if not other.any() or not power.any():
        return np.zeros(len(buses), bool)
    warn(
        f"Bus {listed(buses.names[other], 3)} has PyPSA's default carrier AC, but its name or its "
        "links say that it holds heat or a fuel. It is taken as not electric, so it gets no adder "
        "and no make-whole. Give it a carrier such as 'heat', or pass "
        "<<electric_carriers=>>['AC'] if it is electric."
    )
    return other


def _delivers_most(links: Table) -> Array:
    efficiency = links.timed("efficiency", nan=True)
    return np.asarray(((efficiency >= CABLE_EFFICIENCY) & (efficiency <= 1)).all(axis=0))


def _is_cable(source: Source) -> Array:
    """Return the links that are named as cables, or carry power both ways with little loss."""
    links = source["Link"]
    start, end, carrier = links.bus("bus0"), links.bus("bus1"), links.text("carrier")
    # PyPSA fills a link's blank carrier with its first bus's, which then says nothing.
    named = is_electricity(carrier) & (carrier != source["Bus"].text("carrier")[start])
    efficient, count = _delivers_most(links), len(source["Bus"])
    two_way = (links.timed("p_min_pu", inf=True) < 0).any(axis=0)
    two_way |= np.isin(start * count + end, (end * count + start)[efficient])
    return efficient & (named | two_way)


def _warn_of_outsiders(source: Source, electric: Array) -> None:
    """Warn of load and generation that no market settles, unless they are plainly not power."""
    buses, loads, plants = source["Bus"], source["Load"], source["Generator"]
    carrier = buses.text("carrier")
    doubtful = ~electric & ~is_other_form(carrier)
    if not doubtful.any():
        return
    demand = np.abs(loads.timed("p_set") * loads.number("sign")) * doubtful[loads.bus()]
    supply = scaled(np.abs(plants.number("sign")) * doubtful[plants.bus()], plants.capacity())
    outside = np.union1d(loads.bus()[demand.any(axis=0)], plants.bus()[supply > 0])
    if len(outside):
        warn(
            f"Bus {listed(buses.names[outside], 3)}, of carrier "
            f"{listed(np.unique(carrier[outside]))}, is not taken as electric. Its "
            f"{demand.sum(axis=1).max():,.6g} MW of load and {supply.sum():,.6g} MW of generators "
            "are in no market, so get no adder and no make-whole. Name all electric carriers with "
            f"<<electric_carriers=>>, now {sorted(set(carrier[electric]))}."
        )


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
