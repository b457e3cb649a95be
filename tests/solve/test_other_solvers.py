import os
import signal
import subprocess
import sys

import linopy
import numpy as np
import pytest
import xarray as xr
from support.cases import one_bus
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.solve import plain
from pypsa_lmpu.solve.file_solvers import read_cbc, read_glpk
from pypsa_lmpu.solve.other_solvers import solve_to_gap
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.util.stopping import sigterm_as_interrupt

pytestmark = pytest.mark.slow


@pytest.fixture(params=["glpk", "cbc", "scip", "gurobi", "cplex"])
def solver(request):
    if request.param not in linopy.available_solvers:
        pytest.skip(f"{request.param} is not installed")
    return request.param


def market_split(slack=np.inf):
    """Halve six sets of weights with one choice. Its bound stays at 1,000 for hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    weights = xr.DataArray(weights, {"set": range(6), "item": range(50)})
    m = linopy.Model()
    chosen = m.add_variables(0, 1, [weights.indexes["item"]], name="chosen", integer=True)
    over, under = (m.add_variables(0, slack, [weights.indexes["set"]], name=k) for k in "ou")
    m.add_constraints((weights * chosen).sum("item") - over + under == weights.sum("item") // 2)
    m.add_objective(over.sum() + under.sum() + m.add_variables(1000, 1000, name="base"))
    return m


@pytest.mark.parametrize("io_api", [None, "mps"])
def test_prices_by_hand_in_full_precision_and_silence(solver, io_api, capfd):
    n = one_bus([80.1234567, 150], x=20.1234567, y=50.0)
    n.generators["p_nom"] = 100.0
    r = roll(n, solver_name=solver, io_api=io_api)
    assert r.data.lmp.to_numpy().ravel() == pytest.approx([20.1234567, 50], abs=1e-9)
    assert r.data.dispatch[0, 0] == pytest.approx(80.1234567, abs=1e-9)
    assert capfd.readouterr() == ("", "")


def test_a_meshed_network_has_the_prices_that_highs_gives(solver):
    n = mesh(0)
    ours, other = (roll(n, n.snapshots[:2], window=2, solver_name=s) for s in ("highs", solver))
    assert_close(other.data.lmp, ours.data.lmp)
    assert_audit(other)


def test_a_commitment_by_hand(solver, capfd):
    n = one_bus([20, 80], x=20.0, y=50.0)
    n.generators["p_nom"] = 100.0
    n.generators.loc["x", ["committable", "p_min_pu"]] = True, 0.3
    r = roll(n, day_ahead=lmpu.DayAhead(forecast=None), solver_name=solver)
    assert_close(r.summary().production_cost, 20 * 50 + 80 * 20)
    assert capfd.readouterr() == ("", "")


def test_the_solver_speaks_when_asked(solver, capfd):
    roll(one_bus([10], x=20.0), solver_name=solver, log_to_console=True)
    assert capfd.readouterr().out


def test_errors_give_the_right_remedy(solver):
    with pytest.raises(lmpu.SolveError, match=r"\(infeasible\).*relief=True"):
        roll(one_bus([1e6], x=20.0), solver_name=solver, relief=False)
    with pytest.raises(lmpu.SolveError, match=rf"'{solver}' failed.*solver_options"):
        roll(one_bus([10], x=20.0), solver_name=solver, solver_options={"sped": 1})


@pytest.mark.parametrize(
    ("gap", "seconds", "ending"), [(0.1, 60, "optimal"), (0, 0.5, "time_limit")]
)
def test_a_search_that_ends_early_keeps_its_solution_and_bound(solver, gap, seconds, ending):
    solved = solve_to_gap(market_split(), Settings(1, solver_name=solver), gap, seconds)
    assert solved.ending == ending
    assert solved.bound == pytest.approx(1000)
    assert solved.cost == pytest.approx(solved.columns[50:].sum())
    assert solved.cost > 1000


def test_a_time_limit_without_a_solution_is_not_infeasibility(solver):
    solved = solve_to_gap(market_split(slack=0), Settings(1, solver_name=solver), 0, 0.3)
    assert solved[:2] == ("time_limit", None)


def test_a_problem_without_an_integer_solution_has_none(solver):
    m = linopy.Model()
    x, y = (m.add_variables(0, 5, name=name, integer=True) for name in "xy")
    m.add_constraints(2 * x + 2 * y == 3)
    m.add_objective(x + 2 * y)
    assert solve_to_gap(m, Settings(1, solver_name=solver), 0, np.inf)[:2] == ("infeasible", None)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_stops_a_search(solver):
    model, settings = market_split(), Settings(1, solver_name=solver)
    with sigterm_as_interrupt():
        sender = subprocess.Popen(f"sleep 0.5; kill -{signal.SIGTERM:d} {os.getpid()}", shell=True)
        try:
            with pytest.raises(KeyboardInterrupt):
                solve_to_gap(model, settings, 0, 30)
        finally:
            sender.wait()
    assert model.status != "ok"


def test_duals_that_prove_nothing_are_not_prices(monkeypatch):
    solve = plain.solve_in_linopy

    def with_zero_duals(model, settings):
        ending = solve(model, settings)
        for _, constraint in model.constraints.items():
            constraint.dual = constraint.dual * 0
        return ending

    monkeypatch.setattr(plain, "solve_in_linopy", with_zero_duals)
    with pytest.raises(lmpu.SolveError, match=r"'highs' returned no duals that prove"):
        roll(one_bus([10], x=20.0), io_api="direct")


GLPK_NAMES = "p mip min 1 2 2\nn z obj\nn i 1 c0\nn j 1 x1\nn j 2 x0\n"
GLPK_SEARCH = (
    "OPTIMAL LP SOLUTION FOUND\n"
    "+    12: mip =     not found yet >=              -inf        (1; 0)\n"
    "+    90: mip =   1.040000000e+03 >=   1.002500000e+03   3.6% (21; 4)\n"
)


@pytest.mark.parametrize(
    ("words", "state", "expected"),
    [
        ("INTEGER OPTIMAL SOLUTION FOUND", "o", ("optimal", 1040, 1040)),
        ("RELATIVE MIP GAP TOLERANCE REACHED; SEARCH TERMINATED", "f", ("optimal", 1040, 1002.5)),
        ("TIME LIMIT EXCEEDED; SEARCH TERMINATED", "f", ("time_limit", 1040, 1002.5)),
        ("TIME LIMIT EXCEEDED; SEARCH TERMINATED", "u", ("time_limit", np.inf, -np.inf)),
        ("PROBLEM HAS NO INTEGER FEASIBLE SOLUTION", "n", ("infeasible", np.inf, -np.inf)),
    ],
)
def test_glpks_endings(words, state, expected):
    solution = f"c Problem:\ns mip 1 2 {state} 1040\ni 1 3\nj 1 1\nj 2 0.25\ne o f\n"
    answer = read_glpk(GLPK_SEARCH + words, GLPK_NAMES, solution)
    assert answer[:3] == expected
    assert answer.primal == ({"x1": 1, "x0": 0.25} if state in "of" else {})


CBC_FOUND = (
    "Objective value:                1040.00000000\nLower bound:                    1002.500\n"
)
CBC_NONE = "No feasible solution found\nLower bound:                    1002.500\n"


@pytest.mark.parametrize(
    ("verdict", "log", "expected"),
    [
        ("Optimal (within gap tolerance)", CBC_FOUND, ("optimal", 1040, 1002.5)),
        ("Stopped on time", CBC_FOUND, ("time_limit", 1040, 1002.5)),
        (
            "Stopped on time (no integer solution - continuous used)",
            CBC_NONE,
            ("time_limit", np.inf),
        ),
        ("Integer infeasible", "", ("infeasible", np.inf)),
    ],
)
def test_cbcs_endings(verdict, log, expected):
    table = f"{verdict} - objective value 1040.0\n  0 c0 3 7\n** 0 x1 1 0\n  1 x0 0.25 0\n"
    numbers = np.intc([1, 2]).tobytes() + np.float64([1040, 3, 7, 1, 0.25, 0, 0]).tobytes()
    answer = read_cbc(log, table, numbers)
    assert answer[: len(expected)] == expected
    assert answer.primal == ({"x1": 1, "x0": 0.25} if log == CBC_FOUND else {})
