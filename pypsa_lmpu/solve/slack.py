"""Slack that joins the tuned model on demand.

Each piece is a pair of columns a slot: one adds to some rows and the other takes from them. At a
bus, the pair is shortage and surplus. On a post-outage limit it is the overload, at its price.

On an area's balance or a branch's own limit it is *artificial*, at a penalty far above relief. That
keeps the model feasible, since proofs of infeasibility are slow and fragile on large grids, and its
prices point to the buses whose relief is worth adding. No solution that leans on it is accepted.
"""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.outcome import Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Batch, Window
from pypsa_lmpu.solve.relief import relief_terms, worth_relieving

PENALTY_OVER_RELIEF = 100.0


class Slack:
    """The pairs in the model. Buses are numbered first, then areas, then flow limits."""

    def __init__(self, problem: Problem, relief: bool) -> None:
        self._problem, market = problem, problem.market
        self._first_area = len(market.buses)
        self._first_limit = self._first_area + market.grid.area_count
        self._allowed = np.arange(self._first_area if relief else 0)
        self.penalty = PENALTY_OVER_RELIEF * max(market.shortage_price, market.surplus_price, 1e4)
        self._hold(np.zeros(0, int), np.zeros(0, int))

    def add(self, pairs: Array, time: int) -> None:
        """Note the pairs whose columns were appended."""
        self._hold(
            np.append(self.held, pairs), np.append(self.last_used, np.full(len(pairs), time))
        )

    def keep(self, kept: Array) -> None:
        """Note which pairs remain."""
        self._hold(self.held[kept], self.last_used[kept])

    def _hold(self, pairs: Array, last_used: Array) -> None:
        self.held, self.last_used = pairs, last_used
        self.at_bus, self.on_limit = pairs < self._first_area, pairs >= self._first_limit
        self.buses = pairs[self.at_bus]
        self._missing_buses = np.setdiff1d(self._allowed, pairs)
        self._price, self._system = self._problem.overload_terms(pairs - self._first_limit)
        self._system[self.at_bus] = self._problem.market.system[self.buses]
        self.soft = np.isfinite(self._price)
        self.artificial = ~self.at_bus & ~self.soft
        self.any_artificial = bool(self.artificial.any())

    def closed(self, artificial: bool, firm: Array | None) -> Array:
        """Return which held columns may not be used: the artificial ones, or firm systems'."""
        closed = np.where(self.artificial, artificial, firm is not None and firm[self._system])
        return closed.repeat(2 * self._problem.window)

    def addable(self, firm: Array | None) -> Array:
        """Return the buses that may have relief, and have none in the model."""
        buses = self._missing_buses
        return buses if firm is None else buses[~firm[self._problem.market.system[buses]]]

    def missing_areas(self) -> Array:
        """Return the areas' pairs that are not in the model."""
        return np.setdiff1d(np.arange(self._first_area, self._first_limit), self.held)

    def of_limits(self, limits: Array) -> Array:
        """Return the pairs of some flow limits."""
        return self._first_limit + limits

    def on_balances(self, pairs: Array) -> Array:
        """Return what each pair's first column adds to each area's balance."""
        grid = self._problem.market.grid
        areas = np.arange(grid.area_count)
        area = np.concatenate([grid.area, areas, [-1]])
        return (area[pairs.clip(max=self._first_limit), None] == areas).astype(float)

    def on_flows(self, pairs: Array, limits: Array, factors: Array) -> Array:
        """Return what each pair's first column adds to some limited flows."""
        effect = (pairs[:, None] == self.of_limits(limits)).astype(float)
        at_bus = pairs < self._first_area
        effect[at_bus] = factors[:, pairs[at_bus]].T
        return effect

    def numbers(self, batch: Batch, windows: slice) -> tuple[Array, Array]:
        """Return the held columns' upper bounds and costs, a row a window."""
        relief = relief_terms(batch, windows, self.buses)
        weight = batch.weight[windows, self._problem.ahead]
        shape = (2, *weight.shape[:2], len(self.held))
        upper = np.full(shape, np.inf)
        cost = np.where(self.soft, self._price, self.penalty) * weight + np.zeros(shape)
        upper[..., self.at_bus] = relief.max_shortage, relief.max_surplus
        cost[..., self.at_bus] = relief.shortage_cost, relief.surplus_cost
        upper, cost = (each.transpose(1, 3, 0, 2).reshape(shape[1], -1) for each in (upper, cost))
        return upper, cost

    def worth_adding(self, window: Window, solution: Solution, firm: Array | None) -> Array:
        """Return the buses without relief whose price has passed that of relief, worst first."""
        buses = worth_relieving(window, solution)
        return buses[np.isin(buses, self.addable(firm))] if len(buses) else buses

    def note_use(self, time: int, solution: Solution) -> None:
        """Note the pairs that are in use, or whose limit binds. Every watched limit has one."""
        self.last_used[np.flatnonzero(self.on_limit)[solution.limit_duals.any(axis=0)]] = time
        if solution.relief is not None:
            self.last_used[np.flatnonzero(self.at_bus)[solution.relief.any(axis=(0, 1))]] = time
