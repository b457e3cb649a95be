"""The stored energy that a solved study had to spare, and that steering must leave alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.periods import whole_period
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.solution import Study
from pypsa_lmpu.market import Fleet
from pypsa_lmpu.market.arrays import Array, ratio, scaled
from pypsa_lmpu.market.reservoirs import drawn, room_ahead

# A recovered value below this share of the prices at its bus is a solver's noise.
WORTHLESS = 1e-4


class Spare(NamedTuple):
    """By (snapshot, reservoir): a level from which the rest of the study's plan just fits."""

    level: Array
    at_least: Array  # it is the least such level, and more energy has no worth
    at_most: Array  # it is the greatest


def spare_energy(source: Source, fleet: Fleet, study: Study, value: Array, cyclic: Array) -> Spare:
    """Find where energy has no worth. `value` is NaN where the study holds no prices."""
    store, solved = fleet.reservoirs, study.solved[:, None]
    is_budget = fleet.component[store.unit] == "Generator"
    used = drawn(fleet, study.level)
    margin = 1e-6 * (1 + np.abs(used).sum(axis=0))
    below = np.where(solved, study.energy - store.lower, np.inf)
    below[-1] -= _needed_later(source, fleet, study)
    above = np.where(solved, store.upper - study.energy, np.inf)
    below, above = room_ahead(below).clip(0), room_ahead(above).clip(0)

    if study.price is None:
        # Nobody refills what has no worth, unless a constraint that the network lacks asks for it.
        worthless = (used >= -margin).all(axis=0) & (store.holding_cost == 0).all(axis=0)
    else:
        price = np.abs(study.price[:, fleet.bus[store.unit]]).mean(axis=0)
        worthless = np.abs(value) <= WORTHLESS * price + 1e-6
    free = solved & ~cyclic & worthless
    # A window has one target a reservoir, so it guards the nearer limit. Storage that is never
    # filled has none above.
    fills = is_budget | (used < -margin).any(axis=0) & (used <= margin).all(axis=0)
    at_most = free & fills & (above < below) & (is_budget | (above > margin))
    at_least = free & ~at_most & (below > margin)
    level = np.where(at_most, study.energy + above, study.energy - below)
    return Spare(level, at_least, at_most)


def _needed_later(source: Source, fleet: Fleet, study: Study) -> Array:
    """Return the MWh that the later investment periods take from what this one leaves."""
    store, rows = fleet.reservoirs, slice(source.rows.stop, len(source.n.snapshots))
    needed = np.zeros(len(store))
    if rows.start == rows.stop:
        return needed
    later = Source(source.n, rows, source.period)
    for component, attr in (("StorageUnit", "state_of_charge"), ("Store", "e")):
        table, which = later[component], fleet.component[store.unit] == component
        taken = study.energy[-1, which] - np.nan_to_num(table.stored(attr)).min(axis=0)
        needed[which] = taken.clip(0) * ~table.flag(f"{attr}_initial_per_period")
    return needed


def spread_of_fuel_price(source: Source, fleet: Fleet, study: Study) -> Array:
    """Return how far, as a share, each Store's price strays from an offer at its own bus.

    Only a generator with capacity to spare counts. Where the share is about 0, fuel is on sale at
    one price throughout, and the Store limits nothing.
    """
    store = fleet.reservoirs
    is_store = fleet.component[store.unit] == "Store"
    if study.price is None or not is_store.any():
        return np.full(len(store), np.inf)
    plants = whole_period(source)["Generator"]
    output, bus = np.nan_to_num(plants.stored("p")), plants.bus()
    spare = scaled(plants.timed("p_max_pu", inf=True), plants.capacity()) - output
    offer = plants.timed("marginal_cost") / plants.number("sign")
    apart = ratio(np.abs(study.price[:, bus] - offer), np.abs(offer), np.inf)
    sells = spare.sum(axis=0) > output.sum(axis=0)
    sells &= ~np.isfinite(plants.number("e_sum_max", nan=True, inf=True))
    at_bus = np.full(study.price.shape[1], np.inf)
    np.minimum.at(at_bus, bus[sells], apart[study.solved].max(axis=0)[sells])
    return np.where(is_store, at_bus[fleet.bus[store.unit]], np.inf)
