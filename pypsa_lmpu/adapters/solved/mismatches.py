"""Where a stored solution does not fit the market as read. Each is by (snapshot, item)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.tables import COMMITTABLE
from pypsa_lmpu.adapters.solved.reference import Reference
from pypsa_lmpu.adapters.solved.solution import NOISY
from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.market.reservoirs import unexplained_loss

# Two prices agree within this much per MWh, plus this share of their size.
PRICE_GAP, PRICE_SHARE = 0.5, 0.02
# Offers that miss the stored prices matter once moving would earn this share of the turnover.
MATERIAL = 1e-4


def _above(amount: Array, margin: Array | float) -> Array:
    return np.where(amount <= margin, 0.0, amount)


def imbalance(study: Reference, margin: float) -> Array:
    """Return the MW by which each bus misses the study's own demand."""
    market = study.market
    supply = market.fleet.injection(study.level, len(market.buses)) - study.line_losses
    gap = supply - study.flow @ market.grid.incidence - market.demand(study.p_set)
    return _above(np.abs(gap), margin)


def stray_flow(study: Reference, margin: float) -> Array:
    """Return the MW by which each branch's flow is not the power flow of the same injections."""
    grid = study.market.grid
    if not len(grid.name):
        return study.flow
    gap = study.flow - grid.flows(study.flow @ grid.incidence, slice(None))
    return _above(np.abs(gap), margin + NOISY * np.abs(study.flow))


def overload(study: Reference, margin: float) -> Array:
    """Return the MW by which each branch is over its limit."""
    grid, flow = study.market.grid, study.flow
    return _above(np.maximum(flow - grid.upper, grid.lower - flow), margin + NOISY * np.abs(flow))


def beyond_limits(study: Reference, margin: float) -> Array:
    """Return the MW by which each activity is outside its limits."""
    fleet, level = study.market.fleet, study.level
    outside = np.maximum(level - fleet.upper, fleet.lower - level).clip(0)
    return _above(outside * np.abs(fleet.rate), margin)


def too_fast(study: Reference, margin: float) -> tuple[Array, Array]:
    """Return the MW by which each activity breaks its ramps up, and down."""
    fleet = study.market.fleet
    change = np.diff(study.level, axis=0, prepend=fleet.initial[None])
    up, down = (
        _above(np.fmax(excess, 0.0) * np.abs(fleet.rate), margin)
        for excess in (change - fleet.ramp_up, -change - fleet.ramp_down)
    )
    return up, down


def energy_jump(study: Reference, margin: float) -> Array:
    """Return the MWh by which each store's level does not follow from its dispatch."""
    fleet, hours = study.market.fleet, study.market.clock.hours
    if not len(fleet.reservoirs):
        return study.energy
    lost = unexplained_loss(fleet, study.level, study.energy)
    jump = np.maximum(-lost, lost - fleet.reservoirs.inflow.clip(0)) * study.is_storage
    return _above(jump, margin * max(hours.max(), 1) + NOISY * np.abs(study.energy).max(axis=0))


class Mispriced(NamedTuple):
    """Where an activity would have moved at the stored prices."""

    gap: Array  # per MWh: what it earned less its offer; 0 where it would not have moved
    gain: Array  # the money that it would have made by moving


def mispriced(study: Reference, margin: float) -> Mispriced:
    """Hold the stored prices against the offers of all that was free to move."""
    source, fleet, level, price = study.source, study.market.fleet, study.level, study.price
    assert price is not None
    up, down = fleet.upper - level, level - fleet.lower
    if len(ramped := fleet.ramped):
        change = np.diff(level[:, ramped], axis=0, prepend=fleet.initial[None, ramped])
        rise, fall = fleet.ramp_up[:, ramped] - change, fleet.ramp_down[:, ramped] + change
        # Beyond the snapshots read, a ramp may have been tight.
        edge = np.inf if source.rows.stop == source.period_rows.stop else 0.0
        if source.rows.start > source.period_rows.start:
            rise[0] = fall[0] = 0.0
        for room, into, out_of in ((up, rise, fall), (down, fall, rise)):
            later = np.vstack([out_of[1:], np.full(len(ramped), edge)])
            room[:, ramped] = np.fmin(room[:, ramped], np.fmin(into, later))
    free = np.isin(fleet.component, COMMITTABLE) & (fleet.reservoir < 0)
    free &= ~study.is_resized(fleet.component, fleet.name)
    for component in COMMITTABLE:
        if (committable := source[component].flag("committable")).any():
            named = np.isin(fleet.name, source[component].names[committable])
            free &= ~(named & (fleet.component == component))

    size = np.abs(fleet.rate)
    step, offers = ratio(np.asarray(margin), size, 0.0), fleet.offers
    own, side = fleet.rate * price[:, fleet.bus], fleet.side_earnings(price)
    earned = own + side - 2 * offers.quadratic * level
    agreed = PRICE_GAP * size + PRICE_SHARE * np.maximum(np.abs(own), np.abs(side))
    kinked = replace(offers, quadratic=np.zeros((1, len(fleet))))
    most = ratio(np.abs(level * size).max(), size, 0.0)  # for room without end
    gap, gain = np.zeros((2, *level.shape))
    for room, sense in ((up, 1), (down, -1)):
        profit = earned - kinked.marginal(level + sense * step)
        moves = free & (size > 0) & (room > step) & (sense * profit > agreed)
        gap = np.where(moves, ratio(profit, size, 0.0), gap)
        gain = np.where(moves, np.abs(profit) * np.minimum(room, most).clip(0), gain)
    return Mispriced(gap, gain * study.market.clock.hours[:, None])


def is_material(study: Reference, gain: Array) -> bool:
    """Return whether the money that units forwent is more than a solver's noise."""
    assert study.price is not None
    fleet, hours = study.market.fleet, study.market.clock.hours
    turnover = hours @ np.abs(study.level * fleet.rate * study.price[:, fleet.bus]).sum(axis=1)
    return bool(gain.sum() > MATERIAL * turnover)


def unexplained_spread(study: Reference, margin: float, exempt: Array) -> Array:
    """Return by how much each bus's price departs from its neighbours', with no full branch at it.

    By equation (6), such a price is their mean weighted by susceptance. `exempt` branches count as
    full.
    """
    grid, flow, price = study.market.grid, study.flow, study.price
    assert price is not None
    near = margin + 10 * NOISY * np.abs(flow)
    full = exempt | (flow > grid.upper - near) | (flow < grid.lower + near)
    ends = abs(grid.incidence)
    pull = ((price[:, grid.bus0] - price[:, grid.bus1]) * grid.susceptance) @ grid.incidence
    apart = np.abs(ratio(pull, np.abs(grid.susceptance) @ ends, 0.0)) * (full @ ends == 0)
    return _above(apart, PRICE_GAP + NOISY * np.abs(price))
