"""One solve of a linopy model by any solver, with its ending in the same words for all."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import linopy
import numpy as np

from pypsa_lmpu.solve.file_solvers import FILE_SOLVERS, solve_from_file
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.util.errors import SolveError
from pypsa_lmpu.util.quiet import SILENCE, quiet_libraries, without_banner
from pypsa_lmpu.util.stopping import until_interrupted

DUAL_TOLERANCE = 1e-5  # as a share of the terms in a variable's reduced cost
BOUND_TOLERANCE = 1e-4


class Ending(NamedTuple):
    """How a solve ended. The model holds a solution if its status is "ok"."""

    condition: str  # "optimal", "time_limit", "infeasible", "unbounded", or the solver's own words
    bound: float = -np.inf  # that the solver proved on the objective of an integer problem


def solve_in_linopy(model: linopy.Model, settings: Settings) -> Ending:
    """Solve a model as the settings say."""
    name = settings.solver_name
    try:
        with quiet_libraries(not settings.log_to_console):
            if name in FILE_SOLVERS:
                ending = Ending(*solve_from_file(model, settings))
            else:
                ending = (_gurobi if name == "gurobi" else _solve)(model, settings)
    except (MemoryError, OSError):
        raise
    except Exception as error:  # each solver has its own classes, for licences and options alike
        raise SolveError(
            f"The solver {name!r} failed ({type(error).__name__}: {str(error).strip()}). Check "
            "its licence and <<solver_options>>, or use the default solver, HiGHS."
        ) from error
    if ending.condition == "user_interrupt":  # the solver caught Ctrl-C itself
        raise KeyboardInterrupt
    return ending


def _solve(model: linopy.Model, settings: Settings, **more: Any) -> Ending:
    silence = {} if settings.log_to_console else SILENCE.get(settings.solver_name, {})
    options = {**silence, **more, **settings.solver_options}
    # HiGHS announces itself when it takes a model directly, and when it writes an MPS file.
    prints = settings.io_api in ("direct", "mps") or settings.solver_name not in SILENCE
    with without_banner(prints and not settings.log_to_console):
        _, condition = model.solve(settings.solver_name, settings.io_api, progress=False, **options)
    bound = getattr(getattr(model.solver, "report", None), "dual_bound", None)
    return Ending(condition, -np.inf if bound is None else bound)


def _gurobi(model: linopy.Model, settings: Settings) -> Ending:
    def gurobi() -> Any:
        return getattr(model.solver, "solver_model", None)

    def solve(**more: Any) -> Ending:
        # Gurobi prints its licence and reads the file before it sees any option.
        env = None if settings.log_to_console else SILENCE["gurobi"]
        try:
            return _solve(model, settings, env=env, **more)
        except AttributeError:  # linopy reads a solution at every limit, even if there is none
            if gurobi() is None or gurobi().SolCount:
                raise
            return Ending("time_limit" if gurobi().Status == 9 else "terminated_by_limit")

    def cancel() -> None:
        with suppress(AttributeError):  # it has not started
            gurobi().terminate()

    ending = until_interrupted(solve, cancel)
    if ending.condition == "infeasible_or_unbounded":  # the two call for different remedies
        ending = until_interrupted(lambda: solve(DualReductions=0), cancel)
    return ending


def duals_are_prices(model: linopy.Model) -> bool:
    """Whether the duals of a solved linear model prove its solution optimal."""
    if any("dual" not in each.data for _, each in model.constraints.items()):
        return False
    m = model.matrices
    x, y, matrix = np.nan_to_num(m.sol), np.nan_to_num(m.dual), m.A
    assert matrix is not None
    sign = -1 if model.objective.sense == "max" else 1
    reduced = sign * (m.c - matrix.T @ y)
    noise = DUAL_TOLERANCE * (1 + np.abs(m.c) + abs(matrix).T @ np.abs(y))
    near = BOUND_TOLERANCE * (1 + np.abs(x))
    gains = (reduced > noise) & (x > m.lb + near) | (reduced < -noise) & (x < m.ub - near)
    slack = np.abs(matrix @ x - m.b) > BOUND_TOLERANCE * (1 + abs(matrix) @ np.abs(x))
    priced = np.abs(y) > DUAL_TOLERANCE * (1 + np.abs(y).max(initial=0))
    return not gains.any() and not (slack & priced).any()
