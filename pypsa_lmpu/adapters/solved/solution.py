"""The solution that PyPSA stored in a network."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.market import Fleet, Reservoirs
from pypsa_lmpu.market.arrays import Array, ratio, spread
from pypsa_lmpu.market.reservoirs import drawn, implied_energy_value

# Interior-point solves leave idle plants a little above zero: about this share of peak supply.
NOISE = 1e-5
# A stored solution that misses a limit by less than this share may only be noisy.
NOISY = 1e-3


@dataclass(frozen=True)
class Study:
    """A stored solution in the fleet's order."""

    solved: Array  # whether each snapshot has a solution at all
    level: Array
    energy: Array
    carried: Array  # into each snapshot, after standing loss
    price: Array | None
    energy_value: Array | None


def noise_level(source: Source) -> float:
    """Return the MW below which a stored output is taken as the solver's noise."""
    electric_supply = np.zeros(len(source))
    for component in ("Generator", "StorageUnit"):
        table = Source(source.n, source.rows, source.period)[component]
        output = np.nan_to_num(table.stored("p")) * table.number("sign")
        electric_supply += output.clip(0).sum(axis=1)
    return max(NOISE * electric_supply.max(), 1e-6)


def read_study(source: Source, fleet: Fleet, tolerance: float) -> Study:
    """Return the stored solution. Unsolved snapshots hold zeros."""
    count, store = len(source), fleet.reservoirs
    level = stored_levels(source, fleet)
    energy, spill = np.zeros((2, count, len(store)))
    saved_value = np.full(energy.shape, np.nan)
    for component, attr in (("StorageUnit", "state_of_charge"), ("Store", "e")):
        table, reservoir = source[component], fleet.component[store.unit] == component
        energy[:, reservoir] = np.nan_to_num(table.stored(attr))
        spill[:, reservoir] = np.nan_to_num(table.stored("spill")) * source.weighting("stores")
        saved_value[:, reservoir] = table.stored("mu_energy_balance", np.nan)
    used, is_budget = drawn(fleet, level), fleet.component[store.unit] == "Generator"
    energy = np.where(is_budget, store.initial - used.cumsum(axis=0), energy)
    carried = energy + used + spill - store.inflow

    price = value = None
    # Whether prices are the last solve's depends on all components, not only on those read here.
    if has_prices(Source(source.n, source.rows, source.period)):
        price = np.nan_to_num(source["Bus"].stored("marginal_price"), posinf=0.0, neginf=0.0)
        hours = spread(source.weighting("objective"), count)[:, 0]
        started = replace(fleet, reservoirs=replace(store, initial=carried[0]))
        # The saved dual includes any price on the stored emissions, which offers hold already.
        emission = ratio(fleet.offers.emission * hours[:, None], fleet.draw, 0.0)[:, store.unit]
        value = saved_value / source.period_weighting("objective") - emission
        if np.isnan(value).any():
            implied = implied_energy_value(started, hours, level, energy, price, tolerance)
            value = np.where(np.isnan(value), implied, value)
        value = np.where(is_budget, _of_binding_budgets(store, energy, value, tolerance), value)
    return Study(solved_snapshots(source), level, energy, carried, price, value)


def _of_binding_budgets(store: Reservoirs, energy: Array, value: Array, tolerance: float) -> Array:
    """Keep the value of a budget that binds. Any other margin of its unit is not the budget's."""
    margin = tolerance + 1e-4 * np.abs(store.initial - energy[-1])
    spent, owed = energy[-1] <= store.lower[-1] + margin, energy[-1] >= store.upper[-1] - margin
    return value.clip(np.where(owed, -np.inf, 0.0), np.where(spent, np.inf, 0.0))


def solved_snapshots(source: Source) -> Array:
    """Return which snapshots the stored solution covers; a solve may have taken only some."""
    whole = Source(source.n, source.rows, source.period)
    results = [("Bus", "marginal_price"), ("Generator", "p"), ("StorageUnit", "p"), ("Store", "p")]
    covered = [np.nan_to_num(whole[c].stored(attr)).any(axis=1) for c, attr in results]
    if len(whole["Load"]) or not has_prices(whole):  # with no demand, zeros can be the solution
        demand = whole["Load"].timed("p_set", nan=True, inf=True)
        covered.append(spread(demand == 0, len(source)).all(axis=1))
    return np.any(covered, axis=0) & whole.is_solved


def stored_levels(source: Source, fleet: Fleet) -> Array:
    """Return each activity's stored level."""
    level = np.zeros((len(source), len(fleet)))
    for component in set(fleet.component):
        table, activity = source[component], fleet.component == component
        level[:, activity] = _levels(table)[:, table.static.index.get_indexer(fleet.name[activity])]
    level[:, fleet.charging] -= source["StorageUnit"].stored("p")
    return np.nan_to_num(level)


def _levels(table: Table) -> Array:
    if table.component == "StorageUnit":
        return np.fmax(table.stored("p_dispatch"), table.stored("p").clip(0))
    if table.component in ("Line", "Transformer"):
        return (table.stored("p0") - table.stored("p1")) / 2
    return table.stored("p0" if table.component == "Link" else "p")


def stored_branches(source: Source, component: Array, name: Array) -> tuple[Array, Array, Array]:
    """Return the passive branches' flows, losses and shadow prices (NaN where not saved)."""
    flow, loss, shadow = np.zeros((3, len(source), len(name)))
    weight = source.weighting("objective") * source.period_weighting("objective")
    for kind in np.unique(component):
        table, branch = source[kind], component == kind
        column = table.static.index.get_indexer(name[branch])
        flow[:, branch] = _levels(table)[:, column]
        loss[:, branch] = (table.stored("p0") + table.stored("p1"))[:, column]
        saved = table.varies("mu_upper").any() or table.varies("mu_lower").any()
        upper, lower = (np.abs(table.stored(a))[:, column] for a in ("mu_upper", "mu_lower"))
        shadow[:, branch] = (upper - lower) / weight if saved else np.nan
    return flow, loss, shadow
