"""Sparse sums over linopy variables, with bounds and costs taken from a window."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy import Constraint, LinearExpression, Variable

from pypsa_lmpu.market.arrays import Array


def table(values: Array, item: str) -> xr.DataArray:
    """Label an array (slot, item) by position."""
    slots, items = values.shape
    return xr.DataArray(values, {"slot": np.arange(slots), item: np.arange(items)})


class Terms:
    """A linear expression by (slot, row), kept as plain arrays until it is complete.

    linopy aligns labels in every operation, and each would cost as much as a hundred small solves.
    """

    def __init__(self, variables: Array, coefficients: Any = 1.0) -> None:
        self.variables = variables  # (slot, row, term); -1 is no variable
        self.coefficients = np.broadcast_to(coefficients, variables.shape)

    @classmethod
    def of(cls, variable: Variable) -> Terms:
        """Return a variable by (slot, item) as an expression."""
        return cls(variable.labels.to_numpy()[..., None])

    def __getitem__(self, key: Any) -> Terms:
        return Terms(self.variables[key], self.coefficients[key])

    def __mul__(self, factor: Any) -> Terms:
        return Terms(self.variables, self.coefficients * np.asarray(factor)[..., None])

    def __add__(self, other: Terms) -> Terms:
        return Terms(
            np.concatenate([self.variables, other.variables], axis=-1),
            np.concatenate([self.coefficients, other.coefficients], axis=-1),
        )

    def __sub__(self, other: Terms) -> Terms:
        return self + other * -1.0

    def previous(self) -> Terms:
        """Return each slot's predecessor; nothing for the first slot."""
        variables = np.roll(self.variables, 1, axis=0)
        variables[0] = -1
        return Terms(variables, np.roll(self.coefficients, 1, axis=0))

    def sum_by(self, group: Array, count: int) -> Terms:
        """Add up the rows of each of `count` groups."""
        order = np.argsort(group, kind="stable")
        place = np.arange(len(group)) - np.searchsorted(group[order], group[order])
        slots, _, terms = self.variables.shape
        shape = (slots, count, place.max(initial=0) + 1, terms)
        variables, coefficients = np.full(shape, -1), np.zeros(shape)
        variables[:, group[order], place] = self.variables[:, order]
        coefficients[:, group[order], place] = self.coefficients[:, order]
        flat = (slots, count, shape[2] * terms)
        return Terms(variables.reshape(flat), coefficients.reshape(flat))

    def dot(self, matrix: Array) -> Terms:
        """Return `matrix @ rows` in each slot."""
        slots, rows, terms = self.variables.shape
        coefficients = matrix[None, :, :, None] * self.coefficients[:, None]
        variables = np.broadcast_to(self.variables[:, None], coefficients.shape)
        shape = (slots, len(matrix), rows * terms)
        return Terms(variables.reshape(shape), coefficients.reshape(shape))

    def dataset(self, item: str, **by_row: Any) -> xr.Dataset:
        """Return the expression as linopy stores it, with further values by (slot, row)."""
        dims, shape = ("slot", item, "_term"), self.variables.shape
        data = {"vars": (dims, self.variables), "coeffs": (dims, self.coefficients)}
        rows = {name: (dims[:2], np.broadcast_to(v, shape[:2])) for name, v in by_row.items()}
        return xr.Dataset(data | rows, {"slot": np.arange(shape[0]), item: np.arange(shape[1])})


class WindowModel:
    """A linopy model under construction, which gathers its objective as variables are added."""

    def __init__(self) -> None:
        self.linopy = linopy.Model()
        self._costs: list[Terms] = []

    def variable(self, name: str, lower: Array, upper: Array, cost: Array) -> Terms:
        """Add a family of variables by (slot, item)."""
        if not lower.size:
            return Terms(np.zeros((*lower.shape, 1), int))
        item = f"{name}_item"
        added = self.linopy.add_variables(table(lower, item), table(upper, item), name=name)
        terms = Terms.of(added)
        self._costs.append(Terms(terms.variables.reshape(1, 1, -1), np.ravel(cost)))
        return terms

    def equal(self, name: str, lhs: Terms, rhs: Array) -> None:
        """Add `lhs == rhs`, wherever `rhs` is finite."""
        self._constrain(name, lhs, "=", rhs, f"{name}_row")

    def between(self, name: str, lower: Array, lhs: Terms, upper: Array) -> None:
        """Add `lower <= lhs <= upper`, each side wherever it is finite."""
        self._constrain(name, lhs, "<=", upper, f"{name}_row")
        self._constrain(f"{name}_lower", lhs, ">=", lower, f"{name}_row")

    def minimise_cost(self) -> linopy.Model:
        """Set the objective, and return the finished model."""
        total = sum(self._costs[1:], self._costs[0])
        terms = {"vars": total.variables.ravel(), "coeffs": total.coefficients.ravel()}
        data = xr.Dataset({name: ("_term", values) for name, values in terms.items()})
        self.linopy.add_objective(LinearExpression(data, self.linopy))
        return self.linopy

    def _constrain(self, name: str, lhs: Terms, sign: str, rhs: Array, item: str) -> None:
        finite = np.isfinite(rhs)
        if finite.any():
            data = lhs.dataset(item, sign=sign, rhs=np.where(finite, rhs, 0.0))
            mask = None if finite.all() else table(finite, item)
            constraint = Constraint(data, self.linopy, skip_broadcast=True)
            self.linopy.add_constraints(constraint, name=name, mask=mask)
