"""Energy carries from slot to slot, and what is left is measured against its target."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import at
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch, Window


class Storage(Family):
    """`e[s] = keep e[s-1] + inflow - spill - draw g`."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return len(market.fleet.reservoirs) > 0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._store = store = self.fleet.reservoirs
        self._initial = np.nan_to_num(store.initial)
        columns, rows, shape = problem.columns, problem.rows, (problem.slots, len(store))
        self._energy = columns.add("energy", *shape)
        columns.add("spill", *shape)
        below, _ = columns.add("off_target", 2, len(store))
        self._rows = rows.add("storage", *shape)
        (target,) = rows.add("target", 1, len(store))
        self._firm = firm = np.flatnonzero(store.firm.any(axis=0))
        bus = self.fleet.bus[store.unit[firm]]
        self._penalties = problem.add_penalties(below[firm], target[firm], bus)

    def state(self, m: WindowModel) -> None:
        fleet, e, off_target = self.fleet, m["energy"], m["off_target"]
        kept = e.previous()
        if (cyclic := np.isnan(self._store.initial)).any():
            kept += e.previous(1 - self.problem.slots) * cyclic  # the last slot, at the first
        kept *= m.timed(self._store.keep)
        drawn = m["output"][:, fleet.drawing] * m.timed(fleet.draw[:, fleet.drawing])
        drawn = drawn.sum_by(fleet.reservoir[fleet.drawing], len(self._store))
        m.constrain("storage", e - kept + drawn + m["spill"])
        m.constrain("target", e[-1:] + off_target[:1] - off_target[1:])

    def fill(self, batch: Batch) -> None:
        store, times, scale = self._store, batch.times, self.problem.money_scale
        inflow, last = at(store.inflow, times), times[:, -1:]
        limits = at(store.lower, times), at(store.upper, times)
        batch.set_columns("energy", *limits, at(store.holding_cost, times) / scale)
        batch.set_columns("spill", 0.0, inflow.clip(0), at(store.spill_cost, times) / scale)
        batch.set_rows("storage", inflow, inflow)

        target = at(store.target, last)
        batch.set_rows("target", target, target, np.True_)
        _, upper, cost = batch.columns["off_target"]
        upper[:] = np.inf
        cost[:, :1] = at(store.value_below, last) / scale
        cost[:, 1:] = -at(store.value_above, last) / scale
        batch.penalised[:, self._penalties] = at(store.firm[:, self._firm], last[:, 0])

    def tie(self, window: Window, before: Dispatch) -> None:
        start, store = window.start, self._store
        carried = at(store.keep, start) * before.energy[start - 1] if start else self._initial
        for limit in window.rows("storage"):
            limit[window.first] += carried

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot = window.time, window.binding
        out.energy[t] = solution.columns[self._energy[slot]]
        out.energy_value[t] = 0.0 - solution.duals[self._rows[slot]] * self.problem.money_scale
