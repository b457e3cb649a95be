"""The zone of each bus, and the transfer capacity of each border."""

from __future__ import annotations

import difflib

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.design.zones import Zones
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, compact, ratio, total_by
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.market.zones import Zoning
from pypsa_lmpu.util.errors import InputError, listed, warn

NO_FLOW = 1e-9  # of a MW that is exchanged


def read_zones(source: Source, market: Market, zones: Zones) -> Zoning:
    """Return the zoning. Its borders are those that a line or a transformer crosses."""
    grid, labels = market.grid, _with_islands_apart(_labels(source, market, zones.by), market)
    zone, names = pd.factorize(labels, sort=True)
    ends = zone[np.stack([grid.bus0, grid.bus1])]
    crossing = (ends[0] != ends[1]) & (ends >= 0).all(axis=0) & (grid.susceptance != 0)
    pairs = np.unique(np.hstack([ends[:, crossing], ends[::-1, crossing]]), axis=1)
    capacity = np.zeros((len(grid.upper), pairs.shape[1]))
    for border, pair in enumerate(pairs.T):
        ties = crossing & np.isin(ends, pair).all(axis=0)
        if zones.transfer is None or isinstance(zones.transfer, pd.DataFrame):
            capacity[:, border] = _until_a_line_is_full(market, zone, pair, ties)
        elif zones.transfer:
            capacity[:, border] = zones.transfer * _ratings(source, market)[ties].sum()
    names = names.to_numpy(object)
    if isinstance(zones.transfer, pd.DataFrame):
        stated = _stated(zones.transfer, names, pairs)
        capacity = np.where(np.isnan(stated), capacity, stated)
    return Zoning(names, zone, pairs[0], pairs[1], compact(capacity))


def _labels(source: Source, market: Market, by: str | pd.Series) -> pd.Series:
    buses, electric = source["Bus"].static, market.buses.electric
    if isinstance(by, str) and by not in buses:
        columns = buses.select_dtypes(exclude=float).columns.map(str)
        likeliest_first = difflib.get_close_matches(by, columns, len(columns), 0)
        raise InputError(
            f"The buses have no column '{by}' to take their zones from. Choose from "
            f"{listed(likeliest_first, 9)}"
            "<<, or give a Series from bus to zone|>>."
        )
    given = buses[by] if isinstance(by, str) else by.rename(index=str)
    if len(odd := given.index[given.index.duplicated() | ~given.index.isin(buses.index)]):
        raise InputError(
            f"The zones name {listed(odd)}, which is no bus or is given twice. Correct it."
        )
    labels = given.dropna().map(_label).astype(object).reindex(market.buses.name, fill_value="")
    if (lacking := electric & (labels == "")).any():
        raise InputError(
            f"The bus {listed(labels.index[lacking])} has no zone. Give every electric bus one."
        )
    return labels.where(electric)


def _label(zone: object) -> str:
    """Write a zone's name. A column of whole numbers with gaps holds them as floats."""
    return str(int(zone) if isinstance(zone, float) and zone.is_integer() else zone).strip()


def _with_islands_apart(labels: pd.Series, market: Market) -> pd.Series:
    """Make a zone of its own of each part of one that nothing connects to its largest part."""
    island = pd.Series(np.append(market.buses.market_names, "")[market.buses.market], labels.index)
    main = island.groupby(labels).transform(lambda parts: parts.mode()[0])
    if (apart := labels.notna() & (island != main)).any():
        warn(
            f"No line or link joins the bus {listed(labels.index[apart], 3)} to the rest of the "
            f"zone {listed(labels[apart].unique(), 3)}. Each such part clears at a price of its "
            "own. Connect it, or give it a zone of its own."
        )
    return labels.mask(apart, labels.astype(str) + " (" + island + ")")


def _until_a_line_is_full(market: Market, zone: Array, pair: Array, ties: Array) -> Array:
    """Return the timed exchange that fills the first tie, if each zone spreads it by capacity."""
    grid, fleet, units = market.grid, market.fleet, market.fleet.units
    plants = ~sheds_load(fleet) & ~np.isin(fleet.component, ["StorageUnit", "Store"])
    size = np.nan_to_num((fleet.capacity * fleet.rate).max(axis=0), posinf=0.0).clip(0)
    size = size * plants * (fleet.availability > 0).any(axis=0)
    size, total = total_by(size[units], fleet.bus[units], grid.bus_count), 0.0
    for area in np.unique(grid.area[grid.bus0[ties]]):
        sides = (zone == pair[:, None]) & (grid.area == area)
        key = np.where((sides @ size)[:, None] > 0, sides * size, sides)
        exported, imported = key / key.sum(axis=1, keepdims=True)
        own = np.flatnonzero(ties & (grid.area[grid.bus0] == area))
        flow = grid.shift_factors(own) @ (exported - imported)
        room = np.where(flow > 0, grid.upper[:, own], -grid.lower[:, own]).clip(0)
        total = total + ratio(room, np.abs(flow) * (np.abs(flow) > NO_FLOW), np.inf).min(axis=1)
    return np.asarray(total)


def _ratings(source: Source, market: Market) -> Array:
    grid, rating = market.grid, np.zeros(len(market.grid.name))
    for component in np.unique(grid.component):
        table, own = source[component], grid.component == component
        rating[own] = table.capacity()[table.static.index.get_indexer(grid.name[own])]
    return rating


def _stated(table: pd.DataFrame, names: Array, pairs: Array) -> Array:
    """Return the table's MW for each border, or NaN."""
    table = table.rename(index=_label, columns=_label).apply(pd.to_numeric).astype(float)
    if len(unknown := table.index.union(table.columns).difference(names)):
        raise InputError(
            f"<<transfer>> names {listed(unknown)}, which is no zone. "
            f"The zones are {listed(names, 20)}."
        )
    given = table.reindex(index=names, columns=names).to_numpy()
    unused = (given > 0) & ~np.eye(len(names), dtype=bool)
    unused[tuple(pairs)] = False
    if unused.any():
        first, second = names[np.argwhere(unused)[0]]
        warn(
            f"<<transfer>> gives a capacity from '{first}' to '{second}', which no line joins. "
            f"Such entries ({unused.sum():,} in all) are not used, and links between zones keep "
            "their own limits. Set them to 0, or leave them empty."
        )
    return given[tuple(pairs)]
