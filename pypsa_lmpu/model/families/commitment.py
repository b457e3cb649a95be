"""Start-ups and shut-downs, with minimum times, ramps and costs by time off.

The form is the tight one with three variables of Knueven, Ostrowski and Watson (2020). It is for a
window that spans its whole market, so a slot is a snapshot.
"""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market.arrays import Array, spread
from pypsa_lmpu.market.reach import yielding_ramps
from pypsa_lmpu.model.algebra import Terms
from pypsa_lmpu.model.families.status import Status
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch


class Commitment(Status):
    """`u[s] - u[s-1] = v[s] - w[s]`. These rows replace the committable units' ramps."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        units, slots, count = self.units, problem.slots, len(self.own)
        self._position = self.market.clock.position
        self._first = (np.arange(slots) == 0)[:, None]
        self._held = self._position[:, None] - units.since  # had no unit switched
        # Whether a unit that starts in a slot may stop in the next.
        self._brief = np.diff(self._position, append=np.inf)[:, None] >= units.min_up
        self._tier, self._cold = np.nonzero(units.cold_cost * (units.cold_after > units.min_down))
        for name in ("start", "stop"):
            problem.columns.add(name, slots, count)
        problem.columns.add("warm", slots, len(self._cold))
        for name in ("switch", "min_up", "min_down", "most_before_stop", "rise", "fall"):
            problem.rows.add(name, slots, count)
        for name in ("warm_start", "recent_stop"):
            problem.rows.add(name, slots, len(self._cold))

        self._initial = self.fleet.initial[self.own]
        self._lower, self._upper = (spread(each, slots) for each in (self.lower, self.upper))
        self._lower_before, self._upper_before = (
            np.vstack([np.nan_to_num(self._initial), each[:-1]])
            for each in (self._lower, self._upper)
        )
        ramps = yielding_ramps(self.market)
        reach = np.maximum(self._upper, 0) - np.minimum(self._lower, 0)
        never_binds = reach + np.maximum(np.abs(self._lower_before), np.abs(self._upper_before))
        self._up, self._down, self._start, self._stop = (
            np.minimum(each, never_binds)
            for each in (ramps.up, ramps.down, ramps.start, ramps.stop)
        )
        self._rise_at_stop, self._fall_at_start = -ramps.least_at_stop, -ramps.least_at_start
        self._leading, self._lead, self._led = self._leading_down()
        problem.rows.add("lead_down", slots, len(self._lead))

    def state(self, m: WindowModel) -> None:
        super().state(m)
        units, u, v, w = self.units, m["status"], m["start"], m["stop"]
        m.constrain("switch", u - u.previous() - v + w)
        m.constrain("min_up", self._within(v, units.min_up) - u)
        m.constrain("min_down", self._within(w, units.min_down) + u)
        lost_at_start, lost_at_stop = self._lost(np.arange(len(units)), 0.0, self._upper)
        usable = u * self._upper - w.previous(-1) * lost_at_stop
        m.constrain(
            "most_before_stop", m["highest"] - usable + v * (lost_at_start - lost_at_stop).clip(0)
        )

        g, running = m["output"][:, self.own], u - v
        at_stop = np.minimum(self._rise_at_stop, -self._lower_before)
        at_start = np.minimum(self._fall_at_start, -self._lower)
        m.constrain("rise", g - g.previous() - running * self._up - v * self._start - w * at_stop)
        m.constrain("fall", g.previous() - g - running * self._down - w * self._stop - v * at_start)

        stops = np.concatenate([w.variables, np.full(w.variables.shape, -1)])
        later = Terms(stops[np.arange(len(self._position))[:, None] + self._lead, self._leading])
        m.constrain("lead_down", m["highest"][:, self._leading] + later * self._led)

        cold_after = units.cold_after[self._tier, self._cold]
        m.constrain("warm_start", m["warm"] - v[:, self._cold])
        recent = self._within(w[:, self._cold], cold_after, units.min_down[self._cold].clip(1))
        m.constrain("recent_stop", m["warm"] - recent)

    def _leading_down(self) -> tuple[Array, Array, Array]:
        """Return the providers and leads at which a later stop narrows the range, and how far."""
        reserves, slots = self.market.reserves, len(self._position)
        providers = np.isin(self.own, reserves.providing(1) if reserves else [])
        lost, reach = [np.zeros(self._upper.shape)] * 2, np.roll(self._stop, -1, axis=0)
        for lead in range(2, slots):
            reach = np.roll(reach + self._down, -1, axis=0)
            inside = (np.arange(slots) + lead < slots)[:, None]
            lost.append((self._upper - np.maximum(reach, self._lower)).clip(0) * providers * inside)
            if not lost[-1].any():
                break
        lead, unit = np.nonzero(np.any(lost, axis=1))
        return unit, lead, np.array(lost)[lead, :, unit].T

    def _keeps_room(self, batch: Batch, units: Array, direction: int) -> Array:
        return np.zeros(len(units), bool)

    def usable(self, m: WindowModel, units: Array, bottom: Array | float, size: Array) -> Terms:
        at_start, at_stop = self._lost(units, bottom, size)
        at_stop = np.where(self._brief[:, units], (at_stop - at_start).clip(0), at_stop)
        u, v, w = (m[name][:, units] for name in ("status", "start", "stop"))
        return u * size - v * at_start - w.previous(-1) * at_stop

    def _lost(self, units: Array, bottom: Array | float, size: Array) -> tuple[Array, Array]:
        """Return what of a stretch is out of reach in a start's slot, and in that before a stop."""
        next_stop = np.roll(self._stop, -1, axis=0)
        at_start, at_stop = (
            (size - (limit[:, units] - bottom).clip(0)).clip(0)
            for limit in (self._start, next_stop)
        )
        return at_start, at_stop

    def _within(self, switches: Terms, time: Array, least: Array | float = 0) -> Terms:
        """Add up each unit's switches that lie less than `time` back, and `least` or more."""
        position, time = self._position, time.clip(1)
        slot = np.arange(len(position))
        longest = (slot - position.searchsorted(position - time.max(initial=1), "right")).max()
        earlier = slot[:, None] - np.arange(longest + 1)  # (slot, lag)
        age = (position[:, None] - position[earlier.clip(0)])[:, None]
        counted = (
            (earlier >= 0)[:, None] & (age < time[:, None]) & (age >= np.reshape(least, (-1, 1)))
        )
        variables = switches.variables[earlier.clip(0), :, 0].transpose(0, 2, 1)
        return Terms(np.where(counted, variables, -1))

    def fill(self, batch: Batch) -> None:
        super().fill(batch)
        units, scale, was_on = self.units, self.problem.money_scale, self.units.was_on > 0.5
        lower, upper, _ = batch.columns["status"]
        # An outage or a set point ends the minimum time that a unit brings along.
        tripped, called = (np.logical_or.accumulate(a) for a in (~units.may_run, units.must_run))
        lower[:, was_on & (self._held < units.min_up) & ~tripped] = 1.0
        upper[:, ~was_on & (self._held < units.min_down) & ~called] = 0.0
        batch.set_rows("lead_down", -np.inf, self._upper[:, self._leading], self._led > 0)
        # A start is charged as the coldest, and gets back each tier that it has not reached.
        batch.set_columns("start", 0.0, 1.0, (units.start_cost + units.cold_cost.sum(0)) / scale)
        batch.set_columns("stop", 0.0, 1.0, units.stop_cost / scale)
        batch.set_columns("warm", 0.0, 1.0, -units.cold_cost[self._tier, self._cold] / scale)
        batch.set_rows("switch", self._first * was_on, self._first * was_on)
        batch.set_rows("min_up", -np.inf, 0.0)
        batch.set_rows("min_down", -np.inf, 1.0)
        batch.set_rows("warm_start", -np.inf, 0.0)
        still_warm = self._held[:, self._cold] < units.cold_after[self._tier, self._cold]
        batch.set_rows("recent_stop", -np.inf, 0.0, ~(still_warm & ~was_on[self._cold]))
        at_start, at_stop = self._lost(np.arange(len(units)), 0.0, self._upper)
        batch.set_rows("most_before_stop", -np.inf, 0.0, self._brief & (at_start * at_stop > 0))
        self._fill_ramps(batch)

    def _fill_ramps(self, batch: Batch) -> None:
        """Keep the ramp rows that say more than the limits do."""
        lower, upper, before = self._lower, self._upper, self._first * np.nan_to_num(self._initial)
        tied = ~(self._first & np.isnan(self._initial))
        rises = (self._up < upper - self._lower_before) | (self._rise_at_stop < -self._lower_before)
        falls = (self._down < self._upper_before - lower) | (self._fall_at_start < -lower)
        batch.set_rows("rise", -np.inf, before, tied & rises)
        batch.set_rows("fall", -np.inf, -before, tied & (falls | self._first))
        if "ramp" in batch.rows:
            replaced = np.isin(self.fleet.ramped, self.own)
            fall, rise = batch.rows["ramp"]
            fall[..., replaced], rise[..., replaced] = -np.inf, np.inf
