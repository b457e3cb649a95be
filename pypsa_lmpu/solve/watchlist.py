"""The few flow limits that are in the model, and the search for those that should be."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.market.arrays import Array, largest, smallest
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Batch, Window

# Shift factors below this are rounding error.
SMALLEST_FACTOR = 1e-11
# Most overloads vanish once the worst are mended, so limits join a few at a time.
LIMITS_A_ROUND = 24
_NONE = np.zeros(0, int)


class FlowLimits(NamedTuple):
    """Shift factors S (limit, bus), and by (slot, limit) the range of `S q` and its slack."""

    shift_factor: Array
    min_flow: Array
    max_flow: Array
    max_overload: Array
    overload_cost: Array


class Watchlist:
    """The watched limits of all screened families, by their numbers."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._grid = problem, problem.market.grid
        grid = self._grid
        self._balance_of_bus = problem.rows.positions("balance")[:, grid.area].copy()
        self._injections = problem.columns.positions("injection")[problem.ahead].ravel()
        slots = np.arange(problem.window)[:, None]
        self._node_cells = (slots * grid.bus_count + problem.nodes).ravel()  # in (slot, bus)
        self._limited = problem.screened[0].finite()  # the branches' own limits
        self._weighted = (problem.weight != 1).any()
        self._update(np.zeros(0, int), np.zeros((0, grid.bus_count)))

    def add(self, limits: Array) -> Array:
        """Watch more limits, and return their shift factors."""
        factors = np.empty((len(limits), self._grid.bus_count))
        for family in self._problem.screened:
            if (own := family.own(limits)).any():
                factors[own] = family.factors(limits[own])
        factors[np.abs(factors) < SMALLEST_FACTOR] = 0.0
        self._update(np.append(self.limits, limits), np.vstack([self.factors, factors]))
        return factors

    def keep(self, kept: Array) -> None:
        """Stop watching the limits not marked in `kept`."""
        self._update(self.limits[kept], self.factors[kept])

    def _update(self, limits: Array, factors: Array) -> None:
        self.limits, self.factors, self._known = limits, factors, set(limits.tolist())
        self._screening = len(self._problem.screened) > 1 or len(self.unwatched_branches()) > 0

    def unwatched_branches(self) -> Array:
        """Return the branches that can be overloaded, and whose own limit is not watched."""
        return self._limited[~np.isin(self._limited, self.limits)]

    def names(self) -> Array:
        """Return the names of the watched limits."""
        names = np.empty(len(self.limits), object)
        for family in self._problem.screened:
            own = family.own(self.limits)
            names[own] = family.names(self.limits[own])
        return names

    def numbers(self, batch: Batch, windows: Any) -> FlowLimits:
        """Return the watched limits of one window of a batch, or of a slice of them."""
        ahead, cleared = self._problem.ahead, batch.cleared[windows]
        lower = batch.demand[windows] @ self.factors.T
        upper, price = lower.copy(), self._problem.overload_terms(self.limits)[0]
        for family in self._problem.screened:
            own = family.own(self.limits)
            least, most = family.bounds(self.limits[own], batch.times[windows, ahead])
            lower[..., own] += least
            upper[..., own] += most
        soft = cleared & np.isfinite(price)
        return FlowLimits(
            self.factors,
            np.where(cleared, lower, -np.inf),
            np.where(cleared, upper, np.inf),
            np.where(soft, np.inf, 0.0),
            np.where(soft, price, 0.0) * batch.weight[windows, ahead],
        )

    def broken(
        self, window: Window, columns: Array, relieved: Any = None, relief: Array | None = None
    ) -> Array:
        """Return the worst of the unwatched limits that a solution's values break."""
        if not self._screening:
            return _NONE
        batch = window.batch
        net = np.negative(batch.demand[window.index], order="C")
        net.ravel()[self._node_cells] += columns.take(self._injections)
        if relief is not None:
            net[:, relieved] += relief[0] - relief[1]
        times = batch.times[window.index, window.binding :]
        flow = self._grid.flows(net[-len(times) :], times)
        for family in self._problem.screened:
            limits, severity = family.broken(flow, times)
            if len(limits) and not self._known.issuperset(numbers := limits.tolist()):
                new = np.array([number not in self._known for number in numbers])
                worst = limits[new][np.argsort(-severity[new], kind="stable")]
                # A branch's limits are alike, so its worst comes first and often mends the rest.
                first = np.sort(np.unique(family.branch(worst), return_index=True)[1])
                return worst[
                    first[: max(LIMITS_A_ROUND, len(self.limits) // 4 * (family.first > 0))]
                ]
        return _NONE

    def prices(
        self, window: Window, duals: Array, limit_duals: Array
    ) -> tuple[Array, tuple[float, float]]:
        """Return the price at every bus, equation (6), and the lowest and the highest."""
        price = duals.take(self._balance_of_bus)
        price += limit_duals.dot(self.factors)
        if self._weighted:
            price /= window.batch.weight[window.index, self._problem.ahead]
        return price, (smallest(price), largest(price))
