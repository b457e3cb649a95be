"""How far below a study's levels a firm target lies, so that a run can meet it."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.adapters.network.periods import whole_period
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.solution import Study
from pypsa_lmpu.market import Fleet
from pypsa_lmpu.market.arrays import Array, at, ratio, total_by

# Shares of the level: what a file's digits lose in a snapshot, and the most that is rounding.
ROUNDING, MOST_ROUNDING = 1e-11, 1e-5


def allowance(source: Source, fleet: Fleet, study: Study, shedders: Array) -> Array:
    """Return the MWh (snapshot, reservoir) that only rounding or shed load gave the study.

    `shedders` names the generators that shed load.
    """
    store, size = fleet.reservoirs, np.abs(study.energy).max(axis=0)
    owed = np.zeros(study.energy.shape)
    owed[1:] = np.abs(study.carried[1:] - at(store.keep, slice(1, None)) * study.energy[:-1])
    owed = np.where(owed <= MOST_ROUNDING * size, owed, 0.0) + ROUNDING * size
    owed += _shed_beside_stores(source, fleet, shedders, size)
    room, total = (study.energy - store.lower).clip(0), np.zeros(len(store))
    for t in range(len(owed)):
        owed[t] = total = np.minimum(total + owed[t], room[t])
    return owed


def _shed_beside_stores(source: Source, fleet: Fleet, shedders: Array, size: Array) -> Array:
    """Share the load shed at each bus among its Stores, whose power has no limit."""
    plants, buses = whole_period(source)["Generator"], len(source["Bus"])
    shed = np.nan_to_num(plants.stored("p")).clip(0) * plants.number("sign")
    shed = total_by(shed, np.where(np.isin(plants.names, shedders), plants.bus(), -1), buses)
    unit = fleet.reservoirs.unit
    bus, size = fleet.bus[unit], size * (fleet.component[unit] == "Store")
    share = ratio(size, np.bincount(bus, size, buses)[bus], 0.0)
    return shed[:, bus] * share * ratio(fleet.draw[:, unit], np.abs(fleet.rate[:, unit]), 0.0)
