"""The steps of the search for a commitment. Each is taken only while the gap is not proven.

1. The linear relaxation gives a bound, and leaves few statuses between 0 and 1.
2. In a large system those weigh little, so rounding them is usually enough.
3. In a smaller one they are rounded one by one, in a dive.
4. If that is not enough, the solver searches among those few and units that start cheaply.
5. A search among all units, some hours at a time, improves it.
6. The solver gets the whole problem, started from that, and raises the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.diving import SLIGHT, dive
from pypsa_lmpu.solve.incumbent import OUT_OF_TIME, Incumbent
from pypsa_lmpu.solve.integer import Request
from pypsa_lmpu.solve.sifting import Sifting
from pypsa_lmpu.solve.units import UnitProblems, is_fractional

LARGE = 6000  # statuses, from which sifting beats solving the relaxation whole
WITH_MANY_LIMITS = 3  # times that, since prices that differ by bus take many steps to settle
FEW = 500  # statuses, few enough to search them all
MOST_SIFTINGS = 20
THRESHOLDS = (0.2, 0.001)  # above which a status is rounded up; leaving a unit off risks a shortage
GONE_ASTRAY = 0.01  # a dive that ends this far beyond the gap is no place to go on from
SLOTS_AT_A_TIME = 16
# Strong branching and the heuristics that solve sub-problems cost more than they save here.
QUICK = {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
IMPROVING = QUICK | {  # from a commitment that is already good
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 20,
}
SMALL = IMPROVING | {"mip_pscost_minreliable": 4}  # its nodes are cheap enough for strong branching
NEARBY = IMPROVING | {"mip_max_nodes": 200}
HOURS = NEARBY | {"mip_max_nodes": 30}


def search_until_done(search: Incumbent, aim: float | None) -> str:
    """Take the steps, and return how the last one ended."""
    if not search.settings.tuned:
        return _whole_problem(search)
    ending = _from_the_relaxation(search, aim)
    if ending == "optimal":
        ending = _whole_problem(search)
    if ending == OUT_OF_TIME and search.status is None:
        _sift_and_round(search)
    return ending


def _from_the_relaxation(search: Incumbent, aim: float | None) -> str:
    large = LARGE * (WITH_MANY_LIMITS if search.uses_angles else 1)
    if search.free[0].size >= large and _sift_and_round(search):
        return "optimal"
    relaxed = search.with_every_limit(Request(search.free))
    if relaxed.ending != "optimal" or (status := relaxed.status) is None:
        return relaxed.ending
    search.raise_bound(relaxed.bound, relaxed)
    if not is_fractional(status).any():
        search.offer(relaxed)
    elif aim is not None and status.size <= FEW:
        dive(search, search.free, min(aim, search.gap))
    else:
        if aim is not None:
            hours = is_fractional(status).any(axis=1, keepdims=True)
            near, aim = np.where(hours, search.free, status.round()), min(aim, search.gap)
            search.offer(search.solve(Request(near, True, search.of_objective(aim), tuning=NEARBY)))
        _dive_and_search(search, status)
    return "optimal"


def _dive_and_search(search: Incumbent, status: Array) -> None:
    # Dives seldom end far apart, and a sweep over seeds wants commitments that do.
    if search.seed or status.size >= LARGE:
        _round(search, UnitProblems(search.program), status)
    if search.done:
        return
    partly: Any = is_fractional(status)
    in_doubt = np.where(_cheap(search), partly.any(axis=1, keepdims=True), partly.any(axis=0))
    dive(search, np.where(in_doubt, search.free, status.round()), search.gap)
    if search.proven > search.gap + GONE_ASTRAY:
        _search_near(search, status)
    if search.status is None:
        _round(search, UnitProblems(search.program), status)
    if status.size > FEW:
        for kept in _hours_to_keep(search, status):
            assert search.status is not None
            dive(search, np.where(kept[:, None], search.status, search.free), search.gap)


def _sift_and_round(search: Incumbent) -> bool:
    """Return whether sifting came to an end. The time limit waits for the first commitment."""
    sifting = Sifting(search)
    for step in range(MOST_SIFTINGS if sifting.start() else 0):
        if not sifting.step(timed=step > 0 and not search.out_of_time) and not search.out_of_time:
            return False
        if sifting.done or (search.status is None and (sifting.balanced or search.out_of_time)):
            _round(search, sifting.units, sifting.status(), sifting.held(released=True))
        if search.done or (search.out_of_time and search.status is not None):
            return True
        if sifting.done:
            _search_near(search, sifting.status(), sifting)
            _search_by_hours(search, sifting.status())
            return True
    return False


def _round(
    search: Incumbent, units: UnitProblems, status: Array, held: Array | None = None
) -> None:
    """Offer the nearest commitment, and then a safer one if that is not enough."""
    varied = np.random.default_rng(search.seed).uniform(0.25, 3, status.shape[1])
    for threshold in THRESHOLDS:
        rounded = units.rounded(status, threshold * (varied if search.seed else 1.0))
        found = search.with_every_limit(Request(np.stack([rounded] * 2), held=held), timed=False)
        search.offer(found)
        if found.status is not None and (search.done or search.out_of_time):
            return
    if search.status is None and held is not None:
        search.offer(search.costed(rounded))  # with the curtailment and relief that were held


def _cheap(search: Incumbent) -> Array:
    """Return where a start costs so little that it can stand in for a part that is rounded away."""
    return search.window["start_cost"] <= SLIGHT * search.allowance


def _search_near(search: Incumbent, status: Array, sifting: Sifting | None = None) -> None:
    """Decide the statuses that a relaxation leaves between 0 and 1, and keep the others."""
    if search.done:
        return
    partly: Any = is_fractional(status)
    in_doubt = partly | _cheap(search) & partly.any(axis=1, keepdims=True)
    near = np.where(in_doubt, search.free, status.round())
    held = None if sifting is None else sifting.held(released=partly.any(axis=0))
    _search_within(search, Request(near, held=held, tuning=NEARBY))


def _hours_to_keep(search: Incumbent, relaxed: Array) -> Iterator[Array]:
    """Yield all slots but some, first those where the best departs most from `relaxed`."""
    if search.status is None:
        return
    slot, count = np.arange(len(relaxed)), min(SLOTS_AT_A_TIME, len(relaxed))
    departure = (np.abs(search.status - relaxed) * np.abs(search.window["upper"])).sum(axis=1)
    while not search.done and not search.out_of_time and departure.any():
        first = np.convolve(departure, np.ones(count), "valid").argmax()
        kept = (slot < first) | (slot >= first + count)
        departure = departure * kept
        yield kept


def _search_by_hours(search: Incumbent, relaxed: Array) -> None:
    """Commit all units of a large system again over some slots, and hold the others' output."""
    columns = search.program.problem.columns
    if len(relaxed) < 2 * SLOTS_AT_A_TIME:
        return
    for kept in _hours_to_keep(search, relaxed):
        held = np.full(columns.size, np.nan)
        assert search.best.values is not None
        for name in {"status", "output", "step", "award", "injection"} & columns.spans.keys():
            positions = columns.positions(name)[kept]
            held[positions] = search.best.values.flat[positions]
        request = Request(search.free, start=search.status, held=held, tuning=HOURS)
        _search_within(search, request, 0.1)


def _search_within(search: Incumbent, request: Request, share: float = 0.5) -> None:
    tuning = {**request.tuning, "objective_target": search.bound + search.allowance}
    gap = search.of_objective(share * search.gap)
    search.offer(search.solve(request._replace(integer=True, gap=gap, tuning=tuning)))


def _whole_problem(search: Incumbent) -> str:
    """Solve again for as long as flow limits join, or stored energy narrows the solver's gap."""
    known, asked, ending = -1, np.inf, "optimal"
    while not search.done and ending == "optimal":
        if len(search.watch.limits) == known and search.of_objective(search.gap) >= asked:
            break
        known, asked = len(search.watch.limits), search.of_objective(search.gap)
        tuning = SMALL if search.status is not None and search.status.size <= FEW else QUICK
        found = search.solve(Request(search.free, True, asked, start=search.status, tuning=tuning))
        ending = found.ending
        search.raise_bound(found.bound, found)
        search.offer(found)
    return ending
