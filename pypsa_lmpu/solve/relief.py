"""Shortage and surplus at each bus, and the error for a window that even they cannot mend."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.outcome import Solution
from pypsa_lmpu.model.windows import Batch, Window
from pypsa_lmpu.util.errors import SolveError

PRICE_TOLERANCE = 1e-6
_NONE = np.zeros(0, int)


class Relief(NamedTuple):
    """Upper bounds and costs (slot, bus)."""

    max_shortage: Array
    shortage_cost: Array
    max_surplus: Array
    surplus_cost: Array


def relief_terms(batch: Batch, windows: Any, buses: Any) -> Relief:
    """Return the bounds and costs of relief at some buses."""
    market = batch.shape.market
    shortage = batch.demand[windows][..., buses].clip(0)
    everywhere = np.ones(shortage.shape)
    weight = batch.weight[windows, batch.shape.ahead] * everywhere
    surplus = np.where(batch.cleared[windows], np.inf, 0.0) * everywhere
    return Relief(shortage, market.shortage_price * weight, surplus, market.surplus_price * weight)


def worth_relieving(window: Window, solution: Solution) -> Array:
    """Return the buses whose price has passed that of relief, worst first."""
    market, price, (lowest, highest) = (
        window.batch.shape.market,
        solution.price,
        solution.price_range,
    )
    if -market.surplus_price <= lowest and highest <= market.shortage_price:
        return _NONE
    demand = window.batch.demand[window.index]
    gain = np.where(demand > 0, price - market.shortage_price, 0.0)
    gain = np.maximum(gain, -market.surplus_price - price).max(axis=0)
    buses = np.flatnonzero(gain > PRICE_TOLERANCE)
    return buses[np.lexsort((-demand.max(axis=0)[buses], -gain[buses].round(6)))]


def failure(window: Window, status: str, relief: bool) -> SolveError:
    """Return the error for a window that has no optimal solution."""
    snapshot = window.batch.shape.market.clock.snapshots[window.time]
    if "unbounded" in status.lower():
        remedy = (
            "Give every unit a finite capacity, and keep <<shortage_price>> and <<surplus_price>> "
            "above all offers."
        )
    elif "infeasible" not in status.lower():
        remedy = "Loosen the limits in <<solver_options>>, or try another solver."
    elif relief:
        remedy = (
            "Shedding load and dumping output do not mend it. Look for a storage limit, set "
            "point or minimum consumption that cannot be met, or a phase shift that overloads "
            "a loop."
        )
    else:
        remedy = (
            "<<Pass relief=True|Leave out --no-relief>> to allow shortage and surplus, or lengthen "
            "the window."
        )
    return SolveError(
        f"The window at snapshot {snapshot} has no optimal solution ({status.lower()}). {remedy}"
    )
