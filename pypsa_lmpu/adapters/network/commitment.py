"""Committable units, which follow a schedule fixed before the run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.tables import Source, Table, private_copy
from pypsa_lmpu.errors import InputError, SolveError, listed
from pypsa_lmpu.market.arrays import Array, compact, scaled, spread

COMMITTABLE = ("Generator", "Link", "Process")


class Schedule(NamedTuple):
    """Whether each component is on, in each snapshot and in the one before it."""

    now: Array
    before: Array


def fix_commitment(
    source: Source, commitment: pd.DataFrame | str | None, solver: Mapping[str, Any]
) -> Source:
    """Return the source with every committable's schedule in its `status` table."""
    tables = [t for c in COMMITTABLE if (t := source[c]).flag("committable").any()]
    if commitment is None:
        for table in tables:
            _check_stored_schedule(table)
        return source
    if not tables:
        raise InputError("commitment was given, but no unit is committable. Leave it out.")
    if isinstance(commitment, pd.DataFrame):
        _store_schedule(source, tables, commitment)
    elif isinstance(commitment, str) and commitment == "solve":
        _solve_schedule(source, solver)
        return Source(private_copy(source.n), source.rows, source.period)
    else:
        raise InputError(
            "commitment must be 'solve', or a DataFrame with a row a snapshot and a column for "
            f"each committable unit, not {commitment!r}."
        )
    return Source(source.n, source.rows, source.period)


def _check_stored_schedule(table: Table) -> None:
    committable = table.flag("committable")
    unscheduled = committable
    if table.source.is_solved:
        # Files drop a status that is always 1. The dispatch tells that from never having had one.
        minimum = scaled(table.timed("p_min_pu"), table.capacity())
        level = table.stored("p0" if table.component == "Link" else "p")
        below = (level < minimum - 1e-3 * np.abs(minimum) - 1e-6).any(axis=0)
        unscheduled = committable & ~table.varies("status") & below
    table.refuse(
        unscheduled,
        "committable is set, but there is no schedule. Run n.optimize() first, pass "
        "commitment='solve' to have that done on a copy, or pass commitment= a DataFrame of "
        "0 and 1.",
    )


def _store_schedule(source: Source, tables: list[Table], schedule: pd.DataFrame) -> None:
    names = {t.component: t.names[t.flag("committable")] for t in tables}
    if len(strangers := schedule.columns.difference(np.concatenate(list(names.values())))):
        raise InputError(f"commitment names {listed(strangers)}, which is not a committable unit.")
    if schedule.columns.has_duplicates or schedule.index.has_duplicates:
        raise InputError("commitment repeats a unit or a snapshot. Give each once.")
    index = source.n.snapshots
    labels = index if schedule.index.nlevels > 1 else index.get_level_values(-1)
    for table in tables:
        status = schedule.reindex(index=labels, columns=names[table.component])
        status = status.apply(pd.to_numeric, errors="coerce").astype(float)
        source.n.c[table.component].dynamic["status"] = status.set_axis(index)
        table.refuse(
            ~np.isin(table.stored("status", 1.0), (0, 1)),
            "commitment must give 0 or 1 for every snapshot that is run or looked ahead to.",
        )


def _solve_schedule(source: Source, solver: Mapping[str, Any]) -> None:
    for component in ("Line", "Transformer", "StorageUnit", "Store", *COMMITTABLE):
        source[component].capacity()  # expansion is the user's own solve to make
    status, condition = source.n.optimize(
        source.n.snapshots[source.period_rows],
        multi_investment_periods=source.period is not None,
        include_objective_constant=False,
        progress=False,
        **solver,
    )
    if condition != "optimal":
        raise SolveError(
            f"PyPSA could not solve the commitment ({status}: {condition}). "
            "Make n.optimize() feasible, or pass a schedule as commitment=."
        )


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
        earlier = Source(source.n, rows, source.period, source.only)[table.component]
        known = _status(earlier, committable)[0]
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


def ready_to_stop(upper: Array, ramp_down: Array, schedule: Schedule) -> Array:
    """Lower the upper limits before a shut-down, so that a short window cannot miss it."""
    stops = (schedule.now == 0) & (schedule.before > 0)
    if not (stops & np.isfinite(ramp_down)).any():
        return upper
    ramp_down = spread(ramp_down, len(stops))
    reach = np.where(schedule.now == 0, 0.0, np.inf)
    for t in reversed(range(1, len(reach))):
        reach[t - 1] = np.minimum(reach[t - 1], reach[t] + ramp_down[t].clip(0))
    return np.minimum(upper, reach)


def switching_costs(table: Table, schedule: Schedule) -> tuple[Array, Array]:
    """Return the hourly cost of being on, and the cost of each snapshot's starts and stops."""
    now, before = schedule
    if not table.flag("committable").any():
        return np.zeros((1, len(table))), np.zeros((1, len(table)))
    stand_by = table.timed("stand_by_cost") * now * table.flag("committable")
    starts, stops = (now - before).clip(0), (before - now).clip(0)
    return stand_by, table.timed("start_up_cost") * starts + table.timed("shut_down_cost") * stops
