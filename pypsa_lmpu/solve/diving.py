"""Rounding a relaxation one status at a time, while all the others can still answer."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.solve.integer import Found, Request

MOST_ROUNDINGS = 40
# Shares of the largest unit's capacity: of a unit that is rounded, and of a part worth rounding.
LARGE_UNIT, LARGE_PART = 0.3, 0.05
LIKELY_ON = 0.3  # a status; leaving a unit off risks a shortage
DEVEX = {"simplex_dual_edge_weight_strategy": 1}  # needs no set-up from a basis


def dive(
    solve: Callable[[Request], Found], free: Array, capacity: Array, slight: float
) -> Array | None:
    """Return the relaxation's status once its large units are whole, or None if it has none.

    Each status is rounded the likelier way. If that adds more than the share `slight` to the cost,
    the other way is tried too.
    """
    size = np.nan_to_num(capacity, posinf=0.0)
    size = ratio(size, size.max(), 0.0)
    size, bounds, found = size * (size >= LARGE_UNIT), np.array(free), solve(Request(free))
    for _ in range(MOST_ROUNDINGS):
        if (status := found.status) is None:
            break
        undecided = np.minimum(status, 1 - status) * size
        if undecided.max() < LARGE_PART:
            break
        unit = undecided.sum(axis=0).argmax()
        slot = undecided[:, unit].argmax()
        likely = chosen = float(status[slot, unit] > LIKELY_ON)
        best = Found("not solved")
        for value in (likely, 1 - likely):
            bounds[:, slot, unit] = value
            tuning = DEVEX | {"objective_bound": best.cost}
            tried = solve(Request(bounds, tuning=tuning, basis=found.basis))
            if tried.ending == "optimal" and tried.cost < best.cost:
                chosen, best = value, tried
            if best.cost - found.cost <= slight * abs(found.cost):
                break
        bounds[:, slot, unit], found = chosen, best
    return found.status
