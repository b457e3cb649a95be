"""The value of stored energy: recovered from a solved study, and used to steer short windows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market.arrays import Array, at, compact, ratio, scaled, spread, total_by
from pypsa_lmpu.market.fleet import Fleet, Reservoirs
from pypsa_lmpu.market.market import Market


def implied_energy_value(
    fleet: Fleet, hours: Array, level: Array, energy: Array, price: Array, tolerance: float
) -> Array:
    """Return values of stored energy (snapshot, reservoir) under which a study is optimal.

    What a unit does bounds the value at each snapshot: one that discharges below its limit is
    marginal, and so on. Between snapshots the value can rise only if the reservoir is full and
    fall only if it is empty. A pass forward narrows the bounds; a pass backward picks from them.
    """
    store, count = fleet.reservoirs, len(hours)
    low, high = _bounds_from_dispatch(fleet, hours, level, energy, price, tolerance)
    span = np.where(np.isfinite(store.upper - store.lower), store.upper - store.lower, 0.0)
    margin = np.maximum(tolerance * hours[:, None], 1e-6 * span)
    full, empty = energy >= store.upper - margin, energy <= store.lower + margin
    keep, holding = spread(store.keep, count).clip(1e-9), spread(store.holding_cost, count)
    for t in range(1, count):
        floor = np.where(empty[t - 1], -np.inf, (low[t - 1] + holding[t - 1]) / keep[t])
        ceiling = np.where(full[t - 1], np.inf, (high[t - 1] + holding[t - 1]) / keep[t])
        low[t], high[t] = floor.clip(low[t], high[t]), ceiling.clip(low[t], high[t])
    value, later = np.empty_like(low), np.zeros(len(store))
    for t in reversed(range(count)):
        value[t] = (later - holding[t]).clip(low[t], high[t])
        later = keep[t] * value[t]
    return value


def _bounds_from_dispatch(
    fleet: Fleet, hours: Array, level: Array, energy: Array, price: Array, tolerance: float
) -> tuple[Array, Array]:
    store = fleet.reservoirs
    profit = fleet.rate * price[:, fleet.bus] - fleet.offers.marginal(level)
    break_even = ratio(profit * hours[:, None], fleet.draw + np.zeros(level.shape))
    slack = ratio(np.asarray(tolerance), np.abs(fleet.rate), np.inf)
    could_fall, could_rise = level > fleet.lower + slack, level < fleet.upper - slack
    # A ramp at its limit holds the unit in two snapshots, whatever its energy is worth.
    change = np.diff(level, axis=0, prepend=level[:1] * np.nan)
    rose, fell = np.abs(change - fleet.ramp_up) <= slack, np.abs(change + fleet.ramp_down) <= slack
    could_rise &= ~rose & ~np.roll(fell, -1, axis=0)
    could_fall &= ~fell & ~np.roll(rose, -1, axis=0)
    could_use_less = np.where(fleet.draw > 0, could_fall, could_rise) & (fleet.draw != 0)
    could_use_more = np.where(fleet.draw > 0, could_rise, could_fall) & (fleet.draw != 0)
    low, high = np.full(energy.shape, -np.inf), np.full(energy.shape, np.inf)
    for activity in fleet.drawing:
        reservoir, even = fleet.reservoir[activity], break_even[:, activity]
        np.maximum(
            low[:, reservoir], even, out=low[:, reservoir], where=could_use_more[:, activity]
        )
        np.minimum(
            high[:, reservoir], even, out=high[:, reservoir], where=could_use_less[:, activity]
        )
    spill, room = spilled(fleet, level, energy), tolerance * hours[:, None]
    low = np.where(spill < store.inflow - room, np.maximum(low, -store.spill_cost), low)
    high = np.where(spill > room, np.minimum(high, -store.spill_cost), high)
    # Noise can cross the bounds. The upper one is a discharging unit's own margin, so it stands.
    return np.minimum(low, high), high


def drawn(fleet: Fleet, level: Array) -> Array:
    """Return the MWh that the levels take from each reservoir."""
    return total_by(fleet.draw * level, fleet.reservoir, len(fleet.reservoirs))


def unexplained_loss(fleet: Fleet, level: Array, energy: Array) -> Array:
    """Return the MWh that left each reservoir other than by dispatch and standing loss."""
    store = fleet.reservoirs
    carried = np.vstack([store.initial, at(store.keep, slice(1, None)) * energy[:-1]])
    return carried + store.inflow - drawn(fleet, level) - energy


def spilled(fleet: Fleet, level: Array, energy: Array) -> Array:
    """Return the inflow that was let go."""
    return unexplained_loss(fleet, level, energy).clip(0, fleet.reservoirs.inflow.clip(0))


def room_ahead(room: Array) -> Array:
    """Return the least of a timed distance from a limit, from each snapshot to the last."""
    return np.minimum.accumulate(room[::-1], axis=0)[::-1]


def within_reach(fleet: Fleet, count: int) -> Reservoirs:
    """Narrow each reservoir's limits so that later ones stay reachable, however short the window.

    Every feasible plan for the whole run meets the narrower limits too.
    """
    store = fleet.reservoirs
    least_gain, most_gain = _gains(fleet)
    keep = store.keep.clip(1e-9)
    floor, ceiling = (store.lower - most_gain) / keep, (store.upper - least_gain) / keep
    later, earlier = slice(1, None), slice(0, count - 1)
    too_low, too_high = (
        at(floor, later) > at(store.lower, earlier),
        at(ceiling, later) < at(store.upper, earlier),
    )
    if not (too_low.any() or too_high.any()):
        return store
    lower, upper = spread(store.lower, count), spread(store.upper, count)
    for t in reversed(range(1, count)):
        floor = ((lower[t] - at(most_gain, t)) / at(keep, t)).clip(lower[t - 1], upper[t - 1])
        ceiling = ((upper[t] - at(least_gain, t)) / at(keep, t)).clip(floor, upper[t - 1])
        lower[t - 1], upper[t - 1] = floor, ceiling
    return replace(store, lower=compact(lower), upper=compact(upper))


def as_connected(market: Market) -> Fleet:
    """Return the fleet with each Store's power limited to what the rest of its area can move."""
    fleet, ports, area = market.fleet, market.fleet.ports, market.grid.area
    is_store, count = fleet.component == "Store", market.grid.area_count
    ends = (scaled(ports.rate, limit[:, ports.activity]) for limit in (fleet.lower, fleet.upper))
    moved = np.array(np.broadcast_arrays(*ends, np.zeros(1))).clip(-1e30, 1e30)
    others = np.where(is_store[ports.activity], -1, area[ports.bus])
    demand = total_by(market.demand(market.loads.p_set), area, count)
    supply = total_by(moved.max(axis=0), others, count) - demand.clip(max=0)
    use = demand.clip(0) - total_by(moved.min(axis=0), others, count)
    own = area[fleet.bus]
    alone = is_store & (np.bincount(own[is_store], minlength=count)[own] == 1)
    alone &= (fleet.rate > 0).all(axis=0)
    least, most = (ratio(each[:, own], fleet.rate, 0.0) for each in (-supply, use))
    return replace(
        fleet,
        lower=np.where(alone, np.maximum(fleet.lower, least), fleet.lower),
        upper=np.where(alone, np.minimum(fleet.upper, most), fleet.upper),
    )


def with_earlier_limits(market: Market, first: Array) -> Reservoirs:
    """Narrow the limits at the end of each step, by those that held within the step."""
    store, count = market.fleet.reservoirs, len(market.clock)
    if not store.limits_vary:
        return store
    least_gain, most_gain = _gains(as_connected(market))
    lower, upper = spread(store.lower, count), spread(store.upper, count)
    for t in np.setdiff1d(np.arange(count), first):
        keep = at(store.keep, t)
        lower[t] = (keep * lower[t - 1] + at(least_gain, t)).clip(lower[t], upper[t])
        upper[t] = (keep * upper[t - 1] + at(most_gain, t)).clip(lower[t], upper[t])
    return replace(store, lower=compact(lower), upper=compact(upper))


def cannot_start(fleet: Fleet) -> Array:
    """Return which reservoirs cannot get from their initial level into their first limits."""
    store, (least_gain, most_gain) = fleet.reservoirs, _gains(fleet)
    too_low = store.lower[0] - store.initial - most_gain[0]
    too_high = store.initial + least_gain[0] - store.upper[0]
    return np.maximum(too_low, too_high) > 1e-4 * (1 + np.abs(store.initial))


def _gains(fleet: Fleet) -> tuple[Array, Array]:
    """Return the least and the most MWh that each reservoir can gain in a snapshot."""
    store = fleet.reservoirs
    draw = np.where(fleet.draw == 0, np.nan, fleet.draw)
    ends = np.nan_to_num(np.broadcast_arrays(draw * fleet.lower, draw * fleet.upper), nan=0.0)
    least, most = (
        total_by(drawn_.clip(-1e30, 1e30), fleet.reservoir, len(store))
        for drawn_ in (ends.min(axis=0), ends.max(axis=0))
    )
    return store.inflow.clip(max=0) - most, store.inflow - least
