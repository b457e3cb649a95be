"""Committing the fast units again each hour, from the real state and the latest forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import SECOND, Intervals
from pypsa_lmpu.market.arrays import Array, during, spread
from pypsa_lmpu.market.forecast import Expected, Forecast
from pypsa_lmpu.market.scheduling import started_from, with_columns, with_schedule
from pypsa_lmpu.solve.commit import commit
from pypsa_lmpu.solve.incumbent import Goal
from pypsa_lmpu.stages.forecast import as_expected
from pypsa_lmpu.stages.plan import STEERING, Plan
from pypsa_lmpu.stages.stage import Outcome, Setup, Stage

HOURS_AHEAD = 3
# A wider share of three hours' cost could hide a needless start.
AIMED_GAP = 1e-3


class FastStarts(Stage):
    """The look-ahead commitment, in the day-ahead market's steps and with real time's reserves."""

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        units = setup.market.commitment
        return setup.real_time and units is not None and bool(units.fast.any())

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._running = running = setup.market
        assert setup.day_ahead is not None and running.commitment is not None
        self._options, self._steps, *_ = setup.day_ahead
        self._by_step, self._fast = self._steps.aggregate(running), running.commitment.fast
        self._watched = np.zeros(0, int)
        self.times = set(_hourly(self._steps, running, setup.count).tolist())

    def run(self, span: range, before: Outcome) -> Outcome:
        time, plan, dispatch = span.start, before.plan, before.dispatch
        assert plan is not None
        steps, first = self._steps, self._steps.of_snapshot[time]
        ahead = slice(first, look_ahead(self._by_step.clock.duration, first))
        rows = slice(time, steps.stop[ahead.stop - 1])
        market = as_expected(self._by_step, ahead, self._expected(before.forecast, rows))
        market = _steered(market, plan, rows)
        units = plan.units_at(time)
        if time:
            market = started_from(
                market, dispatch.level[time - 1], dispatch.energy[time - 1], units
            )
        market = steps.from_snapshot(market, self._running, first)
        units = market.commitment
        assert units is not None
        kept = plan.status[steps.first[ahead]][:, ~self._fast]
        market = with_schedule(replace(market, commitment=units.of_units(~self._fast)), kept)
        market = replace(market, commitment=units.of_units(self._fast))
        market = self._with_end_conditions(market, plan, rows.stop)
        goal = Goal(self._options.mip_gap, self._options.time_limit, aim=AIMED_GAP)
        found = commit(market, self.setup.settings, goal, self._watched)
        self._watched = found.watched
        plan.commit(time, rows, self._fast, found.status[steps.of_snapshot[rows] - first])
        return replace(before, cut_short=before.cut_short + found.gaps_cut_short)

    def _expected(self, forecast: Forecast, rows: slice) -> Expected:
        times = np.arange(rows.start, rows.stop)[None]
        seen = forecast._issue(self._running, times[:, 0], times)
        part = Intervals(during(self._running.clock, rows), self._steps.hours)
        return Expected(*(part.mean(each[0] if each.ndim > 1 else each[None]) for each in seen))

    def _with_end_conditions(self, market: Market, plan: Plan, end: int) -> Market:
        """Charge for leaving a unit off where the day-ahead plan needs it after the look-ahead."""
        units, clock = market.commitment, market.clock
        assert units is not None
        planned = plan.planned[end : end + int(units.min_down.max()) + 1, self._fast]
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


def _steered(market: Market, plan: Plan, rows: slice) -> Market:
    """Return a look-ahead that values stored energy as real time does at its end."""
    real = plan.market.fleet.reservoirs
    at_the_end = {name: getattr(real, name)[rows][-1:] for name in STEERING}
    store = replace(market.fleet.reservoirs, **at_the_end, firm=real.firm)
    return replace(market, fleet=replace(market.fleet, reservoirs=store))


def look_ahead(hours: Array, first: int) -> int:
    """Return the end of the steps that a look-ahead from the step `first` spans."""
    return first + int((hours[first:].cumsum() - hours[first:] < HOURS_AHEAD - SECOND).sum())


def _hourly(steps: Intervals, market: Market, count: int) -> Array:
    """Return the binding snapshots at which the first step of each hour starts."""
    first = steps.first[steps.first < count]
    hour = market.clock.hour_of_day[first] + SECOND
    begins = np.diff(24 * market.clock.day[first] + hour // 1, prepend=np.nan) != 0
    return first[begins | (hour % 1 < 2 * SECOND)]
