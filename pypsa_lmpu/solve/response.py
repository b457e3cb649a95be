"""What units would do by themselves at given prices: a problem with a past and no window."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, taken
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.model.build import FAMILIES, with_near_offers
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Batch, Window
from pypsa_lmpu.solve.highs import OPTIMAL, Program
from pypsa_lmpu.util.errors import SolveError


class Plan(NamedTuple):
    """Levels, stored energy and awards, each by snapshot."""

    level: Array
    energy: Array
    reserve: Array  # (snapshot, product, activity)


def best_responses(
    market: Market, earnings: Iterable[Array], reserve_price: Array, final_energy: Array
) -> Iterator[Plan | None]:
    """Yield the most profitable plan for each table of hourly earnings.

    None stands for a profit without limit. A reservoir whose final energy is NaN ends freely.
    """
    fleet, count = market.fleet, len(market.clock)
    alone = replace(market, loads=taken(market.loads, np.zeros(0, int)), security=None)
    problem = Problem(alone, with_near_offers(FAMILIES, alone), window=0, lookback=count)
    batch = Batch(problem, np.array([count]), np.array([count]), Forecast())
    window = Window(batch, index=0, time=0, first=0, binding=0)  # it starts as a run does
    for family in problem.families:
        family.tie(window, Dispatch.empty(market, 0))
    if len(final_energy):
        np.copyto(window.columns("energy")[:2, -1], final_energy, where=~np.isnan(final_energy))
    awards = np.zeros((count, reserve_price.shape[1], len(fleet)))
    product, unit = np.nonzero(market.reserves.providers.limit if market.reserves else awards[0])
    if len(unit):
        window.add_cost("award", -reserve_price[:, product])
    program = Program(problem, {}, log=False)
    program.set_coefficients(batch.times[0])
    program.set_row_bounds(batch.row_lower[0], batch.row_upper[0])
    offered = window.columns("output")[2].copy()
    for earned in earnings:
        window.columns("output")[2] = offered - batch.weight[0] * earned
        if (values := _optimum(program, window)) is not None:
            blocks = {name: problem.columns.view(values, name) for name in problem.columns.shapes}
            awards[:, product, unit] = blocks.get("award", 0.0)
            yield Plan(blocks["output"], blocks.get("energy", np.zeros((count, 0))), awards.copy())
        elif "unbounded" in program.describe():
            yield None
        else:
            raise SolveError(
                f"The best response of '{fleet.name[0]}' and the units solved with it was not "
                f"found ({program.describe()}). Run r.audit() to see which limit is broken."
            )


def _optimum(program: Program, window: Window) -> Array | None:
    """Return the columns' values once no family refines the window, or None if there are none."""
    refiners, warm = window.batch.problem.overriding("refine"), False
    while True:
        numbers = window.numbers()
        program.set_column_bounds(numbers.lower, numbers.upper)
        program.set_costs(numbers.cost)
        if not (warm and program.run() == OPTIMAL) and program.run_from_scratch() != OPTIMAL:
            return None
        values, duals = program.solution()
        if not (warm := any(refine(window, values, duals) for refine in refiners)):
            return values
