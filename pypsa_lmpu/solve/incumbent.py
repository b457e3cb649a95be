"""What a search for a commitment knows so far: the best one, its bound, and the flow limits.

Flow limits join only once they are broken. A problem that lacks some is a relaxation, so its bound
holds for the whole. Each commitment is costed with every limit.

The objective also holds the worth of the energy left in storage, which can dwarf the rest. The gap
is a share of the cost without it.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.families import FOR_SEARCH
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.integer import Found, IntegerProgram, Request
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.solve.whole import uses_angles

ROUNDING = 1e-9  # of a gap
NO_MONEY = 1e-6
AT_LIMIT_MW = 1e-3
WIDEST_GAP = 0.5
OUT_OF_TIME = "time limit reached"


class Goal(NamedTuple):
    """When a search may stop, and the seed of its choices."""

    gap: float | None = None
    time_limit: float | None = None
    seed: int = 0
    aim: float | None = None  # a narrower gap for a small problem, for as long as that is quick


class Incumbent:
    """Runs the solves of one search, and keeps the best that they have shown."""

    def __init__(
        self,
        market: Market,
        settings: Settings,
        goal: Goal,
        watched: Array,
        show: Callable[[str], None],
    ) -> None:
        assert goal.gap is not None and goal.time_limit is not None
        self.horizon = horizon = Horizon(market, settings, FOR_SEARCH)
        # The clock starts after the model is built, which only the first of many solves pays for.
        self._deadline, self.gap, self.seed = (
            time.monotonic() + goal.time_limit,
            goal.gap,
            goal.seed,
        )
        self.settings, self._problem, self.window = settings, horizon.problem, horizon.window
        self.free = np.stack([self.window["min_status"], self.window["max_status"]])
        self.watch, self._show = Watchlist(self._problem), show
        self._add_limits(watched)
        self.best, self.bound = Found("not solved"), -np.inf
        self._steering = 0.0  # the part of the objective that values stored energy

    @property
    def status(self) -> Array | None:
        """The best commitment."""
        return None if self.best.status is None else self.best.status.round() + 0.0

    @property
    def proven(self) -> float:
        """The share by which it may cost more than the least cost."""
        return self._gap_between(self.best.cost, self.bound)

    @property
    def done(self) -> bool:
        """Whether that is within the gap."""
        return self.proven <= self.gap + ROUNDING

    @property
    def uses_angles(self) -> bool:
        """Whether there are so many flow limits that they are stated through angles."""
        return uses_angles(len(self.watch.limits), self._problem)

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit has passed."""
        return time.monotonic() >= self._deadline

    @property
    def allowance(self) -> float:
        """How far above the bound a cost is within the gap."""
        return self.allowance_at(self.gap)

    def allowance_at(self, gap: float) -> float:
        """Return how far above the bound a cost is within another gap."""
        least = self.bound - self._steering
        return gap * abs(least) / (1 - gap * np.sign(least))

    @property
    def limits_that_matter(self) -> Array:
        """The watched flow limits, or if they are many, those that the best commitment reaches."""
        watch, best = self.watch, self.best
        if not self.uses_angles or best.values is None:
            return watch.limits
        stated = watch.numbers(self.window.batch, self.window.index)
        flow = best.values["injection"] @ watch.factors[:, self._problem.nodes].T
        if best.relief is not None:
            flow = flow + (best.relief[0] - best.relief[1]) @ watch.factors.T
        room = np.minimum(flow - stated.min_flow, stated.max_flow - flow)
        return watch.limits[(room < AT_LIMIT_MW).any(axis=0)]

    def money(self, found: Found) -> float:
        """Return the size of a solution's cost, without the worth of stored energy."""
        return abs(found.cost - self._steering_in(found))

    def of_objective(self, gap: float) -> float:
        """Return a share of the cost as a share of the whole objective, which solvers measure."""
        if not self._steering:
            return gap
        objective = self.bound if self.best.values is None else self.best.cost
        return min(gap * abs(objective - self._steering) / max(abs(objective), 1e-9), WIDEST_GAP)

    def raise_bound(self, bound: float, found: Found) -> None:
        """Take a bound on the whole problem, and the solution that it came with."""
        self.bound = max(self.bound, bound)
        if self.best.values is None:
            self._steering = self._steering_in(found)

    def offer(self, found: Found) -> None:
        """Keep a commitment if, with every flow limit, it is the cheapest so far."""
        if found.status is not None and self.add_broken(found):
            found = self.costed(found.status.round() + 0.0)
        if found.cost < self.best.cost:
            self.best, self._steering = found, self._steering_in(found)

    def costed(self, status: Array) -> Found:
        """Return the cheapest dispatch of a commitment, however late it is."""
        return self.with_every_limit(Request(np.stack([status, status])), timed=False)

    def solve(self, request: Request, timed: bool = True) -> Found:
        """Solve with the flow limits that are known."""
        seconds = self._deadline - time.monotonic() if timed else np.inf
        if seconds <= 0:
            return Found(OUT_OF_TIME)
        is_whole = request.bounds is self.free and request.held is None

        def show(cost: float, bound: float) -> None:
            self.show(cost, bound if is_whole else -np.inf)

        tuning = {"random_seed": self.seed % 2**31, **request.tuning}
        found = self.program.solve(request._replace(seconds=seconds, tuning=tuning), show)
        if "unbounded" in found.ending and len(branches := self.watch.unwatched_branches()):
            self._add_limits(branches)
            return self.solve(request, timed)
        return found

    def with_every_limit(self, request: Request, timed: bool = True) -> Found:
        """Solve again until no flow limit is broken."""
        while (found := self.solve(request, timed)).values is not None:
            if not self.add_broken(found):
                break
        return found

    def add_broken(self, found: Found) -> bool:
        """Watch the flow limits that a solution breaks, and return whether there are any."""
        assert found.values is not None
        solution = self.window, found.values.flat, slice(None), found.relief
        if not len(broken := self.watch.broken(*solution)):
            return False
        self.watch.add(broken)
        # Through angles a limit costs little, so all that are broken join at once.
        while self.uses_angles and len(broken := self.watch.broken(*solution)):
            self.watch.add(broken)
        self._state_limits()
        return True

    def _add_limits(self, limits: Array) -> None:
        self.watch.add(limits)
        self._state_limits()

    def _state_limits(self) -> None:
        self.program = IntegerProgram(self._problem, self.window, self.watch, self.settings)

    def _steering_in(self, found: Found) -> float:
        values, window = found.values, self.window
        if values is None or "below_target" not in values:
            return 0.0
        below, above = values["below_target"][0], values["above_target"][0]
        return float(window["value_below"] @ below - window["value_above"] @ above)

    def _gap_between(self, cost: float, bound: float) -> float:
        if not np.isfinite(cost):
            return np.inf
        if cost - bound <= NO_MONEY + 1e-12 * abs(self._steering):
            return 0.0
        return (cost - bound) / max(abs(cost - self._steering), NO_MONEY)

    def show(self, cost: float = np.inf, bound: float = -np.inf) -> None:
        """Update the progress bar, with any better cost or bound that a running solve has."""
        self._show(self.progress(min(cost, self.best.cost), max(bound, self.bound)))

    def progress(self, cost: float, bound: float) -> str:
        """Return what the progress bar says."""
        if not np.isfinite(cost):
            return "no commitment yet"
        gap = f"gap {self._gap_between(cost, bound):.2%} (asked: {self.gap:.2%})"
        if self._problem.market.scheduled is not None:  # the objective counts moves, not money
            return gap
        return f"cost {(cost - self._steering) * self._problem.money_scale:,.0f}, {gap}"
