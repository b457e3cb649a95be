"""Price-preserving multi-interval pricing (Hogan; Hua et al. 2019)."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.dispatch import Roll
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.pricing.clearing import Clearing, Prices


def pmp(clearing: Clearing) -> Prices:
    """Re-solve each window behind a past in which units are free and earn the settled prices."""
    assert clearing.settings is not None
    market, dispatch, past = clearing.horizon, clearing.dispatch, _past_intervals(clearing)
    ports, electric = market.fleet.ports, market.buses.electric
    roll = Roll(market, clearing.settings, dispatch, past)
    price, earned = dispatch.lmp.copy(), np.zeros(dispatch.level.shape)
    for window in roll.windows("PMP"):
        t = window.time
        # With no past, the problem is the dispatch problem, and its price is the LMP.
        if past[t]:
            window.add_cost(-earned[t - past[t] : t])
            np.copyto(price[t], roll.lmp(window, roll.solve(window)), where=electric)
        earned[t] = np.bincount(ports.activity, at(ports.rate, t) * price[t, ports.bus])
    return Prices(price)


def _past_intervals(clearing: Clearing) -> Array:
    """Return how far each window looks back: `lookback`, or else to the start of its day."""
    day = clearing.market.clock.day
    elapsed = np.arange(len(day))
    if clearing.lookback is not None:
        return np.minimum(elapsed, clearing.lookback)
    starts_day = np.append(True, day[1:] != day[:-1])
    return elapsed - np.maximum.accumulate(elapsed * starts_day)
