"""What a stored dispatch says about the prices that go with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.tables import COMMITTABLE, Source, Table
from pypsa_lmpu.market.arrays import Array, scaled

# A level within this share of its capacity from a limit is at that limit.
AT_LIMIT = 1e-3


class Room(NamedTuple):
    """By (snapshot, component): whether a stored level could move with nothing else to stop it."""

    down: Array
    up: Array


def stored_level(table: Table) -> Array:
    """Return the stored level of generators, links or processes."""
    return np.nan_to_num(table.stored("p0" if table.component == "Link" else "p"))


def room_to_move(table: Table, noise: float = 1e-6) -> Room:
    """Find where no limit, ramp, set point, budget or commitment holds the stored level."""
    level, capacity = stored_level(table), table.capacity()
    scale = np.where(np.isfinite(capacity), capacity, 0.0)
    margin = AT_LIMIT * np.minimum(scale, np.abs(level).max(axis=0)) + 1e-6 * scale
    margin = margin + noise / np.abs(table.number("sign", default=1)).clip(1e-9)
    least, most = (scaled(table.timed(a, inf=True), capacity) for a in ("p_min_pu", "p_max_pu"))
    down, up = level > least + margin, level < most - margin

    # The level before the first snapshot, and that after the last, may lie outside the table.
    source, unknown = table.source, np.full((1, len(table)), np.nan)
    change = np.diff(level, axis=0, prepend=unknown, append=unknown)
    starts_free = np.isnan(table.number("p_init", nan=True)) & (table.number("up_time_before") > 0)
    for attr, sense in (("ramp_limit_up", 1), ("ramp_limit_down", -1)):
        share = table.timed(attr, nan=True, inf=True)
        limited = np.isfinite(share).any(axis=0)
        if not limited.any():
            continue
        tightest = np.where(np.isfinite(share), share, np.inf).min(axis=0)
        tight = ~(sense * change < scaled(tightest, capacity) - margin) & limited
        tight[0] &= ~starts_free | (source.rows.start > source.period_rows.start)
        tight[-1] &= source.rows.stop < source.period_rows.stop
        into, out_of = tight[:-1], tight[1:]
        up &= ~(into if sense > 0 else out_of)
        down &= ~(out_of if sense > 0 else into)

    free = np.isnan(table.timed("p_set", nan=True)) & ~table.flag("committable")
    for attr in ("e_sum_min", "e_sum_max"):
        free = free & ~np.isfinite(table.number(attr, nan=True, inf=True))
    return Room(down & free, up & free)


def needs_a_price(table: Table) -> bool:
    """Return whether the stored solution pays for something that zero prices would not buy."""
    level, room = stored_level(table), room_to_move(table)
    cost = table.timed("marginal_cost") + 2 * table.timed("marginal_cost_quadratic") * level
    committed = table.flag("committable") & (table.stored("status", 1.0) > AT_LIMIT)
    least = scaled(table.timed("p_min_pu", inf=True), table.capacity())
    above_minimum = room.down | (committed & (level > least + AT_LIMIT * np.abs(level) + 1e-6))
    built = table.flag("p_nom_extendable") & (table.number("capital_cost", nan=True) > 0)
    built &= table.capacity() > (1 + AT_LIMIT) * table.number("p_nom_min", nan=True) + 0.1
    return bool((above_minimum & (cost > 0) | room.up & (cost < 0)).any() or built.any())


def has_prices(source: Source) -> bool:
    """Return whether a network holds marginal prices from a linear solve."""
    if (stored := source.stored_prices) is None:
        return False
    if np.nan_to_num(stored).any():
        return True
    if not source.is_solved or (stored.size and np.isnan(stored).all()):
        return False
    # Zeros also stand for prices that a solve did not find, or that a file left out.
    return not any(needs_a_price(source.whole[c]) for c in COMMITTABLE if source.whole[c])
