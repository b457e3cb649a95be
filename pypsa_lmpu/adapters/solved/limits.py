"""Limits on emissions over the whole horizon, and the prices that stand for them in a window."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.components.costs import (
    CO2,
    fuel_price,
    generator_emission_cost,
    in_period,
    read_costs,
    storage_carrier,
)
from pypsa_lmpu.adapters.network.periods import every_period, whole_period
from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.adapters.solved.solution import NOISY, noise_level
from pypsa_lmpu.market.arrays import Array, ratio, scaled
from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import warn

# A limit this close may bind: earlier versions of PyPSA counted emissions a little differently.
NEAR = 0.01
# Marginal units agree on a shadow price when this share of them is within 1% of their median.
AGREED = 0.9


class Limit(NamedTuple):
    """A `primary_energy` constraint, and what the stored solution tells of it."""

    name: str
    attribute: str
    constant: float
    emitted: float  # NaN without a solution
    broken: bool
    price: float  # NaN where nothing tells
    doubtful: bool  # it binds, its price was not saved, and marginal units do not agree on one


def emission_prices(source: Source, co2_price: float | None) -> dict[str, float]:
    """Return the price of each carrier attribute that a global constraint or the user prices."""
    if co2_price is not None:
        check_number("co2_price", co2_price)
    limits, table = _in_force(source, co2_price), source["GlobalConstraint"]
    table.refuse(
        np.isin(table.names, [limit.name for limit in limits if np.isnan(limit.price)]),
        "a limit over the whole horizon enters each window as its shadow price, and the network "
        "holds none. Run <<n.optimize()>> first (a linear solve), or pass <<co2_price=>> for a "
        "CO2 limit.",
    )
    prices = {} if co2_price is None else {CO2: co2_price}
    for limit in limits:
        if limit.price:
            prices[limit.attribute] = prices.get(limit.attribute, 0.0) + limit.price
    return prices


def study_prices(source: Source, co2_price: float | None) -> dict[str, float]:
    """Return the prices that explain the stored dispatch; the user's where it holds none."""
    known = has_prices(source) and not any(np.isnan(each.price) for each in read_limits(source))
    return emission_prices(source, None if known else co2_price)


def warn_of_limits(source: Source, co2_price: float | None) -> None:
    """Warn of the limits whose price in the offers may not be their own."""
    for limit in _in_force(source, co2_price):
        if limit.broken:
            warn(
                f"The stored dispatch emits {limit.emitted:,.0f} against GlobalConstraint "
                f"'{limit.name}' of {limit.constant:,.0f}, so the shadow price in the offers is "
                "not this limit's. Run <<n.optimize()>> again, or pass <<co2_price=>>."
            )
        elif limit.doubtful:
            warn(
                f"GlobalConstraint '{limit.name}' binds at {limit.constant:,.0f}, but its shadow "
                "price was not saved, and the stored prices do not pin it down. The offers hold "
                f"{limit.price:,.4g} per unit of {limit.attribute}. Run <<n.optimize()>> again, "
                "or pass <<co2_price=>>."
            )


def _in_force(source: Source, co2_price: float | None) -> list[Limit]:
    """Return the limits that the user's own price does not replace."""
    return [each for each in read_limits(source) if co2_price is None or each.attribute != CO2]


def read_limits(source: Source) -> list[Limit]:
    """Return the emission limits that apply to the source's period."""
    table = source["GlobalConstraint"]
    applies = np.flatnonzero(in_period(table) & (table.text("type") == "primary_energy"))
    if not len(applies):
        return []
    attribute, sense = table.text("carrier_attribute"), table.text("sense")
    mu = table.number("mu", nan=True) + (0.0 if has_prices(source) else np.nan)
    # The sign of a stored dual has changed between PyPSA's versions; its size has not.
    saved = np.select([sense == "<=", sense == ">="], [np.abs(mu), -np.abs(mu)], -mu)
    saved = saved * source.period_weighting("years") / source.period_weighting("objective")
    limits: dict[int, Limit] = {}
    unpriced = {}
    for index in applies.tolist():
        constant, periods = table.number("constant", inf=True)[index], _periods(table, index)
        limit = Limit(table.names[index], attribute[index], constant, np.nan, False, 0.0, False)
        if source.is_solved:
            each = np.concatenate([stored_emissions(p, limit.attribute) for p in periods])
            over = (each.sum() - constant) / (1 + np.abs(each).sum())
            room = {"<=": -over, ">=": over}.get(sense[index], 0.0)
            limit = limit._replace(emitted=each.sum(), broken=sense[index] != ">=" and over > NOISY)
        else:
            most = sum(_most_emissions(period, limit.attribute) for period in periods)
            room = np.inf if sense[index] == "<=" and most <= constant else 0.0
        if abs(saved[index]) > 0:
            limit = limit._replace(price=saved[index])
        elif room <= NEAR:
            unpriced[index] = room
        limits[index] = limit

    # The tightest comes first, so that of two limits on one attribute it gets the price.
    for index in sorted(unpriced, key=lambda index: (unpriced[index], table.names[index])):
        limit, binds = limits[index], unpriced[index] <= NOISY
        price, agreed = _implied_price(source, limit.attribute, list(limits.values()))
        price = {"<=": np.maximum(price, 0), ">=": np.minimum(price, 0)}.get(sense[index], price)
        if not (binds or agreed):
            price = 0.0
        elif np.isnan(price):
            price = saved[index]
        limits[index] = limit._replace(price=price, doubtful=binds and not agreed)
    return list(limits.values())


def _periods(table: Table, index: int) -> list[Source]:
    """Return the whole periods that a limit adds up."""
    source = table.source
    if np.isnan(table.number("investment_period", nan=True)[index]):
        return list(every_period(source))
    return [whole_period(source)]


def _emitting_storage(period: Source, attribute: str) -> Iterator[tuple[Table, Array]]:
    """Yield each kind of storage, and what a MWh that it gives up counts."""
    for component, cyclic in (("Store", "e_cyclic"), ("StorageUnit", "cyclic_state_of_charge")):
        table = period[component]
        rate = fuel_price(table, {attribute: 1.0}, storage_carrier(table))
        yield table, rate * ~table.flag(cyclic)


def _by_output(plants: Table, attribute: str, output: Array) -> Array:
    """Return what each generator emits with an output by snapshot."""
    rate = fuel_price(plants, {attribute: 1.0}, plants.text("carrier"))
    rate = np.nan_to_num(ratio(rate, plants.timed("efficiency", nan=True, inf=True), 0.0))
    weighted = scaled(rate, output) * plants.source.weighting("generators")
    return np.broadcast_to(weighted, (len(plants.source), len(plants))).sum(axis=0)


def stored_emissions(period: Source, attribute: str) -> Array:
    """Return what each generator and each non-cyclic store emitted in the stored solution."""
    plants = period["Generator"]
    emitted = [_by_output(plants, attribute, np.nan_to_num(plants.stored("p")))]
    for table, rate in _emitting_storage(period, attribute):
        net = np.nan_to_num(table.stored("p"))
        if table.component == "StorageUnit" and rate.any():
            out = np.fmax(table.stored("p_dispatch"), net.clip(0))
            stored = (out - net) * table.timed("efficiency_store")
            net = ratio(out, table.timed("efficiency_dispatch"), 0.0) - stored
        emitted.append(rate * (net * period.weighting("stores")).sum(axis=0))
    return np.concatenate(emitted) * period.period_weighting("years")


def _most_emissions(period: Source, attribute: str) -> float:
    """Return a bound on what any dispatch can emit."""
    plants = period["Generator"]
    ends = [
        _by_output(plants, attribute, scaled(plants.timed(attr, inf=True), plants.capacity()))
        for attr in ("p_min_pu", "p_max_pu")
    ]
    most = np.maximum(*ends).clip(0).sum()
    for table, rate in _emitting_storage(period, attribute):
        if table.component == "Store":
            size = table.timed("e_max_pu", inf=True) - table.timed("e_min_pu", inf=True).clip(max=0)
            start = table.number("e_initial")
        else:
            size = table.number("max_hours", inf=True)[None]
            start = table.number("state_of_charge_initial")
        swing = scaled(np.abs(size).max(axis=0), table.capacity()) + np.abs(start)
        most += scaled(np.abs(rate), swing).sum()
    years = period.n.investment_period_weightings.years.get(period.period, 1.0)
    return float(most * max(years, 1.0))


def _implied_price(source: Source, attribute: str, limits: list[Limit]) -> tuple[float, bool]:
    """Return the price at which the marginal emitters break even, and whether they agree on it."""
    if not has_prices(source):
        return np.nan, False
    period = whole_period(source)
    known: dict[str, float] = {}
    for limit in limits:
        known[limit.attribute] = known.get(limit.attribute, 0.0) + np.nan_to_num(limit.price)
    found = np.concatenate(
        [_of_generators(period, attribute, known), _of_stores(period, attribute, known)]
    )
    if not len(found := found[np.isfinite(found)]):
        return np.nan, False
    price = float(np.median(found))
    agreed = np.mean(np.abs(found - price) <= 0.01 * abs(price) + 0.01) >= AGREED
    return (price if abs(price) > 0.01 else 0.0), bool(agreed)


def _of_generators(period: Source, attribute: str, known: dict[str, float]) -> Array:
    """Return the price that each emitter implies wherever it was free to move either way."""
    plants = period["Generator"]
    output, capacity, sign = plants.stored("p"), plants.capacity(), plants.number("sign")
    room, cost = 10 * noise_level(period) / np.abs(sign).clip(1e-9), read_costs(plants)
    status = np.where(plants.flag("committable"), plants.stored("status", 1.0), 1.0)
    lower, upper = (scaled(plants.timed(a, inf=True), capacity) for a in ("p_min_pu", "p_max_pu"))
    free = (output > lower + room) & (output < upper - room) & (status > 1 - 1e-6)
    free &= np.isnan(plants.timed("p_set", nan=True))
    free &= np.array([kinks is None for kinks in cost.kinks], bool)
    change = np.diff(output, axis=0, prepend=np.nan_to_num(plants.number("p_init", nan=True))[None])
    for attr, direction in (("ramp_limit_up", 1), ("ramp_limit_down", -1)):
        ramp = scaled(plants.timed(attr, nan=True, inf=True), capacity)
        held = np.abs(direction * change - ramp) <= room
        free &= ~held & ~np.roll(held, -1, axis=0)
    total = (output * period.weighting("generators")).sum(axis=0)
    for attr in ("e_sum_min", "e_sum_max"):
        free &= ~np.isclose(total, plants.number(attr, nan=True, inf=True), rtol=NOISY)
    offer = cost.linear + 2 * cost.quadratic * output + generator_emission_cost(plants, known)
    margin = sign * period["Bus"].stored("marginal_price")[:, plants.bus()] - offer
    return ratio(margin, generator_emission_cost(plants, {attribute: 1.0}))[free]


def _of_stores(period: Source, attribute: str, known: dict[str, float]) -> Array:
    """Return the price that each counted Store implies if it ends clear of its own limits."""
    stores, rate = next(_emitting_storage(period, attribute))
    if not rate.any():
        return np.zeros(0)
    level, capacity = stores.stored("e")[-1], stores.capacity()
    lower, upper = (
        scaled(stores.timed(a, inf=True)[-1], capacity) for a in ("e_min_pu", "e_max_pu")
    )
    room = 1e-6 * (1 + np.abs(level))
    price = stores.number("sign") * period["Bus"].stored("marginal_price")[-1, stores.bus()]
    hours = (period.weighting("objective") / period.weighting("stores"))[-1]
    value = (price - stores.timed("marginal_cost")[-1]) * hours
    value -= fuel_price(stores, known, storage_carrier(stores))
    return ratio(value, rate)[(level > lower + room) & (level < upper - room)]
