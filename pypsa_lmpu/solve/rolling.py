"""The windows of a run in order, and the solver for them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from tqdm.auto import tqdm

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.families import FAMILIES
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.families.near_offers import with_near_offers
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.highs import free_threads
from pypsa_lmpu.solve.plain import PlainSolver
from pypsa_lmpu.solve.scarcity import Solver
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.tuned import TunedSolver
from pypsa_lmpu.util.errors import SolveError

SECONDS_BEFORE_PROGRESS = 3.0


def problem_for(
    market: Market, settings: Settings, families: Iterable[type[Family]], window: int, past: int = 0
) -> Problem:
    """Return the problem in the form that suits the settings' solver."""
    scaled = settings.extension is None  # the user's own costs come in plain money
    return Problem(market, families, window, past, scaled, every_bus=not settings.tuned)


def solver_for(problem: Problem, settings: Settings) -> Solver:
    """Return the fastest solver that the settings allow."""
    if settings.solver_name == "highs":
        free_threads(settings.solver_options)
    return (TunedSolver if settings.tuned else PlainSolver)(problem, settings)


class Roll:
    """The windows of a run in order, each starting from the dispatch before it."""

    def __init__(
        self,
        market: Market,
        settings: Settings,
        dispatch: Dispatch,
        past: Array | None = None,
        families: Iterable[type[Family]] = FAMILIES,
    ) -> None:
        self._settings, self._dispatch = settings, dispatch
        self._past = np.zeros(len(dispatch), int) if past is None else past
        if settings.tuned:
            families = with_near_offers(families, market)
        self.problem = problem_for(
            market, settings, families, settings.window, int(self._past.max())
        )
        self.solver = solver_for(self.problem, settings)

    def windows(self, task: str, span: range | None = None) -> Iterator[Window]:
        """Yield each window ready to solve. `dispatch` must be filled in up to its snapshot."""
        steps = self.problem.overriding("set_initial_conditions")
        for window in self._with_progress(task, span or range(len(self._past))):
            for set_initial_conditions in steps:
                set_initial_conditions(window, self._dispatch)
            yield window

    def reprice(self, window: Window) -> Array:
        """Return a changed window's binding LMP, with slack only where dispatch was scarce."""
        try:
            solution = self.solver.solve(window, ~self.scarce[window.time])
        except SolveError:  # the dispatch was feasible only within the solver's tolerance
            solution = self.solver.solve(window)
        return solution.price[window.binding - self.problem.ahead.start]

    @cached_property
    def scarce(self) -> Array:
        """Where a finished dispatch was scarce, by (snapshot, system)."""
        market = self.problem.market
        has_market = market.by_system(np.ones((1, self._dispatch.scarcity.shape[1])))
        return market.by_system(self._dispatch.scarcity) | ~has_market

    def _with_progress(self, task: str, span: range) -> Iterable[Window]:
        every = self.problem.windows(self._past, self._settings.forecast, span)
        if not self._settings.progress:
            return every
        total = len(self._past)
        return tqdm(every, task, total, leave=False, unit="window", delay=SECONDS_BEFORE_PROGRESS)
