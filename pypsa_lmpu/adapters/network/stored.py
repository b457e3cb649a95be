"""A solved network as a market with its dispatch, for pricing with no new solve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.edits import warn_of_resized
from pypsa_lmpu.adapters.network.market import (
    Reading,
    read_market,
    read_storage_study,
    within_period,
)
from pypsa_lmpu.adapters.network.schedule import fix_commitment
from pypsa_lmpu.adapters.network.study import solved_snapshots, stored_branches, stored_levels
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.errors import InputError, listed, warn
from pypsa_lmpu.market import Grid, Market
from pypsa_lmpu.market.arrays import Array, compact, ratio


def read_solution(
    source: Source, reading: Reading, tolerance: float
) -> tuple[Market, dict[str, Array]]:
    """Return the market, and the stored solution under the names of `Dispatch`."""
    _check_solved(source)
    source = fix_commitment(source, len(source), None, {})
    market = read_market(source, reading)
    fleet, grid, store = market.fleet, market.grid, market.fleet.reservoirs
    energy = value = np.zeros((len(source), 0))
    if len(store):
        study, rows = (
            read_storage_study(source, market, reading, tolerance)[2],
            within_period(source),
        )
        assert study.energy_value is not None
        energy, value = study.energy[rows], study.energy_value[rows]
        store = replace(store, initial=study.carried[rows.start])
    initial = fleet.initial if source.rows.start == 0 else np.full(len(fleet), np.nan)
    market = replace(market, fleet=replace(fleet, reservoirs=store, initial=initial))

    level, price = (
        stored_levels(source, fleet),
        np.nan_to_num(source["Bus"].stored("marginal_price")),
    )
    flow, line_losses, shadow = stored_flows(source, grid)
    supply = fleet.injection(level, len(market.buses)) - flow @ grid.incidence - line_losses
    _check_balance(market, supply, tolerance)
    _check_prices(source, market, level, price, tolerance)
    warn_of_resized(source)
    if any(source[c].flag(f"{attr}_extendable").any() for c, attr in nominal_attrs.items()):
        warn(
            "These are the prices of a capacity-expansion solve. Their scarcity rents pay for "
            "capacity, and a negative adder removes them; adder_floor=0 forbids that."
        )
    unknown = np.full(level.shape, np.nan)
    return market, {
        "level": level,
        "energy": energy,
        "energy_value": value,
        "shortage": np.zeros(price.shape),
        "surplus": np.zeros(price.shape),
        "lmp": price,
        "flow": flow,
        "congestion_price": shadow,
        "ramp_price": unknown,
        "next_ramp_price": unknown.copy(),
        "line_losses": compact(line_losses),
    }


def stored_flows(source: Source, grid: Grid) -> tuple[Array, Array, Array]:
    """Return the stored flows, the losses that fall on each bus, and the flows' shadow prices."""
    flow, loss, shadow = stored_branches(source, grid.component, grid.name)
    # PyPSA adds a line's loss to the flows at its ends, and a transformer's only to its own table.
    table, which = source["Transformer"], grid.component == "Transformer"
    if table.varies("loss").any():
        own = table.stored("loss")[:, table.static.index.get_indexer(grid.name[which])]
        loss[:, which] = np.where(loss[:, which] == 0, np.nan_to_num(own), loss[:, which])
    return flow, loss @ abs(grid.incidence) / 2, shadow


def _check_solved(source: Source) -> None:
    if not source.is_solved:
        raise InputError(
            "The network holds no solution to price. Run n.optimize() first, or dispatch it with "
            "n.lmpu.optimize_rolling()."
        )
    if not source.has_prices:
        raise InputError(
            "The solution holds no marginal prices, as after a MILP (committable or modular "
            "units). n.lmpu.optimize_rolling() keeps its commitment and finds prices."
        )
    if not (solved := solved_snapshots(source)).all():
        raise InputError(
            f"The solution does not cover snapshot {listed(source.snapshots[~solved], 3)}. "
            "Pass the solved ones as snapshots=."
        )


def _check_balance(market: Market, supply: Array, tolerance: float) -> None:
    gap = np.abs(supply - market.demand(market.loads.p_set))
    if not gap.max() <= max(10 * tolerance, 1e-3):
        time, bus = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            f"The stored solution misses the demand at bus '{market.buses.name[bus]}' by "
            f"{gap.max():,.4g} MW at snapshot {market.clock.snapshots[time]}. The network has "
            "changed since it was solved: run n.optimize() again."
        )


def _check_prices(
    source: Source, market: Market, level: Array, price: Array, tolerance: float
) -> None:
    """Compare prices with the offers of generators that were free to move either way."""
    fleet = market.fleet
    room = ratio(np.asarray(10 * tolerance), np.abs(fleet.rate), np.inf)
    plain = (fleet.component == "Generator") & (fleet.reservoir < 0)
    plain[np.concatenate([fleet.ramped, fleet.offers.steps.activity])] = False
    plain[np.flatnonzero(source["Generator"].flag("committable"))] = False
    marginal = plain & (level > fleet.lower + room) & (level < fleet.upper - room)
    offer = ratio(fleet.offers.linear, fleet.rate)
    apart = marginal & (np.abs(price[:, fleet.bus] - offer) > 0.5 + 0.02 * np.abs(offer))
    if not apart.any():
        return
    names = listed(fleet.name[apart.any(axis=0)], 3)
    found = f"The stored prices differ from the offers of the marginal Generator {names}"
    if " - Scenario '" in source.n.name:
        raise InputError(
            f"{found}: PyPSA weights a scenario's prices by its probability. "
            "Call price(scenario=...) on the stochastic network itself."
        )
    warn(
        f"{found}. Costs have changed since the solve, or it had constraints that the network "
        "does not hold. The adder takes up the difference."
    )
