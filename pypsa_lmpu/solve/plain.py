"""Each window built afresh and solved through linopy: slow, general, and the reference."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.layout import Blocks
from pypsa_lmpu.model.outcome import Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.labelled import duals_of, linear_model, solution_of, values_of
from pypsa_lmpu.solve.linopy_solve import duals_are_prices, solve_in_linopy
from pypsa_lmpu.solve.relief import failure, worth_relieving
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import SolveError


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
            model = self.model(window, firm)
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
                if len(broken := self._watch.broken(window, solution.values.flat)):
                    self._watch.add(broken)
                elif may_relieve and len(worth_relieving(window, solution)):
                    self._relieving = True
                else:
                    return solution

    def watch(self, limits: Array) -> None:
        """State some flow limits from the start, since they are likely to bind."""
        self._watch.add(np.setdiff1d(limits, self._watch.limits))

    def model(self, window: Window, firm: Array | None = None) -> linopy.Model:
        """Return the window with the flow limits and the relief that have joined so far."""
        return linear_model(
            self._problem, window, self._watch, self._settings, self._relieving, firm
        )

    def _run(self, model: linopy.Model) -> str:
        condition = solve_in_linopy(model, self._settings).condition
        if condition == "optimal" and not duals_are_prices(model):
            raise SolveError(
                f"The solver {self._settings.solver_name!r} returned no duals that prove its "
                "dispatch optimal, so they cannot serve as prices. Leave out <<solver_options>>, "
                "or use the default solver, HiGHS."
            )
        return condition

    def _read(self, window: Window, model: linopy.Model) -> Solution:
        problem, watch, slots = self._problem, self._watch, self._problem.window
        blocks = (duals_of(model, *block).ravel() for block in problem.rows.shapes.items())
        duals = Blocks(problem.rows, np.concatenate(list(blocks)))
        limit_duals = duals_of(model, "flow", (slots, len(watch.limits)))
        overload = relief = None
        if "overload_up" in model.variables:
            overload = np.add(*(solution_of(model, f"overload_{w}", slots) for w in ("up", "down")))
        if self._relieving:
            relief = np.stack([solution_of(model, name, slots) for name in ("shortage", "surplus")])
        price, buses = watch.prices(window, duals.flat, limit_duals), np.arange(len(problem.nodes))
        values = values_of(problem, model)
        return Solution(values, duals, *price, watch.limits, limit_duals, overload, buses, relief)
