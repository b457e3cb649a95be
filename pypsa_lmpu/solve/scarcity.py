"""Where a window pays a penalty, and prices that hold none where it does not.

Slack that is not used can still lie in the optimal basis, and its penalty is then a valid price.
Such a window is solved again without that slack.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.outcome import Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.util.errors import SolveError

USED = 1e-6  # MW or MWh of slack
TIE = 1e-6  # per MWh


class Solver(Protocol):
    """Solves windows. The systems marked in `firm` may use no slack at a penalty."""

    def solve(self, window: Window, firm: Array | None = None) -> Solution:
        """Return the window's optimum."""

    def watch(self, limits: Array) -> None:
        """State some flow limits from the start, since they are likely to bind."""


class ScarcityGuard:
    """Solves windows so that only those marked as scarce have a penalty in their prices."""

    def __init__(self, problem: Problem, solver: Solver, relief: bool) -> None:
        self._problem, self._solver, self._relief = problem, solver, relief
        market = problem.market
        self._system, self._count = market.system, market.system.max() + 1
        self._soft_limits = any(np.isfinite(each.overload_price) for each in problem.screened)
        self._other_penalties = self._soft_limits or len(problem.penalties.columns) > 0
        self._lowest, self._highest = TIE - market.surplus_price, market.shortage_price - TIE

    def solve(self, window: Window) -> tuple[Solution, Array | None]:
        """Return the optimum, and which systems are scarce; None if none is."""
        solution = self._solver.solve(window)
        if self._plainly_free(solution):
            return solution, None
        scarce = self._using(window, solution)
        tied = self._reaching(window, solution, -TIE) & ~scarce
        if not tied.any():
            return solution, scarce
        try:
            without = self._solver.solve(window, firm=~scarce)
        except SolveError:  # the slack was too small to see, and still needed
            return solution, scarce | tied
        # Where prices would pass the penalty without the slack, it is the penalty that caps them.
        capped = self._reaching(window, without, TIE) & ~scarce
        if not capped.any():
            return without, scarce
        scarce |= capped
        return self._solver.solve(window, firm=~scarce), scarce

    def _plainly_free(self, solution: Solution) -> bool:
        if solution.relief is not None or self._other_penalties:
            return False
        lowest, highest = solution.price_range
        return not self._relief or (self._lowest < lowest and highest < self._highest)

    def _using(self, window: Window, solution: Solution) -> Array:
        penalties = self._problem.penalties
        used = solution.values.flat[penalties.columns] > USED
        systems = [penalties.system[penalties.apply(window) & used]]
        if solution.relief is not None:
            used = solution.relief.max(axis=(0, 1), initial=0.0) > USED
            systems.append(self._system[solution.relieved[used]])
        if solution.overload is not None:
            used = solution.overload.max(axis=0) > USED
            systems.append(self._problem.overload_terms(solution.limits[used])[1])
        return self._marked(systems)

    def _reaching(self, window: Window, solution: Solution, margin: float) -> Array:
        """Return the systems in which some slack is worth more than its penalty plus `margin`."""
        batch, index, penalties = window.batch, window.index, self._problem.penalties
        gain = solution.duals.flat[penalties.rows] - window.parameters[penalties.cost]
        systems = [penalties.system[penalties.apply(window) & (gain > margin)]]
        if self._soft_limits:
            worth = np.abs(solution.limit_duals / batch.weight[index, self._problem.ahead])
            price, system = self._problem.overload_terms(solution.limits)
            systems.append(system[worth.max(axis=0) - price > margin])
        if self._relief:
            market, price = self._problem.market, solution.price
            above, below = price - market.shortage_price, -market.surplus_price - price
            # A bus without demand has nothing to shed, so its price may pass the penalty.
            short = (above > margin) & ((batch.demand[index] > 0) | (above < -margin))
            reached = (short | (below > margin)) & batch.cleared[index]
            systems.append(self._system[reached.any(axis=0)])
        return self._marked(systems)

    def _marked(self, systems: list[Array]) -> Array:
        return np.bincount(np.concatenate(systems), minlength=self._count) > 0
