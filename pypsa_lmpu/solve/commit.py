"""Finding a commitment, and proving how near the least cost it is.

Three solves follow each other until the gap is proven:

1. The linear relaxation gives a bound, and leaves few statuses between 0 and 1.
2. A search among those few, and units that start cheaply, gives a good commitment. If that is far
   from the bound, the search is repeated after a dive, which lets the other units change too.
3. The whole problem, started from that, raises the bound.

Flow limits join only once they are broken. A problem that lacks some is a relaxation, so its bound
holds for the whole. Each commitment is costed with every limit.

The objective also holds the worth of the energy left in storage, which can dwarf the rest. The gap
is a share of the cost without it.
"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.families import WITH_COMMITMENT
from pypsa_lmpu.solve.diving import dive
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.integer import Found, IntegerProgram, Request
from pypsa_lmpu.solve.other_solvers import limit_names
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import InputError, SolveError, listed

INTEGRALITY = 1e-6  # how near a status is to 0 or 1 to count as that
ROUNDING = 1e-9  # of a gap
NO_MONEY = 1e-6
WIDEST_GAP = 0.5
USUAL_GAP = 1e-4  # where none is given: HiGHS's own, and so PyPSA's
SLIGHT = 0.02  # of the cost that the gap allows
CUTS_CLOSE = 0.0075  # the most of a gap that the solver's cuts can be expected to close
NEARLY_FULL = 0.9  # of a branch's limit
# Strong branching and the heuristics that solve sub-problems cost more than they save here.
QUICK = {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
BRIEF = QUICK | {"mip_max_nodes": 100}
NEARBY = QUICK | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_effort": 0.0,
    "mip_max_nodes": 500,
}


class Committed(NamedTuple):
    """A status (snapshot, committable), its proven gap, and the flow limits that it took."""

    status: Array
    gap: float
    watched: Array
    cut_short: bool = False


def commit(
    market: Market,
    settings: Settings,
    gap: float | None,
    time_limit: float | None,
    watched: Array,
    aim: float | None = None,
) -> Committed:
    """Commit the units of a market in which they all run. The solver's own limits apply too.

    A small problem may `aim` for a narrower gap, for as long as that is quick.
    """
    if not market.commitment:
        return Committed(np.zeros((len(market.clock), 0)), 0.0, watched)
    _refuse_endless_units(market)
    given = (settings.solver_options.get(name) for name in limit_names(settings.solver_name))
    gap, time_limit = (
        min((each for each in pair if each is not None), default=default)
        for *pair, default in zip((gap, time_limit), given, (USUAL_GAP, np.inf), strict=True)
    )
    return _Search(market, settings, float(gap), float(time_limit), watched).run(aim)


def likely_limits(market: Market, settings: Settings) -> Array:
    """Return the flow limits that units without minimums, ramps or reserves would nearly reach."""
    fleet, grid, security = market.fleet, market.grid, market.security
    if not settings.tuned or not len(grid.name) or not market.commitment:
        return np.zeros(0, int)
    own, no_ramp = (
        np.isin(np.arange(len(fleet)), market.commitment.activity),
        np.full((1, len(fleet)), np.inf),
    )
    lower = np.where(own, fleet.lower.clip(max=0), fleet.lower)
    loose = replace(
        market,
        fleet=replace(fleet, lower=lower, ramp_up=no_ramp, ramp_down=no_ramp),
        grid=replace(grid, lower=grid.lower * NEARLY_FULL, upper=grid.upper * NEARLY_FULL),
        reserves=None,
        security=security and replace(security, rating=security.rating * NEARLY_FULL),
    )
    horizon = Horizon(loose, settings)
    try:
        solution = horizon.solver.solve(horizon.window)
    except SolveError:  # the narrower limits cannot be met
        return np.zeros(0, int)
    return solution.limits[solution.limit_duals.any(axis=0)]


def _refuse_endless_units(market: Market) -> None:
    assert market.commitment is not None
    fleet, own = market.fleet, market.commitment.activity
    if (endless := np.isinf(fleet.upper[:, own] - fleet.lower[:, own]).any(axis=0)).any():
        raise InputError(
            f"The committable {listed(fleet.name[own][endless])} has no finite limit to switch "
            "off. Give it a finite p_nom, p_min_pu and p_max_pu."
        )


class _Search:
    def __init__(
        self, market: Market, settings: Settings, gap: float, seconds: float, watched: Array
    ) -> None:
        self._horizon = Horizon(market, settings, WITH_COMMITMENT)
        # The clock starts after the model is built, which only the first of many solves pays for.
        self._deadline, self._gap, self._settings = time.monotonic() + seconds, gap, settings
        self._problem, self._window = self._horizon.problem, self._horizon.window
        self._free = np.stack([self._window["min_status"], self._window["max_status"]])
        self._watch = Watchlist(self._problem)
        self._add_limits(watched)
        self._best: Array | None = None
        self._cost, self._bound = np.inf, -np.inf
        self._steering = 0.0  # the part of the objective that values stored energy

    def run(self, aim: float | None) -> Committed:
        ending = self._from_the_relaxation(aim) if self._settings.tuned else "optimal"
        known, asked = -1, np.inf
        while not self._done and ending == "optimal":
            if len(self._watch.limits) == known and self._of_objective(self._gap) >= asked:
                break
            known, asked = len(self._watch.limits), self._of_objective(self._gap)
            found = self._solve(Request(self._free, True, asked, start=self._best, tuning=QUICK))
            ending, self._bound = found.ending, max(self._bound, found.bound)
            self._offer(found)
        if self._best is None:
            raise self._failure(ending)
        cut_short = not self._done and ending != "optimal"
        return Committed(self._best, self._proven, self._watch.limits, cut_short)

    def _from_the_relaxation(self, aim: float | None) -> str:
        relaxed = self._with_every_limit(Request(self._free))
        if relaxed.ending != "optimal" or (status := relaxed.status) is None:
            return relaxed.ending
        self._bound, self._steering = relaxed.bound, self._steering_in(relaxed)
        if np.abs(status - status.round()).max() <= INTEGRALITY:
            self._offer(relaxed)
            return relaxed.ending
        if aim is not None:
            aim = self._of_objective(min(aim, self._gap))
            found = self._solve(Request(self._free, True, aim, tuning=BRIEF))
            self._bound = max(self._bound, found.bound)
            self._offer(found)
            return relaxed.ending
        self._search_near(status)
        if self._proven > self._gap + CUTS_CLOSE:
            units, slight = self._horizon.market.commitment, SLIGHT * self._of_objective(self._gap)
            assert units is not None
            if (rounded := dive(self._solve, self._free, units.capacity, slight)) is not None:
                self._search_near(rounded)
        return relaxed.ending

    def _search_near(self, status: Array) -> None:
        """Decide the statuses that a relaxation leaves between 0 and 1, and keep the others."""
        partly = np.abs(status - status.round()) > INTEGRALITY
        least = self._bound - self._steering
        allowed = self._gap * abs(least) / (1 - self._gap * np.sign(least))
        tuning = NEARBY | {"objective_target": self._bound + allowed}
        # Units that start cheaply can stand in for the part of a unit that is rounded away.
        cheap = self._window["start_cost"] <= SLIGHT * allowed
        near = np.where(partly | cheap & partly.any(axis=1)[:, None], self._free, status.round())
        self._offer(
            self._solve(Request(near, True, self._of_objective(self._gap / 2), tuning=tuning))
        )

    def _steering_in(self, found: Found) -> float:
        values, window = found.values, self._window
        if values is None or "below_target" not in values:
            return 0.0
        below, above = values["below_target"][0], values["above_target"][0]
        return float(window["value_below"] @ below - window["value_above"] @ above)

    def _of_objective(self, gap: float) -> float:
        """Return a share of the cost as a share of the whole objective, which solvers measure."""
        if not self._steering:
            return gap
        objective = self._bound if self._best is None else self._cost
        return min(gap * abs(objective - self._steering) / max(abs(objective), 1e-9), WIDEST_GAP)

    @property
    def _proven(self) -> float:
        excess = self._cost - self._bound
        if excess <= NO_MONEY + 1e-12 * abs(self._steering):
            return 0.0
        return excess / max(abs(self._cost - self._steering), NO_MONEY)

    @property
    def _done(self) -> bool:
        return self._best is not None and self._proven <= self._gap + ROUNDING

    def _offer(self, found: Found) -> None:
        """Keep a commitment if, with every flow limit, it is the cheapest so far."""
        if found.status is None:
            return
        status = found.status.round() + 0.0
        if self._add_broken(found):
            found = self._with_every_limit(Request(np.stack([status, status])), timed=False)
        if found.cost < self._cost:
            self._best, self._cost, self._steering = status, found.cost, self._steering_in(found)

    def _solve(self, request: Request, timed: bool = True) -> Found:
        seconds = self._deadline - time.monotonic() if timed else np.inf
        if seconds <= 0:
            return Found("time limit reached")
        found = self._program.solve(request._replace(seconds=seconds))
        if "unbounded" in found.ending and len(branches := self._watch.unwatched_branches()):
            self._add_limits(branches)
            return self._solve(request, timed)
        return found

    def _with_every_limit(self, request: Request, timed: bool = True) -> Found:
        while (found := self._solve(request, timed)).values is not None:
            if not self._add_broken(found):
                break
        return found

    def _add_broken(self, found: Found) -> bool:
        assert found.values is not None
        broken = self._watch.broken(self._window, found.values.flat, slice(None), found.relief)
        if len(broken):
            self._add_limits(broken)
        return len(broken) > 0

    def _add_limits(self, limits: Array) -> None:
        self._watch.add(limits)
        self._program = IntegerProgram(self._problem, self._window, self._watch, self._settings)

    def _failure(self, ending: str) -> SolveError:
        if "time" in ending:
            remedy = "Raise <<time_limit>>, or leave it out."
        elif self._settings.relief:
            remedy = (
                "Look for a unit that its minimum times, ramps or set points hold in a state that "
                "it cannot keep, or for a storage limit that cannot be met."
            )
        else:
            remedy = "<<Pass relief=True|Leave out --no-relief>> to allow shortage and surplus."
        snapshot = self._horizon.market.clock.snapshots[0]
        return SolveError(f"No commitment was found from snapshot {snapshot} ({ending}). {remedy}")
