"""One mixed-integer solve of a window model: in HiGHS, or through linopy by any solver."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from pypsa_lmpu.dispatch.plain import solve_in_linopy
from pypsa_lmpu.dispatch.problem import Layout
from pypsa_lmpu.dispatch.settings import Settings
from pypsa_lmpu.dispatch.statement import WindowModel
from pypsa_lmpu.errors import InputError, listed
from pypsa_lmpu.market.arrays import Array

INTEGER = ("status", "start", "stop")
# Each solver's names for the relative gap and for the time limit in seconds.
LIMITS = {
    "highs": ("mip_rel_gap", "time_limit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip.tolerances.mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "cbc": ("ratioGap", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "xpress": ("miprelstop", "timelimit"),
    "copt": ("RelGap", "TimeLimit"),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_MIO_MAX_TIME"),
}


class Found(NamedTuple):
    """How a solve ended."""

    status: Array | None  # (slot, committable) of the best solution
    bound: float  # no solution costs less
    ending: str


def solve_integer(
    model: WindowModel,
    columns: Layout,
    settings: Settings,
    gap: float,
    seconds: float,
    start: Array | None = None,
    tuning: Mapping[str, Any] | None = None,
) -> Found:
    """Search for whole statuses. HiGHS also takes a status to `start` from, and its `tuning`."""
    if settings.solver_name not in LIMITS:
        raise InputError(
            f"The solver {settings.solver_name!r} cannot commit units. Choose from "
            f"{listed(LIMITS, 9)}."
        )
    limits = dict(zip(LIMITS[settings.solver_name], (gap, seconds), strict=True))
    options = {**settings.solver_options, **{k: v for k, v in limits.items() if np.isfinite(v)}}
    if settings.tuned:
        options = {"output_flag": settings.log_to_console, **(tuning or {}), **options}
        return _in_highs(model, columns, options, start)
    return _in_linopy(model, replace(settings, solver_options=options), gap)


def _in_linopy(model: WindowModel, settings: Settings, gap: float) -> Found:
    stated = model.to_linopy(INTEGER)
    ending = solve_in_linopy(stated, settings)
    cost = stated.objective.value
    if stated.status != "ok" or cost is None or not np.isfinite(cost):
        return Found(None, -np.inf, ending)
    bound = getattr(getattr(stated.solver, "report", None), "dual_bound", None)
    if bound is None:  # such a solver vouches only for the gap that it was given
        bound = cost - gap * abs(cost) if ending == "optimal" else -np.inf
    return Found(stated.variables["status"].solution.to_numpy().round() + 0.0, bound, ending)


def _in_highs(
    model: WindowModel, columns: Layout, options: Mapping[str, Any], start: Array | None
) -> Found:
    highs: Any = highspy.Highs()  # its type stubs lack some methods
    for name, value in options.items():
        highs.setOptionValue(name, value)  # the linear solve has checked the user's
    numbers, matrix = model.flat(), model.matrix()
    stated = np.isfinite(numbers.row_lower) | np.isfinite(numbers.row_upper)
    matrix, none = matrix[stated], np.zeros(0, np.int32)
    highs.addCols(
        len(numbers.cost), numbers.cost, numbers.lower, numbers.upper, 0, none, none, none
    )
    rows = numbers.row_lower[stated], numbers.row_upper[stated]
    highs.addRows(matrix.shape[0], *rows, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    whole = np.concatenate([columns.positions(name).ravel() for name in INTEGER]).astype(np.int32)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    _run_until_interrupted(highs)
    info, ending = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus()).lower()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Found(None, info.mip_dual_bound, ending)
    status = columns.view(np.array(highs.getSolution().col_value), "status")
    return Found(status.round() + 0.0, info.mip_dual_bound, ending)


def _run_until_interrupted(highs: Any) -> None:
    """Run HiGHS beside this thread, which alone can receive Ctrl-C."""
    stopped, finished = threading.Event(), threading.Event()

    def run() -> None:
        try:
            highs.run()
            highspy.Highs.resetGlobalScheduler(False)  # its workers belong to this thread
        finally:
            finished.set()

    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopped.is_set()))
    threading.Thread(target=run, name="HiGHS").start()
    try:
        while not finished.wait(0.1):
            pass
    finally:
        stopped.set()
        finished.wait()
