"""The real-time market, whose commitment and storage targets are filled in as they are decided."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market import Market, Reservoirs
from pypsa_lmpu.market.aggregation import SECOND, Intervals
from pypsa_lmpu.market.arrays import Array, during, spread
from pypsa_lmpu.market.commitment import Commitment
from pypsa_lmpu.market.scheduling import (
    OF_FLEET,
    OF_OFFERS,
    scheduled_arrays,
    status_of,
    with_arrays,
)
from pypsa_lmpu.market.shedding import prices_of_shedding, shedding_threshold
from pypsa_lmpu.market.steering import BELOW_SHEDDING, Penalties, Steering
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.commit import Committed

STEERING = ("target", "value_below", "value_above")


class ClearedDay(NamedTuple):
    """One day's outcome over its whole horizon."""

    steps: slice
    binding: int  # how many of them
    expected: Market  # the whole forecast, with every unit running
    running: Market  # the same, with the demand that buys day-ahead
    market: Market  # that, with its commitment fixed
    committed: Committed
    priced: Mapping[str, Dispatch]  # the schedule under each rule, first the one that settles
    recorded: Mapping[str, float]  # for the result
    is_last: bool  # of the run's days
    redispatched: ClearedDay | None = None
    reliable: Array | None = None  # the status after the reliability commitment

    @property
    def last_step(self) -> int:
        """The last one that binds, among those of the run."""
        return self.steps.start + self.binding - 1

    @property
    def final(self) -> ClearedDay:
        """The day after any redispatch."""
        return self.redispatched or self

    @property
    def dispatch(self) -> Dispatch:
        """The schedule."""
        return next(iter(self.priced.values()))

    @property
    def stored_worth(self) -> Array:
        """Of a MWh in each reservoir, with the commitment fixed."""
        return self.priced["fixed"].energy_value

    @property
    def worth_at_midnight(self) -> Array:
        """What this day expects a MWh in each reservoir to fetch in the first step of the next."""
        return self.stored_worth[min(self.binding, len(self.stored_worth) - 1)]


class Plan:
    """Holds the arrays behind `market`, and changes them only for snapshots still to come."""

    def __init__(self, running: Market, steps: Intervals, dispatch: Dispatch) -> None:
        self._running, self._steps, self._dispatch = running, steps, dispatch
        fleet, count = running.fleet, len(running.clock)
        # Outages and set points that a market did not see can make the status differ from its plan.
        self.planned, self.status, self._known = status_of(running), status_of(running), 0
        self._worth_at_midnight: Array | None = None
        self._units, self._time = running.commitment, 0
        self._scheduled: dict[str, Array] = {}
        if (units := running.commitment) is not None:
            self._overruled = units.must_run.any() or not units.may_run.all()
            for holder, names in ((fleet, OF_FLEET), (fleet.offers, OF_OFFERS)):
                self._scheduled |= {name: spread(getattr(holder, name), count) for name in names}
        self._steered = {name: np.zeros((count, len(fleet.reservoirs))) for name in STEERING}
        # The market gets views, which it makes read-only.
        store = replace(
            fleet.reservoirs,
            **{name: values.view() for name, values in self._steered.items()},
            firm=np.zeros((1, len(fleet.reservoirs)), bool),
        )
        views = {name: values.view() for name, values in self._scheduled.items()}
        self.market = with_arrays(replace(running, fleet=replace(fleet, reservoirs=store)), views)

    def units_at(self, time: int) -> Commitment | None:
        """Return the committable units in their state before a snapshot. Time only moves on."""
        if self._units is not None:
            past = slice(self._time, time)
            self._units = self._units.after(self.status[past], self._running.clock.position[past])
        self._time = time
        return self._units

    def follow(self, time: int, day: ClearedDay) -> None:
        """Take over a day's commitment and storage schedule. The last day's hold to the end."""
        self._known = len(self.status) if day.is_last else self._steps.stop[day.steps.stop - 1]
        rows, step = self.snapshots_from(day.steps)
        self.commit(time, rows, slice(None), day.committed.status[step])
        if len(self._running.fleet.reservoirs):
            self._steer(rows, step, day)
            self._worth_at_midnight = day.worth_at_midnight

    def snapshots_from(self, steps: slice) -> tuple[slice, Array]:
        """Return the planned snapshots from some steps on, and the step that each one follows."""
        rows = slice(self._steps.first[steps.start], self._known)
        return rows, self._steps.of_snapshot[rows].clip(max=steps.stop - 1) - steps.start

    def commit(self, time: int, rows: slice, which: Array | slice, status: Array) -> None:
        """Change some units' status in some rows, as decided just before the snapshot `time`."""
        if (units := self.units_at(time)) is None:
            return
        self.planned[rows, which] = status
        ahead = slice(time, self._known)
        running = during(self._running, ahead)
        level = self._dispatch.level[time - 1].copy() if time else running.fleet.initial
        fleet = replace(running.fleet, initial=level)
        running = replace(running, fleet=fleet, commitment=(units := during(units, ahead)))
        self.status[ahead] = self.planned[ahead]
        if self._overruled:
            self.status[ahead] = units.carried_out(self.planned[ahead], running.clock.position)
        tripped = self.status[ahead] < self.planned[ahead]
        for name, values in scheduled_arrays(running, self.status[ahead], tripped).items():
            self._scheduled[name][ahead, units.activity] = values

    def _steer(self, rows: slice, step: Array, day: ClearedDay) -> None:
        running, energy = during(self._running, rows), day.dispatch.energy
        store = day.market.fleet.reservoirs
        ends = np.append(0, day.market.clock.duration.cumsum())
        elapsed, levels = running.clock.duration.cumsum(), np.vstack([store.initial, energy])
        target = np.column_stack([np.interp(elapsed, ends, each) for each in levels.T])
        # Energy left after a snapshot is worth what it fetches in the next.
        value = day.stored_worth[np.append(step[1:], step[-1])] * running.fleet.reservoirs.keep
        price = np.abs(day.dispatch.lmp[:, running.fleet.bus[store.unit]])
        sheds = shedding_threshold(running, prices_of_shedding(running)[0])
        penalties, usual = Penalties(0.0, 0.0, sheds, sheds), np.median(price, axis=0)

        def steered(worth: Array) -> Reservoirs:
            steering = Steering(store.initial, target, worth, usual)
            return steering.reservoirs(running.fleet, slice(None), penalties)

        least, most = value, value
        if self._worth_at_midnight is not None:
            # A day takes the energy that it starts with as given, so it may value that otherwise
            # than the day that stored it. That worth holds too, until the level meets a limit.
            earlier = self._worth_at_midnight / spread(store.keep, len(energy)).cumprod(
                axis=0
            ).clip(1e-9)
            earlier = earlier[step].clip(max=BELOW_SHEDDING * sheds)
            emptied, filled = (
                np.logical_or.accumulate(np.vstack([np.zeros(len(store)), room[:-1] < 1e-6]))[step]
                for room in (energy - store.lower, store.upper - energy)
            )
            most = np.where(emptied, value, np.maximum(value, earlier))
            least = np.where(filled, value, np.minimum(value, earlier))
        # The last step's worth includes that of backing reserves, which a window counts itself.
        last, left_over = (elapsed > ends[-1] - SECOND)[:, None], store.value_above[-1]
        least = np.where(last, np.minimum(least, left_over), least)
        most = np.where(last, np.maximum(most, left_over), most)
        self._steered["target"][rows] = target
        self._steered["value_below"][rows] = steered(most).value_below
        self._steered["value_above"][rows] = steered(least).value_above
