"""Each activity's output: its cost (1), with convex offers as steps, and its limits (5)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_lmpu.market.arrays import Array, at, taken
from pypsa_lmpu.market.forecast import expected_limits
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch, Window


class Offers(Family):
    """`lower <= g <= upper`, and `g` is the sum of its steps."""

    def __init__(self, problem: Problem, without: Sequence[int] | Array = ()) -> None:
        """Hold every step, but for those of the activities in `without`."""
        super().__init__(problem)
        steps = self.fleet.offers.steps
        self._whole = taken(steps, ~np.isin(steps.activity, without))
        self._stepped, self._curve = np.unique(self._whole.activity, return_inverse=True)
        self._output = problem.columns.add("output", problem.slots, len(self.fleet))
        problem.columns.add("step", problem.slots, len(self._curve))
        problem.rows.add("steps", problem.slots, len(self._stepped))

    def state(self, m: WindowModel) -> None:
        total = m["step"].sum_by(self._curve, len(self._stepped))
        m.constrain("steps", m["output"][:, self._stepped] - total)

    def fill(self, batch: Batch) -> None:
        offers, times = self.fleet.offers, batch.times
        lower, upper = expected_limits(self.fleet, times, batch.availability)
        batch.set_columns("output", lower, upper, batch.weight * at(offers.linear, times))
        if len(self._curve):
            steps = self._whole
            price = steps.price(slice(None), at(offers.quadratic, times)[..., steps.activity])
            batch.set_columns("step", *steps.bounds, batch.weight * price)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        out.level[window.time] = solution.columns[self._output[window.binding]]
