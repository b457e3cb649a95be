"""Flows stay within the branches' limits (3)."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market.arrays import Array, at, batches, during, largest
from pypsa_lmpu.model.families.family import Screened
from pypsa_lmpu.model.inputs import Data
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Window

OVERLOAD_MW = 1e-6


class Flows(Screened):
    """`lower <= S (q - d) + loop flow <= upper`. A limit's number is its branch's."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self._grid = self.market.grid
        self._none = np.zeros(0, int)
        self.first, self.count = 0, len(self._grid.name)

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`min_flow <= S q <= max_flow` for the limits given, those after an outage too.

        The bounds hold the flows of demand and phase shifts. HiGHS gets the same rows one by one.
        """
        if "shift_factor" not in data:
            return
        flow = m["injection"].sel(snapshot=data["max_flow"].snapshot) @ data["shift_factor"]
        if "overload_cost" in data:
            down = m.add_variables(0, data["max_overload"], name="overload_down")
            up = m.add_variables(0, data["max_overload"], name="overload_up")
            m.objective += ((down + up) * data["overload_cost"]).sum()
            flow += down - up
        m.add_constraints(flow >= data["min_flow"], name="flow-lower")
        m.add_constraints(flow <= data["max_flow"], name="flow-upper")

    def finite(self) -> Array:
        grid = self._grid
        limited = (np.isfinite(grid.lower) | np.isfinite(grid.upper)).any(axis=0)
        return np.flatnonzero(limited & (grid.susceptance != 0))

    def broken(self, flow: Array, times: Array) -> tuple[Array, Array]:
        grid = self._grid
        excess = np.maximum(flow - at(grid.upper, times), at(grid.lower, times) - flow)
        if largest(excess) <= OVERLOAD_MW:
            return self._none, self._none
        branches = np.flatnonzero(excess.max(axis=0) > OVERLOAD_MW)
        branches = branches[grid.susceptance[branches] != 0]
        return branches, (excess[:, branches] / (1 + np.abs(flow[:, branches]))).max(axis=0)

    def factors(self, limits: Array) -> Array:
        return self._grid.shift_factors(limits)

    def bounds(self, limits: Array, times: Array) -> tuple[Array, Array]:
        grid = self._grid
        lower, upper, loop_flow = (
            at(values[:, limits], times) for values in (grid.lower, grid.upper, grid.loop_flow)
        )
        return lower - loop_flow, upper - loop_flow

    def branch(self, limits: Array) -> Array:
        return limits

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        limits, price = solution.limits, solution.limit_duals[window.binding]
        if self.market.security is not None:
            limits, price = limits[own := self.own(limits)], price[own]
        out.congestion_price[window.time][limits] = price * window.dual_to_price

    def finish(self, out: Dispatch) -> None:
        market, buses = self.market, len(self.market.buses)
        for times in batches(len(out), buses + len(self.fleet) + self.count):
            net = during(self.fleet, times).injection(out.level[times], buses)
            net += out.shortage[times] - out.surplus[times]
            net -= market.demand(at(market.loads.p_set, times))
            out.flow[times] = self._grid.flows(net, times)
        out.congestion_price += 0.0  # no negative zeros
