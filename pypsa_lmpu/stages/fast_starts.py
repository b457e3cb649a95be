"""Committing the fast units again each hour, from the real state and the latest forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.design.day_ahead import DayAhead
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import SECOND, Intervals
from pypsa_lmpu.market.arrays import Array, during, spread
from pypsa_lmpu.market.forecast import Expected
from pypsa_lmpu.market.scheduling import started_from, with_columns, with_schedule
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.commit import commit
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.stages.forecast import as_expected
from pypsa_lmpu.stages.plan import STEERING, Plan

HOURS_AHEAD = 3
# A wider share of three hours' cost could hide a needless start.
AIMED_GAP = 1e-3


class FastStarts:
    """The look-ahead commitment, in the day-ahead market's steps and with real time's reserves."""

    def __init__(
        self, running: Market, steps: Intervals, plan: Plan, options: DayAhead, settings: Settings
    ) -> None:
        assert running.commitment is not None
        self._running, self._steps, self._plan = running, steps, plan
        self._options, self._settings = options, settings
        self._by_step, self._fast = steps.aggregate(running), running.commitment.fast
        self._watched = np.zeros(0, int)
        self.cut_short: list[float] = []  # the gaps of solves that the time limit ended

    def recommit(self, dispatch: Dispatch, time: int) -> None:
        """Decide the fast units' status for the hours from a snapshot on."""
        steps, first = self._steps, self._steps.of_snapshot[time]
        ahead = slice(first, look_ahead(self._by_step.clock.duration, first))
        rows = slice(time, steps.stop[ahead.stop - 1])
        market = self._steered(as_expected(self._by_step, ahead, self._expected(rows)), rows)
        units = self._plan.units_at(time)
        if time:
            market = started_from(
                market, dispatch.level[time - 1], dispatch.energy[time - 1], units
            )
        market = steps.from_snapshot(market, self._running, first)
        units = market.commitment
        assert units is not None
        kept = self._plan.status[steps.first[ahead]][:, ~self._fast]
        market = with_schedule(replace(market, commitment=units.of_units(~self._fast)), kept)
        market = replace(market, commitment=units.of_units(self._fast))
        market = self._with_end_conditions(market, rows.stop)
        limits = self._options.mip_gap, self._options.time_limit
        found = commit(market, self._settings, *limits, self._watched, AIMED_GAP)
        self._watched = found.watched
        self.cut_short += [found.gap] * found.cut_short
        self._plan.commit(time, rows, self._fast, found.status[steps.of_snapshot[rows] - first])

    def _expected(self, rows: slice) -> Expected:
        times = np.arange(rows.start, rows.stop)[None]
        seen = self._settings.forecast._issue(self._running, times[:, 0], times)
        part = Intervals(during(self._running.clock, rows), self._steps.hours)
        return Expected(*(part.mean(each[0] if each.ndim > 1 else each[None]) for each in seen))

    def _steered(self, market: Market, rows: slice) -> Market:
        real = self._plan.market.fleet.reservoirs
        at_the_end = {name: getattr(real, name)[rows][-1:] for name in STEERING}
        store = replace(market.fleet.reservoirs, **at_the_end, firm=real.firm)
        return replace(market, fleet=replace(market.fleet, reservoirs=store))

    def _with_end_conditions(self, market: Market, end: int) -> Market:
        """Charge for leaving a unit off where the day-ahead plan needs it after the look-ahead."""
        units, clock = market.commitment, market.clock
        assert units is not None
        planned = self._plan.planned[end : end + int(units.min_down.max()) + 1, self._fast]
        if not len(planned):
            return market
        next_on = np.where(planned.any(axis=0), planned.argmax(axis=0), np.inf)
        too_late = (
            clock.position[:, None] + units.min_down > self._running.clock.position[end] + next_on
        )
        stop_cost = units.stop_cost + too_late * market.shortage_price * units.capacity
        no_load = spread(market.fleet.offers.no_load[:, units.activity], len(clock))
        no_load[-1] -= planned[0] * units.start_cost[-1] / clock.hours[-1]
        market = replace(market, commitment=replace(units, stop_cost=stop_cost))
        return with_columns(market, {"no_load": no_load})


def look_ahead(hours: Array, first: int) -> int:
    """Return the end of the steps that a look-ahead from the step `first` spans."""
    return first + int((hours[first:].cumsum() - hours[first:] < HOURS_AHEAD - SECOND).sum())


def hourly(steps: Intervals, market: Market, count: int) -> Array:
    """Return the binding snapshots at which the first step of each hour starts."""
    first = steps.first[steps.first < count]
    hour = market.clock.hour_of_day[first] + SECOND
    begins = np.diff(24 * market.clock.day[first] + hour // 1, prepend=np.nan) != 0
    return first[begins | (hour % 1 < 2 * SECOND)]
