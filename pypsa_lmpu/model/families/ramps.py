"""Output changes no faster than its ramp limits (4)."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch, Window


class Ramps(Family):
    """`-down <= g[s] - g[s-1] <= up`."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return len(market.fleet.ramped) > 0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        fleet, self._ramped = self.fleet, self.fleet.ramped
        rows = problem.rows.add("ramp", problem.slots, len(self._ramped))
        self._in_and_out = [rows[slot : slot + 2] for slot in range(problem.slots)]
        limits = fleet.lower, fleet.upper, fleet.ramp_up, fleet.ramp_down
        self._limits_move = any(len(each) > 1 for each in limits)

    def state(self, m: WindowModel) -> None:
        g = m["output"][:, self._ramped]
        m.constrain("ramp", g - g.previous())

    def fill(self, batch: Batch) -> None:
        down, up = (
            at(limit, batch.times)[..., self._ramped]
            for limit in (self.fleet.ramp_down, self.fleet.ramp_up)
        )
        batch.set_rows("ramp", -down, up)

    def tie(self, window: Window, before: Dispatch) -> None:
        start, (fall, rise) = window.start, window.rows("ramp")
        level = self._level_before(start, before)
        if self._limits_move or window.batch.surprising or not start:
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
        ramps = (limit[ahead] for limit in window.rows("ramp"))
        limits = (limit[ahead][:, self._ramped] for limit in window.columns("output")[:2])
        for fall, rise, lower, upper in zip(*ramps, *limits, strict=True):
            np.fmin(fall, upper - low, out=fall)
            np.fmax(rise, lower - high, out=rise)
            low, high = np.maximum(low + fall, lower), np.minimum(high + rise, upper)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        price = solution.duals[self._in_and_out[window.binding]] * window.saving
        out.ramp_price[window.time][self._ramped] = price[0]
        if len(price) > 1:
            out.next_ramp_price[window.time][self._ramped] = price[1]

    def finish(self, out: Dispatch) -> None:
        out.ramp_price += 0.0  # no negative zeros
        out.next_ramp_price += 0.0
