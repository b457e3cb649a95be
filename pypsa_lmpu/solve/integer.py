"""Solving a window model with commitment: in HiGHS, or through linopy by any solver."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.layout import Blocks, Layout
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.labelled import linear_model, values_of
from pypsa_lmpu.solve.other_solvers import options_with_limits, solve_to_gap
from pypsa_lmpu.solve.relief import relief_terms
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import InputError

# With one thread, the commitment found does not depend on the machine's cores.
HIGHS_OPTIONS = {"threads": 1, "small_matrix_value": 1e-12}


class Request(NamedTuple):
    """What to solve for. Only HiGHS takes a `start`, a `basis` and `tuning`."""

    bounds: Array  # of the status: (lower or upper, slot, committable)
    integer: bool = False
    gap: float = 0.0
    seconds: float = np.inf
    start: Array | None = None  # a status
    tuning: Mapping[str, Any] = {}
    basis: Any = None  # of an earlier linear solve of the same program


class Found(NamedTuple):
    """How a solve ended."""

    ending: str
    values: Blocks | None = None  # of the best solution
    cost: float = np.inf
    bound: float = -np.inf  # no solution within the request's bounds costs less
    basis: Any = None
    relief: Array | None = None  # (shortage or surplus, slot, bus), where `injection` lacks it

    @property
    def status(self) -> Array | None:
        """The best solution's, by (slot, committable)."""
        return None if self.values is None else self.values["status"]


class IntegerProgram:
    """A model that is solved afresh unless a basis is given, since presolve mostly gains more."""

    def __init__(
        self, problem: Problem, window: Window, watch: Watchlist, settings: Settings
    ) -> None:
        self._problem, self._window, self._watch, self._settings = problem, window, watch, settings
        self._status = problem.columns.positions("status").ravel().astype(np.int32)
        if settings.tuned:
            matrix, rows, self._columns = _with_appended(problem, window, watch, settings.relief)
            stated = np.isfinite(rows).any(axis=0)
            self._matrix, self._rows = matrix[stated], np.ascontiguousarray(rows[:, stated])

    def solve(self, request: Request) -> Found:
        """Return the best solution found."""
        settings = self._settings
        if not settings.tuned:
            return self._in_linopy(request)
        options = {
            "output_flag": settings.log_to_console,
            **HIGHS_OPTIONS,
            **request.tuning,
            **options_with_limits(settings, request.gap, request.seconds),
        }
        return self._in_highs(request, options)

    def _in_linopy(self, request: Request) -> Found:
        problem, settings = self._problem, self._settings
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

    def _in_highs(self, request: Request, options: Mapping[str, Any]) -> Found:
        highs: Any = highspy.Highs()  # its type stubs lack some methods
        for name, value in options.items():
            refused = highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
            if refused and name in self._settings.solver_options:  # tuning may be newer than HiGHS
                raise InputError(f"HiGHS does not accept {name}={value!r} in <<solver_options>>.")
        matrix, status, none = self._matrix, self._status, np.zeros(0, np.int32)
        highs.addCols(matrix.shape[1], *self._columns, 0, none, none, none)
        highs.addRows(
            matrix.shape[0], *self._rows, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        highs.changeColsBounds(len(status), status, *request.bounds.reshape(2, -1))
        if request.integer:
            highs.changeColsIntegrality(len(status), status, np.ones(len(status), np.uint8))
        if request.start is not None:
            highs.setSolution(len(status), status, request.start.ravel())
        if request.basis is not None:
            highs.setBasis(request.basis)
        _run_until_interrupted(highs)

        info, ending = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus()).lower()
        cost = info.objective_function_value
        bound = info.mip_dual_bound if request.integer else cost if ending == "optimal" else -np.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Found(ending, bound=bound)
        problem, columns, relief = self._problem, np.array(highs.getSolution().col_value), None
        if self._settings.relief:
            shape = 2, problem.slots, len(problem.market.buses)
            relief = columns[problem.columns.size :][: np.prod(shape)].reshape(shape)
        values = Blocks(problem.columns, columns)
        return Found(ending, values, cost, bound, highs.getBasis(), relief)


def _with_appended(
    problem: Problem, window: Window, watch: Watchlist, relief: bool
) -> tuple[sparse.csr_array, Array, Array]:
    """Append relief, overloads and the watched flow limits to the model's own columns and rows.

    Returns the matrix, the rows' bounds (2, row), and the costs and bounds (3, column).
    """
    rows, columns, grid = problem.rows, problem.columns, problem.market.grid
    limits = watch.numbers(window.batch, window.index)

    def in_each_slot(coefficients: Array) -> sparse.csr_array:
        return sparse.kron(sparse.eye_array(problem.slots), sparse.csr_array(coefficients), "csr")

    def selecting(layout: Layout, name: str) -> sparse.csr_array:
        span = layout.spans[name]
        return sparse.eye_array(span.stop - span.start, layout.size, k=span.start, format="csr")

    flows = in_each_slot(limits.shift_factor[:, problem.nodes]) @ selecting(columns, "injection")
    blocks = [sparse.vstack([problem.template.matrix(window.parameters), flows])]
    numbers = [np.vstack([problem.costs(window), problem.column_bounds(window)])]

    def append(effect: sparse.csr_array, upper: Array, cost: Array) -> None:
        blocks.append(effect)
        numbers.append(np.stack([cost.ravel(), np.zeros(cost.size), upper.ravel()]))

    if relief:
        terms = relief_terms(window.batch, window.index, slice(None))
        in_area = in_each_slot(grid.area == np.arange(grid.area_count)[:, None])
        supply = sparse.vstack(
            [selecting(rows, "balance").T @ in_area, in_each_slot(limits.shift_factor)]
        )
        append(supply, terms.max_shortage, terms.shortage_cost)
        append(-supply, terms.max_surplus, terms.surplus_cost)
    if limits.max_overload.any():
        overload = sparse.eye_array(blocks[0].shape[0], flows.shape[0], k=-rows.size)
        append(overload, limits.max_overload, limits.overload_cost)
        append(-overload, limits.max_overload, limits.overload_cost)
    flow_bounds = np.reshape([limits.min_flow, limits.max_flow], (2, -1))
    row_bounds = np.hstack([problem.row_bounds(window), flow_bounds])
    return sparse.hstack(blocks, "csr"), row_bounds, np.hstack(numbers)


def _run_until_interrupted(highs: Any) -> None:
    """Run HiGHS beside this thread, which alone can receive Ctrl-C."""
    stopped, finished = threading.Event(), threading.Event()

    def run() -> None:
        try:
            highs.run()
            highspy.Highs.resetGlobalScheduler(True)  # each thread has its own
        finally:
            finished.set()

    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
        callback.subscribe(lambda event: event.interrupt(stopped.is_set()))
    threading.Thread(target=run, name="HiGHS").start()
    try:
        while not finished.wait(0.1):
            pass
    finally:
        stopped.set()
        finished.wait(1.0)  # HiGHS asks only now and then, and the finished intervals need not wait
