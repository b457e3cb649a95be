"""The window problem in linopy. Equation numbers are the paper's; `docs/model.md` has the maths."""

from __future__ import annotations

from typing import NamedTuple

import linopy
import numpy as np

from pypsa_lmpu.dispatch.algebra import Terms, WindowModel
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.windows import Window
from pypsa_lmpu.market.arrays import Array, at


class Numbers(NamedTuple):
    """One window's flat bounds and costs, and the snapshot of each slot."""

    problem: Problem
    times: Array
    columns: tuple[Array, Array, Array]  # lower, upper, cost
    rows: tuple[Array, Array]  # lower, upper

    @classmethod
    def of(cls, window: Window, firm: Array | None) -> Numbers:
        """Take them from a window."""
        batch, index, columns = window.batch, window.index, window.columns(firm)
        rows = batch.row_lower[index], batch.row_upper[index]
        return cls(batch.problem, batch.times[index], columns, rows)

    @classmethod
    def blank(cls, problem: Problem) -> Numbers:
        """Return zeros, for a model whose numbers come later. A two-sided limit takes one row."""
        column, row = np.zeros(problem.columns.size), np.zeros(problem.rows.size)
        times = np.zeros(problem.slots, int)
        return cls(problem, times, (column, column, column), (row - np.inf, row))

    def variable(self, name: str) -> list[Array]:
        """Return a family's lower bounds, upper bounds and costs."""
        return [self.problem.columns.view(flat, name) for flat in self.columns]

    def lower(self, name: str) -> Array:
        """Return a family of constraints' lower limits."""
        return self.problem.rows.view(self.rows[0], name)

    def upper(self, name: str) -> Array:
        """Return their upper limits, which are an equation's right-hand side."""
        return self.problem.rows.view(self.rows[1], name)


class FlowLimits(NamedTuple):
    """Rows (branch, bus) of S, and the range (slot, branch) that demand leaves for `S q`."""

    factors: Array
    lower: Array
    upper: Array


class Relief(NamedTuple):
    """Upper bounds and costs (slot, bus)."""

    most_shortage: Array
    shortage_cost: Array
    most_surplus: Array
    surplus_cost: Array


def build_model(
    data: Numbers, limits: FlowLimits | None = None, relief: Relief | None = None
) -> linopy.Model:
    """Return the window problem: the least-cost dispatch (1) subject to (2) to (5)."""
    problem, m = data.problem, WindowModel()
    g = m.variable("output", *data.variable("output"))  # (5)
    q, bus = _add_injection(m, data, g)[problem.ahead], problem.nodes
    if relief is not None:
        q, bus = _add_relief(m, relief, q, bus)

    area, areas = problem.market.grid.area[bus], problem.market.grid.area_count
    m.equal("balance", q.sum_by(area, areas), data.upper("balance"))  # (2)
    if limits is not None:
        m.between("flow", limits.lower, q.dot(limits.factors[:, bus]), limits.upper)  # (3)
    change = (g - g.previous())[:, problem.market.fleet.ramped]
    m.between("ramp", data.lower("ramp"), change, data.upper("ramp"))  # (4)
    _add_offer_steps(m, data, g)
    _add_storage(m, data, g)
    return m.minimise_cost()  # (1)


def _add_injection(m: WindowModel, data: Numbers, g: Terms) -> Terms:
    """Define q, what the activities put into each node."""
    problem, ports = data.problem, data.problem.market.fleet.ports
    q = m.variable("injection", *data.variable("injection"))
    delivered = (g[:, ports.activity] * at(ports.rate, data.times))[:, problem.ports]
    total = delivered.sum_by(problem.port_node, len(problem.nodes))
    m.equal("injection", q - total, data.upper("injection"))
    return q


def _add_relief(m: WindowModel, relief: Relief, q: Terms, nodes: Array) -> tuple[Terms, Array]:
    """Let every bus fall short of its demand, or dump a surplus."""
    none: Array = np.zeros(relief.most_shortage.shape)
    shortage = m.variable("shortage", none, relief.most_shortage, relief.shortage_cost)
    surplus = m.variable("surplus", none, relief.most_surplus, relief.surplus_cost)
    count = none.shape[1]
    return q.sum_by(nodes, count) + shortage - surplus, np.arange(count)


def _add_offer_steps(m: WindowModel, data: Numbers, g: Terms) -> None:
    """Make each convex offer's output the sum of its steps."""
    problem = data.problem
    step = m.variable("step", *data.variable("step"))
    total = step.sum_by(problem.step_curve, len(problem.stepped))
    m.equal("steps", g[:, problem.stepped] - total, data.upper("steps"))


def _add_storage(m: WindowModel, data: Numbers, g: Terms) -> None:
    """Carry energy from slot to slot, and measure what is left against its target."""
    fleet = data.problem.market.fleet
    e = m.variable("energy", *data.variable("energy"))
    spill = m.variable("spill", *data.variable("spill"))
    off_target = m.variable("off_target", *data.variable("off_target"))
    kept = e.previous() * at(fleet.reservoirs.keep, data.times)
    drawn = (g * at(fleet.draw, data.times))[:, fleet.drawing]
    drawn = drawn.sum_by(fleet.reservoir[fleet.drawing], len(fleet.reservoirs))
    m.equal("storage", e - kept + drawn + spill, data.upper("storage"))
    m.equal("target", e[-1:] + off_target[:1] - off_target[1:], data.upper("target"))


def changing_coefficients(problem: Problem) -> list[tuple[Array, Array, Array, int]]:
    """Return the model's coefficients that vary in time, for a solver that updates them in place.

    Each entry holds rows and columns by (slot, item), the timed values, and their first slot.
    """
    fleet, row, column = problem.market.fleet, problem.rows.positions, problem.columns.positions
    ports, drawing = problem.ports, fleet.drawing
    families = [
        (
            row("injection")[:, problem.port_node],
            column("output")[:, fleet.ports.activity[ports]],
            -fleet.ports.rate[:, ports],
            0,
        ),
        (
            row("storage")[:, fleet.reservoir[drawing]],
            column("output")[:, drawing],
            fleet.draw[:, drawing],
            0,
        ),
        (row("storage")[1:], column("energy")[:-1], -fleet.reservoirs.keep, 1),
    ]
    changing = []
    for rows, columns, values, first in families:
        if (varies := (values != values[:1]).any(axis=0)).any():
            changing.append((rows[:, varies], columns[:, varies], values[:, varies], first))
    return changing
