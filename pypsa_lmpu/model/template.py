"""The matrix of a linopy model, kept so that any window's numbers can be put into it.

linopy takes far longer to build a model than HiGHS takes to solve a window. So the model is built
once for each shape of problem, with a *placeholder* for each cell of each parameter. Placeholders
are huge and all different. Wherever one turns up among the model's bounds, costs, coefficients and
right-hand sides, that number is later read from the window's parameters.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.layout import Layout
from pypsa_lmpu.model.sparse import sparse_model

FIRST_PLACEHOLDER, SPACING = 2.0**48, 2.0**20 + 7
USUAL_CONSTANTS = 1e-9, 1e6  # beyond these, a number can only have come from a placeholder
MOST_KEPT_TERMS = 2_000_000  # of all the templates together, which is about 100 MB
SIDES = ("-lower", "-upper")  # two constraints named so share their left side, and so one row

_kept: dict[Hashable, Template] = {}
_lock = threading.Lock()


def placeholders(size: int) -> Array:
    """Return a flat vector of parameters in which each cell gives away its position."""
    return FIRST_PLACEHOLDER + SPACING * np.arange(size)


class Lookup(NamedTuple):
    """Numbers that are each a `factor` times a `cell` of the parameters."""

    cell: Array
    factor: Array

    @classmethod
    def of(cls, numbers: Array, size: int) -> Lookup:
        """Trace a model's numbers back to the placeholders that they came from."""
        magnitude, (least, most) = np.abs(numbers), USUAL_CONSTANTS
        traced = np.isfinite(numbers) & (numbers != 0) & ((magnitude < least) | (magnitude > most))
        cell, rest = np.divmod(np.where(traced, magnitude - FIRST_PLACEHOLDER, 0.0), SPACING)
        if rest.any() or not ((cell >= 0) & (cell < size)).all():
            raise TypeError(
                "A family's define() may only select, negate or mask a parameter, and a variable "
                "that has one may stand in a row only once. Work out any product, sum, ratio or "
                "large number in set_parameters(), as a parameter of its own."
            )
        return cls(cell.astype(np.intp), np.where(traced, np.sign(numbers), numbers))

    def __call__(self, parameters: Array) -> Array:
        """Return the numbers for a window's flat parameters."""
        return parameters.take(self.cell) * self.factor


class Template:
    """A linopy model as HiGHS takes it: columns, rows with two bounds, and a sparse matrix."""

    def __init__(self, model: linopy.Model, size: int) -> None:
        built, self.columns, self.rows = model.matrices, Layout(), Layout()
        in_order = [
            _lay_out(self.columns, str(name), variable.labels, built.vlabels)
            for name, variable in model.variables.items()
        ]
        column = np.concatenate(in_order)
        bounds = np.pad([built.lb, built.ub], ((0, 0), (0, 1)))  # a masked variable is 0
        self.bounds = Lookup.of(bounds[:, column], size)
        self.costs = Lookup.of(np.append(built.c, 0.0)[column], size)

        row, row_bounds = self._read_rows(model, built.clabels, built.sense, built.b)
        self.row_bounds = Lookup.of(row_bounds, size)
        matrix = sparse.csr_array((0, len(built.c)) if built.A is None else built.A)
        matrix.resize(matrix.shape[0] + 1, matrix.shape[1] + 1)  # empty, for all that is masked
        self._pattern = matrix[row][:, column].sorted_indices().tocoo()
        self.coefficients = Lookup.of(self._pattern.data, size)

    def _read_rows(
        self, model: linopy.Model, labels: Array, sense: Array, rhs: Array
    ) -> tuple[Array, Array]:
        """Lay out the rows. Return their places in linopy's matrix, and their bounds (2, row)."""
        lower = np.append(np.where(sense == "<", -np.inf, rhs), -np.inf)
        upper = np.append(np.where(sense == ">", np.inf, rhs), np.inf)
        blocks: dict[str, Array] = {}
        for name, constraint in model.constraints.items():
            if (block := row_name(str(name))) not in blocks:
                blocks[block] = _lay_out(self.rows, block, constraint.labels, labels)
                continue
            rows, other = blocks[block], _places(constraint.labels, labels)
            assert (rows < 0).tolist() == (other < 0).tolist(), f"mask both sides of {block} alike"
            lower[rows] = np.maximum(lower[rows], lower[other])
            upper[rows] = np.minimum(upper[rows], upper[other])
        row = np.concatenate([np.zeros(0, int), *blocks.values()])
        return row, np.array([lower[row], upper[row]])

    @property
    def places(self) -> tuple[Array, Array]:
        """The row and the column of each of the `coefficients`."""
        return self._pattern.coords

    def matrix(self, parameters: Array) -> sparse.csr_array:
        """Return a window's matrix, without its zeros."""
        matrix = sparse.csr_array((self.coefficients(parameters), self.places), self._pattern.shape)
        matrix.eliminate_zeros()
        return matrix


def template_for(shape: Hashable, define: Callable[[linopy.Model], None], size: int) -> Template:
    """Return the template of a shape of problem, and `define` its model only if none is kept."""
    with _lock:
        if (template := _kept.pop(shape, None)) is None:
            template = Template(sparse_model(define), size)
        _kept[shape] = template
        while sum(len(each.coefficients.cell) for each in _kept.values()) > MOST_KEPT_TERMS:
            del _kept[next(iter(_kept))]  # the one that has gone unused for longest
        return template


def row_name(constraint: str) -> str:
    """Return the name of the block of rows that a constraint belongs to."""
    return constraint.removesuffix(SIDES[0]).removesuffix(SIDES[1])


def by_snapshot_first(table: xr.DataArray) -> Array:
    """Return a table's values in the order of a layout."""
    dims = sorted(table.dims, key=lambda dim: (dim != "snapshot", str(dim)))
    return table.variable.transpose(*dims).to_numpy().ravel()


def _lay_out(layout: Layout, name: str, labels: xr.DataArray, in_matrix: Array) -> Array:
    slots = labels.indexes["snapshot"].to_numpy() if "snapshot" in labels.dims else None
    layout.add(name, slots, labels.size)
    return _places(labels, in_matrix)


def _places(labels: xr.DataArray, in_matrix: Array) -> Array:
    """Return where some of linopy's labels lie in its matrix, or -1 for those that are masked."""
    flat = by_snapshot_first(labels)
    return np.where(flat < 0, -1, in_matrix.searchsorted(flat))
