"""The day-ahead market, fast starts and real time, in the order in which they happen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from pypsa_lmpu.design.day_ahead import DayAhead
from pypsa_lmpu.forecasts import Corrected
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import Intervals
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.ordering import NameOrder
from pypsa_lmpu.market.reserves import Reserves
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.rolling import SECONDS_BEFORE_PROGRESS, Dispatcher
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.stages.day_ahead import DayAheadMarket
from pypsa_lmpu.stages.fast_starts import FastStarts, hourly
from pypsa_lmpu.stages.forecast import Shifted
from pypsa_lmpu.stages.plan import Plan

# A day is cleared this long before any window sees it, so that units can ramp down to a stop.
HOURS_OF_NOTICE = 12


class TwoMarkets:
    """Runs as a `Dispatcher` does, on a market in which every committable unit runs."""

    def __init__(
        self,
        running: Market,
        reserves_ahead: Reserves | None,
        steps: Intervals,
        count: int,
        options: DayAhead,
        settings: Settings,
    ) -> None:
        self._order, self._steps = NameOrder(running), steps
        ahead = self._order.sort(replace(running, reserves=reserves_ahead))
        running = self._order.market
        self._ahead = DayAheadMarket(ahead, steps, count, options, settings)
        if isinstance(settings.forecast, Corrected):
            settings = replace(settings, forecast=Shifted(running, steps, self._ahead.expected()))
        self.settings, self._plan = settings, Plan(running, steps)
        quiet = replace(settings, progress=False)
        self._dispatcher = Dispatcher(self._plan.market, count, quiet, self._order.places)

        self._midnights = steps.first[[day.steps.start for day in self._ahead.days]]
        elapsed = running.clock.duration.cumsum()
        first_seen = (self._midnights - settings.window).clip(0)
        self._clearing_times = elapsed.searchsorted(elapsed[first_seen] - HOURS_OF_NOTICE)
        self._fast_starts, self._hours = None, set()
        if running.commitment is not None and running.commitment.fast.any():
            self._fast_starts = FastStarts(running, steps, self._plan, options, settings)
            self._hours = set(hourly(steps, running, count).tolist())

    def run(self) -> Dispatch:
        """Dispatch every interval."""
        times = {*self._midnights.tolist(), *self._clearing_times.tolist(), *self._hours}
        with tqdm(
            desc="Markets",
            total=len(self._midnights),
            leave=False,
            unit="day",
            delay=SECONDS_BEFORE_PROGRESS,
            disable=not self.settings.progress,
            miniters=0,
        ) as self._bar:
            self._dispatcher.run(dict.fromkeys(times, self._decide))
        return self.finished()

    def _decide(self, dispatch: Dispatch, time: int) -> None:
        ahead = self._ahead
        self._bar.update(int(time > 0 and time in self._midnights))
        if time:
            self._plan.level_before = dispatch.level[time - 1].copy()
        for index in np.flatnonzero(self._clearing_times == time).tolist():
            last = index == len(ahead.days) - 1
            self._plan.follow(time, ahead.days[index].steps.start, ahead.clear_next(), last)
        if self._fast_starts is not None and time in self._hours:
            self._fast_starts.recommit(dispatch, time)

    def finished(self) -> Dispatch:
        """Return the intervals dispatched so far, in the network's order."""
        return self._dispatcher.finished()

    @property
    def market(self) -> Market:
        """The real-time market, with the commitment that was decided."""
        return self._order.restore(self._plan.market)

    @property
    def cut_short(self) -> list[float]:
        """The gaps of the commitments that the time limit ended."""
        gaps = [day.committed.gap for day in self._ahead.cleared if day.committed.cut_short]
        return gaps + (self._fast_starts.cut_short if self._fast_starts else [])

    def day_ahead(self, count: int) -> tuple[Market, Dispatch, Array]:
        """Return the market, schedule and gap of the steps in which the first intervals lie."""
        market, dispatch, gap = self._ahead.outcome(self._steps.of_snapshot[count - 1] + 1)
        return self._order.restore(market), dispatch.rearranged(self._order.places), gap
