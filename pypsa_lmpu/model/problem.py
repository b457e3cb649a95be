"""The shape of the window problem, which is the same for every window of a run.

A window has a *slot* for each of its snapshots. A pricing problem may put past slots before
them. The last slot always holds the furthest snapshot in view, so where the data runs out the
binding slot moves right and the slots before it lie idle.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.families.family import Family, Penalties, Screened


class Layout:
    """Where each block of variables or constraints, (slot, item), lies in one flat vector."""

    def __init__(self) -> None:
        self.shapes: dict[str, tuple[int, int]] = {}
        self.spans: dict[str, slice] = {}
        self.size = 0

    def add(self, name: str, slots: int, items: int) -> Array:
        """Append a block, and return its positions."""
        self.shapes[name], self.spans[name] = (
            (slots, items),
            slice(self.size, self.size + slots * items),
        )
        self.size += slots * items
        return self.positions(name)

    def view(self, flat: Array, name: str) -> Array:
        """Return one block of a flat vector, or of a stack of them, without copying."""
        return flat[..., self.spans[name]].reshape(*flat.shape[:-1], *self.shapes[name])

    def positions(self, name: str) -> Array:
        """Return the flat position of each (slot, item) of a block."""
        return np.arange(self.spans[name].start, self.spans[name].stop).reshape(self.shapes[name])

    def used(self) -> list[str]:
        """Return the blocks that are not empty."""
        return [name for name, span in self.spans.items() if span.stop > span.start]


class Problem:
    """A market's window problem: its slots, its nodes, and the families that apply."""

    def __init__(
        self,
        market: Market,
        families: Iterable[type[Family]],
        window: int,
        lookback: int = 0,
        scaled: bool = True,
    ) -> None:
        self.market, fleet = market, market.fleet
        self.window = min(window, len(market.clock))
        self.slots = lookback + self.window
        self.ahead = slice(lookback, self.slots)
        # Money is divided by this, so that the solver sees prices of their usual size.
        self.money_scale = float(np.median(market.clock.hours)) if scaled else 1.0
        self.weight = market.clock.hours / self.money_scale

        sized = ((fleet.lower != 0) | (fleet.upper != 0) | (fleet.capacity != 0)).any(axis=0)
        self.ports = np.flatnonzero(sized[fleet.ports.activity])
        area, port_bus = market.grid.area, fleet.ports.bus[self.ports]
        areas, first_bus = np.unique(area, return_index=True)
        # Nodes are the buses with something to dispatch. Every area needs one, for its balance.
        self.nodes = np.union1d(port_bus, first_bus[~np.isin(areas, area[port_bus])])

        self.columns, self.rows = Layout(), Layout()
        self.penalties = Penalties(*np.zeros((3, 0), int))
        self.families = [family(self) for family in families if family.applies(market)]
        self.screened = [family for family in self.families if isinstance(family, Screened)]

    def overriding(self, step: str) -> list[Any]:
        """Return one of the steps of `Family`, from each family that has its own."""
        own = (each for each in self.families if getattr(type(each), step) != getattr(Family, step))
        return [getattr(family, step) for family in own]

    def overload_terms(self, limits: Array) -> tuple[Array, Array]:
        """Return the price of breaking each flow limit, which may be infinite, and its system."""
        price, bus = np.full(len(limits), np.inf), np.zeros(len(limits), int)
        for family in self.screened:
            own = family.own(limits)
            price[own] = family.overload_price
            bus[own] = self.market.grid.bus0[family.branch(limits[own])]
        return price, self.market.system[bus]

    def add_penalties(self, columns: Array, rows: Array, buses: Array) -> slice:
        """Declare slack columns, each with its row and a bus whose price it can reach.

        Returns their place in `Batch.penalised`, which says in which windows they are penalties.
        """
        known, added = self.penalties, (columns, rows, self.market.system[buses])
        self.penalties = Penalties(*(np.append(*pair) for pair in zip(known, added, strict=True)))
        return slice(len(known.columns), len(self.penalties.columns))
