"""What the families' linopy code reads: parameters, and the structure of the problem.

A *parameter* is a table of numbers that may differ from window to window. The *structure* says what
belongs to what, such as the bus of each unit, and is the same in all windows.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array

# The inputs by name, without the empty ones. A family may add expressions for those after it.
Data = dict[str, Any]
Labels = Mapping[str, pd.Index]  # by dimension. One that has none is labelled by position


class Items(NamedTuple):
    """Some items along a dimension, by their positions."""

    dim: str
    positions: Array

    @classmethod
    def every(cls, dim: str, count: int) -> Items:
        """Return the first `count`."""
        return cls(dim, np.arange(count))


class Table(NamedTuple):
    """Values over some items. With `refers_to`, they are positions along that dimension."""

    values: Array
    over: tuple[Items, ...]
    refers_to: str | None = None

    def labelled(self, labels: Labels) -> xr.DataArray:
        """Return the table as linopy takes it."""

        def named(dim: str, positions: Array) -> Array:
            return labels[dim].to_numpy()[positions] if dim in labels else positions

        coords = [
            labels[dim][positions].rename(dim) if dim in labels else pd.Index(positions, name=dim)
            for dim, positions in self.over
        ]
        values = self.values if self.refers_to is None else named(self.refers_to, self.values)
        return xr.DataArray(values, coords, name=self.refers_to)


class Inputs:
    """The inputs of one problem. A window's parameters lie end to end in one flat vector."""

    def __init__(self) -> None:
        self._parameters: dict[str, tuple[slice, tuple[Items, ...]]] = {}
        self._structure: dict[str, Table] = {}
        self.size = 1  # the first cell holds 1, of which every constant is a multiple

    def add_parameters(self, over: tuple[Items, ...], *names: str) -> None:
        """Declare some parameters."""
        for name in names:
            assert name not in self._parameters, f"two families have the parameter {name}"
            end = self.size + math.prod(len(items.positions) for items in over)
            self._parameters[name], self.size = (slice(self.size, end), over), end

    def add_structure(
        self, name: str, values: Array, *over: Items, refers_to: str | None = None
    ) -> None:
        """Add a table of switches, or of positions along the dimension that it `refers_to`."""
        self._structure[name] = Table(values, over, refers_to)

    def add_pairs(self, name: str, marked: Array, item: str, award: str) -> None:
        """Add which awards count for each item, from marks (item, award) along two dimensions."""
        items, awards = np.nonzero(marked)
        pairs = Items.every(f"{name}_pair", len(items))
        self.add_structure(f"{name}_award", awards, pairs, refers_to=award)
        self.add_structure(f"{name}_for", items, pairs, refers_to=item)

    def views(self, flat: Array) -> dict[str, Array]:
        """Return each parameter of a flat vector, or of a stack of them, without copying."""
        return {
            name: flat[..., span].reshape(*flat.shape[:-1], *(len(i.positions) for i in over))
            for name, (span, over) in self._parameters.items()
        }

    def cells(self, name: str) -> Array:
        """Return where a parameter lies in the flat vector."""
        span = self._parameters[name][0]
        return np.arange(span.start, span.stop)

    def tables(self, flat: Array) -> dict[str, Table]:
        """Return the structure, and the parameters of a flat vector."""
        values = self.views(flat)
        return self._structure | {k: Table(values[k], v[1]) for k, v in self._parameters.items()}

    def fingerprint(self) -> Hashable:
        """Return all but the parameters' values. Where two agree, so does the model's matrix."""

        def of(over: tuple[Items, ...]) -> Hashable:
            return tuple((dim, positions.astype(int).tobytes()) for dim, positions in over)

        return (
            tuple((name, of(over)) for name, (_, over) in self._parameters.items()),
            tuple(
                (name, values.astype(float).tobytes(), of(over), refers_to)
                for name, (values, over, refers_to) in self._structure.items()
            ),
        )
