"""Solving a window model with commitment: in HiGHS, or through linopy by any solver."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.problem import Layout
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.solve.other_solvers import options_with_limits, solve_to_gap
from pypsa_lmpu.solve.settings import Settings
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
    columns: Array | None = None  # of the best solution
    status: Array | None = None  # its part of them, by (slot, committable)
    cost: float = np.inf
    bound: float = -np.inf  # no solution within the request's bounds costs less
    basis: Any = None


class IntegerProgram:
    """A model that is solved afresh unless a basis is given, since presolve mostly gains more."""

    def __init__(self, model: WindowModel, columns: Layout, settings: Settings) -> None:
        self._model, self._columns, self._settings = model, columns, settings
        self._status = columns.positions("status").ravel().astype(np.int32)
        if settings.tuned:
            self._numbers = numbers = model.flat()
            stated = np.isfinite(numbers.row_lower) | np.isfinite(numbers.row_upper)
            self._rows = numbers.row_lower[stated], numbers.row_upper[stated]
            self._matrix = model.matrix()[stated]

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
        model = self._model.to_linopy(["status"] * request.integer)
        status = model.variables["status"]
        status.lower, status.upper = (status.lower.copy(data=each) for each in request.bounds)
        ending, columns, cost, bound = solve_to_gap(
            model, self._settings, request.gap, request.seconds
        )
        if columns is None:
            return Found(ending)
        return Found(ending, columns, self._columns.view(columns, "status"), cost, bound)

    def _in_highs(self, request: Request, options: Mapping[str, Any]) -> Found:
        highs: Any = highspy.Highs()  # its type stubs lack some methods
        for name, value in options.items():
            refused = highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
            if refused and name in self._settings.solver_options:  # tuning may be newer than HiGHS
                raise InputError(f"HiGHS does not accept {name}={value!r} in solver_options.")
        numbers, matrix, status, none = (
            self._numbers,
            self._matrix,
            self._status,
            np.zeros(0, np.int32),
        )
        highs.addCols(
            len(numbers.cost), numbers.cost, numbers.lower, numbers.upper, 0, none, none, none
        )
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
        columns, basis = np.array(highs.getSolution().col_value), highs.getBasis()
        return Found(ending, columns, self._columns.view(columns, "status"), cost, bound, basis)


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
