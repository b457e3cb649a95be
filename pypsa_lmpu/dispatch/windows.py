"""The numbers of each window: bounds and costs, prepared for many windows at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.market.arrays import Array, at, batches, scaled, total_by
from pypsa_lmpu.market.outlook import Forecast


class Batch:
    """Flat bounds and costs, a row a window, for all that does not depend on earlier dispatch."""

    def __init__(self, problem: Problem, binding: Array, past: Array, forecast: Forecast) -> None:
        market, count = problem.market, len(binding)
        self.problem = problem
        last = np.minimum(binding + problem.window, len(market.clock)) - 1
        times = last[:, None] + np.arange(1 - problem.slots, 1)
        self.times = times.clip(0)
        self._live = (times >= (binding - past)[:, None])[..., None]
        self.cleared = (times >= binding[:, None])[:, problem.ahead, None]
        self.weight = problem.weight[self.times][..., None]
        self.lower, self.upper, self.cost = np.zeros((3, count, problem.columns.size))
        self.row_lower, self.row_upper = np.zeros((2, count, problem.rows.size))
        firm = market.fleet.reservoirs.firm[:, problem.firm_targets]
        self.penalised = np.broadcast_to(at(firm, last), (count, firm.shape[1]))

        p_set, availability = forecast._issue(market, binding, self.times)
        p_set = p_set[:, problem.ahead] if p_set.ndim == 3 else p_set
        self.demand = np.multiply(market.demand(p_set), self.cleared, order="C")
        self._fill_balance()
        self._fill_output(availability)
        self._fill_steps()
        self._fill_storage()
        self.output_lower, self.output_upper, self.output_cost = (
            problem.columns.view(flat, "output") for flat in (self.lower, self.upper, self.cost)
        )
        self.ramp_lower, self.ramp_upper, self.storage_lower, self.storage_upper = (
            problem.rows.view(flat, name)
            for name in ("ramp", "storage")
            for flat in (self.row_lower, self.row_upper)
        )

    def _fill_balance(self) -> None:
        grid = self.problem.market.grid
        demand = total_by(self.demand, grid.area, grid.area_count)
        self._set_rows("balance", demand, demand, self.cleared)
        self._set_columns("injection", -np.inf, np.inf, 0.0)

    def _fill_output(self, availability: Array) -> None:
        fleet, times = self.problem.market.fleet, self.times
        lower, upper = at(fleet.lower, times), at(fleet.upper, times)
        surprise = availability != at(fleet.availability, times)
        if surprise.any():
            expected = scaled(availability, at(fleet.capacity, times))
            upper = np.where(surprise & ~at(fleet.fixed, times), expected, upper)
            # Output that must be taken follows its forecast both ways.
            must_take = fleet.weather_driven & (fleet.lower == fleet.upper).all(axis=0)
            lower = np.where(must_take, upper, np.minimum(lower, upper))
        self._set_columns("output", lower, upper, self.weight * at(fleet.offers.linear, times))
        down, up = (
            at(limit, times)[..., fleet.ramped] for limit in (fleet.ramp_down, fleet.ramp_up)
        )
        self._set_rows("ramp", -down, up, self._live)

    def _fill_steps(self) -> None:
        offers = self.problem.market.fleet.offers
        if len(offers.steps.activity):
            cost = self.weight * offers.step_prices(self.times)
            self._set_columns("step", *offers.steps.bounds, cost)

    def _fill_storage(self) -> None:
        problem, store = self.problem, self.problem.market.fleet.reservoirs
        if not len(store):
            return
        lower, upper, inflow, holding_cost, spill_cost = (
            at(values, self.times)
            for values in (
                store.lower,
                store.upper,
                store.inflow,
                store.holding_cost,
                store.spill_cost,
            )
        )
        self._set_columns("energy", lower, upper, holding_cost / problem.money_scale)
        self._set_columns("spill", 0.0, inflow.clip(0), spill_cost / problem.money_scale)
        self._set_rows("storage", inflow, inflow, self._live)

        last = self.times[:, -1:]
        target = at(store.target, last)
        self._set_rows("target", target, target, np.True_)
        cost = problem.columns.view(self.cost, "off_target")
        cost[:, :1] = at(store.value_below, last) / problem.money_scale
        cost[:, 1:] = -at(store.value_above, last) / problem.money_scale
        problem.columns.view(self.upper, "off_target")[:] = np.inf

    def _set_columns(self, name: str, lower: Any, upper: Any, cost: Any) -> None:
        """Fill a family of variables. Idle slots are all zero, or a cost could leak into duals."""
        columns, idle = self.problem.columns, ~self._live[..., 0]
        for flat, values in ((self.lower, lower), (self.upper, upper), (self.cost, cost)):
            columns.view(flat, name)[:] = values
            columns.view(flat, name)[idle] = 0.0

    def _set_rows(self, name: str, lower: Array, upper: Array, applies: Any) -> None:
        """Fill a family of constraints, lifted where they do not apply."""
        self.problem.rows.view(self.row_lower, name)[:] = np.where(applies, lower, -np.inf)
        self.problem.rows.view(self.row_upper, name)[:] = np.where(applies, upper, np.inf)


class Window:
    """One window of a batch, to be tied to what came before it and then solved."""

    __slots__ = ("batch", "binding", "edited", "first", "index", "time")

    def __init__(self, batch: Batch, index: int, time: int, first: int, binding: int) -> None:
        self.batch, self.index, self.time = batch, index, time
        self.first, self.binding = first, binding  # slots
        self.edited = False  # whether its columns' bounds or costs are not the batch's

    def start_from(self, level: Array, carried: Array) -> None:
        """Tie the first slot to the ramped activities' levels and the energy carried into it."""
        batch, slot = self.batch, (self.index, self.first)
        for limit in (batch.ramp_lower[slot], batch.ramp_upper[slot]):
            limit += level
        if len(carried):
            for limit in (batch.storage_lower[slot], batch.storage_upper[slot]):
                limit += carried

    def start_the_run(self) -> None:
        """Tie the first slot to the initial state. An activity without one starts freely."""
        fleet = self.batch.problem.market.fleet
        free = np.isnan(fleet.initial[fleet.ramped])
        self.start_from(np.nan_to_num(fleet.initial[fleet.ramped]), fleet.reservoirs.initial)
        self.batch.ramp_lower[self.index, self.first, free] = -np.inf
        self.batch.ramp_upper[self.index, self.first, free] = np.inf

    def yield_ramps(self, level: Array) -> None:
        """Widen ramps by the least that lets each activity get from `level` into its limits."""
        batch, ramped = self.batch, self.batch.problem.market.fleet.ramped
        ahead = (self.index, slice(self.binding, None))
        low, high = np.fmax(level, -np.inf), np.fmin(level, np.inf)  # NaN is anywhere
        limits = batch.output_lower[ahead][:, ramped], batch.output_upper[ahead][:, ramped]
        for fall, rise, lower, upper in zip(
            batch.ramp_lower[ahead], batch.ramp_upper[ahead], *limits, strict=True
        ):
            np.fmin(fall, upper - low, out=fall)
            np.fmax(rise, lower - high, out=rise)
            low, high = np.maximum(low + fall, lower), np.minimum(high + rise, upper)

    def allow_past(self, change: Array) -> None:
        """Widen the past slots' ramps to the changes that took place."""
        past = (self.index, slice(self.first, self.binding))
        np.fmin(self.batch.ramp_lower[past], change, out=self.batch.ramp_lower[past])
        np.fmax(self.batch.ramp_upper[past], change, out=self.batch.ramp_upper[past])

    def add_cost(self, cost: Array) -> None:
        """Add hourly costs (slot, activity) to the slots from the first on."""
        slots = (self.index, slice(self.first, self.first + len(cost)))
        self.batch.output_cost[slots] += self.batch.weight[slots] * cost
        self.edited = True

    def hold(self, held: Array, level: Array) -> None:
        """Fix the activities marked by (slot, activity) at their levels, from the first slot on."""
        batch, slots = self.batch, (self.index, slice(self.first, self.first + len(held)))
        for numbers, value in ((batch.output_lower, level), (batch.output_upper, level)):
            np.copyto(numbers[slots], value, where=held)
        self.edited = True

    def columns(self, firm: Array | None) -> tuple[Array, Array, Array]:
        """Return the lower bounds, upper bounds and costs. Firm systems get no slack."""
        batch, index, penalties = self.batch, self.index, self.batch.problem.penalties
        upper, cost = batch.upper[index], batch.cost[index]
        if firm is not None and len(penalties.columns):
            closed = penalties.columns[firm[penalties.system] & batch.penalised[index]]
            upper, cost = upper.copy(), cost.copy()
            # A fixed column can stay in the basis, so its cost must go too.
            upper[closed] = cost[closed] = 0.0
        return batch.lower[index], upper, cost


def windows(problem: Problem, past: Array, forecast: Forecast) -> Iterator[Window]:
    """Yield the window of each binding snapshot, with `past[t]` past slots in use."""
    market = problem.market
    width = problem.columns.size + problem.rows.size
    width += problem.window * len(market.buses) + problem.slots * len(market.loads.name)
    for times in batches(len(past), width):
        binding = np.arange(times.start, times.stop)
        batch = Batch(problem, binding, past[times], forecast)
        slots = problem.slots - 1 - (batch.times[:, -1] - binding)
        places = zip(binding.tolist(), (slots - past[times]).tolist(), slots.tolist(), strict=True)
        for index, place in enumerate(places):
            yield Window(batch, index, *place)
