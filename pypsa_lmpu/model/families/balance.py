"""Supply meets demand in each synchronous area (2), with relief where it cannot."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market.arrays import total_by
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch, Window


class Balance(Family):
    """`q` is what the activities put into each node, and an area's `q` adds up to its demand."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem.columns.add("injection", problem.slots, len(problem.nodes))
        problem.rows.add("balance", problem.window, self.market.grid.area_count)
        problem.rows.add("injection", problem.slots, len(problem.nodes))

    def state(self, m: WindowModel) -> None:
        problem, ports, grid = self.problem, self.fleet.ports, self.market.grid
        used, q, bus = problem.ports, m["injection"], problem.nodes
        delivered = m["output"][:, ports.activity[used]] * m.timed(ports.rate[:, used])
        m.constrain("injection", q - delivered.sum_by(bus.searchsorted(ports.bus[used]), len(bus)))
        q = q[problem.ahead]
        if (relief := m.appended.relief) is not None:
            shortage = m.variable("shortage", relief.most_shortage, relief.shortage_cost)
            surplus = m.variable("surplus", relief.most_surplus, relief.surplus_cost)
            q, bus = q.sum_by(bus, grid.bus_count) + shortage - surplus, np.arange(grid.bus_count)
        m.constrain("balance", q.sum_by(grid.area[bus], grid.area_count))
        m["supply"], m.supply_buses = q, bus

    def fill(self, batch: Batch) -> None:
        grid = self.market.grid
        demand = total_by(batch.demand, grid.area, grid.area_count)
        batch.set_rows("balance", demand, demand, batch.cleared)
        batch.set_columns("injection", -np.inf, np.inf, 0.0)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot = window.time, window.binding
        out.lmp[t] = solution.price[slot]
        if solution.relief is not None:
            out.shortage[t][solution.relieved] = solution.relief[0, slot]
            out.surplus[t][solution.relieved] = solution.relief[1, slot]
