"""The day-ahead market: each day is committed, scheduled and priced once."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.design.day_ahead import DayAhead, rules_in_use, step_hours
from pypsa_lmpu.forecasts import Corrected
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, during, in_sequence
from pypsa_lmpu.market.forecast import Expected
from pypsa_lmpu.market.method import DAY_AHEAD
from pypsa_lmpu.market.scheduling import started_from, with_schedule
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.pricing import DAY_AHEAD_RULES
from pypsa_lmpu.pricing.committed_day import CommittedDay
from pypsa_lmpu.solve.commit import commit, likely_limits
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.incumbent import Goal
from pypsa_lmpu.stages.forecast import DayAheadForecast, Shifted
from pypsa_lmpu.stages.plan import ClearedDay, Plan
from pypsa_lmpu.stages.stage import OfTheDay, Outcome, Sale, Setup, Stage
from pypsa_lmpu.util.errors import InputError

# A day is cleared this long before any window sees it, so that units can ramp down to a stop.
HOURS_OF_NOTICE = 12
DAYS_REMEMBERED = 7


class Day(NamedTuple):
    """The steps that are cleared together, and how many of them bind."""

    steps: slice
    binding: int


class DayAheadMarket(Stage):
    """Clears the days of a run in order, each from the scheduled end of the one before."""

    finished = 0

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.day_ahead is not None

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.day_ahead is not None
        self._options, steps, reserves, zoning = setup.day_ahead
        self._running, self._steps = replace(setup.market, reserves=reserves, zoning=zoning), steps
        market, binding = steps.aggregate(self._running), steps.of_snapshot[setup.count - 1] + 1
        self._forecast = DayAheadForecast(self._options.forecast, market, steps, binding)
        self._days = _days(market, binding, self._forecast.reach, self._options)
        self._missed: deque[Array] = deque(maxlen=DAYS_REMEMBERED)  # flow limits, by day

        midnights = steps.first[[day.steps.start for day in self._days]]
        elapsed = setup.market.clock.duration.cumsum()
        first_seen = (midnights - setup.settings.window).clip(0)
        self._clearing_times = elapsed.searchsorted(elapsed[first_seen] - HOURS_OF_NOTICE)
        if not setup.real_time:
            self._clearing_times = midnights
        self.times = {*self._clearing_times.tolist(), *midnights.tolist()}

    def run(self, span: range, before: Outcome) -> Outcome:
        plan, forecast, days = before.plan, before.forecast, before.days
        if plan is None and self.setup.real_time:
            plan = Plan(self.setup.market, self._steps, before.dispatch)
        cut_short = before.cut_short
        if isinstance(forecast, Corrected):
            forecast = Shifted(self.setup.market, self._steps, self._expected())
        for index in np.flatnonzero(self._clearing_times == span.start).tolist():
            day = self._days[index]
            cleared = self.clear(day, days[-1] if days else None)
            if plan is not None and self._options.zones is None:  # or else redispatch hands it on
                plan.follow(span.start, cleared)
            days += (cleared,)
            cut_short += cleared.committed.gaps_cut_short
            self.finished = self._steps.stop[cleared.last_step]
        market = before.market if plan is None else plan.market
        return Outcome(market, forecast, before.dispatch, plan, days, cut_short)

    def clear(self, day: Day, last: ClearedDay | None) -> ClearedDay:
        """Commit, schedule and price a day."""
        options, settings = self._options, self.setup.settings
        expected = self._forecast.market(day.steps)
        if last is None:
            expected = self._steps.from_snapshot(expected, self._running, 0)
        else:
            expected = following(expected, last)
        running = with_share_of_demand(expected, options.demand_share)
        if running.zoning is not None:  # only the operator looks at the grid
            running, expected = replace(running, security=None), replace(expected, zoning=None)
        watched = np.unique(np.concatenate([likely_limits(running, settings), *self._missed]))
        goal = Goal(options.mip_gap, options.time_limit, options.seed)
        committed = commit(running, settings, goal, watched)
        self._missed.append(np.setdiff1d(committed.watched, watched))
        market = with_schedule(running, committed.status)
        fixed = Horizon(market, settings, watched=committed.watched).clear()
        to_price, priced = CommittedDay(running, committed, fixed, settings), {}
        # Any result can be settled again at the fixed commitment's prices, so it keeps those.
        for name in dict.fromkeys([options.pricing, *rules_in_use("fixed", options.rules)]):
            price = DAY_AHEAD_RULES[name].day_ahead
            assert price is not None
            priced[name] = price(to_price)
        recorded = {"mip_gap": committed.gap, **to_price.recorded}
        return ClearedDay(
            *day, expected, running, market, committed, priced, recorded, day == self._days[-1]
        )

    def _expected(self) -> list[Expected]:
        """Return the forecast of each day's own steps, and of those after the last day."""
        ends = [*(day.binding for day in self._days[:-1]), None]
        return [
            Expected(*(each[:end] for each in self._forecast.expected(day.steps)))
            for day, end in zip(self._days, ends, strict=True)
        ]

    def sale(self, outcome: Outcome, count: int) -> Sale:
        steps = self._steps.of_snapshot[count - 1] + 1
        sizes = [min(day.binding, steps - day.steps.start) for day in self._days]
        sizes = [size for size in sizes if size > 0]
        days = list(zip(outcome.days, sizes, strict=False))
        rules = list(outcome.days[0].priced)
        # Joined, they share one list of the limits that bind after outages.
        joined = [day.priced[rule].during(slice(size)) for rule in rules for day, size in days]
        every = Dispatch.in_sequence(joined)
        priced = {
            rule: every.during(slice(k * steps, (k + 1) * steps)) for k, rule in enumerate(rules)
        }
        running, market = (
            in_sequence([during(getattr(day, name), slice(0, size)) for day, size in days], sizes)
            for name in ("running", "market")
        )
        added, moved = None, None
        if self._options.zones is not None:
            finals = [(day.final, slice(0, size)) for day, size in days]
            on_the_grid = Dispatch.in_sequence([day.dispatch.during(rows) for day, rows in finals])
            moved = (
                in_sequence([during(day.market, rows) for day, rows in finals], sizes),
                on_the_grid,
            )
            scarce = on_the_grid.scarcity
            priced = {k: replace(v, scarcity=v.scarcity | scarce) for k, v in priced.items()}
        if self._options.reliability:
            added = np.concatenate([_added(day)[:size] for day, size in days])
        return Sale(
            DAY_AHEAD,
            market,
            priced[rules[0]],
            variables={
                name: np.repeat([day.recorded[name] for day, _ in days], sizes)
                for name in outcome.days[0].recorded
            },
            options={"window": self._options.horizon or self._days[0].binding},
            settled=self._options.settle,
            of_the_day=OfTheDay(priced, running, added, moved),
        )


def _added(day: ClearedDay) -> Array:
    """Return by (step, activity) where only the reliability commitment has a unit on."""
    added = np.zeros(day.dispatch.level.shape, bool)
    if day.reliable is not None and day.market.commitment is not None:
        added[:, day.market.commitment.activity] = day.reliable > day.final.committed.status
    return added


def with_share_of_demand(market: Market, share: float) -> Market:
    """Return a market with the demand that buys day-ahead."""
    loads = market.loads
    p_set = loads.p_set * np.where(market.buses.electric[loads.bus], share, 1.0)
    return market if share == 1 else replace(market, loads=replace(loads, p_set=p_set))


def following(running: Market, last: ClearedDay) -> Market:
    """Return a day's market in the state that the day before is scheduled to leave."""
    market, dispatch, committed, end = last.market, last.dispatch, last.committed, last.binding
    units = market.commitment
    units = units and units.after(committed.status[:end], market.clock.position[:end])
    return started_from(running, dispatch.level[end - 1], dispatch.energy[end - 1], units)


def _days(market: Market, binding: int, reach: int, options: DayAhead) -> Sequence[Day]:
    if options.horizon is None:
        return [Day(slice(0, binding), binding)]
    days = []
    for first, end in pairwise(during(market.clock, slice(binding)).day_bounds.tolist()):
        longest = max(step_hours(options.step), market.clock.duration[first:end].max())
        if end - first > options.horizon and options.horizon * longest < 24:
            raise InputError(
                f"The <<day-ahead horizon|--horizon>> of {options.horizon} steps ends before the "
                f"day does, after {end - first}. Lengthen it."
            )
        days.append(Day(slice(first, max(end, min(first + options.horizon, reach))), end - first))
    return days
