"""Constraint-preserving multi-interval pricing (Hua et al. 2019)."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.dispatch import Roll
from pypsa_lmpu.pricing.clearing import Clearing, Prices


def cmp(clearing: Clearing) -> Prices:
    """Re-solve each window with the previous one's ramp prices added to the binding offers."""
    assert clearing.settings is not None
    dispatch, hours = clearing.dispatch, clearing.horizon.clock.hours
    roll = Roll(clearing.horizon, clearing.settings, dispatch)
    price = dispatch.lmp.copy()
    # With nothing to add, the problem is the dispatch problem, and its price is the LMP.
    has_surcharge = np.append(False, dispatch.next_ramp_price[:-1].any(axis=1))
    for window in roll.windows("CMP"):
        t = window.time
        if has_surcharge[t]:
            window.add_cost(dispatch.next_ramp_price[t - 1 : t] * hours[t - 1] / hours[t])
            price[t] = roll.lmp(window, roll.solve(window))
    return Prices(clearing.at_electric_buses(price))
