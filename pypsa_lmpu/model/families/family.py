"""What a family of constraints provides."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.layout import Blocks, Layout
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window

Names = Mapping[str, Sequence[str] | Array]


class Penalties(NamedTuple):
    """Columns that can be slack at a penalty, the row that each makes up for, and its system."""

    columns: Array
    rows: Array
    system: Array
    upper: Array  # the cells of the parameters that hold each one's upper bound,
    cost: Array  # its penalty,
    switch: Array  # and a positive number in the windows where that is a penalty

    def apply(self, window: Window) -> Array:
        """Return which of them are penalties in a window."""
        return window.parameters[self.switch] > 0


class Family:
    """Some variables and constraints. A family overrides the steps that it needs.

    Its constructor declares the inputs that `define` reads.
    """

    couples_units = False  # if it does, a unit's best response to prices leaves it out

    def __init__(self, shape: Shape) -> None:
        self.shape: Shape = weakref.proxy(shape)  # a cycle would keep the market in memory
        self.market, self.fleet, self.inputs = shape.market, shape.market.fleet, shape.inputs

    def add_parameters(self, items: Items, *names: str) -> None:
        """Declare parameters by snapshot and item."""
        self.inputs.add_parameters((self.shape.snapshots, items), *names)

    @classmethod
    def applies(cls, market: Market) -> bool:
        """Return whether a market has any of it."""
        return True

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """Add the variables, constraints and costs.

        One model serves all windows, so a parameter may be selected, negated or masked here, but
        not looked at or calculated with. An infinite limit lifts an inequality.
        """

    def labels(self) -> Names:
        """Return the names along the dimensions that it brings in."""
        return {}

    def set_parameters(self, batch: Batch) -> None:
        """Work out the parameters of many windows."""

    def set_initial_conditions(self, window: Window, before: Dispatch) -> None:
        """Change the limits of one window that depend on the dispatch before it."""

    def penalties(self, columns: Layout, rows: Layout) -> Penalties:
        """Return its slack at a penalty, which marks a window as scarce."""
        raise NotImplementedError

    def refine(self, window: Window, values: Blocks, duals: Blocks) -> bool:
        """Mend a window's parameters where a solution shows them too coarse, and say if so."""
        return False

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        """Keep the quantities and prices of the binding interval."""

    def finish(self, out: Dispatch) -> None:
        """Complete the dispatch, once the run has ended or stopped."""


class Screened(Family):
    """Limits on flows that are too many to state, so that each joins once it is broken.

    They are numbered from `first`. Each reads `lower <= factors @ net injection <= upper`.
    """

    couples_units = True
    first: int
    count: int
    overload_price = np.inf

    def finite(self) -> Array:
        """Return all the limits that a flow could break."""
        raise NotImplementedError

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

    def names(self, limits: Array) -> Array:
        """Return their names."""
        return self.market.branch_labels[self.branch(limits)]

    def own(self, limits: Array) -> Array:
        """Return which of some limits are this family's."""
        return (limits >= self.first) & (limits < self.first + self.count)
