"""The window problem as its families state it, to be handed to linopy or straight to HiGHS."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.algebra import Terms, Timed
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Numbers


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
    """Variables and constraints. `m[name]` is a block of variables, or a named expression."""

    supply_buses: Array  # of the expression `supply`

    def __init__(self, problem: Problem, numbers: Numbers, appended: Appended) -> None:
        self.appended, self._problem, self._numbers = appended, problem, numbers
        self._terms: dict[str, Terms] = {}
        self._variables: dict[str, tuple[Array, Array, Array]] = {}
        self._constraints: dict[str, tuple[Terms, Array, Array]] = {}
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
        """Add a block of variables by (slot, item). They are numbered in the order of adding."""
        first = sum(block[0].size for block in self._variables.values())
        if upper.size:
            self._variables[name] = np.zeros(upper.shape) if lower is None else lower, upper, cost
        return Terms(first + np.arange(upper.size).reshape(*upper.shape, 1))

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
        self._constraints[name] = self._at_the_snapshots(name, lhs), lower, upper

    def _at_the_snapshots(self, name: str, lhs: Terms) -> Terms:
        """Work out the timed coefficients, and note where they lie."""
        where = np.nonzero((lhs.cells >= 0) & (lhs.variables >= 0))
        if not len(where[0]):
            return lhs
        series, slot = np.divmod(lhs.cells[where], self._problem.slots)
        row, factor = self._problem.rows.positions(name)[where[:2]], lhs.coefficients[where]
        self.varying.append(Varying(row, lhs.variables[where], factor, series, slot))
        coefficients = lhs.coefficients.copy()
        coefficients[where] = factor * self.series[self._numbers.times[slot], series]
        return Terms(lhs.variables, coefficients)

    def matrix(self) -> sparse.csr_array:
        """Return the coefficients: the problem's own rows, then those that were appended."""
        entries, first = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0
        for lhs, _, _ in self._rows():
            slots, items, _ = lhs.variables.shape
            where = np.nonzero((lhs.variables >= 0) & (lhs.coefficients != 0))
            row = first + where[0] * items + where[1]
            entries.append((lhs.coefficients[where], row, lhs.variables[where]))
            first += slots * items
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        columns = sum(block[0].size for block in self._variables.values())
        return sparse.csr_array((values, tuple(places)), (first, columns))

    def flat(self) -> Numbers:
        """Return the numbers of every column and row, in the matrix's order."""
        blocks = [
            *zip(*self._variables.values(), strict=True),
            *[*zip(*self._rows(), strict=True)][1:],
        ]
        joined = (np.concatenate([np.ravel(each) for each in block]) for block in blocks)
        return Numbers(self._numbers.times, *joined)

    def _rows(self) -> list[tuple[Terms, Array, Array]]:
        own = self._problem.rows
        appended = [name for name in self._constraints if name not in own.shapes]
        return [self._constraints[name] for name in (*own.used(), *appended)]

    def to_linopy(self, integer: Collection[str] = ()) -> linopy.Model:
        """Return the model in linopy, with some blocks of variables as whole numbers."""
        model = linopy.Model()
        for name, (lower, upper, _) in self._variables.items():
            item, whole = f"{name}_item", name in integer
            model.add_variables(_table(lower, item), _table(upper, item), name=name, integer=whole)
        for name, (lhs, lower, upper) in self._constraints.items():
            equal, item = lower == upper, f"{name}_row"
            _add_rows(model, name, lhs, np.where(equal, "=", "<="), upper, item)
            _add_rows(model, f"{name}_lower", lhs, ">=", np.where(equal, -np.inf, lower), item)
        cost = np.concatenate([np.ravel(block[2]) for block in self._variables.values()])
        terms = xr.Dataset({"vars": ("_term", np.arange(len(cost))), "coeffs": ("_term", cost)})
        model.add_objective(linopy.LinearExpression(terms, model))
        return model


def _add_rows(model: linopy.Model, name: str, lhs: Terms, sign: Any, rhs: Array, item: str) -> None:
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
    constraint = linopy.Constraint(xr.Dataset(data, labels), model, skip_broadcast=True)
    model.add_constraints(
        constraint, name=name, mask=None if finite.all() else _table(finite, item)
    )


def _table(values: Array, item: str) -> xr.DataArray:
    """Label an array (slot, item) by position."""
    slots, items = values.shape
    return xr.DataArray(values, {"slot": np.arange(slots), item: np.arange(items)})
