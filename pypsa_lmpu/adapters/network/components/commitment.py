"""How a fixed schedule limits committable units, and what their switching costs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pypsa

from pypsa_lmpu.adapters.network.tables import Table
from pypsa_lmpu.adapters.solved.margins import AT_LIMIT, stored_level
from pypsa_lmpu.adapters.solved.noise import STATUS_NOISE
from pypsa_lmpu.market.arrays import Array, compact, scaled, spread

# Before 1.4, PyPSA takes a unit with both `up_time_before` and `down_time_before` as on.
DOWN_TIME_WINS = tuple(int(part) for part in pypsa.__version__.split(".")[:2]) >= (1, 4)


class Schedule(NamedTuple):
    """Whether each component is on, in each snapshot and in the one before it."""

    now: Array
    before: Array


def read_schedule(table: Table) -> Schedule:
    """Return the schedule; always on for a component that is not committable."""
    committable = table.flag("committable")
    if not committable.any():
        return Schedule(np.ones((1, len(table))), np.ones((1, len(table))))
    table.refuse(
        committable & (table.number("p_nom_mod") > 0),
        "p_nom_mod on a committable unit is not modelled. Add each module as a unit of its own.",
    )
    source = table.source
    status = _status(table, committable)
    table.refuse(~((status >= 0) & (status <= 1)), "status must lie between 0 and 1.")
    first = np.where(committable, _was_on(table, status[0]), 1.0)
    if source.rows.start:
        rows = slice(source.rows.start - 1, source.rows.start)
        known = _status(replace(source, rows=rows)[table.component], committable)[0]
        first = np.where(np.isnan(known), status[0], known)
    return Schedule(status, np.vstack([first, status[:-1]]))


def _was_on(table: Table, first: Array) -> Array:
    """Return who was on before the first snapshot, as the stored solve or else PyPSA reads it."""
    up, down = (table.number(f"{state}_time_before") > 0 for state in ("up", "down"))
    was_on = up & ~(down & DOWN_TIME_WINS)
    if not (up & down).any() or not table.source.is_solved:
        return was_on
    for attr, status in (("start_up", 1), ("shut_down", 0)):
        switched = table.stored(attr, np.nan)[0]
        # A switch that costs nothing may be stored where none took place.
        telling = (switched < 0.5) | ((switched > 0.5) & (table.timed(f"{attr}_cost")[0] > 0))
        telling &= up & down & (first == status)
        was_on = np.where(telling, (switched > 0.5) != status, was_on)
    return was_on


def _status(table: Table, committable: Array) -> Array:
    status = np.where(committable, table.stored("status", 1.0), 1.0)
    return np.where(np.abs(status - status.round()) < 1e-5, status.round() + 0.0, status)


def _relaxed_big_m(table: Table, status: Array) -> Array:
    """Return where an extendable unit is partly on. PyPSA then hardly limits it at all."""
    return table.flag("p_nom_extendable") & (status > 0) & (status < 1)


def runs_on_big_m(table: Table, schedule: Schedule) -> Array:
    """Return where a partly-on extendable unit gave more than that part of its capacity."""
    relaxed = _relaxed_big_m(table, schedule.now)
    if not relaxed.any():
        return relaxed
    return relaxed & (
        np.abs(stored_level(table)) > (schedule.now + STATUS_NOISE) * table.capacity()
    )


def with_room_for_study(
    table: Table, schedule: Schedule, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Widen the limits of partly-on extendable units, so far as to hold their stored level."""
    if not (relaxed := _relaxed_big_m(table, schedule.now)).any():
        return lower, upper
    level = np.where(relaxed, stored_level(table), np.nan)
    return np.fmin(lower, level), np.fmax(upper, level)


def is_noise(table: Table, schedule: Schedule) -> Array:
    """Return where a status is only a solver's way to write 0."""
    return (schedule.now > 0) & (schedule.now <= STATUS_NOISE) & ~runs_on_big_m(table, schedule)


def initial_level(table: Table, schedule: Schedule, ramp_up: Array, ramp_down: Array) -> Array:
    """Return the level before the first snapshot; NaN where no ramp leads into that one."""
    initial = np.where(schedule.before[0] > 0, table.number("p_init", nan=True), 0.0)
    was_off = schedule.before[0] == 0
    if not was_off.any() or not table.source.is_solved or table.source.rows.start:
        return initial
    # Older versions of PyPSA had no ramp into the first snapshot. Their solution breaks that ramp
    # alone, whereas ramps that the user has added since are broken later on as well.
    change = np.diff(stored_level(table), axis=0, prepend=0.0)
    margin = AT_LIMIT * np.nan_to_num(table.capacity(), posinf=0.0)
    freed = np.zeros(len(table), bool)
    for broken in (change > ramp_up + margin, -change > ramp_down + margin):
        freed |= was_off & broken[0] & ~broken[1:].any(axis=0)
    return np.where(freed, np.nan, initial)


def read_ramps(table: Table, capacity: Array, schedule: Schedule) -> tuple[Array, Array]:
    """Return the most that each level may rise and fall in a snapshot, as PyPSA limits it."""
    now, before = schedule
    limits = []
    # An extendable unit has one limit for running and one for switching, and no blend of the two.
    extendable = table.flag("p_nom_extendable")
    relaxed = _relaxed_big_m(table, now) | _relaxed_big_m(table, before)
    for attr, switch_attr, running, switching in (
        ("ramp_limit_up", "ramp_limit_start_up", before, now - before),
        ("ramp_limit_down", "ramp_limit_shut_down", now, before - now),
    ):
        ramp = table.timed(attr, nan=True, inf=True)
        switch = table.number(switch_attr, nan=True)
        table.refuse((ramp < 0) | (switch < 0), f"{attr} is negative. Use NaN for no limit.")
        share = scaled(np.where(np.isnan(ramp), 1.0, ramp), running)
        switching = np.where(extendable, switching.clip(0), switching)
        share = share + np.nan_to_num(switch, nan=1.0) * switching
        unlimited = np.isnan(ramp) & (np.isnan(switch) | _ignored_switch(table, ramp, switch))
        unlimited = unlimited | relaxed
        limits.append(np.where(unlimited, np.inf, scaled(share, capacity)))
    # PyPSA's formula can turn negative at a switch, and can then forbid one that is scheduled.
    forbidden = limits[0] < -limits[1]
    up, down = (compact(np.where(forbidden, limit.clip(0), limit)) for limit in limits)
    return up, down


def _ignored_switch(table: Table, ramp: Array, switch: Array) -> Array:
    """Return the start-up or shut-down ramps that played no part in the stored solve.

    Older files give one to units that never switch. PyPSA now reads that as a ramp limit of 1,
    which keeps a link from reversing.
    """
    idle = np.isnan(ramp).all(axis=0) & ~np.isnan(switch) & ~table.flag("committable")
    if not idle.any() or not table.source.is_solved:
        return np.zeros(len(table), bool)
    whole = table.source.whole[table.component]
    swing = np.abs(np.diff(stored_level(whole), axis=0)).max(axis=0, initial=0.0)
    broke = whole.names[swing > (1 + AT_LIMIT) * whole.capacity() + 1e-6]
    return idle & np.isin(table.names[idle], broke).any()


def ready_to_stop(table: Table, upper: Array) -> Array:
    """Lower the upper limits before a shut-down, which may lie beyond the window or the run."""
    if not table.flag("committable").any():
        return upper
    source = table.source
    rest = replace(source, rows=slice(source.rows.start, source.period_rows.stop))[table.component]
    schedule = read_schedule(rest)
    ramp_down = read_ramps(rest, rest.capacity(), schedule)[1]
    off = (schedule.now == 0) | is_noise(rest, schedule)
    stops = off & (schedule.before > STATUS_NOISE)
    if not (stops & np.isfinite(ramp_down)).any():
        return upper
    ramp_down = spread(ramp_down, len(stops))
    reach = np.where(off, scaled(schedule.now, rest.capacity()), np.inf)
    for t in reversed(range(1, len(reach))):
        reach[t - 1] = np.minimum(reach[t - 1], reach[t] + ramp_down[t].clip(0))
    return np.minimum(upper, reach[: len(source)])


def switching_costs(table: Table, schedule: Schedule) -> tuple[Array, Array]:
    """Return the hourly cost of being on, and the cost of each snapshot's starts and stops."""
    now, before = schedule
    if not table.flag("committable").any():
        return np.zeros((1, len(table))), np.zeros((1, len(table)))
    stand_by = table.timed("stand_by_cost") * now * table.flag("committable")
    starts, stops = (now - before).clip(0), (before - now).clip(0)
    return stand_by, table.timed("start_up_cost") * starts + table.timed("shut_down_cost") * stops
