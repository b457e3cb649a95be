"""The numbers of each window: bounds and costs, prepared for many windows at once."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.market.arrays import Array, at, batches
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.model.problem import Problem


class Numbers(NamedTuple):
    """One window's flat bounds and costs, and the snapshot of each slot."""

    times: Array
    lower: Array
    upper: Array
    cost: Array
    row_lower: Array
    row_upper: Array

    @classmethod
    def blank(cls, problem: Problem) -> Numbers:
        """Return zeros, for a model whose numbers come later."""
        column, row = np.zeros(problem.columns.size), np.zeros(problem.rows.size)
        times = (np.arange(problem.slots) - problem.ahead.start).clip(0)
        return cls(times, column, column, column, row, row)


class Batch:
    """Flat bounds and costs, a row a window, for all that does not depend on earlier dispatch."""

    def __init__(self, problem: Problem, binding: Array, past: Array, forecast: Forecast) -> None:
        market, count = problem.market, len(binding)
        self.problem, self.binding, self.forecast = problem, binding, forecast
        last = np.minimum(binding + problem.window, len(market.clock)) - 1
        times = last[:, None] + np.arange(1 - problem.slots, 1)
        self.times = times.clip(0)
        self.live = (times >= (binding - past)[:, None])[..., None]
        self.cleared = (times >= binding[:, None])[:, problem.ahead, None]
        self.weight = problem.weight[self.times][..., None]
        self.penalised = np.zeros((count, len(problem.penalties.columns)), bool)

        flat = self.lower, self.upper, self.cost = np.zeros((3, count, problem.columns.size))
        self.columns = {name: problem.columns.view(flat, name) for name in problem.columns.shapes}
        flat = self.row_lower, self.row_upper = np.zeros((2, count, problem.rows.size))
        self.rows = {name: problem.rows.view(flat, name) for name in problem.rows.shapes}

        p_set, self.availability = forecast._issue(market, binding, self.times)
        p_set = p_set[:, problem.ahead] if p_set.ndim == 3 else p_set
        self.demand = np.multiply(market.demand(p_set), self.cleared, order="C")
        # Whether some window expects other limits than the true ones.
        self.surprising = (self.availability != at(market.fleet.availability, self.times)).any()
        for family in problem.families:
            family.fill(self)

    def set_columns(self, name: str, lower: Any, upper: Any, cost: Any) -> None:
        """Fill a block of variables. Idle slots are all zero, or a cost could leak into duals."""
        for block, values in zip(self.columns[name], (lower, upper, cost), strict=True):
            block[:] = values
            block[~self.live[:, self.problem.slots - block.shape[1] :, 0]] = 0.0

    def set_rows(self, name: str, lower: Any, upper: Any, applies: Any = None) -> None:
        """Fill a block of constraints, lifted where they do not apply: by default, idle slots."""
        applies = self.live if applies is None else applies
        self.rows[name][0] = np.where(applies, lower, -np.inf)
        self.rows[name][1] = np.where(applies, upper, np.inf)


class Window:
    """One window of a batch, to be tied to what came before it and then solved."""

    __slots__ = ("batch", "binding", "edited", "first", "index", "saving", "start", "time")

    def __init__(self, batch: Batch, index: int, time: int, first: int, binding: int) -> None:
        self.batch, self.index = batch, index
        self.first, self.binding = first, binding  # slots
        self.start, self.time = time - (binding - first), time  # their snapshots
        # A price is what relaxing a limit saves per MWh: its dual times this.
        self.saving = -1 / batch.problem.weight[time]
        self.edited = False  # whether its columns' bounds or costs were changed

    def rows(self, name: str) -> tuple[Array, Array]:
        """Return a block's lower and upper limits (slot, row), to be changed in place."""
        block = self.batch.rows[name]
        return block[0, self.index], block[1, self.index]

    def columns(self, name: str) -> Array:
        """Return a block's lower bounds, upper bounds and costs (slot, item)."""
        return self.batch.columns[name][:, self.index]

    def add_cost(self, name: str, cost: Array) -> None:
        """Add hourly costs (slot, item) to a block, from the first slot on."""
        slots = slice(self.first, self.first + len(cost))
        self.columns(name)[2, slots] += self.batch.weight[self.index, slots] * cost
        self.edited = True

    def hold(self, name: str, held: Array, values: Array) -> None:
        """Fix the marked (slot, item) of a block at `values`, from the first slot on."""
        np.copyto(self.columns(name)[:2, self.first : self.first + len(held)], values, where=held)
        self.edited = True

    def numbers(self, firm: Array | None = None) -> Numbers:
        """Return the flat numbers. The systems marked in `firm` get no slack at a penalty."""
        batch, index, penalties = self.batch, self.index, self.batch.problem.penalties
        upper, cost = batch.upper[index], batch.cost[index]
        if firm is not None and len(penalties.columns):
            closed = penalties.columns[firm[penalties.system] & batch.penalised[index]]
            upper, cost = upper.copy(), cost.copy()
            # A fixed column can stay in the basis, so its cost must go too.
            upper[closed] = cost[closed] = 0.0
        rows = batch.row_lower[index], batch.row_upper[index]
        return Numbers(batch.times[index], batch.lower[index], upper, cost, *rows)


def windows(problem: Problem, past: Array, forecast: Forecast, span: range) -> Iterator[Window]:
    """Yield the window of each binding snapshot in `span`, with `past[t]` past slots in use."""
    market = problem.market
    width = problem.columns.size + problem.rows.size
    width += problem.window * len(market.buses) + problem.slots * len(market.loads.name)
    # Shrinking windows get their own batch, so that the bounds and costs of the rest stay constant.
    shrinking = len(market.clock) - problem.window + 1
    starts = {span.start + each.start for each in batches(len(span), width)} | {shrinking}
    for times in starmap(slice, pairwise([*sorted(t for t in starts if t in span), span.stop])):
        binding = np.arange(times.start, times.stop)
        batch = Batch(problem, binding, past[times], forecast)
        slots = problem.slots - 1 - (batch.times[:, -1] - binding)
        places = zip(binding.tolist(), (slots - past[times]).tolist(), slots.tolist(), strict=True)
        for index, place in enumerate(places):
            yield Window(batch, index, *place)
