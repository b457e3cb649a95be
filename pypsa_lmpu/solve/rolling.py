"""The rolling loop: solve a window, keep its binding interval, move on."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
from tqdm.auto import tqdm

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.ordering import NameOrder
from pypsa_lmpu.model.build import FAMILIES, with_near_offers
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window, windows
from pypsa_lmpu.solve.highs import free_threads
from pypsa_lmpu.solve.plain import PlainSolver
from pypsa_lmpu.solve.scarcity import ScarcityGuard, Solver
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.tuned import TunedSolver
from pypsa_lmpu.util.errors import SolveError

SECONDS_BEFORE_PROGRESS = 3.0
# By snapshot, what to call with the dispatch so far and that snapshot.
Pauses = Mapping[int, Callable[[Dispatch, int], None]]


def solver_for(problem: Problem, settings: Settings) -> Solver:
    """Return the fastest solver that the settings allow."""
    if settings.solver_name == "highs":
        free_threads(settings.solver_options)
    return (TunedSolver if settings.tuned else PlainSolver)(problem, settings)


class Roll:
    """The windows of a run in order, each tied to the dispatch before it."""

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
        scaled = settings.extension is None  # the user's own costs come in plain money
        if settings.tuned:
            families = with_near_offers(families, market)
        self.problem = Problem(market, families, settings.window, int(self._past.max()), scaled)
        self.solver = solver_for(self.problem, settings)

    def windows(self, task: str, pauses: Collection[int] = ()) -> Iterator[Window]:
        """Yield each window ready to solve. `dispatch` must be filled in up to its snapshot."""
        ties = self.problem.overriding("tie")
        for window in self._with_progress(task, pauses):
            for tie in ties:
                tie(window, self._dispatch)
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

    def _with_progress(self, task: str, pauses: Collection[int]) -> Iterable[Window]:
        every = windows(self.problem, self._past, self._settings.forecast, pauses)
        if not self._settings.progress:
            return every
        total = len(self._past)
        return tqdm(every, task, total, leave=False, unit="window", delay=SECONDS_BEFORE_PROGRESS)


class Dispatcher:
    """Runs the dispatch. Whenever it is stopped, the intervals finished so far are whole."""

    def __init__(
        self, market: Market, count: int, settings: Settings, places: dict[str, Array] | None = None
    ) -> None:
        """Take the `places` of the network's items with a market that is sorted already."""
        self.market, self.settings, self._order = market, settings, NameOrder(market)
        self._places = places or self._order.places
        self._dispatch, self._done = Dispatch.empty(market, count), 0
        self._roll: Roll | None = None

    def run(self, pauses: Pauses | None = None) -> Dispatch:
        """Dispatch every interval. A pause before one may change the market from there on."""
        out, market = self._dispatch, self._order.market
        self._roll = roll = Roll(market, self.settings, out)
        guard = ScarcityGuard(roll.problem, roll.solver, self.settings.relief)
        system = market.system[market.buses.one_in_market]
        pauses, readers = pauses or {}, roll.problem.overriding("read")
        if 0 in pauses:
            pauses[0](out, 0)
        for window in roll.windows("Dispatch", pauses):
            solution, scarce = guard.solve(window)
            if scarce is not None:
                out.scarcity[window.time] = scarce[system]
            for read in readers:
                read(window, solution, out)
            self._done = window.time + 1
            if self._done in pauses:
                pauses[self._done](out, self._done)
        return self.finished()

    def finished(self) -> Dispatch:
        """Return the intervals dispatched so far, in the network's order."""
        out = self._dispatch.during(slice(self._done))
        if self._roll is not None:
            for family in self._roll.problem.families:
                family.finish(out)
            self._dispatch, self._roll = (out := out.rearranged(self._places)), None
        return out
