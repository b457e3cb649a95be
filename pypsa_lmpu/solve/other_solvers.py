"""Solving a linopy model with commitment by any solver, to a gap or a time limit."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, NamedTuple

import linopy
import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.linopy_solve import solve_in_linopy
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.util.errors import InputError, listed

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


class Solved(NamedTuple):
    """How a solve ended, with the best solution that it found."""

    ending: str  # "optimal" also where the gap was reached
    columns: Array | None = None  # the model's variables in order, each flattened
    cost: float = np.inf
    bound: float = -np.inf  # no solution costs less


def limit_names(solver: str) -> tuple[str, str]:
    """Return a solver's names for the gap and the time limit."""
    if solver not in LIMITS:
        raise InputError(
            f"The solver {solver!r} cannot commit units. Choose from {listed(LIMITS, 9)}."
        )
    return LIMITS[solver]


def options_with_limits(settings: Settings, gap: float, seconds: float) -> dict[str, Any]:
    """Return the solver's options, with this gap and time limit in place of the user's."""
    gap_name, time_name = limit_names(settings.solver_name)
    options = {**settings.solver_options, gap_name: gap, time_name: seconds}
    if not np.isfinite(seconds):
        del options[time_name]
    elif settings.solver_name == "glpk":  # which takes whole seconds
        options[time_name] = int(np.ceil(seconds))
    return options


def solve_to_gap(model: linopy.Model, settings: Settings, gap: float, seconds: float) -> Solved:
    """Minimise a model until the gap, a share of its objective, is proven or the time is up."""
    settings = replace(settings, solver_options=options_with_limits(settings, gap, seconds))
    deadline = time.monotonic() + seconds
    (ending, bound), cost = solve_in_linopy(model, settings), model.objective.value
    if model.status != "ok" or cost is None or not np.isfinite(cost):
        # CBC calls a problem infeasible if the time runs out while it is preprocessed.
        out_of_time = settings.solver_name == "cbc" and time.monotonic() >= deadline
        return Solved("time_limit" if out_of_time else ending)
    if model.type == "LP":
        bound = cost if ending == "optimal" else -np.inf
    elif ending == "optimal":  # the solver vouches for the gap that it was given
        bound = max(bound, cost - gap * abs(cost))
    values = [each.solution.to_numpy().ravel() for _, each in model.variables.items()]
    return Solved(ending, np.nan_to_num(np.concatenate(values)), cost, min(bound, cost))
