"""The day-ahead market: each day is committed, scheduled and priced once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.design.day_ahead import DayAhead, step_hours
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import Intervals
from pypsa_lmpu.market.arrays import Array, during, in_sequence
from pypsa_lmpu.market.forecast import Expected
from pypsa_lmpu.market.scheduling import started_from, with_columns, with_schedule
from pypsa_lmpu.model.build import WITH_COMMITMENT
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.commit import Committed, commit, likely_limits
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.stages.forecast import DayAheadForecast
from pypsa_lmpu.util.errors import InputError

PRICES = (
    "lmp",
    "congestion_price",
    "ramp_price",
    "next_ramp_price",
    "energy_value",
    "reserve_price",
    "headroom_price",
)


class Day(NamedTuple):
    """The steps that are cleared together, and how many of them bind."""

    steps: slice
    binding: int


class ClearedDay(NamedTuple):
    """One day's outcome over its whole horizon."""

    market: Market  # as expected, with its commitment fixed
    dispatch: Dispatch
    committed: Committed
    stored_worth: Array  # of a MWh in each reservoir, with the commitment fixed
    binding: int  # steps

    @property
    def worth_at_midnight(self) -> Array:
        """What this day expects a MWh in each reservoir to fetch in the first step of the next."""
        return self.stored_worth[min(self.binding, len(self.stored_worth) - 1)]


class DayAheadMarket:
    """Clears the days of a run in order, each from the scheduled end of the one before."""

    def __init__(
        self, running: Market, steps: Intervals, count: int, options: DayAhead, settings: Settings
    ) -> None:
        self._options, self._settings = options, settings
        self._running, self._steps = running, steps
        market, binding = steps.aggregate(running), steps.of_snapshot[count - 1] + 1
        self._forecast = DayAheadForecast(options.forecast, market, steps, binding)
        self.days = _days(market, binding, self._forecast.reach, options)
        self.cleared: list[ClearedDay] = []
        self._missed = np.zeros(0, int)  # the flow limits that the day before had to add

    def expected(self) -> list[Expected]:
        """Return the forecast of each day's own steps, and of those after the last day."""
        ends = [*(day.binding for day in self.days[:-1]), None]
        return [
            Expected(*(each[:end] for each in self._forecast.expected(day.steps)))
            for day, end in zip(self.days, ends, strict=True)
        ]

    def clear_next(self) -> ClearedDay:
        """Commit, schedule and price the next day."""
        options, settings, index = self._options, self._settings, len(self.cleared)
        running = self._forecast.market(self.days[index].steps)
        if index:
            running = self._following(running, index - 1)
        else:
            running = self._steps.from_snapshot(running, self._running, 0)
        watched = np.union1d(likely_limits(running, settings), self._missed)
        committed = commit(running, settings, options.mip_gap, options.time_limit, watched)
        self._missed = np.setdiff1d(committed.watched, watched)
        market = with_schedule(running, committed.status)
        dispatch = fixed = Horizon(market, settings, watched=committed.watched).clear()
        if options.pricing != "fixed" and running.commitment is not None:
            if options.pricing == "elmp":
                running = with_columns(running, {"status": committed.status})
            relaxed = Horizon(running, settings, WITH_COMMITMENT, committed.watched).clear()
            dispatch = _with_prices(fixed, relaxed)
        self.cleared.append(
            ClearedDay(market, dispatch, committed, fixed.energy_value, self.days[index].binding)
        )
        return self.cleared[-1]

    def _following(self, running: Market, index: int) -> Market:
        market, dispatch, committed, _, end = self.cleared[index]
        units = market.commitment
        units = units and units.after(committed.status[:end], market.clock.position[:end])
        return started_from(running, dispatch.level[end - 1], dispatch.energy[end - 1], units)

    def outcome(self, count: int) -> tuple[Market, Dispatch, Array]:
        """Return the market, the schedule and the proven gap of the first binding steps."""
        sizes = [min(day.binding, count - day.steps.start) for day in self.days]
        sizes = [size for size in sizes if size > 0]
        days = list(zip(self.cleared, sizes, strict=False))
        return (
            in_sequence([during(day.market, slice(0, size)) for day, size in days], sizes),
            Dispatch.in_sequence([day.dispatch.during(slice(size)) for day, size in days]),
            np.repeat([day.committed.gap for day, _ in days], sizes),
        )


def _days(market: Market, binding: int, reach: int, options: DayAhead) -> Sequence[Day]:
    days = []
    for first, end in pairwise(during(market.clock, slice(binding)).day_bounds.tolist()):
        if end - first > options.horizon and options.horizon * step_hours(options.step) < 24:
            raise InputError(
                f"The day-ahead horizon of {options.horizon} steps ends before the day does, "
                f"after {end - first}. Lengthen it."
            )
        days.append(Day(slice(first, max(end, min(first + options.horizon, reach))), end - first))
    return days


def _with_prices(schedule: Dispatch, priced: Dispatch) -> Dispatch:
    """Return a schedule with the prices of another problem."""
    both = Dispatch.in_sequence([schedule, priced]).post_outage  # on one list of limits
    count = len(schedule)
    return replace(
        schedule,
        **{name: getattr(priced, name) for name in PRICES},
        scarcity=schedule.scarcity | priced.scarcity,
        post_outage=both._replace(price=both.price[count:], overload=both.overload[:count]),
    )
