"""What the stored objective tells of a solve: whether its costs are still the network's."""

from __future__ import annotations

from typing import Literal

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.periods import every_period
from pypsa_lmpu.adapters.network.tables import COMMITTABLE, Source, Table
from pypsa_lmpu.adapters.solved.margins import stored_level
from pypsa_lmpu.market.arrays import Array

Verdict = Literal["same", "last piece", "other", "unknown"]


def judge_objective(source: Source) -> Verdict:
    """Hold the stored objective against the stored solution at the network's present costs.

    It is the "same", that of the "last piece" of a rolling solve, or an "other" one.
    """
    n, objective = source.n, private.objective(source.n)
    if objective is None or not np.isfinite(objective):
        return "unknown"
    operation, capital = np.zeros(len(n.snapshots)), np.zeros(3)
    for whole in every_period(source):
        tables = [whole[component] for component in nominal_attrs if whole[component]]
        if any(table.piecewise("marginal_cost") for table in tables):
            return "unknown"
        weight = whole.period_weighting("objective")
        operation[whole.rows] = weight * sum(_operating_cost(table) for table in tables)
        capital += weight * sum(_capital_cost(table) for table in tables)
    # By the version and the options of the solve, capacity that existed before counts or not.
    left = objective - capital
    if np.abs(left - operation.sum()).min() <= 1e-4 * abs(objective) + 1e-6:
        return "same"
    tails = operation[:0:-1].cumsum()[:, None]
    return "last piece" if (np.abs(left - tails) <= 1e-7 * abs(objective)).any() else "other"


def _operating_cost(table: Table) -> Array:
    """Return PyPSA's operating cost of a kind of component, by snapshot."""
    cost = np.zeros((len(table.source), len(table)))
    if table.component in ("Line", "Transformer"):
        return cost.sum(axis=1)

    def priced(attr: str, result: str, default: float = 0.0) -> Array | float:
        price = table.timed(attr, default=0)
        return price * np.nan_to_num(table.stored(result, default)) if price.any() else 0.0

    level = stored_level(table)
    if table.component == "StorageUnit":
        level = np.fmax(table.stored("p_dispatch"), level.clip(0))
        cost += priced("marginal_cost_storage", "state_of_charge") + priced("spill_cost", "spill")
    elif table.component == "Store":
        cost += priced("marginal_cost_storage", "e")
    cost += (table.timed("marginal_cost") + table.timed("marginal_cost_quadratic") * level) * level
    hours = table.source.n.snapshot_weightings.objective.to_numpy(float)[table.source.rows, None]
    cost *= hours
    if table.component in COMMITTABLE and (committable := table.flag("committable")).any():
        switching = priced("start_up_cost", "start_up") + priced("shut_down_cost", "shut_down")
        cost += committable * (hours * priced("stand_by_cost", "status", 1.0) + switching)
    return cost.sum(axis=1)


def _capital_cost(table: Table) -> Array:
    """Return the cost of all extendable capacity, of what was added, and of a mix of the two."""
    attr = nominal_attrs[table.component]
    extendable = table.flag(f"{attr}_extendable")
    if not extendable.any():
        return np.zeros(3)
    price = table.source.n.c[table.component].periodized_cost.to_series()[table.names].to_numpy()
    built, given, least = (
        table.number(each, nan=True, inf=True) for each in (f"{attr}_opt", attr, f"{attr}_min")
    )
    # Iterative expansion counts lines and DC links above their minimum.
    iterated = (table.component == "Line") | (table.text("carrier") == "DC")
    before = np.array([0 * built, given, np.where(iterated, least, 0.0)])
    return np.nansum(((built - before) * price)[:, extendable], axis=1)
