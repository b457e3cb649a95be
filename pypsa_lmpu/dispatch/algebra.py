"""Sparse sums over linopy variables, with bounds and costs taken from a window."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from linopy import Constraint, LinearExpression

from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.windows import Numbers
from pypsa_lmpu.market.arrays import Array


class Timed(NamedTuple):
    """Coefficients by (slot, item). Those that vary in time are 1, and name their `cell`."""

    constant: Array
    cell: Array  # in the model's series, as (series, slot) flattened; -1 for none


class Terms:
    """A linear expression by (slot, row), kept as plain arrays until it is complete.

    linopy aligns labels in every operation, and each would cost as much as a hundred small solves.
    """

    def __init__(self, variables: Array, coefficients: Any = 1.0, cells: Any = -1) -> None:
        self.variables = variables  # (slot, row, term); -1 is no variable
        self.coefficients = np.broadcast_to(coefficients, variables.shape)
        self.cells = np.broadcast_to(cells, variables.shape)

    def _mapped(self, change: Callable[[Array, Any], Array]) -> Terms:
        """Rearrange the three arrays alike. `change` also gets what stands for no term."""
        return Terms(
            change(self.variables, -1), change(self.coefficients, 0.0), change(self.cells, -1)
        )

    def __getitem__(self, key: Any) -> Terms:
        return self._mapped(lambda part, _: part[key])

    def __mul__(self, factor: Any) -> Terms:
        cells = self.cells
        if isinstance(factor, Timed):
            assert (cells < 0).all(), "a term takes one timed coefficient"
            factor, cells = factor.constant, factor.cell[..., None]
        return Terms(self.variables, self.coefficients * np.asarray(factor)[..., None], cells)

    def __add__(self, other: Terms) -> Terms:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Terms(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def __sub__(self, other: Terms) -> Terms:
        return self + other * -1.0

    def previous(self, lag: int = 1) -> Terms:
        """Return each slot's predecessor; nothing for the first slot."""

        def shifted(part: Array, none: Any) -> Array:
            part = np.roll(part, lag, axis=0)
            part[slice(lag) if lag > 0 else slice(lag, None)] = none
            return part

        return self._mapped(shifted) if lag else self

    def sum_by(self, group: Array, count: int) -> Terms:
        """Add up the rows of each of `count` groups."""
        order = np.argsort(group, kind="stable")
        place = np.arange(len(group)) - np.searchsorted(group[order], group[order])
        slots, _, terms = self.variables.shape
        width = place.max(initial=0) + 1

        def gathered(part: Array, none: Any) -> Array:
            sums = np.full((slots, count, width, terms), none)
            sums[:, group[order], place] = part[:, order]
            return sums.reshape(slots, count, width * terms)

        return self._mapped(gathered)

    def dot(self, matrix: Array) -> Terms:
        """Return `matrix @ rows` in each slot."""
        row, column = np.nonzero(matrix)
        return (self[:, column] * matrix[row, column]).sum_by(row, len(matrix))


class Relief(NamedTuple):
    """Upper bounds and costs (slot, bus)."""

    most_shortage: Array
    shortage_cost: Array
    most_surplus: Array
    surplus_cost: Array


class FlowLimits(NamedTuple):
    """Shift factors S (limit, bus), and by (slot, limit) the range of `S q` and its slack."""

    factors: Array
    lower: Array
    upper: Array
    most_overload: Array
    overload_cost: Array


class Appended(NamedTuple):
    """What joins a model on demand."""

    limits: FlowLimits | None = None
    relief: Relief | None = None


class Varying(NamedTuple):
    """Entries of the constraint matrix that are `factor * series[snapshot of the slot]`."""

    row: Array
    column: Array
    factor: Array
    series: Array
    slot: Array


class WindowModel:
    """A linopy model under construction. `m[name]` is a block of variables, or an expression."""

    supply_buses: Array  # of the expression `supply`

    def __init__(self, problem: Problem, numbers: Numbers, appended: Appended) -> None:
        self.linopy, self.appended = linopy.Model(), appended
        self._problem, self._numbers = problem, numbers
        self._costs: list[Terms] = []
        self._terms: dict[str, Terms] = {}
        self.series = np.zeros((len(problem.market.clock), 0))  # the coefficients that vary
        self.varying: list[Varying] = []
        for name in problem.columns.shapes:
            flat = numbers.upper, numbers.cost, numbers.lower
            self[name] = self.variable(name, *(problem.columns.view(each, name) for each in flat))

    def __getitem__(self, name: str) -> Terms:
        return self._terms[name]

    def __setitem__(self, name: str, terms: Terms) -> None:
        self._terms[name] = terms

    def __contains__(self, name: str) -> bool:
        return name in self._terms

    def variable(self, name: str, upper: Array, cost: Array, lower: Array | None = None) -> Terms:
        """Add a block of variables by (slot, item)."""
        if not upper.size:
            return Terms(np.zeros((*upper.shape, 1), int))
        lower, item = np.zeros(upper.shape) if lower is None else lower, f"{name}_item"
        added = self.linopy.add_variables(_table(lower, item), _table(upper, item), name=name)
        labels = added.labels.to_numpy()
        self._costs.append(Terms(labels.reshape(1, 1, -1), np.ravel(cost)))
        return Terms(labels[..., None])

    def timed(self, values: Array) -> Timed:
        """Return a timed array as coefficients, which a solver can then update in place."""
        varies, slots = (values != values[:1]).any(axis=0), self._problem.slots
        series = self.series.shape[1] + varies.cumsum() - 1
        if varies.any():
            self.series = np.hstack([self.series, values[:, varies]])
        cell = np.where(varies, series * slots + np.arange(slots)[:, None], -1)
        return Timed(np.where(varies, 1.0, values[0]), cell)

    def constrain(self, name: str, lhs: Terms, lower: Any = None, upper: Any = None) -> None:
        """Add `lower <= lhs <= upper` wherever finite. The default is the window's own limits."""
        if lower is None:
            flat = self._numbers.row_lower, self._numbers.row_upper
            lower, upper = (self._problem.rows.view(each, name) for each in flat)
        lhs = self._at_the_snapshots(name, lhs)
        self._add_rows(name, lhs, np.where(lower == upper, "=", "<="), upper, f"{name}_row")
        lower = np.where(lower == upper, -np.inf, lower)
        self._add_rows(f"{name}_lower", lhs, ">=", lower, f"{name}_row")

    def minimise_cost(self) -> None:
        """Set the objective."""
        total = sum(self._costs[1:], self._costs[0])
        terms = {"vars": total.variables.ravel(), "coeffs": total.coefficients.ravel()}
        data = xr.Dataset({name: ("_term", values) for name, values in terms.items()})
        self.linopy.add_objective(LinearExpression(data, self.linopy))

    def _at_the_snapshots(self, name: str, lhs: Terms) -> Terms:
        """Work out the timed coefficients, and note where they lie."""
        where = np.nonzero((lhs.cells >= 0) & (lhs.variables >= 0))
        if not len(where[0]):
            return lhs
        series, slot = np.divmod(lhs.cells[where], self._problem.slots)
        row, factor = self._problem.rows.positions(name)[where[:2]], lhs.coefficients[where]
        # Variables were added in the layout's order, so a label is a position.
        self.varying.append(Varying(row, lhs.variables[where], factor, series, slot))
        coefficients = lhs.coefficients.copy()
        coefficients[where] = factor * self.series[self._numbers.times[slot], series]
        return Terms(lhs.variables, coefficients)

    def _add_rows(self, name: str, lhs: Terms, sign: Any, rhs: Array, item: str) -> None:
        finite = np.isfinite(rhs)
        if not finite.any():
            return
        dims = ("slot", item, "_term")
        data = {
            "vars": (dims, lhs.variables),
            "coeffs": (dims, lhs.coefficients),
            "sign": (dims[:2], np.broadcast_to(sign, rhs.shape)),
            "rhs": (dims[:2], np.where(finite, rhs, 0.0)),
        }
        labels = {"slot": np.arange(rhs.shape[0]), item: np.arange(rhs.shape[1])}
        constraint = Constraint(xr.Dataset(data, labels), self.linopy, skip_broadcast=True)
        mask = None if finite.all() else _table(finite, item)
        self.linopy.add_constraints(constraint, name=name, mask=mask)


def _table(values: Array, item: str) -> xr.DataArray:
    """Label an array (slot, item) by position."""
    slots, items = values.shape
    return xr.DataArray(values, {"slot": np.arange(slots), item: np.arange(items)})
