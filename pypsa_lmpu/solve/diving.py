"""Rounding a relaxation one status at a time, largest unit first, while the others still answer.

HiGHS spends seconds on cuts before it branches, and then takes no account of a unit's size. A dive
needs some dozens of linear solves, each started from the one before.
"""

from __future__ import annotations

import heapq
from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.market.arrays import Array, spread
from pypsa_lmpu.solve.highs import DEVEX, ending_of
from pypsa_lmpu.solve.incumbent import Incumbent
from pypsa_lmpu.solve.integer import Request
from pypsa_lmpu.solve.units import is_fractional

LIKELY_ON = 0.3  # a status; leaving a unit off risks a shortage
SLIGHT = 0.02  # of the cost that the gap allows
ENOUGH_SOLVES = 100  # after which no further dive is begun


def dive(search: Incumbent, bounds: Array, gap: float) -> None:
    """Offer the search a commitment within some bounds on the status, if a better one is found."""
    if (status := Dives(search, bounds).cheapest(gap)) is not None:
        search.offer(search.costed(status))


class Node(NamedTuple):
    """Bounds on the open statuses, and their relaxation, or the parent's if it is not solved."""

    cost: float
    order: int
    bounds: Array
    basis: Any
    status: Array | None = None


class Dives:
    """The statuses that some bounds leave open, and the roundings that are not yet followed."""

    def __init__(self, search: Incumbent, bounds: Array) -> None:
        self._search = search
        self._highs, self._columns, self._whole = search.program.opened(Request(bounds))
        self._open = np.isnan(self._whole)
        self._unit = np.nonzero(self._open)[1]
        size = spread(
            np.abs(search.window["upper"] - search.window["lower"].clip(max=0)), len(self._open)
        )
        varied = np.random.default_rng(search.seed).uniform(0.25, 3, (2, size.shape[1]))
        weight, likely = varied[:, self._unit] if search.seed else (1.0, np.ones(len(self._unit)))
        self._size, self._likely_on = (size[self._open] + 1e-3) * weight, LIKELY_ON * likely
        self._basis: Any = None
        self._solves, self._left = 0, [Node(-np.inf, 0, bounds[:, self._open], None)]

    def cheapest(self, gap: float) -> Array | None:
        """Dive until a commitment is within a gap. Returns the cheapest, if it is the best yet."""
        search, best = self._search, None
        allowance, cutoff = search.allowance_at(gap), search.best.cost
        slight = SLIGHT * allowance
        while self._left and cutoff > search.bound + allowance and self._solves < ENOUGH_SOLVES:
            if (leaf := self._dive(heapq.heappop(self._left), cutoff - slight, slight)) is not None:
                best, cutoff = self._whole.copy(), leaf.cost
                best[self._open] = leaf.status
        return None if best is None else best.round() + 0.0

    def _dive(self, node: Node, cutoff: float, slight: float) -> Node | None:
        """Round each status the likelier way. If that costs much, try the other way too."""
        if node.status is None and node.cost < cutoff:
            node = self._solved(node, cutoff)
        while node.cost < cutoff and (status := node.status) is not None:
            undecided = np.minimum(status, 1 - status) * self._size * is_fractional(status)
            if not undecided.any():
                return node
            unit = np.bincount(self._unit, undecided * self._size).argmax()
            chosen = (undecided * (self._unit == unit)).argmax()
            on = status[chosen] > self._likely_on[chosen]
            first = self._solved(_with_status(node, chosen, on), cutoff)
            second = _with_status(node, chosen, not on)._replace(order=-self._solves)
            if first.cost > node.cost + slight:
                first, second = sorted([first, self._solved(second, cutoff)])
            heapq.heappush(self._left, second)
            node = first
        return None

    def _solved(self, node: Node, cutoff: float) -> Node:
        highs, columns = self._highs, self._columns
        self._solves += 1
        self._search.show()
        failed = Node(np.inf, self._solves, node.bounds, None)
        if self._search.out_of_time:
            return failed
        highs.changeColsBounds(len(columns), columns, *np.ascontiguousarray(node.bounds))
        if node.basis is not self._basis:  # or else HiGHS still has its factors
            highs.setBasis(node.basis)
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        for option in DEVEX.items():  # only now, since a cold start is quicker without
            highs.setOptionValue(*option)
        self._basis = highs.getBasis()
        if ending_of(highs) != "optimal":
            return failed
        cost, values = highs.getInfo().objective_function_value, highs.getSolution().col_value
        return Node(cost, self._solves, node.bounds, self._basis, np.array(values)[columns])


def _with_status(node: Node, position: int, on: bool) -> Node:
    bounds = node.bounds.copy()
    bounds[:, position] = on
    return node._replace(bounds=bounds, status=None)
