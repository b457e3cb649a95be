"""Where each of a model's variables or constraints lies in one flat vector."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_lmpu.market.arrays import Array


class Layout:
    """Blocks by (slot, item), end to end. One that is not by snapshot has a single row."""

    def __init__(self) -> None:
        self.shapes: dict[str, tuple[int, int]] = {}
        self.spans: dict[str, slice] = {}
        self._slots: dict[str, Array] = {}
        self.size = 0

    def add(self, name: str, slots: Array | None, size: int) -> None:
        """Append a block."""
        rows = 1 if slots is None else len(slots)
        self.shapes[name] = rows, size // rows
        self.spans[name], self.size = slice(self.size, self.size + size), self.size + size
        if slots is not None:
            self._slots[name] = slots

    def positions(self, name: str) -> Array:
        """Return the flat position of each (slot, item) of a block."""
        return np.arange(self.spans[name].start, self.spans[name].stop).reshape(self.shapes[name])

    def idle(self, first: int, binding: int) -> Iterator[slice]:
        """Yield what lies before the `first` slot, or the `binding` one in a block with no past."""
        for name, slots in self._slots.items():
            if (count := (binding if slots[0] else first) - slots[0]) > 0:
                start = self.spans[name].start
                yield slice(start, start + count * self.shapes[name][1])


class Blocks:
    """A flat vector of values or duals, whose blocks are read by name."""

    __slots__ = ("flat", "layout")

    def __init__(self, layout: Layout, flat: Array) -> None:
        self.layout, self.flat = layout, flat

    def __getitem__(self, name: str) -> Array:
        return self.flat[self.layout.spans[name]].reshape(self.layout.shapes[name])

    def __contains__(self, name: str) -> bool:
        return name in self.layout.spans
