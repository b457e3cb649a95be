"""Ramps yield by the least that brings a unit inside its limits, in dispatch and in commitment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market.arrays import at, spread
from pypsa_lmpu.market.commitment import RampLimits
from pypsa_lmpu.market.market import Market

MARGIN_MW = 1e-9


def yielding_ramps(market: Market) -> RampLimits:
    """Return the committable units' ramps, widened wherever no schedule could keep them.

    A pass through time follows the range of output, `low` to `high`, that each unit can have if it
    is on, and whether it can be off. A ramp yields only where the unit can be neither.
    """
    units, fleet, position = market.commitment, market.fleet, market.clock.position
    assert units is not None
    ramps, own = units.ramps, units.activity
    up, down, start, stop = (
        spread(each, len(position)) for each in (ramps.up, ramps.down, ramps.start, ramps.stop)
    )
    least_at_start, least_at_stop = ramps.least_at_start, ramps.least_at_stop
    on = units.was_on > 0.5
    off, on_since, off_since = ~on, units.since, units.since
    low, high = np.fmax(fleet.initial[own], -np.inf), np.fmin(fleet.initial[own], np.inf)
    for t, now in enumerate(position):
        lower, upper = at(fleet.lower, t)[own], at(fleet.upper, t)[own]
        may_run, may_rest = at(units.may_run, t), ~at(units.must_run, t)
        first_low = np.maximum(lower, at(least_at_start, t))
        stays = on & may_run & (low - down[t] <= upper + MARGIN_MW)
        stays &= high + up[t] >= lower - MARGIN_MW
        starts = off & may_run & (now - off_since >= units.min_down)
        starts &= first_low <= np.minimum(upper, start[t]) + MARGIN_MW
        stops = on & may_rest & (now - on_since >= units.min_up)
        stops &= (low <= stop[t] + MARGIN_MW) & (high >= at(least_at_stop, t) - MARGIN_MW)
        rests = off & may_rest

        if (stuck := ~(stays | starts | stops | rests)).any():
            held, tripped, called = stuck & on & may_run, stuck & on & ~may_run, stuck & ~on
            first_low = np.where(called, first_low.clip(lower, upper), first_low)
            for limit, which, needed in (
                (down, held, low - upper),
                (up, held, lower - high),
                (stop, tripped, low),
                (up, tripped, up[t].clip(max=1e30) + at(least_at_stop, t) - high),
                (start, called, first_low),
                (down, called, down[t].clip(max=1e30) + at(least_at_start, t) - first_low),
            ):
                limit[t, which] = np.maximum(limit[t], needed)[which]
            stays, stops, starts = stays | held, stops | tripped, starts | called

        low = np.minimum(
            np.where(stays, np.maximum(low - down[t], lower), np.inf),
            np.where(starts, first_low, np.inf),
        )
        high = np.maximum(
            np.where(stays, np.minimum(high + up[t], upper), -np.inf),
            np.where(starts, np.minimum(start[t], upper), -np.inf),
        )
        on_since, off_since = np.where(stays, on_since, now), np.where(rests, off_since, now)
        on, off = stays | starts, rests | stops
        low, high = np.where(on, low, 0.0), np.where(on, high, 0.0)
    return replace(ramps, up=up, down=down, start=start, stop=stop)
