"""GLPK, CBC, SCIP and CPLEX, run on the file that linopy writes.

linopy's own interfaces to these do not serve a market. They round GLPK's numbers to six digits,
take its proof of infeasibility for a solution, drop the solution that CBC holds at a time limit,
read SCIP's duals after a presolve has removed them, and cannot stop CPLEX.
"""

from __future__ import annotations

import re
import subprocess
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import linopy
import numpy as np
from linopy.constants import Result, Solution, Status

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.util.quiet import without_banner
from pypsa_lmpu.util.stopping import until_interrupted

NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
# What GLPK's log says, and the ending that it means. The first match counts.
GLPK_ENDINGS = {
    "TIME LIMIT EXCEEDED": "time_limit",
    "HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION": "infeasible",
    "HAS UNBOUNDED|HAS NO DUAL FEASIBLE": "unbounded",
    "RELATIVE MIP GAP TOLERANCE REACHED": "optimal",
}
# Likewise for the first line of CBC's solution file.
CBC_ENDINGS = {
    "^Optimal": "optimal",
    "^Stopped on time": "time_limit",
    "^Stopped on iterations": "iteration_limit",
    "^Infeasible|^Integer infeasible": "infeasible",
    "^Unbounded": "unbounded",
}
SCIP_ENDINGS = {
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "inforunbd": "infeasible_or_unbounded",
}
CPLEX_ENDINGS = {
    "^optimal$|^integer optimal( solution|, tolerance)$": "optimal",
    "^time limit": "time_limit",
    "^aborted": "user_interrupt",
    "infeasible or unbounded": "infeasible_or_unbounded",
    "^(integer )?infeasible": "infeasible",
    "^(integer )?unbounded": "unbounded",
}


class Answer(NamedTuple):
    """How a solve ended. Without a feasible solution the cost is infinite."""

    ending: str
    cost: float = np.inf
    bound: float = -np.inf
    primal: Mapping[str, float] = {}  # by the names in the file
    dual: Mapping[str, float] = {}


def solve_from_file(model: linopy.Model, settings: Settings) -> tuple[str, float]:
    """Solve a model and store its solution in it. Return the ending and the proven bound."""
    model.reset_solution()
    model.constraints.sanitize_zeros()
    model.constraints.sanitize_infinities()
    with TemporaryDirectory(prefix="lmpu-") as folder:
        problem = Path(folder, "problem.mps" if settings.io_api == "mps" else "problem.lp")
        with without_banner(settings.io_api == "mps"):  # HiGHS writes that format
            model.to_file(problem, io_api=settings.io_api, progress=False)
        answer = FILE_SOLVERS[settings.solver_name](problem, settings)
    model.status = "warning"
    if np.isfinite(answer.cost):
        primal = _by_label(answer.primal, "x", model.variables)
        dual = _by_label(answer.dual, "c", model.constraints) if answer.dual else np.zeros(0)
        condition = "optimal" if answer.ending == "optimal" else "suboptimal"
        solution = Solution(primal, dual, answer.cost)
        model.assign_result(Result(Status.from_termination_condition(condition), solution))
    return answer.ending, answer.bound


def _by_label(values: Mapping[str, float], letter: str, group: Any) -> Array:
    """Order the values of names such as x12 by linopy's labels."""
    out = np.full(max(each.range[1] for _, each in group.items()), np.nan)
    for name, value in values.items():
        if name[0] == letter and name[1:].isdigit():
            out[int(name[1:])] = value
    return out


def _call(program: str, dash: str, words: list[str], settings: Settings) -> str:
    """Run a program, with the options after the two words that name the problem. Return its log."""
    options = [
        word
        for name, value in settings.solver_options.items()
        for word in (f"{dash}{name}", *str(value).split())
    ]
    done = subprocess.run(
        [program, *words[:2], *options, *words[2:]],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        stdin=subprocess.DEVNULL,
        text=True,
        errors="replace",
        check=False,
    )
    if settings.log_to_console:
        print(done.stdout)
    return done.stdout


def _meaning(text: str, endings: Mapping[str, str]) -> str | None:
    return next((ending for words, ending in endings.items() if re.search(words, text)), None)


def _last_number(pattern: str, log: str) -> float:
    return float(found[-1]) if (found := re.findall(pattern, log)) else -np.inf


def _last_line(log: str) -> str:
    return log.strip().rpartition("\n")[2].strip()


def _glpk(problem: Path, settings: Settings) -> Answer:
    names, solution = problem.with_name("names"), problem.with_name("solution")
    kind = "--freemps" if problem.suffix == ".mps" else "--lp"
    words = [kind, str(problem), "--wglp", str(names), "--write", str(solution)]
    log = _call("glpsol", "--", words, settings)
    if not solution.exists():
        raise RuntimeError(_last_line(log))
    return read_glpk(log, names.read_text(), solution.read_text())


def read_glpk(log: str, names: str, solution: str) -> Answer:
    """Read GLPK's log, its copy of the problem, and its solution in plain text."""
    lines = [line.split() for line in solution.splitlines() if line]
    _, kind, _, _, *state, cost = next(line for line in lines if line[0] == "s")
    proven = state in (["o"], ["f", "f"])  # optimal, or both primal and dual feasible
    ending = "optimal" if proven else _meaning(log, GLPK_ENDINGS) or "unknown"
    if not proven and (kind, state) != ("mip", ["f"]):
        return Answer(ending)
    name = {(axis, at): n for axis, at, n in re.findall(r"(?m)^n ([ij]) (\d+) (\S+)", names)}
    rows, columns = ([line for line in lines if line[0] == axis] for axis in "ij")
    primal = {name["j", line[1]]: float(line[-1 if kind == "mip" else -2]) for line in columns}
    dual = {} if kind == "mip" else {name["i", line[1]]: float(line[-1]) for line in rows}
    bound = float(cost) if proven else _last_number(rf">= +({NUMBER})", log)
    return Answer(ending, float(cost), bound, primal, dual)


def _cbc(problem: Path, settings: Settings) -> Answer:
    table, numbers = problem.with_name("table"), problem.with_name("numbers")
    words = ["-import", str(problem), "-solve", "-printingOptions", "all"]
    words += ["-solution", str(table), "-saveSolution", str(numbers)]
    log = _call("cbc", "-", words, settings)
    if unknown := re.search(r"No match for \S+", log):
        raise ValueError(unknown[0])
    if not table.exists():
        raise RuntimeError(_last_line(log))
    return read_cbc(log, table.read_text(), numbers.read_bytes() if numbers.exists() else b"")


def read_cbc(log: str, table: str, numbers: bytes) -> Answer:
    """Read CBC's log, its solution as a table of names, and the same in full precision."""
    verdict, *lines = table.splitlines()
    ending = _meaning(verdict, CBC_ENDINGS) or verdict.partition(" - objective")[0]
    # A search that was stopped reports its best solution, if it has one, in the log.
    if ending != "optimal" and not (verdict.startswith("Stopped") and "Objective value:" in log):
        return Answer(ending)
    rows, columns = np.frombuffer(numbers, np.intc, 2)
    values = np.frombuffer(numbers, float, offset=2 * np.intc().itemsize)
    (cost,), _, dual, primal, _ = np.split(values, np.cumsum([1, rows, rows, columns]))
    names = [line.removeprefix("**").split()[1] for line in lines]
    return Answer(
        ending,
        float(cost),
        _last_number(rf"Lower bound: +({NUMBER})", log),
        dict(zip(names[rows:], primal, strict=True)),
        dict(zip(names[:rows], dual, strict=True)),
    )


def _scip(problem: Path, settings: Settings) -> Answer:
    import pyscipopt

    scip, options = pyscipopt.Model(), dict(settings.solver_options)
    scip.hideOutput(not settings.log_to_console and "display/verblevel" not in options)
    scip.readProblem(str(problem))
    for name, choices in (
        ("setEmphasis", pyscipopt.SCIP_PARAMEMPHASIS),
        ("setHeuristics", pyscipopt.SCIP_PARAMSETTING),
        ("setPresolve", pyscipopt.SCIP_PARAMSETTING),
    ):  # the three options that linopy adds to SCIP's own
        if name in options:
            getattr(scip, name)(getattr(choices, options.pop(name).upper()))
    scip.setParams({"misc/catchctrlc": False, **options})
    if linear := scip.getNBinVars() + scip.getNIntVars() == 0:
        _keep_duals(scip)
    until_interrupted(scip.optimizeNogil, scip.interruptSolve)
    ending = SCIP_ENDINGS.get(scip.getStatus(), scip.getStatus())
    if not scip.getNSols() or "unbounded" in ending:
        return Answer(ending)
    best, rows = scip.getBestSol(), scip.getConss(False) if linear and ending == "optimal" else []
    bound = scip.getDualbound()
    return Answer(
        ending,
        scip.getObjVal(),
        -np.inf if scip.isInfinity(-bound) else bound,
        {column.name: scip.getSolVal(best, column) for column in scip.getVars()},
        {row.name: scip.getDualsolLinear(row) for row in rows},
    )


def _keep_duals(scip: Any) -> None:
    """Let every row reach SCIP's linear solver as it was stated, since only then has it a dual."""
    from pyscipopt import SCIP_PARAMSETTING

    scip.setPresolve(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.disablePropagation()
    scip.setParam("constraints/linear/propfreq", -1)
    nothing = scip.addVar("nothing", lb=0, ub=0)
    for row in scip.getConss(False):
        if scip.getConsNVars(row) == 1:  # SCIP would turn it into a bound
            scip.addConsCoeff(row, nothing, 1)


def _cplex(problem: Path, settings: Settings) -> Answer:
    from cplex import Aborter, Cplex

    cplex = Cplex()
    for stream in () if settings.log_to_console else ("log", "results", "warning", "error"):
        getattr(cplex, f"set_{stream}_stream")(None)
    for name, value in settings.solver_options.items():
        reduce(getattr, name.split("."), cplex.parameters).set(value)
    cplex.read(str(problem))
    until_interrupted(cplex.solve, cplex.use_aborter(Aborter()).abort)
    solution, words = cplex.solution, cplex.solution.get_status_string()
    ending = _meaning(words, CPLEX_ENDINGS) or words
    if not solution.is_primal_feasible() or "unbounded" in ending:
        return Answer(ending)
    cost = solution.get_objective_value()
    primal = dict(zip(cplex.variables.get_names(), solution.get_values(), strict=True))
    if solution.get_solution_type() == solution.type.primal:  # of an integer problem
        return Answer(ending, cost, solution.MIP.get_best_objective(), primal)
    dual = dict(zip(cplex.linear_constraints.get_names(), solution.get_dual_values(), strict=True))
    return Answer(ending, cost, primal=primal, dual=dual)


FILE_SOLVERS: dict[str, Callable[[Path, Settings], Answer]] = {
    "glpk": _glpk,
    "cbc": _cbc,
    "scip": _scip,
    "cplex": _cplex,
}
