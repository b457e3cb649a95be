"""The stored solution in a market's own terms: the known answer that a run is held against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.components.costs import CO2, fuel_price, in_period, storage_carrier
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.adapters.solved.solution import stored_branches, stored_levels
from pypsa_lmpu.adapters.solved.staleness import resized
from pypsa_lmpu.market import Fleet, Grid, Market
from pypsa_lmpu.market.arrays import Array, ratio, side_by_side, spread


@dataclass(frozen=True)
class Reference:
    """A study's solution over a source's snapshots, a row each."""

    source: Source
    market: Market
    level: Array
    energy: Array  # by reservoir; 0 for an energy budget
    flow: Array
    line_losses: Array  # by bus
    p_set: Array  # the demand that the study met, by load
    price: Array | None
    emission_rates: dict[str, Array]  # by carrier attribute: timed, for each MW of an activity

    @property
    def is_storage(self) -> Array:
        """Which reservoirs hold real energy, rather than count down a budget."""
        fleet = self.market.fleet
        return fleet.component[fleet.reservoirs.unit] != "Generator"

    @cached_property
    def resized(self) -> dict[str, Array]:
        """The names of the assets added or resized since the solve, by component."""
        tables = [self.source[c] for c in nominal_attrs if self.source[c]]
        return {t.component: t.names[which] for t in tables if (which := resized(t)).any()}

    def is_resized(self, component: Array, name: Array) -> Array:
        """Return which of these assets are among them."""
        found = np.zeros(len(name), bool)
        for kind, names in self.resized.items():
            found |= (component == kind) & np.isin(name, names)
        return found


def read_reference(source: Source, market: Market) -> Reference:
    """Return the stored solution of the source that the market was read from."""
    fleet, loads = market.fleet, source["Load"]
    unit = fleet.reservoirs.unit
    energy = np.zeros((len(source), len(unit)))
    for component, attr in (("StorageUnit", "state_of_charge"), ("Store", "e")):
        if (which := fleet.component[unit] == component).any():
            table = source[component]
            column = table.static.index.get_indexer(fleet.name[unit[which]])
            energy[:, which] = np.nan_to_num(table.stored(attr))[:, column]
    saved = source.n.c.loads.dynamic.p.shape[1] > 0
    p_set = np.nan_to_num(loads.stored("p")) if saved else spread(market.loads.p_set, len(source))
    price = np.nan_to_num(source["Bus"].stored("marginal_price")) if has_prices(source) else None
    flow, losses = _stored_flows(source, market.grid)
    level, rates = stored_levels(source, fleet), _emission_rates(source, fleet)
    return Reference(source, market, level, energy, flow, losses, p_set, price, rates)


def _stored_flows(source: Source, grid: Grid) -> tuple[Array, Array]:
    """Return the stored flows, and the losses that fall on each bus."""
    flow, loss, _ = stored_branches(source, grid.component, grid.name)
    # PyPSA adds a line's loss to the flows at its ends, and a transformer's only to its own table.
    table, which = source["Transformer"], grid.component == "Transformer"
    if table.varies("loss").any():
        own = table.stored("loss")[:, table.static.index.get_indexer(grid.name[which])]
        loss[:, which] = np.where(loss[:, which] == 0, np.nan_to_num(own), loss[:, which])
    return flow, loss @ abs(grid.incidence) / 2


def _emission_rates(source: Source, fleet: Fleet) -> dict[str, Array]:
    """Return what each activity emits, of CO2 and of all that is limited, as PyPSA counts it."""
    limits, carriers = source["GlobalConstraint"], source["Carrier"]
    limited = in_period(limits) & (limits.text("type") == "primary_energy")
    rates = {}
    for attribute in dict.fromkeys([CO2, *limits.text("carrier_attribute")[limited]]):
        if not carriers.flag(attribute).any():
            continue
        plants, each = source["Generator"], {attribute: 1.0}
        fuel = fuel_price(plants, each, plants.text("carrier")) * source.weighting("generators")
        efficiency = plants.timed("efficiency", nan=True, inf=True)
        parts = {"Generator": np.nan_to_num(ratio(fuel, efficiency, 0.0))}
        for kind, cyclic in (("Store", "e_cyclic"), ("StorageUnit", "cyclic_state_of_charge")):
            table = source[kind]
            parts[kind] = fuel_price(table, each, storage_carrier(table))[None] * ~table.flag(
                cyclic
            )
        activities, columns = [], []
        for kind, rate in parts.items():
            which = np.flatnonzero(fleet.component == kind)
            rate = rate[:, source[kind].static.index.get_indexer(fleet.name[which])]
            activities.append(which)
            columns.append(rate if kind == "Generator" else rate * fleet.draw[:, which])
        joined = side_by_side(columns)
        rates[attribute] = np.zeros((len(joined), len(fleet)))
        rates[attribute][:, np.concatenate(activities)] = joined
    return rates
