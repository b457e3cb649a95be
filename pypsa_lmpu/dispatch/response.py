"""What units would do by themselves at given prices: a problem with a past and no window."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pypsa_lmpu.dispatch.highs import OPTIMAL, Program
from pypsa_lmpu.dispatch.model import Numbers, build_model
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.windows import Batch, Window
from pypsa_lmpu.errors import SolveError
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, taken
from pypsa_lmpu.market.outlook import Forecast


def best_responses(
    market: Market, earnings: Iterable[Array]
) -> Iterator[tuple[Array, Array] | None]:
    """Yield the most profitable levels and stored energy for each table of hourly earnings.

    None stands for a profit without limit.
    """
    fleet, count = market.fleet, len(market.clock)
    no_loads = taken(market.loads, np.zeros(0, int))
    problem = Problem(replace(market, loads=no_loads), window=0, lookback=count)
    batch = Batch(problem, np.array([count]), np.array([count]), Forecast())
    Window(batch, 0, count, first=0, binding=count).start_the_run()
    program = Program(problem, build_model(Numbers.blank(problem)), {}, log=False)
    program.set_coefficients(batch.times[0])
    program.set_row_bounds(batch.row_lower[0], batch.row_upper[0])
    program.set_column_bounds(batch.lower[0], batch.upper[0])
    for earned in earnings:
        cost = batch.cost[0].copy()
        problem.columns.view(cost, "output")[:] -= batch.weight[0] * earned
        program.set_costs(cost)
        if program.run_from_scratch() == OPTIMAL:
            values = program.solution()[0]
            yield problem.columns.view(values, "output"), problem.columns.view(values, "energy")
        elif "unbounded" in program.describe():
            yield None
        else:
            raise SolveError(
                f"The best response of '{fleet.name[0]}' and the units solved with it was not "
                f"found ({program.describe()}). Run r.audit() to see which limit is broken."
            )
