"""Reserves and the ramping product: capacity that is held back, and bought beside energy."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.forecast import expected_limits
from pypsa_lmpu.market.reserves import energy_needed, reserve_range
from pypsa_lmpu.model.algebra import Terms
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch, Window

SIDES = {"upward": 1, "downward": -1}


class Reserves(Family):
    """Awards `r` meet each requirement, within each unit's range, ramp and stored energy."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.reserves is not None and bool(market.reserves.providers.limit.any())

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.market.reserves is not None
        self._reserves = reserves = self.market.reserves
        columns, rows, slots, fleet = problem.columns, problem.rows, problem.slots, self.fleet
        self._product, self._unit = product, unit = np.nonzero(reserves.providers.limit)
        self._awards = columns.add("award", slots, len(unit))
        self._shortfalls = columns.add("shortfall", problem.window, len(reserves.curves.product))
        self._requirements = rows.add("requirement", problem.window, len(reserves))
        self._penalties = problem.add_penalties(
            self._shortfalls.ravel(),
            self._requirements[:, reserves.curves.product].ravel(),
            np.tile(self.market.product_bus[reserves.curves.product], problem.window),
        )

        stores = (fleet.reservoir >= 0) & (fleet.component != "Generator")
        self._units, self._storage, self._room = {}, {}, {}
        for side, direction in SIDES.items():
            units = reserves.providing(direction)
            self._units[side], self._storage[side] = units, units[stores[units]]
            self._room[side] = rows.add(f"{side}_room", slots, len(units))
            rows.add(f"{side}_energy", slots, len(self._storage[side]))

        # An award's own ramp is its bound. A row is needed where a unit's awards share one.
        sharing = reserves.due_by[product[:, None], product] & (unit[:, None] == unit)
        ramped = np.isfinite(reserves.ramp_share(slice(None))[:, product, unit].min(axis=0))
        first = np.sort(np.unique(sharing, axis=0, return_index=True)[1])
        self._shared = first[ramped[first] & (sharing[first].sum(axis=1) > 1)]
        self._sharing = sharing[self._shared]
        rows.add("shared_ramp", slots, len(self._shared))

    def state(self, m: WindowModel) -> None:
        reserves, fleet, r = self._reserves, self.fleet, m["award"]
        met = r[self.problem.ahead].dot(reserves.products.met_by[:, self._product])
        m.constrain(
            "requirement", met + m["shortfall"].sum_by(reserves.curves.product, len(reserves))
        )
        m.constrain("shared_ramp", r.dot(self._sharing))
        for (side, direction), needed in zip(
            SIDES.items(), energy_needed(fleet, reserves.providers), strict=True
        ):
            own = np.flatnonzero(reserves.products.direction[self._product] == direction)
            m[side] = held = r[:, own].sum_by(self._unit[own], len(fleet))
            units, storage = self._units[side], self._storage[side]
            m.constrain(f"{side}_room", self._output(m, units) + held[:, units] * direction)
            if len(storage):
                called = held[:, storage] * m.timed(needed[:, storage]) * direction
                m.constrain(f"{side}_energy", m["energy"][:, fleet.reservoir[storage]] - called)

    def _output(self, m: WindowModel, units: Array) -> Terms:
        """Return what some units put into their buses, less any charging."""
        own = np.flatnonzero(np.isin(self.fleet.owner, units))
        delivered = m["output"][:, own] * m.timed(self.fleet.rate[:, own])
        return delivered.sum_by(units.searchsorted(self.fleet.owner[own]), len(units))

    def fill(self, batch: Batch) -> None:
        reserves, fleet, times = self._reserves, self.fleet, batch.times
        award = self._product, self._unit
        ramp = reserves.ramp_share(times)[(..., *award)]
        most = np.minimum(reserves.providers.limit[award], ramp)
        batch.set_columns("award", 0.0, most, batch.weight * reserves.providers.offer[award])
        batch.set_rows("shared_ramp", -np.inf, ramp[..., self._shared])

        lower, upper, _ = batch.columns["output"]
        least, most = reserve_range(fleet, reserves.providers, times, lower, upper)
        batch.set_rows("upward_room", -np.inf, most[..., self._units["upward"]])
        batch.set_rows("downward_room", least[..., self._units["downward"]], np.inf)
        store = fleet.reservoirs
        up, down = (fleet.reservoir[self._storage[side]] for side in SIDES)
        batch.set_rows("upward_energy", at(store.lower[:, up], times), np.inf)
        batch.set_rows("downward_energy", -np.inf, at(store.upper[:, down], times))
        if self.problem.window:
            self._fill_requirements(batch)

    def _fill_requirements(self, batch: Batch) -> None:
        products, curves, ahead = self._reserves.products, self._reserves.curves, self.problem.ahead
        required = at(products.requirement, batch.times[:, ahead])
        if products.follows_demand.any():
            # A day-ahead step is longer than the interval that the product is for.
            share = np.where(products.follows_demand, at(products.due, batch.times[:, ahead]), 0.0)
            required = required + self._move(batch) * products.direction * share
        required = required.clip(0) * batch.cleared
        # Free awards beyond the need would be arbitrary. Only nested products may exceed theirs.
        nested = (products.met_by.sum(axis=0) > 1) | (products.met_by.sum(axis=1) > 1)
        most = np.where(nested, np.inf, required)
        batch.set_rows(
            "requirement", np.where(required > 0, required, -np.inf), most, batch.cleared
        )
        width = curves.widths(required)
        batch.set_columns(
            "shortfall", 0.0, width, curves.price * batch.weight[:, ahead] * (width > 0)
        )
        batch.penalised[:, self._penalties] = (width > 0).reshape(len(width), -1)

    def _move(self, batch: Batch) -> Array:
        """Return the expected change of net demand from each slot into the next snapshot."""
        market, fleet, electric = self.market, self.fleet, self.market.buses.electric
        taken = (fleet.weather_driven | fleet.fixed.any(axis=0)) & electric[fleet.bus]
        taken &= fleet.component == "Generator"

        def net_demand(times: Array) -> Array:
            p_set, availability = batch.forecast._issue(market, batch.binding, times)
            supply = at(fleet.rate, times) * expected_limits(fleet, times, availability)[1]
            net = market.demand(p_set) @ electric - supply[..., taken].sum(axis=-1)
            return np.broadcast_to(net, times.shape)

        now = batch.times[:, self.problem.ahead]
        return (net_demand((now + 1).clip(max=len(market.clock) - 1)) - net_demand(now))[..., None]

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot, reserves = window.time, window.binding, self._reserves
        values, duals = solution.columns, solution.duals
        out.reserve[t][self._product, self._unit] = values[self._awards[slot]] + 0.0
        required = window.rows("requirement")[0][slot].clip(0)
        out.reserve_requirement[t] = required
        worth = np.where(required > 0, duals[self._requirements[slot]] * -window.saving, 0.0)
        out.reserve_price[t] = worth @ reserves.products.met_by
        unmet = values[self._shortfalls[slot]]
        out.reserve_shortfall[t] = np.bincount(reserves.curves.product, unmet)
        for side, units in self._units.items():
            out.headroom_price[t][units] += duals[self._room[side][slot]] * window.saving
