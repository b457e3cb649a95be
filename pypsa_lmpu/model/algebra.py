"""Sparse linear expressions by slot and row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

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
