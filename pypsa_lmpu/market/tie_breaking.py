"""Holding a run to a study's emissions where the shadow price of their limit makes offers tie.

At that price a clean and a dirty unit often cost the same, so a window may run either. Their
offers are bent by a trifle, so that the study's output is the cheapest of the tied ones.
"""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from pypsa_lmpu.market.arrays import Array, compact, ratio
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.offers import Steps, cut_into_steps

# Per MWh: well above a solver's tolerance, and more where the stored prices are noisier.
LEAST_BEND, MOST_BEND = 1e-5, 1e-3
# Each bend is a column of the window problem, so many emitters get fewer each.
MOST_KINKS, FEWEST_KINKS, KINKS_IN_ALL = 16, 4, 128


def break_ties(fleet: Fleet, level: Array, price: Array, tolerance: float) -> Fleet:
    """Return the fleet with offers that prefer the stored `level` among ties at `price`."""
    offers, rate = fleet.offers, np.abs(fleet.rate).max(axis=0)
    room = ratio(np.asarray(tolerance), rate, np.inf)
    earned = fleet.rate * price[:, fleet.bus] + fleet.side_earnings(price)
    gap = ratio(np.abs(offers.marginal(level) - earned), rate, np.inf)
    # Reservoirs have their own targets, and a quadratic cost has one cheapest output.
    bendable = (fleet.reservoir < 0) & (fleet.owner >= 0) & ~offers.quadratic.any(axis=0)
    could_fall, could_rise = level > fleet.lower + room, level < fleet.upper - room
    marginal = bendable & could_fall & could_rise & (gap <= 10 * MOST_BEND)
    charge = ratio(_emission_charge(fleet, price), rate, 0.0) * bendable
    emits = charge > 0
    noise = np.median(gap[marginal & emits]) if (marginal & emits).any() else 0.0
    # The dirtier unit bends more, or two whose kinks are rounded apart would tie again.
    bend = np.clip(4 * noise, LEAST_BEND, MOST_BEND) * (1 + ratio(charge, 2 * charge.max(), 0.0))

    # A lone marginal unit follows from the balance. Among more, each emitter needs a kink.
    others = (could_fall & could_rise & (fleet.reservoir < 0))[:, fleet.units].sum(axis=1) > 1
    shared = marginal & emits & others[:, None]
    kinked = np.flatnonzero(shared.any(axis=0))
    most = int(np.clip(KINKS_IN_ALL // max(len(kinked), 1), FEWEST_KINKS, MOST_KINKS))
    side = could_rise.astype(float) - could_fall
    shift = np.where(bendable & (gap <= 3 * bend), 2.0 * side, 0.0)
    kinks = {}
    for activity in kinked.tolist():
        output, tied = level[:, activity], shared[:, activity]
        at = _kink_levels(output[tied], most)
        shift[:, activity] -= np.searchsorted(at, output)
        shift[tied, activity] = -_nearest_on_average(at, output[tied]) - 0.5
        kinks[activity] = np.column_stack([at, np.full(len(at), bend[activity] * rate[activity])])
    if not shift.any():
        return fleet
    bent = replace(
        offers,
        linear=compact(offers.linear + bend * rate * shift),
        steps=_with_kinks(fleet, kinks),
    )
    # The bend is no cost, so the study's own dispatch still costs what it did.
    extra = bent.without_quadratic(level) - offers.without_quadratic(level)
    markup = offers.markup + ratio(extra, level, bent.linear - offers.linear)
    return replace(fleet, offers=replace(bent, markup=compact(markup)))


def _emission_charge(fleet: Fleet, price: Array) -> Array:
    """Return the most that each activity pays for emissions, itself or at a store of them."""
    counted = fleet.bus[fleet.reservoirs.unit[fleet.holds_emissions]]
    at_stores = fleet.side_earnings(price * np.isin(np.arange(price.shape[1]), counted))
    return np.abs(fleet.offers.emission - at_stores).max(axis=0)


def _kink_levels(outputs: Array, most: int) -> Array:
    """Return the distinct outputs, or `most` levels that span them."""
    distinct = np.unique(outputs.round(7))
    return distinct if len(distinct) <= most else np.linspace(distinct[0], distinct[-1], most)


def _nearest_on_average(levels: Array, outputs: Array) -> Array:
    """Pick a level for each output, carrying the rounding on so that it does not add up."""
    picked, owed = np.zeros(len(outputs), int), 0.0
    for index, output in enumerate(outputs):
        picked[index] = np.abs(levels - output - owed).argmin()
        owed += output - levels[picked[index]]
    return picked


def _with_kinks(fleet: Fleet, kinks: dict[int, Array]) -> Steps:
    """Return the steps of all offers, with more rows of (level, rise) for some activities."""
    offers = fleet.offers
    old = offers.steps
    for activity, curve in old.curves():
        if activity in kinks:
            own = np.column_stack([old.start[curve], np.diff(old.rise[curve], prepend=0.0)])
            kinks[activity] = np.vstack([own, kinks[activity]])
    top = np.maximum(fleet.upper, fleet.capacity).max(axis=0)
    flat = np.zeros((1, len(fleet)))
    new = cut_into_steps(offers.linear, flat, kinks, fleet.lower.min(axis=0), top, 1.0)
    kept = ~np.isin(old.activity, list(kinks))
    columns = [
        np.concatenate([getattr(old, item.name)[kept], getattr(new, item.name)])
        for item in fields(Steps)
    ]
    order = np.argsort(columns[0], kind="stable")
    return Steps(*(column[order] for column in columns))
