"""The audit's checks. Each returns how far something is off, from quantities and prices alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array, ratio, total_by
from pypsa_lmpu.market.reservoirs import unexplained_loss
from pypsa_lmpu.market.zones import scheduled_flows
from pypsa_lmpu.pricing import Clearing, Prices
from pypsa_lmpu.pricing.lmp import energy_part
from pypsa_lmpu.settlement.accounts import Accounts
from pypsa_lmpu.settlement.two_settlements import REAL_TIME, accounts_of

MW, MWH, PRICE, MONEY = "MW", "MWh", "per MWh", "currency"


class Violation(NamedTuple):
    """Amounts by (snapshot, item) that must not be positive."""

    check: str
    amount: Array
    items: Array
    unit: str


def outside(value: Array, lower: Array | float, upper: Array | float) -> Array:
    """Return how far values lie beyond their limits."""
    return np.maximum(lower - value, value - upper)


def _apart(reported: xr.DataArray, expected: Array) -> Array:
    """Return how far reported values are off. A unit that reaches no bus has no price: NaN."""
    values = reported.to_numpy()
    return np.where(np.isnan(values) & np.isnan(expected), 0.0, np.abs(values - expected))


def changes_if_called(clearing: Clearing) -> tuple[Array, Array]:
    """Return how far each level rises and falls, with the awards that share its ramp."""
    fleet, reserves, run = clearing.market.fleet, clearing.market.reserves, clearing.dispatch
    change = np.diff(run.level, axis=0, prepend=fleet.initial[None])
    if reserves is None or not reserves.products.shares_ramp.any():
        return change, -change
    rise, fall = ((run.reserve * each).sum(axis=1) for each in reserves.ramp_per_award(fleet.rate))
    return change + rise, fall - change


def physical(clearing: Clearing, data: xr.Dataset, margin: float) -> Iterator[Violation]:
    """Check equations (2) to (5), storage and relief."""
    market, run = clearing.market, clearing.dispatch
    grid, fleet, buses, store = market.grid, market.fleet, market.buses, market.fleet.reservoirs
    demand, level, size = data.demand.to_numpy(), run.level, np.abs(fleet.rate).max(axis=0)
    net = fleet.injection(level, len(buses)) + run.shortage - run.surplus - demand - run.line_losses
    yield Violation("demand is the network's", np.abs(demand - clearing.demand), buses.name, MW)
    unbalanced, beyond = (
        np.abs(net - run.flow @ grid.incidence),
        outside(run.flow, grid.lower, grid.upper),
    )
    flow = grid.flows(net, slice(None))
    if market.zoning is not None:  # its zones are checked in place of its electric grid
        flow = scheduled_flows(grid, market.fleet, market.zoning, net)
        unbalanced, beyond = (
            unbalanced * ~buses.electric,
            beyond.clip(0) * ~buses.electric[grid.bus0],
        )
    yield Violation("balance at each bus", unbalanced, buses.name, MW)
    yield Violation("losses", _apart(data.losses, clearing.losses), buses.market_names, MW)
    yield Violation("power flow", np.abs(run.flow - flow), grid.name, MW)
    yield Violation("flow limits", beyond, grid.name, MW)
    yield Violation(
        "capacity limits", size * outside(level, fleet.lower, fleet.upper), fleet.name, MW
    )

    rise, fall = changes_if_called(clearing)
    # A ramp may yield only so far as to bring the unit just inside its limits.
    too_fast_down = np.where(level < fleet.upper - margin, fall - fleet.ramp_down, 0.0)
    too_fast_up = np.where(level > fleet.lower + margin, rise - fleet.ramp_up, 0.0)
    too_fast = np.maximum(too_fast_down, too_fast_up)
    too_fast[0, np.isnan(fleet.initial)] = 0.0
    yield Violation("ramp limits", size * too_fast.clip(0), fleet.name, MW)

    relief = np.maximum(outside(run.shortage, 0.0, demand.clip(0)), -run.surplus)
    yield Violation("relief limits", relief, buses.name, MW)
    if len(store):
        names, lost = fleet.name[store.unit], unexplained_loss(fleet, level, run.energy)
        yield Violation("storage balance", outside(lost, 0.0, store.inflow.clip(0)), names, MWH)
        yield Violation("storage limits", outside(run.energy, store.lower, store.upper), names, MWH)


def optimality(
    clearing: Clearing, margin: float, relief: bool, after_outages: Array | float
) -> Iterator[Violation]:
    """Check that the LMP follows equation (6), and that no unit would move at its full price."""
    market, run = clearing.market, clearing.dispatch
    grid, fleet, level = market.grid, market.fleet, run.level
    energy = run.lmp + grid.congestion_component(run.congestion_price + after_outages)
    area = grid.area if market.zoning is None else market.zoning.copper_plates(grid).area
    apart = np.abs(energy - energy[:, np.unique(area, return_index=True)[1][area]])
    slack = np.where(run.congestion_price > 0, grid.upper - run.flow, run.flow - grid.lower)
    unearned = np.where(slack > margin, np.abs(run.congestion_price), 0.0)
    yield Violation("LMP spreads come from congestion", apart, market.buses.name, PRICE)
    yield Violation("only full branches are priced", unearned, grid.name, PRICE)

    rise, fall = changes_if_called(clearing)
    room = np.where(run.ramp_price > 0, fleet.ramp_up - rise, fleet.ramp_down - fall)
    unearned = np.where(room <= margin, 0.0, np.abs(run.ramp_price))
    yield Violation("only tight ramps are priced", unearned, fleet.name, PRICE)
    if relief:
        dearer, cheaper = run.lmp - market.shortage_price, -market.surplus_price - run.lmp
        gains = [
            np.where(run.shortage < clearing.demand - margin, dearer, 0.0),
            np.where(run.shortage > margin, -dearer, 0.0),
            np.where(run.surplus > margin, np.abs(cheaper), cheaper),
        ]
        yield Violation("relief is used where it pays", np.max(gains, 0), market.buses.name, PRICE)

    earned = Accounts(clearing).earnings(Prices(run.lmp)) - clearing.stored_energy_cost
    earned += run.next_ramp_price - run.ramp_price
    if market.reserves is not None:
        earned -= np.where(fleet.owner < 0, 0.0, run.headroom_price[:, fleet.owner]) * fleet.rate
    gain_up = np.where(
        level < fleet.upper - margin, earned - fleet.offers.marginal(level + margin), 0
    )
    gain_down = np.where(
        level > fleet.lower + margin, fleet.offers.marginal(level - margin) - earned, 0
    )
    gain = np.maximum(gain_up, gain_down)
    gain[:, fleet.ramped[fleet.owner[fleet.ramped] < 0]] = 0.0  # links' ramp prices are not kept
    if market.zoning is not None:  # nor does a link within a zone take part
        gain[:, fleet.links] *= market.zoning.leaving(fleet)[fleet.links]
    yield Violation("LMP supports the dispatch", gain, fleet.name, PRICE)


def settlement(
    clearing: Clearing, data: xr.Dataset, prices: dict[str, Prices]
) -> Iterator[Violation]:
    """Check that the reported offers and money follow from prices and quantities."""
    names, accounts = clearing.market.unit_labels, accounts_of(clearing)
    misstated = np.where(clearing.supplying, _apart(data.offer, clearing.offer), 0.0)
    misstated += data.supplying.to_numpy() != clearing.supplying
    yield Violation("offers are the network's", misstated, names, PRICE)
    energy = (1 + np.abs(clearing.output)) * clearing.market.clock.hours[:, None]
    of_units, of_links = accounts.production_costs()
    moved = 1 + np.abs(clearing.dispatch.level[:, clearing.market.fleet.links]).sum(axis=1)
    off_in_links = _apart(data.link_cost, of_links) / (moved * clearing.market.clock.hours)
    off = np.column_stack([_apart(data.production_cost, of_units) / energy, off_in_links])
    yield Violation("costs are the network's", off, np.append(names, "links"), PRICE)
    off = np.zeros(energy.shape)
    for rule, price in prices.items():
        settled, reported = accounts.settle(price), data.sel(rule=rule)
        off = np.maximum(off, _apart(reported.unit_price, settled.unit_price))
        money = {"revenue": settled.revenue, "make_whole": settled.make_whole, **settled.parts}
        for name, amount in money.items():
            off = np.maximum(off, _apart(reported[name], amount) / energy)
    yield Violation("settlement follows the prices", off, names, PRICE)
    buses, lmp, common = clearing.market.buses, clearing.dispatch.lmp, energy_part(clearing)
    off = _apart(data.lmp_energy, common) + _apart(data.lmp_congestion, lmp - common)
    yield Violation("the LMP is the sum of its parts", off, buses.name, PRICE)
    if "lmp" in prices:
        apart = np.abs(prices["lmp"].bus - lmp)
        yield Violation("the LMP rule pays the LMP", apart, buses.name, PRICE)


def theorem(clearing: Clearing, data: xr.Dataset, price: Array) -> Iterator[Violation]:
    """Check Theorem 1 on the prices reported for LMP+U, without its closed form."""
    market, run = clearing.market, clearing.dispatch
    buses, markets, adder = market.buses, market.buses.market_names, data.adder.to_numpy()
    count, unit_market = len(markets), market.unit_market
    shift = np.where(buses.electric, adder[:, buses.market], 0.0)
    yield Violation(
        "LMP+U keeps the LMP's spreads", np.abs(price - run.lmp - shift), buses.name, PRICE
    )

    covered, short = clearing.may_set_adder, run.shortage > clearing.tolerance
    above = np.where(
        covered, price[:, market.fleet.bus[market.fleet.units]] - clearing.offer, np.inf
    )
    above = np.hstack([above, np.where(short, price - market.shortage_price, np.inf)])
    group = np.concatenate([unit_market, buses.market])
    least = np.column_stack([above[:, group == m].min(axis=1) for m in range(count)])
    applies = (least != np.inf) & (clearing.net_demand > clearing.tolerance)
    room = np.where(applies, np.minimum(least, adder - clearing.least_adder), np.abs(adder))
    cap = np.inf if clearing.adder_cap is None else clearing.adder_cap
    covers = applies & ~(adder >= cap)
    lacking = np.where(covers, -least, 0.0) + (adder - cap).clip(0)
    yield Violation("LMP+U covers every offer", lacking, markets, PRICE)
    owed = data.get(REAL_TIME, data.make_whole).sel(rule="lmpu").to_numpy()
    owed = owed * (covered & covers[:, unit_market])
    yield Violation("LMP+U pays no make-whole", owed, market.unit_labels, MONEY)
    yield Violation("no lower adder would do", room, markets, PRICE)
    setter = pd.Index(market.unit_labels).get_indexer(data.adder_setter.to_numpy().ravel())
    setter = setter.reshape(adder.shape)
    of_shortage = np.where(short, price - market.shortage_price, np.inf).min(axis=1, keepdims=True)
    named = np.where(setter < 0, of_shortage, np.take_along_axis(above, setter, axis=1))
    misnamed = np.where(applies, named - least, 0.0) + (data.theorem_applies.to_numpy() != applies)
    yield Violation("the named unit sets the adder", misnamed, markets, PRICE)

    moved = market_surplus(clearing, data, price) - market_surplus(clearing, data, run.lmp)
    unpaid = clearing.losses + total_by(run.surplus, buses.market, count)
    off = ratio(np.abs(moved + adder * unpaid), 1 + np.abs(adder))
    yield Violation("LMP+U keeps the LMP's surplus", off, markets, MW)


def market_surplus(clearing: Clearing, data: xr.Dataset, price: Array) -> Array:
    """Return the hourly merchandising surplus by (snapshot, market)."""
    buses, fleet = clearing.market.buses, clearing.market.fleet
    supply = total_by(data.dispatch.to_numpy(), fleet.bus[fleet.units], len(buses))
    taken = data.demand.to_numpy() - clearing.dispatch.shortage - supply
    return total_by(price * taken, buses.market, len(buses.market_names))
