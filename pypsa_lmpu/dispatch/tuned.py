"""The window model built once, then re-solved in HiGHS from the previous window's basis.

Flow limits and valves join the model only when a solution shows that they are needed, and leave
it after lying idle. Each branch appends a row a slot, and each valve two columns a slot.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_lmpu.dispatch.highs import OPTIMAL, Program
from pypsa_lmpu.dispatch.model import Numbers, build_model
from pypsa_lmpu.dispatch.network import Solution, Watchlist, failure
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.settings import Settings
from pypsa_lmpu.dispatch.valves import Valves
from pypsa_lmpu.dispatch.windows import Batch, Window
from pypsa_lmpu.market.arrays import Array

# Up to this many buses, a window that fails is solved again with relief everywhere.
FEW_BUSES = 16
# Branches and valves that were idle for this many windows leave the model.
IDLE_WINDOWS = 96
SLACK_TOLERANCE = 1e-8


class TunedSolver:
    """Solves the windows of one run, in order."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._relief = problem, settings.relief
        model = build_model(Numbers.blank(problem))
        self._program = Program(problem, model, settings.solver_options, settings.log_to_console)
        self._watch, self._valves = Watchlist(problem), Valves(problem, settings.relief)
        self._last_used = np.zeros(self._valves.count, int)
        self._batch: Batch | None = None  # the one that the appended numbers are laid out for
        self._edited = False  # whether the loaded columns are not the batch's
        self._slack_allowed = True
        self._small = len(problem.market.buses) <= FEW_BUSES
        self._slack_price = 0.999 * self._valves.penalty * problem.weight.min()

    def solve(self, window: Window, firm: Array | None = None) -> Solution:
        """Return the optimum of the whole window problem.

        Relief joins only when it is needed, so a run without any takes the very steps of one that
        forbids it.
        """
        if not self._small and window.time % (IDLE_WINDOWS // 4) == 0:
            self._drop_idle(window.time - IDLE_WINDOWS)
        self._program.set_coefficients(window.batch.times[window.index])
        self._slack_allowed, wanted = True, 4
        while True:
            self._load(window, firm)
            if self._program.run() != OPTIMAL and self._widen_or_retry(window, firm):
                continue
            solution, slack_used, slack_priced = self._read()
            worthwhile = self._valves.worth_adding(window, solution, firm)
            urgent = len(worthwhile) and (slack_used or solution.relief is not None)
            if not urgent and len(overloaded := self._watch.overloaded(window, solution)):
                self._add_branches(overloaded)
            elif not urgent and slack_priced:
                self._slack_allowed = False
            elif len(worthwhile):
                wanted *= 2
                self._add_valves(worthwhile[:wanted])
            else:
                if not self._small:
                    self._note_use(window.time, solution)
                return solution

    def _widen_or_retry(self, window: Window, firm: Array | None) -> bool:
        """After a failed solve: widen the model and return True, solve from scratch, or raise."""
        program, valves = self._program, self._valves
        may_slacken = self._slack_allowed and not self._small and "infeasible" in program.describe()
        if may_slacken and len(areas := valves.missing_areas()):
            self._add_valves(areas)
            return True
        if program.run_from_scratch() == OPTIMAL:
            return False
        status = program.describe()
        if status == "unknown" and not self._slack_allowed:
            status = "infeasible"  # it needed slack a moment ago
        if "unbounded" in status and len(self._watch.unwatched):
            self._add_branches(self._watch.unwatched)
        elif "infeasible" in status and len(buses := valves.addable(firm)):
            self._add_valves(buses)
        else:
            raise failure(window, status, self._relief)
        return True

    # Passing numbers in and out

    def _load(self, window: Window, firm: Array | None) -> None:
        batch, index, program = window.batch, window.index, self._program
        if fresh := batch is not self._batch:
            self._prepare(batch, index)
        appended = index - self._prepared_from
        program.set_row_bounds(
            np.concatenate([batch.row_lower[index], self._flow_lower[appended]]),
            np.concatenate([batch.row_upper[index], self._flow_upper[appended]]),
        )
        lower, upper, cost = window.columns(firm)
        valve_upper, valve_cost = self._valve_upper[appended], self._valve_cost[appended]
        if closing := firm is not None or not self._slack_allowed:
            closed = self._valves.closed(self._slack_allowed, firm)
            valve_upper, valve_cost = (np.where(closed, 0.0, v) for v in (valve_upper, valve_cost))
        edited = window.edited or closing
        fresh, self._edited = fresh or edited or self._edited, edited
        if fresh or self._bounds_vary:
            program.set_column_bounds(lower, upper)
        if fresh or len(self._valves.buses):
            program.set_column_bounds(self._valve_lower, valve_upper, self._problem.columns.size)
        if fresh or self._costs_vary:
            program.set_costs(np.concatenate([cost, valve_cost]))

    def _prepare(self, batch: Batch, index: int) -> None:
        """Lay out the appended rows' and columns' numbers for the rest of a batch."""
        rest = slice(index, None)
        self._flow_lower, self._flow_upper = (
            limit.transpose(0, 2, 1).reshape(len(limit), -1)
            for limit in self._watch.limits(batch, rest)[1:]
        )
        self._valve_upper, self._valve_cost = self._valves.numbers(batch, rest)
        self._valve_lower = np.zeros(self._valve_upper.shape[1])
        self._bounds_vary = _varies(batch.lower[rest]) or _varies(batch.upper[rest])
        self._costs_vary = _varies(batch.cost[rest]) or _varies(self._valve_cost)
        self._batch, self._prepared_from = batch, index

    def _read(self) -> tuple[Solution, bool, bool]:
        """Return the solution, whether it uses slack, and whether slack may have set a price."""
        problem, watch, valves = self._problem, self._watch, self._valves
        values, duals = self._program.solution()
        flow_duals = duals[problem.rows.size :].reshape(-1, problem.window).T
        opened, relief, used, priced = values[problem.columns.size :], None, False, False
        may_slacken = self._slack_allowed and len(valves.buses) < len(valves.held)
        if np.count_nonzero(opened):
            opened = opened.reshape(-1, 2, problem.window)
            relief = opened[valves.at_bus].transpose(1, 2, 0)
            relief = relief if relief.any() else None
            used = may_slacken and opened[~valves.at_bus].max() > SLACK_TOLERANCE
        if may_slacken:
            priced = used or np.abs(duals).max() > self._slack_price
        price = watch.prices(duals, flow_duals)
        solution = Solution(values, duals, price, watch.branches, flow_duals, valves.buses, relief)
        return solution, used, priced

    # Growing and shrinking the model

    def _add_branches(self, branches: Array) -> None:
        problem, valves, factors = self._problem, self._valves, self._watch.add(branches)
        injection = problem.columns.positions("injection")[problem.ahead]
        pairs = problem.columns.size + self._appended(len(valves.held), 2)
        effect = valves.on_flows(valves.held, branches, factors).T
        coefficients = np.hstack([factors[:, problem.nodes], effect, -effect])
        columns = np.hstack([injection, pairs[:, 0].T, pairs[:, 1].T])
        self._program.add_rows(_for_each_slot(coefficients, columns, self._program.shape[1]))
        self._batch = None
        if not self._small:
            self._add_valves(valves.of_branches(branches))

    def _add_valves(self, added: Array) -> None:
        problem, valves, watch = self._problem, self._valves, self._watch
        effect = np.hstack(
            [valves.on_balances(added), valves.on_flows(added, watch.branches, watch.factors)]
        )
        coefficients = np.stack([effect, -effect], axis=1).reshape(-1, effect.shape[1])
        flows = problem.rows.size + self._appended(len(watch.branches), 1)
        rows = np.hstack([problem.rows.positions("balance"), flows[:, 0].T])
        self._program.add_columns(_for_each_slot(coefficients, rows, self._program.shape[0]).T)
        valves.hold(np.append(valves.held, added))
        self._batch = None

    def _appended(self, items: int, each: int) -> Array:
        """Return the positions (item, kind, slot) of appended rows or columns."""
        slots = self._problem.window
        return np.arange(items * each * slots, dtype=np.int32).reshape(items, each, slots)

    def _note_use(self, time: int, solution: Solution) -> None:
        binding = solution.branches[solution.flow_duals.any(axis=0)]
        self._last_used[self._valves.of_branches(binding)] = time
        if solution.relief is not None:
            self._last_used[solution.relieved[solution.relief.any(axis=(0, 1))]] = time

    def _drop_idle(self, since: int) -> None:
        problem, valves = self._problem, self._valves
        idle = self._last_used[valves.held] < since
        if not idle.any():
            return
        self._program.delete_columns(
            problem.columns.size + self._appended(len(idle), 2)[idle].ravel()
        )
        valves.hold(valves.held[~idle])
        idle = self._last_used[valves.of_branches(self._watch.branches)] < since
        self._program.delete_rows(problem.rows.size + self._appended(len(idle), 1)[idle].ravel())
        self._watch.keep(~idle)
        self._batch = None


def _varies(rows: Array) -> bool:
    return bool((rows != rows[0]).any())


def _for_each_slot(coefficients: Array, positions: Array, width: int) -> sparse.csr_array:
    """Repeat each row of coefficients for every slot, at that slot's positions."""
    slots, entries = len(positions), sparse.coo_array(coefficients)
    rows = entries.row * slots + np.arange(slots)[:, None]
    places = rows.ravel(), positions[:, entries.col].ravel()
    return sparse.csr_array(
        (np.tile(entries.data, slots), places), (len(coefficients) * slots, width)
    )
