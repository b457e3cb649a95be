"""Limits on a generator's energy over the whole horizon, as reservoirs that nothing refills."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.components.activities import has_budget
from pypsa_lmpu.adapters.network.periods import every_period, whole_period
from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market.arrays import Array, scaled

# MWh. Counting down from much more than this would round away what a snapshot uses.
LARGEST_BUDGET = 1e9


def read_budgets(table: Table) -> dict[str, Array]:
    """Return the fields of `Reservoirs`. Each budget is counted down to the period's end."""
    source, limited = table.source, has_budget(table)
    least, most = _limits(table)
    table.refuse(least > most, "e_sum_min is above e_sum_max. Lower it.")
    least, most = least[limited], most[limited]
    never_refills = np.zeros(len(most), bool)
    if limited.any():
        lowest, highest = (each[limited] for each in _reach(table))
        never_refills = lowest >= 0
        most = np.where(np.isinf(most), most, most.clip(max=highest.clip(LARGEST_BUDGET)))
        least = np.where(np.isinf(least), least, least.clip(lowest.clip(max=-LARGEST_BUDGET)))
        elsewhere = _spent_in_other_periods(table)[limited]
        least, most = least - elsewhere, most - elsewhere
    budget = np.where(np.isfinite(most), most, least)
    is_last = np.arange(source.rows.start, source.rows.stop)[:, None] == source.period_rows.stop - 1
    nothing = np.zeros((1, len(budget)))
    return {
        "initial": budget[None],
        "lower": np.where(is_last | never_refills, budget - most, -np.inf),
        "upper": np.where(is_last, budget - least, np.inf),
        "keep": nothing + 1,
        "inflow": nothing,
        "spill_cost": nothing,
        "holding_cost": nothing,
    }


def out_of_reach(table: Table) -> Array:
    """Return, for each generator with a budget, whether no dispatch at all could break it."""
    (least, most), (lowest, highest) = _limits(table), _reach(table)
    return ((least <= lowest) & (highest <= most))[has_budget(table)]


def _limits(table: Table) -> tuple[Array, Array]:
    least, most = (table.number(a, nan=True, inf=True) for a in ("e_sum_min", "e_sum_max"))
    return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)


def _reach(table: Table) -> tuple[Array, Array]:
    """Return bounds on the MWh that each generator can make over all periods."""
    lowest, highest = np.zeros((2, len(table)))
    for period in every_period(table.source):
        plants = _budgeted(table, period)
        lower, upper = (
            scaled(plants.timed(attr, inf=True), plants.capacity())
            for attr in ("p_min_pu", "p_max_pu")
        )
        lowest += _total(table, plants, lower.clip(max=0))
        highest += _total(table, plants, upper.clip(0))
    return lowest, highest


def _spent_in_other_periods(table: Table) -> Array:
    """Return the MWh that the stored solution gives to the periods that are not run."""
    spent = np.zeros(len(table))
    for period in every_period(table.source):
        if period.period != table.source.period:
            plants = _budgeted(table, period)
            spent += _total(table, plants, np.nan_to_num(plants.stored("p")))
    return spent


def _budgeted(table: Table, period: Source) -> Table:
    only = {"Generator": table.static.index[has_budget(table)]}
    return whole_period(period, only)["Generator"]


def _total(table: Table, plants: Table, output: Array) -> Array:
    """Add up one period's output, for each generator of `table`."""
    energy = np.zeros((len(plants.source), 1)) + output * plants.source.weighting("generators")
    total = pd.Series(energy.sum(axis=0), plants.static.index)
    return total.reindex(table.static.index, fill_value=0.0).to_numpy()
