"""Finding a commitment, and proving how near the least cost it is.

Flow limits join only once they are broken. A problem that lacks some is a relaxation, so its bound
holds for the whole. Each commitment found is costed with every limit.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.dispatch.horizon import Horizon
from pypsa_lmpu.dispatch.integer import LIMITS, solve_integer
from pypsa_lmpu.dispatch.model import WITH_COMMITMENT, build_model
from pypsa_lmpu.dispatch.outcome import Solution
from pypsa_lmpu.dispatch.relief import relief_terms
from pypsa_lmpu.dispatch.settings import Settings
from pypsa_lmpu.dispatch.statement import Appended, WindowModel
from pypsa_lmpu.dispatch.watchlist import Watchlist
from pypsa_lmpu.errors import InputError, SolveError, listed
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array

WHOLE = 1e-6  # how near a status is to 0 or 1 to count as that
ROUNDING = 1e-9  # of a gap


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
) -> Committed:
    """Commit the units of a market in which they all run. The solver's own limits apply too."""
    if not market.commitment:
        return Committed(np.zeros((len(market.clock), 0)), 0.0, watched)
    _refuse_endless_units(market)
    given = (settings.solver_options.get(name) for name in LIMITS.get(settings.solver_name, "  "))
    gap, time_limit = (
        min((each for each in pair if each is not None), default=default)
        for *pair, default in zip((gap, time_limit), given, (1e-4, np.inf), strict=True)
    )
    return _Search(market, settings, float(gap), float(time_limit), watched).run()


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
        self._deadline, self._gap, self._settings = time.monotonic() + seconds, gap, settings
        self._horizon = Horizon(market, settings, WITH_COMMITMENT, watched)
        self._window, self._columns = self._horizon.window, self._horizon.problem.columns
        self._free = self._window.columns("status")[:2].copy()
        self._watched = watched
        self._best: Solution | None = None
        self._cost, self._bound = np.inf, -np.inf

    def run(self) -> Committed:
        ending = "time limit reached"
        if self._seconds_left > 0:
            ending = self._search()
        if self._best is None:
            raise self._failure(ending)
        status = self._status(self._best).round() + 0.0
        return Committed(status, self._proven, self._watched, not self._done and "time" in ending)

    def _search(self) -> str:
        relaxed = self._linear(*self._free)
        if relaxed is None:
            return "infeasible"
        self._bound = self._horizon.cost(relaxed)
        self._offer(relaxed)
        while not self._done:
            if self._seconds_left <= 0:
                return "time limit reached"
            known = len(self._watched)
            found = solve_integer(
                self._model(), self._columns, self._settings, self._gap, self._seconds_left
            )
            self._bound = max(self._bound, found.bound)
            if found.status is not None:
                self._offer(self._linear(found.status, found.status))
            if found.status is None or len(self._watched) == known:
                return found.ending
        return "optimal"

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def _proven(self) -> float:
        return max(self._cost - self._bound, 0.0) / max(abs(self._cost), 1e-9)

    @property
    def _done(self) -> bool:
        return self._best is not None and self._proven <= self._gap + ROUNDING

    def _status(self, solution: Solution) -> Array:
        return self._columns.view(solution.columns, "status")

    def _offer(self, solution: Solution | None) -> None:
        """Keep a solution that is a commitment, and the cheapest so far."""
        if solution is None:
            return
        status, cost = self._status(solution), self._horizon.cost(solution)
        if np.abs(status - status.round()).max() <= WHOLE and cost < self._cost:
            self._best, self._cost = solution, cost

    def _linear(self, lower: Array, upper: Array) -> Solution | None:
        """Solve with each status within bounds and every flow limit. None is infeasible."""
        self._window.columns("status")[:2], self._window.edited = (lower, upper), True
        try:
            return self._horizon.solver.solve(self._window)
        except SolveError as error:
            if "infeasible" not in str(error):
                raise
            return None
        finally:
            self._window.columns("status")[:2] = self._free
            self._watched = self._horizon.solver.watched

    def _model(self) -> WindowModel:
        problem, batch = self._horizon.problem, self._window.batch
        (watch := Watchlist(problem)).add(self._watched)
        relief = relief_terms(batch, 0, slice(None)) if self._settings.relief else None
        limits = watch.numbers(batch, 0)
        return build_model(problem, self._window.numbers(), Appended(limits, relief))

    def _failure(self, ending: str) -> SolveError:
        if "time" in ending:
            remedy = "Raise time_limit, or leave it out."
        elif self._settings.relief:
            remedy = (
                "Look for a unit that its minimum times, ramps or set points hold in a state that "
                "it cannot keep, or for a storage limit that cannot be met."
            )
        else:
            remedy = "Pass relief=True to allow shortage and surplus."
        snapshot = self._horizon.market.clock.snapshots[0]
        return SolveError(f"No commitment was found from snapshot {snapshot} ({ending}). {remedy}")
