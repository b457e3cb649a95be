"""Redispatch: after a zonal market, the operator makes the schedule feasible on the real grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, ratio, total_by
from pypsa_lmpu.market.scheduling import with_schedule
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.market.zones import Scheduled
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.commit import Committed, commit, likely_limits
from pypsa_lmpu.solve.horizon import Horizon, with_dearer_penalties
from pypsa_lmpu.solve.incumbent import Goal
from pypsa_lmpu.solve.scarcity import USED
from pypsa_lmpu.stages.day_ahead import following, with_share_of_demand
from pypsa_lmpu.stages.plan import ClearedDay
from pypsa_lmpu.stages.stage import Outcome, Setup, Stage

# A MWh that is moved counts as this many of the dearest plant's. The search for a commitment needs
# the costs of starts to stay in view. The dispatch does not, so cost then only breaks ties.
WHILE_COMMITTING, WHILE_DISPATCHING = 10.0, 1000.0
# Times `mip_gap`. A share of the moved volume is far harder to prove than one of the whole cost.
# Beyond the widest, a commitment could hide hundreds of MWh of needless shedding.
WIDER_GAP, WIDEST_BY_VOLUME = 10, 0.03


class Redispatch(Stage):
    """Commits and schedules each day again, from where its own day before has left the units."""

    finished = 0

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.day_ahead is not None and setup.day_ahead.zoning is not None

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.day_ahead is not None and setup.day_ahead.options.zones is not None
        self._options, self._steps, *_ = setup.day_ahead
        self._by_volume = setup.day_ahead.options.zones.redispatch == "volume"

    def acts_at(self, time: int) -> bool:
        return True

    def run(self, span: range, before: Outcome) -> Outcome:
        days, cut_short = list(before.days), before.cut_short
        for index, day in enumerate(days):
            if day.redispatched is None:
                moved = self._moved(day, days[index - 1].final if index else None)
                recorded = {**day.recorded, "redispatch_gap": moved.committed.gap}
                days[index] = day._replace(redispatched=moved, recorded=recorded)
                cut_short += moved.committed.gaps_cut_short
                if before.plan is not None:
                    before.plan.follow(span.start, moved)
                self.finished = self._steps.stop[day.last_step]
        return replace(before, days=tuple(days), cut_short=cut_short)

    def _moved(self, day: ClearedDay, last: ClearedDay | None) -> ClearedDay:
        expected = day.expected if last is None else following(day.expected, last)
        running = with_share_of_demand(expected, self._options.demand_share)
        starts_alike = last is None or _same_start(running, day.running)
        if self._by_volume and starts_alike and _fits_the_grid(day.dispatch, running):
            unchanged = Committed(day.committed.status, 0.0, np.zeros(0, int))
            return self._scheduled(day, expected, running, unchanged)
        options, settings = self._options, self.setup.settings
        gap = options.mip_gap
        if self._by_volume:
            gap = max(gap, min(gap * WIDER_GAP, WIDEST_BY_VOLUME))
        goal = Goal(gap, options.time_limit, options.seed)
        market = self._counting_moves(running, day.dispatch.level, WHILE_COMMITTING)
        committed = commit(market, settings, goal, likely_limits(market, settings))
        return self._scheduled(day, expected, running, committed)

    def _scheduled(
        self, day: ClearedDay, expected: Market, running: Market, committed: Committed
    ) -> ClearedDay:
        market = with_schedule(running, committed.status)
        counting = self._counting_moves(market, day.dispatch.level, WHILE_DISPATCHING)
        moved = Horizon(counting, self.setup.settings, watched=committed.watched).dispatch()
        moved = replace(moved, scarcity=_paying_penalties(moved, market))
        if self._by_volume:  # its own prices are those of volume, and real time steers by these
            moved = replace(moved, lmp=day.dispatch.lmp, energy_value=day.stored_worth)
        return day._replace(
            expected=expected,
            running=running,
            market=market,
            committed=committed,
            priced={"fixed": moved},
        )

    def _counting_moves(self, market: Market, level: Array, times: float) -> Market:
        """Return the market with a cost on each MWh that a unit moves, and penalties above that."""
        if not self._by_volume:
            return market
        fleet, sheds = market.fleet, sheds_load(market.fleet)
        counted = (fleet.owner >= 0) & market.buses.electric[fleet.bus]
        offers = ratio(
            fleet.offers.marginal(np.nan_to_num(fleet.upper[:1], posinf=0.0) + 0 * level),
            fleet.rate,
            0.0,
        )
        price = times * np.abs(offers[:, counted & ~sheds]).max(initial=1.0)
        linear = fleet.offers.linear * np.where(sheds, times, 1.0)
        fleet = replace(fleet, offers=replace(fleet.offers, linear=linear))
        scheduled = Scheduled(level, price * np.abs(fleet.rate) * (counted & ~sheds))
        return with_dearer_penalties(replace(market, fleet=fleet, scheduled=scheduled), times)


def _same_start(own: Market, zonal: Market) -> bool:
    pairs = [
        (own.fleet.initial, zonal.fleet.initial),
        (own.fleet.reservoirs.initial, zonal.fleet.reservoirs.initial),
    ]
    if own.commitment is not None and zonal.commitment is not None:
        pairs += [
            (own.commitment.was_on, zonal.commitment.was_on),
            (own.commitment.since, zonal.commitment.since),
        ]
    return all(np.allclose(*pair, atol=USED, equal_nan=True) for pair in pairs)


def _fits_the_grid(schedule: Dispatch, market: Market) -> bool:
    """Return whether a zonal schedule can be carried out as it is. Outages take a solve to tell."""
    grid = market.grid
    net = market.fleet.injection(schedule.level, grid.bus_count) - market.demand(market.loads.p_set)
    balanced = np.abs(total_by(net, grid.area, grid.area_count)).max() <= USED
    within = (schedule.flow <= grid.upper + USED) & (schedule.flow >= grid.lower - USED)
    return bool(market.security is None and balanced and within.all())


def _paying_penalties(moved: Dispatch, market: Market) -> Array:
    """Return by (step, market) where it could not meet demand or a limit. It sets no price."""
    buses, pairs, count = market.buses, moved.post_outage, len(market.buses.market_names)
    relief = total_by(moved.shortage + moved.surplus > USED, buses.market, count)
    overload = total_by(pairs.overload > USED, buses.market[market.grid.bus0[pairs.branch]], count)
    return relief + overload > 0
