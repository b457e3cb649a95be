"""What a constraint family provides."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array

if TYPE_CHECKING:
    from pypsa_lmpu.model.outcome import Dispatch, Solution
    from pypsa_lmpu.model.problem import Problem
    from pypsa_lmpu.model.statement import WindowModel
    from pypsa_lmpu.model.windows import Batch, Window


class Penalties(NamedTuple):
    """Columns that can be slack at a penalty, the row that each makes up for, and its system."""

    columns: Array
    rows: Array
    system: Array


class Family:
    """Some variables and constraints. A family overrides the steps that it needs.

    Its constructor declares them with `problem.columns.add` and `problem.rows.add`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem: Problem = weakref.proxy(problem)  # a cycle would keep the market in memory
        self.market, self.fleet = problem.market, problem.market.fleet

    @classmethod
    def applies(cls, market: Market) -> bool:
        """Return whether a market has any of it."""
        return True

    def state(self, m: WindowModel) -> None:
        """State the constraints. Their limits are the numbers that `fill` gives."""

    def fill(self, batch: Batch) -> None:
        """Give many windows their bounds and costs."""

    def tie(self, window: Window, before: Dispatch) -> None:
        """Change the numbers of one window that depend on the dispatch before it."""

    def refine(self, window: Window, columns: Array, duals: Array) -> bool:
        """Mend a window's numbers where a solution shows them too coarse, and say if any were."""
        return False

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        """Keep the quantities and prices of the binding interval."""

    def finish(self, out: Dispatch) -> None:
        """Complete the dispatch, once the run has ended or stopped."""


class Screened(Family):
    """Limits on flows that are too many to state, so that each joins once it is broken.

    They are numbered from `first`. Each reads `lower <= factors @ net injection <= upper`.
    """

    first: int
    count: int
    overload_price = np.inf

    def broken(self, flow: Array, times: Array) -> tuple[Array, Array]:
        """Return the limits that flows (slot, branch) break, and how badly each."""
        raise NotImplementedError

    def factors(self, limits: Array) -> Array:
        """Return their shift factors (limit, bus)."""
        raise NotImplementedError

    def bounds(self, limits: Array, times: Array) -> tuple[Array, Array]:
        """Return their timed lower and upper bounds, less the flow that phase shifts drive."""
        raise NotImplementedError

    def branch(self, limits: Array) -> Array:
        """Return the branch whose flow each one limits."""
        raise NotImplementedError

    def own(self, limits: Array) -> Array:
        """Return which of some limits are this family's."""
        return (limits >= self.first) & (limits < self.first + self.count)
