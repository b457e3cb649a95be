"""The shape of the window problem, which is the same for every window of a run.

A window has a *slot* for each of its snapshots. A pricing problem may put past slots before
them. The last slot always holds the furthest snapshot in view, so where the data runs out the
binding slot moves right and the slots before it lie idle.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array


class Layout:
    """Where each family of variables or constraints, (slot, item), lies in one flat vector."""

    def __init__(self, **shapes: tuple[int, int]) -> None:
        self.shapes = shapes
        self.size = 0
        self.spans = {}
        for name, (slots, items) in shapes.items():
            self.spans[name] = slice(self.size, self.size + slots * items)
            self.size += slots * items

    def view(self, flat: Array, name: str) -> Array:
        """Return one family of a flat vector, or of a stack of them, without copying."""
        return flat[..., self.spans[name]].reshape(*flat.shape[:-1], *self.shapes[name])

    def positions(self, name: str) -> Array:
        """Return the flat position of each (slot, item) of a family."""
        return self.view(np.arange(self.size), name)

    def used(self) -> list[str]:
        """Return the families that are not empty."""
        return [name for name, span in self.spans.items() if span.stop > span.start]


class Penalties(NamedTuple):
    """The model's own columns that can be slack at a penalty. Each makes up for one row."""

    columns: Array
    rows: Array
    system: Array


class Problem:
    """The index sets of a market's window problem."""

    def __init__(self, market: Market, window: int, lookback: int = 0, scaled: bool = True) -> None:
        self.market, fleet = market, market.fleet
        self.window = min(window, len(market.clock))
        self.slots = slots = lookback + self.window
        self.ahead = slice(lookback, slots)
        # Money is divided by this, so that the solver sees prices of their usual size.
        self.money_scale = float(np.median(market.clock.hours)) if scaled else 1.0
        self.weight = market.clock.hours / self.money_scale

        sized = ((fleet.lower != 0) | (fleet.upper != 0) | (fleet.capacity != 0)).any(axis=0)
        self.ports = np.flatnonzero(sized[fleet.ports.activity])
        area, port_bus = market.grid.area, fleet.ports.bus[self.ports]
        areas, first_bus = np.unique(area, return_index=True)
        # Nodes are the buses with something to dispatch. Every area needs one, for its balance.
        self.nodes = np.union1d(port_bus, first_bus[~np.isin(areas, area[port_bus])])
        self.port_node = np.searchsorted(self.nodes, port_bus)
        self.stepped, self.step_curve = np.unique(fleet.offers.steps.activity, return_inverse=True)

        reservoirs = len(fleet.reservoirs)
        self.columns = Layout(
            output=(slots, len(fleet)),
            injection=(slots, len(self.nodes)),
            step=(slots, len(self.step_curve)),
            energy=(slots, reservoirs),
            spill=(slots, reservoirs),
            off_target=(2, reservoirs),  # below, above
        )
        self.rows = Layout(
            balance=(self.window, len(areas)),
            ramp=(slots, len(fleet.ramped)),
            storage=(slots, reservoirs),
            injection=(slots, len(self.nodes)),
            steps=(slots, len(self.stepped)),
            target=(1, reservoirs),
        )
        store = fleet.reservoirs
        self.firm_targets = firm = np.flatnonzero(store.firm.any(axis=0))
        self.penalties = Penalties(
            self.columns.positions("off_target")[0, firm],
            self.rows.positions("target")[0, firm],
            market.system[fleet.bus[store.unit[firm]]],
        )

    @cached_property
    def limited_branches(self) -> Array:
        """The branches that can be overloaded."""
        grid = self.market.grid
        limited = (np.isfinite(grid.lower) | np.isfinite(grid.upper)).any(axis=0)
        return np.flatnonzero(limited & (grid.susceptance != 0))
