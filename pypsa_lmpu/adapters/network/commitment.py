"""How a fixed schedule limits committable units, and what their switching costs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.tables import Table
from pypsa_lmpu.market.arrays import Array, compact, scaled, spread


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
    was_on = (table.number("up_time_before") > 0) & (table.number("down_time_before") <= 0)
    first = np.where(committable, was_on, 1.0)
    if source.rows.start:
        rows = slice(source.rows.start - 1, source.rows.start)
        known = _status(replace(source, rows=rows)[table.component], committable)[0]
        first = np.where(np.isnan(known), status[0], known)
    return Schedule(status, np.vstack([first, status[:-1]]))


def _status(table: Table, committable: Array) -> Array:
    status = np.where(committable, table.stored("status", 1.0), 1.0)
    return np.where(np.abs(status - status.round()) < 1e-5, status.round() + 0.0, status)


def read_ramps(table: Table, capacity: Array, schedule: Schedule) -> tuple[Array, Array]:
    """Return the most that each level may rise and fall in a snapshot, as PyPSA limits it."""
    now, before = schedule
    limits = []
    for attr, switch_attr, running, switching in (
        ("ramp_limit_up", "ramp_limit_start_up", before, now - before),
        ("ramp_limit_down", "ramp_limit_shut_down", now, before - now),
    ):
        ramp = table.timed(attr, nan=True, inf=True)
        switch = table.number(switch_attr, nan=True)
        table.refuse((ramp < 0) | (switch < 0), f"{attr} is negative. Use NaN for no limit.")
        share = scaled(np.where(np.isnan(ramp), 1.0, ramp), running)
        share = share + np.nan_to_num(switch, nan=1.0) * switching
        unlimited = np.isnan(ramp) & np.isnan(switch)
        limits.append(np.where(unlimited, np.inf, scaled(share, capacity)))
    # PyPSA's formula can turn negative at a switch, and can then forbid one that is scheduled.
    forbidden = limits[0] < -limits[1]
    up, down = (compact(np.where(forbidden, limit.clip(0), limit)) for limit in limits)
    return up, down


def ready_to_stop(table: Table, upper: Array) -> Array:
    """Lower the upper limits before a shut-down, which may lie beyond the window or the run."""
    if not table.flag("committable").any():
        return upper
    source = table.source
    rest = replace(source, rows=slice(source.rows.start, source.period_rows.stop))[table.component]
    schedule = read_schedule(rest)
    ramp_down = read_ramps(rest, rest.capacity(), schedule)[1]
    stops = (schedule.now == 0) & (schedule.before > 0)
    if not (stops & np.isfinite(ramp_down)).any():
        return upper
    ramp_down = spread(ramp_down, len(stops))
    reach = np.where(schedule.now == 0, 0.0, np.inf)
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
