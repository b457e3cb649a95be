"""Output changes no faster than its ramp limits (4)."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.indexing import previous
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class Ramps(Family):
    """The constraints `ramp-lower` and `ramp-upper`."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        fleet, self._ramped = self.fleet, self.fleet.ramped
        self.add_parameters(Items("activity", self._ramped), "min_change", "max_change")
        limits = fleet.lower, fleet.upper, fleet.ramp_up, fleet.ramp_down
        self._limits_move = any(len(each) > 1 for each in limits)

    @classmethod
    def applies(cls, market: Market) -> bool:
        return len(market.fleet.ramped) > 0

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`min_change <= g[t] - g[t-1] <= max_change`. The first bounds hold the level before."""
        g = m["output"].sel(activity=data["max_change"].activity)
        change = g - previous(g)
        m.add_constraints(change >= data["min_change"], name="ramp-lower")
        m.add_constraints(change <= data["max_change"], name="ramp-upper")

    def set_parameters(self, batch: Batch) -> None:
        batch["min_change"] = -at(self.fleet.ramp_down, batch.times)[..., self._ramped]
        batch["max_change"] = at(self.fleet.ramp_up, batch.times)[..., self._ramped]

    def set_initial_conditions(self, window: Window, before: Dispatch) -> None:
        start, fall, rise = window.start, window["min_change"], window["max_change"]
        level = self._level_before(start, before)
        if self._limits_move or window.batch.availability_errs or not start:
            self._yield_to_limits(window, self._level_before(window.time, before))
            if start < window.time:  # the past keeps the changes that took place
                levels, past = (
                    before.level[start : window.time],
                    slice(window.first, window.binding),
                )
                change = np.diff(levels[:, self._ramped], axis=0, prepend=level[None])
                np.fmin(fall[past], change, out=fall[past])
                np.fmax(rise[past], change, out=rise[past])
        fall, rise = fall[window.first], rise[window.first]
        fall += level
        rise += level
        if not start:  # an activity without an initial level starts freely
            fall[np.isnan(level)], rise[np.isnan(level)] = -np.inf, np.inf

    def _level_before(self, time: int, before: Dispatch) -> Array:
        return (before.level[time - 1] if time else self.fleet.initial).take(self._ramped)

    def _yield_to_limits(self, window: Window, level: Array) -> None:
        """Widen ramps by the least that lets each activity get from `level` into its limits."""
        ahead = slice(window.binding, None)
        low, high = np.fmax(level, -np.inf), np.fmin(level, np.inf)  # NaN is anywhere
        ramps = (limit[ahead] for limit in (window["min_change"], window["max_change"]))
        limits = (window[name][ahead][:, self._ramped] for name in ("min_output", "max_output"))
        for fall, rise, lower, upper in zip(*ramps, *limits, strict=True):
            np.fmin(fall, upper - low, out=fall)
            np.fmax(rise, lower - high, out=rise)
            low, high = np.maximum(low + fall, lower), np.minimum(high + rise, upper)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        price = solution.duals["ramp"][window.binding : window.binding + 2] * window.dual_to_price
        out.ramp_price[window.time][self._ramped] = price[0]
        if len(price) > 1:
            out.next_ramp_price[window.time][self._ramped] = price[1]

    def finish(self, out: Dispatch) -> None:
        out.ramp_price += 0.0  # no negative zeros
        out.next_ramp_price += 0.0
