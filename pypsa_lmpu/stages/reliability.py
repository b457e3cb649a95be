"""The reliability commitment: after the market, the operator starts what its forecast needs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, spread, taken
from pypsa_lmpu.market.commitment import Commitment
from pypsa_lmpu.market.scheduling import with_columns
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.solve.commit import commit
from pypsa_lmpu.solve.horizon import with_dearer_penalties
from pypsa_lmpu.solve.incumbent import WIDEST_GAP, Goal
from pypsa_lmpu.stages.plan import ClearedDay
from pypsa_lmpu.stages.stage import Outcome, Setup, Stage

FIRST_THINGS_FIRST = 100.0  # times the penalties, so that a need is met whatever a start costs
LEAST_NO_LOAD = 1e-3  # per MW and hour, so that no unit is added just because that is free
AIMED_GAP = 1e-3  # of its own costs; a wider share could hide a needless start


class ReliabilityCommitment(Stage):
    """Adds units to each day that the market has just cleared. It buys no energy."""

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        wanted = setup.day_ahead is not None and setup.day_ahead.options.reliability
        return wanted and setup.market.commitment is not None

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.day_ahead is not None
        self._options, self._steps, *_ = setup.day_ahead
        self._done = self.finished = 0  # days, and snapshots
        self._units: Commitment | None = None  # as they enter the last of those

    def acts_at(self, time: int) -> bool:
        return True

    def run(self, span: range, before: Outcome) -> Outcome:
        days, cut_short = list(before.days), before.cut_short
        for index in range(self._done, len(days)):
            day, units = days[index], days[index].expected.commitment
            assert units is not None
            if index:
                days[index - 1], units = self._following(days[index - 1], day, span.start)
            market = _to_commit(day.final, units, is_first=not index)
            gap = min(self._options.mip_gap / _share_of_cost(day.final, market), WIDEST_GAP)
            goal = Goal(gap, self._options.time_limit, aim=AIMED_GAP)
            found = commit(market, self.setup.settings, goal, day.final.committed.watched)
            days[index], self._units = day._replace(reliable=found.status), units
            cut_short += found.gaps_cut_short
            self.finished = self._steps.stop[day.last_step]
        if before.plan is not None and len(days) > self._done:
            for day in days[max(self._done - 1, 0) :]:
                assert day.reliable is not None
                rows, step = before.plan.snapshots_from(day.steps)
                ahead = slice(max(rows.start, span.start), rows.stop)
                status = day.reliable[step[ahead.start - rows.start :]]
                # Fast starts have taken over the hours of the day that is under way.
                under_way = rows.start < span.start and self._options.fast_start
                which = ~_units_of(day).fast if under_way else slice(None)
                before.plan.commit(span.start, ahead, which, status[:, which])
        self._done = len(days)
        return replace(before, days=tuple(days), cut_short=cut_short)

    def _following(
        self, last: ClearedDay, day: ClearedDay, time: int
    ) -> tuple[ClearedDay, Commitment]:
        """Return the day before, and the units in the state that it leaves them in.

        A unit that would stop too late to start again for the market is kept on instead.
        """
        assert last.reliable is not None and self._units is not None
        status, end = last.reliable.copy(), last.binding
        position, on = last.market.clock.position[:end], day.final.committed.status > 0
        units = self._units.after(status[:end], position)
        needed = np.where(on.any(axis=0), day.market.clock.position[on.argmax(axis=0)], np.inf)
        too_late = (units.was_on < 0.5) & (needed - units.since < units.min_down)
        resting = (position[:, None] >= units.since) & too_late
        can_change = (self._steps.first[last.steps][:end, None] >= time) | (
            not self.setup.real_time
        )
        can_change = can_change & spread(units.may_run, len(status))[:end]
        status[:end][
            resting & (can_change | ~resting).all(axis=0) & (units.since >= position[0])
        ] = 1.0
        units = self._units.after(status[:end], position)
        return last._replace(reliable=status), replace(
            _units_of(day), was_on=units.was_on, since=units.since
        )


def _units_of(day: ClearedDay) -> Commitment:
    assert day.expected.commitment is not None
    return day.expected.commitment


def _share_of_cost(day: ClearedDay, market: Market) -> float:
    """Return the share of the schedule's cost that is counted here. The gap is of the whole."""
    units, status, hours = market.commitment, day.committed.status, market.clock.hours
    assert units is not None
    counted = hours @ (market.fleet.offers.no_load[:, units.activity] * status).sum(axis=1)
    counted += units.switching_cost(status, market.clock.position).sum()
    energy = hours @ day.market.fleet.offers.offered_cost(day.dispatch.level).clip(0).sum(axis=1)
    return float(counted / (counted + energy)) if counted > 0 else 1.0


def _to_commit(day: ClearedDay, units: Commitment, is_first: bool) -> Market:
    """Return the whole forecast, in which the market's units stay on and only being on costs."""
    market, on = _without_energy_costs(day), day.committed.status > 0
    fleet, clock, own = market.fleet, market.clock, units.activity
    resting = (units.was_on < 0.5) & (clock.position[:, None] - units.since < units.min_down)
    units = replace(
        units,
        must_run=units.must_run | (on & ~resting),
        may_run=units.may_run & (on | (own < fleet.unit_count)),  # it leaves the grid's links alone
        start_cost=units.start_cost + units.cold_cost.sum(axis=0),
        cold_cost=units.cold_cost * 0,
    )
    if not is_first:  # it is not known yet where real time will leave those that are on
        initial = fleet.initial.copy()
        initial[own] = np.where(units.was_on > 0.5, np.nan, 0.0)
        market = replace(market, fleet=replace(fleet, initial=initial))
    no_load = np.maximum(fleet.offers.no_load[:, own], LEAST_NO_LOAD * np.abs(units.capacity))
    no_load = np.maximum(no_load, _saved_by_staying_on(units, on, market))
    return with_columns(replace(market, commitment=units), {"no_load": no_load})


def _without_energy_costs(day: ClearedDay) -> Market:
    market = with_dearer_penalties(day.expected, FIRST_THINGS_FIRST)
    fleet, store, reserves = market.fleet, market.fleet.reservoirs, market.reserves
    offers = replace(
        fleet.offers,
        linear=fleet.offers.linear * sheds_load(fleet) * FIRST_THINGS_FIRST,
        quadratic=fleet.offers.quadratic * 0,
        steps=taken(fleet.offers.steps, np.zeros(0, int)),
    )
    # Storage may shift energy, but must be left with what the market leaves in it.
    lower, nothing = spread(store.lower, len(market.clock)), np.zeros((1, len(store)))
    lower[-1] = np.maximum(lower[-1], day.dispatch.energy[-1] - 1e-6)
    free = dict.fromkeys(("value_below", "value_above", "holding_cost", "spill_cost"), nothing)
    store = replace(store, lower=lower, firm=nothing > 0, **free)
    if reserves is not None:
        providers = replace(reserves.providers, offer=reserves.providers.offer * 0)
        reserves = replace(reserves, providers=providers)
    return replace(market, fleet=replace(fleet, offers=offers, reservoirs=store), reserves=reserves)


def _saved_by_staying_on(units: Commitment, on: Array, market: Market) -> Array:
    """Return, for each hour of a scheduled pause, a little more than its stop and start cost.

    Charging that keeps the operator from bridging a pause just to save those.
    """
    clock, saved = market.clock, np.zeros(on.shape)
    paid = np.vstack([units.switching_cost(on * 1.0, clock.position).clip(0), np.zeros(len(units))])
    for unit, own in enumerate(on.T):
        edges = np.flatnonzero(np.diff(own, prepend=True, append=True))
        for first, end in edges.reshape(-1, 2).tolist():
            if first or units.was_on[unit] > 0.5:
                switching = paid[first, unit] + paid[end, unit]
                saved[first:end, unit] = 1.01 * switching / clock.hours[first:end].sum()
    return saved
