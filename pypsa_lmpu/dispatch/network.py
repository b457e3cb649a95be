"""What both solvers share: the limits of the few branches that bind, relief, and failure."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.dispatch.model import FlowLimits, Relief
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.windows import Batch, Window
from pypsa_lmpu.errors import SolveError
from pypsa_lmpu.market.arrays import Array, at

OVERLOAD_MW = 1e-6
PRICE_TOLERANCE = 1e-6
_NO_GAIN = np.zeros(1)
# Shift factors below this are rounding error.
SMALLEST_FACTOR = 1e-11
# Most overloads vanish once the worst are mended, so branches join a few at a time.
BRANCHES_A_ROUND = 24


class Solution(NamedTuple):
    """An optimal window. Duals and prices are in the objective's units."""

    columns: Array
    duals: Array
    price: Array  # (slot, bus)
    branches: Array
    flow_duals: Array  # (slot, watched branch)
    relieved: Array
    relief: Array | None  # (shortage or surplus, slot, relieved bus)


class Watchlist:
    """The branches whose limits are in the model."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._grid = problem, problem.market.grid
        self._balance_of_bus = problem.rows.positions("balance")[:, self._grid.area].copy()
        self._injections = problem.columns.positions("injection")[problem.ahead].ravel()
        slots = np.arange(problem.window)[:, None]
        self._node_cells = (slots * self._grid.bus_count + problem.nodes).ravel()  # in (slot, bus)
        self.branches = np.zeros(0, int)
        self.factors = np.zeros((0, self._grid.bus_count))
        self.unwatched = problem.limited_branches
        self._open = np.zeros(len(self._grid.name), bool)
        self._open[self.unwatched] = True

    def add(self, branches: Array) -> Array:
        """Watch more branches, and return their shift factors."""
        factors = self._grid.shift_factors(branches)
        factors[np.abs(factors) < SMALLEST_FACTOR] = 0.0
        self._update(np.append(self.branches, branches), np.vstack([self.factors, factors]))
        return factors

    def keep(self, kept: Array) -> None:
        """Stop watching the branches not marked in `kept`."""
        self._update(self.branches[kept], self.factors[kept])

    def _update(self, branches: Array, factors: Array) -> None:
        self._open[self.branches] = True
        self._open[branches] = False
        self.branches, self.factors = branches, factors
        self.unwatched = np.flatnonzero(self._open)

    def limits(self, batch: Batch, windows: Any) -> FlowLimits:
        """Return the watched limits of one window of a batch, or of a slice of them."""
        grid, times = self._grid, batch.times[windows, self._problem.ahead]
        lower, upper, loop_flow = (
            at(values, times)[..., self.branches]
            for values in (grid.lower, grid.upper, grid.loop_flow)
        )
        taken, cleared = batch.demand[windows] @ self.factors.T - loop_flow, batch.cleared[windows]
        lower, upper = (
            np.where(cleared, lower + taken, -np.inf),
            np.where(cleared, upper + taken, np.inf),
        )
        return FlowLimits(self.factors, lower, upper)

    def overloaded(self, window: Window, solution: Solution) -> Array:
        """Return the worst of the unwatched branches that a solution overloads."""
        if not len(self.unwatched):
            return self.unwatched
        grid, batch = self._grid, window.batch
        net = np.negative(batch.demand[window.index], order="C")
        net.ravel()[self._node_cells] += solution.columns.take(self._injections)
        if solution.relief is not None:
            net[:, solution.relieved] += solution.relief[0] - solution.relief[1]
        times = batch.times[window.index, window.binding :]
        flow = grid.flows(net[-len(times) :], times)
        lower, upper = at(grid.lower, times), at(grid.upper, times)
        excess = np.maximum(flow - upper, lower - flow)
        branches = np.flatnonzero((excess.max(axis=0) > OVERLOAD_MW) & self._open)
        if not len(branches):
            return branches
        severity = (excess[:, branches] / (1 + np.abs(flow[:, branches]))).max(axis=0)
        return branches[np.argsort(-severity, kind="stable")[:BRANCHES_A_ROUND]]

    def prices(self, duals: Array, flow_duals: Array) -> Array:
        """Return the price at every bus, equation (6), from the model's duals."""
        price = duals.take(self._balance_of_bus)
        price += np.dot(flow_duals, self.factors)
        return price


def relief_terms(batch: Batch, windows: Any, buses: Any) -> Relief:
    """Return the bounds and costs of relief at some buses."""
    market = batch.problem.market
    shortage = batch.demand[windows][..., buses].clip(0)
    everywhere = np.ones(shortage.shape)
    weight = batch.weight[windows, batch.problem.ahead] * everywhere
    surplus = np.where(batch.cleared[windows], np.inf, 0.0) * everywhere
    return Relief(shortage, market.shortage_price * weight, surplus, market.surplus_price * weight)


def relief_gain(window: Window, solution: Solution) -> Array:
    """Return the most that a MWh of relief would save at each bus, or one zero for all."""
    batch, problem = window.batch, window.batch.problem
    market, price = problem.market, solution.price / batch.weight[window.index, problem.ahead]
    if -market.surplus_price <= price.min() and price.max() <= market.shortage_price:
        return _NO_GAIN
    gain = np.where(batch.demand[window.index] > 0, price - market.shortage_price, 0.0)
    return np.maximum(gain, -market.surplus_price - price).max(axis=0)


def failure(window: Window, status: str, relief: bool) -> SolveError:
    """Return the error for a window that has no optimal solution."""
    snapshot = window.batch.problem.market.clock.snapshots[window.time]
    if "unbounded" in status.lower():
        remedy = (
            "Give every unit a finite capacity, and keep shortage_price and surplus_price "
            "above all offers."
        )
    elif "infeasible" not in status.lower():
        remedy = "Loosen the limits in solver_options, or try another solver."
    elif relief:
        remedy = (
            "Shedding load and dumping output do not mend it. Look for a storage limit, set "
            "point or minimum consumption that cannot be met, or a phase shift that overloads "
            "a loop."
        )
    else:
        remedy = "Pass relief=True to allow shortage and surplus, or lengthen the window."
    return SolveError(
        f"The window at snapshot {snapshot} has no optimal solution ({status.lower()}). {remedy}"
    )
