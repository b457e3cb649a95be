"""The window model built once, then re-solved in HiGHS from the previous window's basis.

Flow limits and relief join the model only when a solution shows that they are needed, and leave
it after lying idle. They are appended to HiGHS by branch or by bus, with a row or a pair of
columns for each slot.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_lmpu.dispatch.highs import INFEASIBLE, OPTIMAL, Program, Status
from pypsa_lmpu.dispatch.model import Numbers, build_model
from pypsa_lmpu.dispatch.network import Solution, Watchlist, failure, relief_terms
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.settings import Settings
from pypsa_lmpu.dispatch.windows import Batch, Window
from pypsa_lmpu.market.arrays import Array

# Up to this many buses, relief is cheaper to carry everywhere than to look for.
FEW_BUSES = 16
# Branches and relief that were idle for this many windows leave the model.
IDLE_WINDOWS = 96
PRICE_TOLERANCE = 1e-6


class TunedSolver:
    """Solves the windows of one run, in order."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._relief = problem, settings.relief
        model = build_model(Numbers.blank(problem))
        self._program = Program(problem, model, settings.solver_options, settings.log_to_console)
        self._watch = Watchlist(problem)
        self._relieved = np.zeros(0, int)
        self._batch: Batch | None = None
        self._repriced = False
        buses = len(problem.market.buses)
        self._unrelieved = np.arange(buses if settings.relief else 0)
        self._last_bound = np.zeros(len(problem.market.grid.name), int)
        self._last_relieved = np.zeros(buses, int)
        self._small = buses <= FEW_BUSES
        if self._small:
            self._add_relief(self._unrelieved)

    def solve(self, window: Window) -> Solution:
        """Return the optimum of the whole window problem."""
        if not self._small and window.time % (IDLE_WINDOWS // 4) == 0:
            self._drop_idle(window.time - IDLE_WINDOWS)
        self._program.set_coefficients(window.batch.times[window.index])
        wanted = 4
        while True:
            self._load(window)
            status = self._program.run()
            wanted *= 2
            if status != OPTIMAL and self._recover(window, status, wanted):
                continue
            solution = self._read()
            if len(overloaded := self._watch.overloaded(window, solution)):
                self._add_branches(overloaded)
            elif len(worthwhile := self._worth_relieving(window, solution)):
                self._add_relief(worthwhile[:wanted])
            else:
                if not self._small:
                    self._note_use(window.time, solution)
                return solution

    def _recover(self, window: Window, status: Status, wanted: int) -> bool:
        """Widen the model and return True, or solve it from scratch, or raise."""
        if status != INFEASIBLE or not len(self._unrelieved):
            status = self._program.run_from_scratch()
        if status == OPTIMAL:
            return False
        name = self._program.describe(status)
        if "infeasible" in name and len(self._unrelieved):
            self._add_relief(self._likely_to_help(window)[:wanted])
        elif "unbounded" in name and len(self._watch.unwatched):
            self._add_branches(self._watch.unwatched)
        else:
            raise failure(window, name, self._relief)
        return True

    # Passing numbers in and out

    def _load(self, window: Window) -> None:
        batch, index, program = window.batch, window.index, self._program
        if fresh := batch is not self._batch:
            self._prepare(batch, index)
        appended = index - self._prepared_from
        program.set_row_bounds(
            np.concatenate([batch.row_lower[index], self._flow_lower[appended]]),
            np.concatenate([batch.row_upper[index], self._flow_upper[appended]]),
        )
        if fresh or self._bounds_vary:
            program.set_column_bounds(batch.lower[index], batch.upper[index])
        if len(self._relieved):
            upper, first = self._relief_upper[appended], self._problem.columns.size
            program.set_column_bounds(self._no_relief, upper, first)
        if fresh or self._costs_vary or window.repriced or self._repriced:
            program.set_costs(np.concatenate([batch.cost[index], self._relief_cost[appended]]))
        self._repriced = window.repriced

    def _prepare(self, batch: Batch, index: int) -> None:
        """Lay out the appended rows' and columns' numbers for the rest of a batch."""
        rest, count = slice(index, None), len(batch.times) - index
        limits, relief = self._watch.limits(batch, rest), relief_terms(batch, rest, self._relieved)

        def by_item(*arrays: Array) -> Array:
            """Flatten (window, slot, item) arrays in the order item, array, slot."""
            return np.stack(arrays).transpose(1, 3, 0, 2).reshape(count, -1)

        self._flow_lower, self._flow_upper = by_item(limits.lower), by_item(limits.upper)
        self._relief_upper = by_item(relief.most_shortage, relief.most_surplus)
        self._relief_cost = by_item(relief.shortage_cost, relief.surplus_cost)
        self._no_relief = np.zeros(self._relief_upper.shape[1])
        self._bounds_vary = _varies(batch.lower[rest]) or _varies(batch.upper[rest])
        self._costs_vary = _varies(batch.cost[rest]) or _varies(self._relief_cost)
        self._batch, self._prepared_from = batch, index

    def _read(self) -> Solution:
        problem, watch = self._problem, self._watch
        values, duals = self._program.solution()
        flow_duals = duals[problem.rows.size :].reshape(-1, problem.window).T
        relief = values[problem.columns.size :]
        used = relief.reshape(-1, 2, problem.window).transpose(1, 2, 0) if relief.any() else None
        price = watch.prices(duals, flow_duals)
        return Solution(values, duals, price, watch.branches, flow_duals, self._relieved, used)

    # Growing and shrinking the model

    def _add_branches(self, branches: Array) -> None:
        problem, factors = self._problem, self._watch.add(branches)
        injection = problem.columns.positions("injection")[problem.ahead]
        relief = problem.columns.size + self._appended(len(self._relieved), 2)
        at_relief = factors[:, self._relieved]
        coefficients = np.hstack([factors[:, problem.nodes], at_relief, -at_relief])
        columns = np.hstack([injection, relief[:, 0].T, relief[:, 1].T])
        width = self._program.shape[1]
        self._program.add_rows(_for_each_slot(coefficients, columns, width))
        self._batch = None

    def _add_relief(self, buses: Array) -> None:
        problem, grid = self._problem, self._problem.market.grid
        in_area = sparse.eye_array(grid.area_count, format="csr")[grid.area[buses]].toarray()
        shortage = np.hstack([in_area, self._watch.factors[:, buses].T])
        coefficients = np.stack([shortage, -shortage], axis=1).reshape(-1, shortage.shape[1])
        flow = problem.rows.size + self._appended(len(self._watch.branches), 1)
        rows = np.hstack([problem.rows.positions("balance"), flow[:, 0].T])
        height = self._program.shape[0]
        self._program.add_columns(_for_each_slot(coefficients, rows, height).T)
        self._relieved = np.append(self._relieved, buses)
        self._unrelieved = np.setdiff1d(self._unrelieved, buses)
        self._batch = None

    def _appended(self, items: int, each: int) -> Array:
        """Return the positions (item, kind, slot) of appended rows or columns."""
        slots = self._problem.window
        return np.arange(items * each * slots, dtype=np.int32).reshape(items, each, slots)

    def _worth_relieving(self, window: Window, solution: Solution) -> Array:
        """Return the buses without relief whose price has passed that of relief, worst first."""
        if not len(self._unrelieved):
            return self._unrelieved
        market, batch = self._problem.market, window.batch
        price = solution.price / batch.weight[window.index, self._problem.ahead]
        if -market.surplus_price <= price.min() and price.max() <= market.shortage_price:
            return self._unrelieved[:0]
        demand = batch.demand[window.index]
        gain = np.where(demand > 0, price - market.shortage_price, 0.0)
        gain = np.maximum(gain, -market.surplus_price - price).max(axis=0)
        buses = self._unrelieved[gain[self._unrelieved] > PRICE_TOLERANCE]
        return buses[np.lexsort((-demand.max(axis=0)[buses], -gain[buses].round(6)))]

    def _likely_to_help(self, window: Window) -> Array:
        """Rank the buses without relief by their weight in HiGHS's proof of infeasibility."""
        ray = self._program.dual_ray()
        demand, buses = window.batch.demand[window.index], self._unrelieved
        gain = np.zeros(demand.shape)
        if ray is not None:
            flow_ray = ray[self._problem.rows.size :].reshape(-1, self._problem.window).T
            price = self._watch.prices(ray, flow_ray)
            gain = np.where(demand > 0, np.abs(price), -price) / (np.abs(price).max() or 1.0)
        return buses[np.lexsort((-demand.max(axis=0)[buses], -gain.max(axis=0)[buses].round(6)))]

    def _note_use(self, time: int, solution: Solution) -> None:
        self._last_bound[solution.branches[solution.flow_duals.any(axis=0)]] = time
        if solution.relief is not None:
            self._last_relieved[solution.relieved[solution.relief.any(axis=(0, 1))]] = time

    def _drop_idle(self, since: int) -> None:
        problem = self._problem
        idle = self._last_bound[self._watch.branches] < since
        if idle.any():
            rows = problem.rows.size + self._appended(len(idle), 1)[idle].ravel()
            self._program.delete_rows(rows)
            self._watch.keep(~idle)
            self._batch = None
        idle = self._last_relieved[self._relieved] < since
        if idle.any():
            columns = problem.columns.size + self._appended(len(idle), 2)[idle].ravel()
            self._program.delete_columns(columns)
            self._unrelieved = np.union1d(self._unrelieved, self._relieved[idle])
            self._relieved, self._batch = self._relieved[~idle], None


def _varies(rows: Array) -> bool:
    return bool((rows != rows[0]).any())


def _for_each_slot(coefficients: Array, positions: Array, width: int) -> sparse.csr_array:
    """Repeat each row of coefficients for every slot, at that slot's positions."""
    slots, terms = positions.shape
    values = np.repeat(coefficients, slots, axis=0).ravel()
    where = np.tile(positions.ravel(), len(coefficients))
    count = len(coefficients) * slots
    matrix = sparse.csr_array((values, where, np.arange(count + 1) * terms), (count, width))
    matrix.eliminate_zeros()
    return matrix
