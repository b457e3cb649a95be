"""Finding a commitment, and proving how near the least cost it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.incumbent import Goal, Incumbent
from pypsa_lmpu.solve.other_solvers import limit_names
from pypsa_lmpu.solve.rolling import SECONDS_BEFORE_PROGRESS
from pypsa_lmpu.solve.search import search_until_done
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.util.errors import InputError, SolveError, listed

USUAL_GAP = 1e-4  # where none is given: HiGHS's own, and so PyPSA's
NEARLY_FULL = 0.9  # of a branch's limit


class Committed(NamedTuple):
    """A status (snapshot, committable), its proven gap, and the flow limits that it took."""

    status: Array
    gap: float
    watched: Array
    cut_short: bool = False

    @property
    def gaps_cut_short(self) -> tuple[float, ...]:
        """The gap, if a time limit ended the search, and otherwise nothing."""
        return (self.gap,) if self.cut_short else ()


def commit(market: Market, settings: Settings, goal: Goal, watched: Array) -> Committed:
    """Commit the units of a market in which they all run. The solver's own limits apply too."""
    if not market.commitment:
        return Committed(np.zeros((len(market.clock), 0)), 0.0, watched)
    _refuse_endless_units(market)
    given = (settings.solver_options.get(name) for name in limit_names(settings.solver_name))
    gap, time_limit = (
        float(min((each for each in pair if each is not None), default=default))
        for *pair, default in zip(goal[:2], given, (USUAL_GAP, np.inf), strict=True)
    )
    with _progress("Redispatch" if market.scheduled else "Commitment", settings.progress) as show:
        search = Incumbent(
            market, settings, goal._replace(gap=gap, time_limit=time_limit), watched, show
        )
        ending = search_until_done(search, goal.aim)
    if search.status is None:
        raise _failure(market, settings, ending)
    cut_short = not search.done and ending != "optimal"
    return Committed(search.status, search.proven, search.limits_that_matter, cut_short)


@contextmanager
def _progress(title: str, shown: bool) -> Iterator[Callable[[str], None]]:
    layout = title + ": {elapsed}{postfix}"
    with tqdm(
        bar_format=layout,
        leave=False,
        delay=SECONDS_BEFORE_PROGRESS,
        disable=not shown,
        miniters=0,
        mininterval=1,
    ) as bar:

        def show(text: str) -> None:
            bar.set_postfix_str(text, refresh=False)
            bar.update(0)

        yield show


def likely_limits(market: Market, settings: Settings) -> Array:
    """Return the flow limits that units without minimums, ramps or reserves would nearly reach."""
    fleet, grid, security = market.fleet, market.grid, market.security
    if not settings.tuned or not len(grid.name) or not market.commitment or market.zoning:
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


def _failure(market: Market, settings: Settings, ending: str) -> SolveError:
    if "time" in ending:
        remedy = "Raise <<time_limit>>, or leave it out."
    elif market.reserves is not None and market.reserves.firm.any():
        remedy = (
            f"The reserve {listed(market.reserves.products.name[market.reserves.firm])} allows no "
            "shortfall, so lower it or give it a <<shortfall_price|shortfall price>>."
        ) + " <<Pass relief=True|Leave out --no-relief>> to allow shortage and surplus." * (
            not settings.relief
        )
    elif settings.relief:
        remedy = (
            "Look for a unit that its minimum times, ramps or set points hold in a state that "
            "it cannot keep, or for a storage limit that cannot be met."
        )
    else:
        remedy = "<<Pass relief=True|Leave out --no-relief>> to allow shortage and surplus."
    snapshot = market.clock.snapshots[0]
    return SolveError(f"No commitment was found from snapshot {snapshot} ({ending}). {remedy}")
