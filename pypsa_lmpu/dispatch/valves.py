"""Relief that joins the tuned model on demand, and the slack that shows where it is needed.

A *valve* is a pair of columns a slot: one adds to some rows and the other takes from them. At a
bus, the pair is shortage and surplus. On an area's balance or a branch's limit it is slack, at a
penalty far above relief. Slack keeps the model feasible, since proofs of infeasibility are slow
and fragile on large grids, and its prices point to the buses whose relief is worth adding. No
solution that uses slack is ever accepted.
"""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.dispatch.network import PRICE_TOLERANCE, Solution, relief_gain, relief_terms
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.windows import Batch, Window
from pypsa_lmpu.market.arrays import Array

PENALTY_OVER_RELIEF = 100.0


class Valves:
    """The valves in the model. Buses are numbered first, then areas, then branches."""

    def __init__(self, problem: Problem, relief: bool) -> None:
        self._problem, market = problem, problem.market
        self._first_area = len(market.buses)
        self._first_branch = self._first_area + market.grid.area_count
        self._allowed = np.arange(self._first_area if relief else 0)
        self.penalty = PENALTY_OVER_RELIEF * max(market.shortage_price, market.surplus_price, 1e4)
        self.count = self._first_branch + len(market.grid.name)
        self.hold(np.zeros(0, int))

    def hold(self, valves: Array) -> None:
        """Note which valves the model now holds, in the order of its columns."""
        self.held = valves
        self.at_bus = valves < self._first_area
        self.buses = valves[self.at_bus]
        self.missing_buses = np.setdiff1d(self._allowed, valves)

    def closed(self, slack: bool, firm: Array | None) -> Array:
        """Return which held columns may not be used: slack unless allowed, and firm systems'."""
        closed = ~self.at_bus & (not slack)
        if firm is not None:
            closed[self.at_bus] = firm[self._problem.market.system[self.buses]]
        return closed.repeat(2 * self._problem.window)

    def addable(self, firm: Array | None) -> Array:
        """Return the buses that may have relief, and have none in the model."""
        buses = self.missing_buses
        return buses if firm is None else buses[~firm[self._problem.market.system[buses]]]

    def missing_areas(self) -> Array:
        """Return the areas' valves that are not in the model."""
        return np.setdiff1d(np.arange(self._first_area, self._first_branch), self.held)

    def of_branches(self, branches: Array) -> Array:
        """Return the valves of some branches."""
        return self._first_branch + branches

    def on_balances(self, valves: Array) -> Array:
        """Return what each valve's first column adds to each area's balance."""
        grid = self._problem.market.grid
        areas = np.arange(grid.area_count)
        area = np.concatenate([grid.area, areas, np.full(len(grid.name), -1)])
        return (area[valves, None] == areas).astype(float)

    def on_flows(self, valves: Array, branches: Array, factors: Array) -> Array:
        """Return what each valve's first column adds to the flows of some branches."""
        effect = (valves[:, None] == self.of_branches(branches)).astype(float)
        at_bus = valves < self._first_area
        effect[at_bus] = factors[:, valves[at_bus]].T
        return effect

    def numbers(self, batch: Batch, windows: slice) -> tuple[Array, Array]:
        """Return the held columns' upper bounds and costs, a row a window."""
        relief = relief_terms(batch, windows, self.buses)
        weight = batch.weight[windows, self._problem.ahead]
        shape = (2, *weight.shape[:2], len(self.held))
        upper, cost = np.full(shape, np.inf), self.penalty * weight + np.zeros(shape)
        upper[..., self.at_bus] = relief.most_shortage, relief.most_surplus
        cost[..., self.at_bus] = relief.shortage_cost, relief.surplus_cost
        upper, cost = (each.transpose(1, 3, 0, 2).reshape(shape[1], -1) for each in (upper, cost))
        return upper, cost

    def worth_adding(self, window: Window, solution: Solution, firm: Array | None) -> Array:
        """Return the buses without relief whose price has passed that of relief, worst first."""
        buses = self.addable(firm)
        if not len(buses):
            return buses
        gain = relief_gain(window, solution)
        if gain.max() <= PRICE_TOLERANCE:
            return buses[:0]
        buses, demand = buses[gain[buses] > PRICE_TOLERANCE], window.batch.demand[window.index]
        return buses[np.lexsort((-demand.max(axis=0)[buses], -gain[buses].round(6)))]
