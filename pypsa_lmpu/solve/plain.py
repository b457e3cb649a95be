"""Each window built afresh and solved through linopy: slow, general, and the reference."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.build import build_model
from pypsa_lmpu.model.outcome import Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import Appended, FlowLimits, Relief
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.linopy_solve import duals_are_prices, solve_in_linopy
from pypsa_lmpu.solve.relief import failure, relief_terms, worth_relieving
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import InputError, SolveError


class PlainSolver:
    """Solves windows with any solver that linopy knows."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._watch = Watchlist(problem)
        # Relief joins when first needed, so that a run without any equals one that forbids it.
        self._relieving = False

    def solve(self, window: Window, firm: Array | None = None) -> Solution:
        """Return the window's optimum, adding the limits of overloaded branches until none is."""
        while True:
            model = self._build(window, firm)
            status = self._run(model)
            may_relieve = self._settings.relief and not self._relieving
            if "unbounded" in status and len(branches := self._watch.unwatched_branches()):
                self._watch.add(branches)
            elif status != "optimal" and may_relieve:
                self._relieving = True
            elif status != "optimal":
                raise failure(window, status, self._settings.relief)
            else:
                solution = self._read(window, model)
                if len(broken := self._watch.broken(window, *solution.primal)):
                    self._watch.add(broken)
                elif may_relieve and len(worth_relieving(window, solution)):
                    self._relieving = True
                else:
                    return solution

    def watch(self, limits: Array) -> None:
        """State some flow limits from the start, since they are likely to bind."""
        self._watch.add(np.setdiff1d(limits, self._watch.limits))

    def _build(self, window: Window, firm: Array | None) -> linopy.Model:
        batch, index, settings = window.batch, window.index, self._settings
        relief = relief_terms(batch, index, slice(None)) if self._relieving else None
        problem, limits = self._problem, self._watch.numbers(batch, index)
        if firm is not None:
            closed = firm[problem.overload_terms(self._watch.limits)[1]]
            limits = FlowLimits(*limits[:3], *(np.where(closed, 0.0, v) for v in limits[3:]))
            if relief is not None:
                relief = Relief(*(np.where(firm[problem.market.system], 0.0, v) for v in relief))
        model = build_model(problem, window.numbers(firm), Appended(limits, relief)).to_linopy()
        if settings.extension is not None:
            slots = np.arange(window.binding, self._problem.slots)
            settings.extension(self._problem.market, model, slots, batch.times[index, slots])
            if model.type != "LP":
                raise InputError(
                    f"extra_functionality made the window a {model.type}, which has no reliable "
                    "prices. Add linear terms and continuous variables only."
                )
        return model

    def _run(self, model: linopy.Model) -> str:
        condition = solve_in_linopy(model, self._settings).condition
        if condition == "optimal" and not duals_are_prices(model):
            raise SolveError(
                f"The solver {self._settings.solver_name!r} returned no duals that prove its "
                "dispatch optimal, so they cannot serve as prices. Leave out solver_options, or "
                "use the default solver, HiGHS."
            )
        return condition

    def _read(self, window: Window, model: linopy.Model) -> Solution:
        problem, watch = self._problem, self._watch

        def primal(name: str) -> Array:
            return np.nan_to_num(model.variables[name].solution.to_numpy())

        def dual(name: str, shape: tuple[int, int]) -> Array:
            sides = [side for side in (name, f"{name}_lower") if side in model.constraints]
            duals = (np.nan_to_num(model.constraints[side].dual.to_numpy()) for side in sides)
            return sum(duals, np.zeros(shape))

        columns = np.concatenate([primal(name).ravel() for name in problem.columns.used()])
        duals = np.concatenate([dual(*family).ravel() for family in problem.rows.shapes.items()])
        limit_duals = dual("flow", (problem.window, len(watch.limits)))
        overload = relief = None
        if "overload_up" in model.variables:
            overload = primal("overload_up") + primal("overload_down")
        if self._relieving:
            relief = np.stack([primal("shortage"), primal("surplus")])
        buses, price = (
            np.arange(len(problem.market.buses)),
            watch.prices(window, duals, limit_duals),
        )
        return Solution(columns, duals, *price, watch.limits, limit_duals, overload, buses, relief)
