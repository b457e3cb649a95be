"""Solving a window model with commitment: in HiGHS, or through linopy by any solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.layout import Blocks
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.highs import DEVEX, MANY_TERMS, ending_of, is_dense
from pypsa_lmpu.solve.labelled import linear_model, values_of
from pypsa_lmpu.solve.linear import LinearProgram, run_until_interrupted
from pypsa_lmpu.solve.other_solvers import options_with_limits, solve_to_gap
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.solve.whole import uses_angles, whole_window
from pypsa_lmpu.util.errors import InputError

LINEAR_OPTIONS = {"small_matrix_value": 1e-12}
# With one thread, the commitment found does not depend on the machine's cores.
HIGHS_OPTIONS = {"threads": 1, **LINEAR_OPTIONS}
# The rows that tie units together, beside the flow limits. Slack can ease the first two.
SHARED_ROWS = ("balance", "requirement", "supply")


class Request(NamedTuple):
    """What to solve for. Only HiGHS takes the fields from `start` on."""

    bounds: Array  # of the status: (lower or upper, slot, committable)
    integer: bool = False
    gap: float = 0.0
    seconds: float = np.inf
    start: Array | None = None  # a status
    tuning: Mapping[str, Any] = {}
    held: Array | None = None  # values for the first columns; NaN leaves one free
    slack_price: float | None = None  # at which a balance, requirement or flow limit may be missed
    edit: Callable[[LinearProgram], LinearProgram] | None = None


class Found(NamedTuple):
    """How a solve ended."""

    ending: str
    values: Blocks | None = None  # of the best solution
    cost: float = np.inf
    bound: float = -np.inf  # no solution within the request's bounds costs less
    relief: Array | None = None  # (shortage or surplus, slot, bus), where `injection` lacks it
    duals: Array | None = None  # of a linear solve's rows
    slack: float = 0.0  # MW, added up

    @property
    def status(self) -> Array | None:
        """The best solution's, by (slot, committable)."""
        return None if self.values is None else self.values["status"]


class IntegerProgram:
    """A model that is solved afresh each time, since presolve gains more than an old basis."""

    def __init__(
        self, problem: Problem, window: Window, watch: Watchlist, settings: Settings
    ) -> None:
        self.problem, self._window, self._watch, self._settings = problem, window, watch, settings
        self._status = problem.columns.positions("status").ravel()
        if settings.tuned:
            self.whole = whole_window(problem, window, watch, settings.relief)

    def shared_rows(self, names: tuple[str, ...] = SHARED_ROWS) -> Array:
        """Return the positions of the model's own rows that tie units together."""
        rows = self.problem.rows
        return np.concatenate(
            [rows.positions(name).ravel() for name in names if name in rows.spans]
        )

    def solve(self, request: Request, show: Callable[[float, float], None]) -> Found:
        """Return the best solution found. HiGHS can `show` its cost and bound on the way."""
        if not self._settings.tuned:
            return self._in_linopy(request)
        whole = self._as_requested(request)
        held = np.full(whole.matrix.shape[1], np.nan)
        if request.held is not None:
            held[: len(request.held)] = request.held
        program, kept = whole.holding(held)
        highs = self._loaded(program, request, free=np.isnan(held))
        highs.changeObjectiveOffset(float(whole.columns[0] @ np.nan_to_num(held)))
        run_until_interrupted(highs, show)
        return self._read(highs, request, held, kept)

    def opened(self, request: Request) -> tuple[Any, Array, Array]:
        """Return HiGHS with what a request leaves open, its statuses' columns, and all statuses.

        A status that is open is NaN.
        """
        whole = self._as_requested(request)
        program, held = whole.reduced(
            np.where(np.equal(*whole.columns[1:]), whole.columns[1], np.nan)
        )
        highs, free = program.in_highs(LINEAR_OPTIONS), np.isnan(held)
        highs.changeObjectiveOffset(float(whole.columns[0] @ np.nan_to_num(held)))
        columns = (free.cumsum() - 1)[self._status[free[self._status]]].astype(np.int32)
        return highs, columns, held[self._status].reshape(request.bounds.shape[1:])

    def _in_linopy(self, request: Request) -> Found:
        problem, settings = self.problem, self._settings
        model = linear_model(problem, self._window, self._watch, settings, settings.relief)
        status = model.variables["status"]
        status.lower, status.upper = (status.lower.copy(data=each) for each in request.bounds)
        if request.integer:
            status.unrelax()
        ending, columns, cost, bound = solve_to_gap(model, settings, request.gap, request.seconds)
        return (
            Found(ending)
            if columns is None
            else Found(ending, values_of(problem, model), cost, bound)
        )

    def _as_requested(self, request: Request) -> LinearProgram:
        whole = self.whole._replace(columns=self.whole.columns.copy())
        whole.columns[1:, self._status] = request.bounds.reshape(2, -1)
        if request.slack_price is not None:
            flows = self.problem.rows.size + np.arange(self.problem.slots * len(self._watch.limits))
            eased = np.append(self.shared_rows(SHARED_ROWS[:2]), flows)
            effect = sparse.eye_array(whole.matrix.shape[0], format="csc")[:, eased]
            effect = sparse.hstack([effect, -effect], "csr")
            whole = whole.with_columns(effect, request.slack_price, np.inf)
        return whole if request.edit is None else request.edit(whole)

    def _loaded(self, program: LinearProgram, request: Request, free: Array) -> Any:
        settings = self._settings
        limits, method = len(self._watch.limits), dict[str, Any]()
        if uses_angles(limits, self.problem):
            method = DEVEX
        elif is_dense(limits, self.problem) and program.matrix.nnz > MANY_TERMS:
            method = {"mip_lp_solver" if request.integer else "solver": "ipx"}
        highs = program.in_highs({**HIGHS_OPTIONS, **method, **request.tuning})
        own = options_with_limits(settings, request.gap, request.seconds)
        for name, value in {"output_flag": settings.log_to_console, **own}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS does not accept {name}={value!r} in <<solver_options>>.")
        undecided = free[self._status]
        status = (free.cumsum() - 1)[self._status[undecided]].astype(np.int32)
        if request.integer:
            highs.changeColsIntegrality(len(status), status, np.ones(len(status), np.uint8))
        if request.start is not None:
            highs.setSolution(len(status), status, request.start.ravel()[undecided])
        return highs

    def _read(self, highs: Any, request: Request, held: Array, kept: Array) -> Found:
        info, ending = highs.getInfo(), ending_of(highs)
        cost = info.objective_function_value
        bound = info.mip_dual_bound if request.integer else cost if ending == "optimal" else -np.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Found(ending, bound=bound)
        problem, solution, relief = self.problem, highs.getSolution(), None
        columns, duals = held.copy(), np.zeros(len(kept))
        columns[np.isnan(held)] = solution.col_value
        if not request.integer:
            duals[kept] = solution.row_dual
        if self._settings.relief:
            shape = 2, problem.slots, len(problem.market.buses)
            relief = columns[problem.columns.size :][: np.prod(shape)].reshape(shape)
        values, slack = (
            Blocks(problem.columns, columns),
            columns[self.whole.matrix.shape[1] :].sum(),
        )
        return Found(ending, values, cost, bound, relief, duals, slack)
