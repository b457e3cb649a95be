"""The shape of the window problem, which is the same for every window of a run.

A window has a *slot* for each of its snapshots. A pricing problem may put past slots before
them. The last slot always holds the furthest snapshot in view, so where the data runs out the
binding slot moves right and the slots before it lie *idle*.
"""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.model.inputs import Inputs, Items


class Shape:
    """A market's slots and nodes, and the inputs that its families declare."""

    def __init__(
        self, market: Market, window: int, lookback: int, scaled: bool, every_bus: bool
    ) -> None:
        self.market, self.inputs, fleet = market, Inputs(), market.fleet
        self.window = min(window, len(market.clock))
        self.slots = lookback + self.window
        self.ahead = slice(lookback, self.slots)
        self.snapshots = Items.every("snapshot", self.slots)
        self.snapshots_ahead = Items("snapshot", np.arange(lookback, self.slots))
        # Money is divided by this, so that the solver sees prices of their usual size.
        self.money_scale = float(np.median(market.clock.hours)) if scaled else 1.0
        self.weight = market.clock.hours / self.money_scale

        sized = fleet.has_capacity | ((fleet.lower != 0) | (fleet.upper != 0)).any(axis=0)
        self.ports = np.flatnonzero(sized[fleet.ports.activity])
        area, port_bus = market.grid.area, fleet.ports.bus[self.ports]
        areas, first_bus = np.unique(area, return_index=True)
        # Nodes are the buses with something to dispatch. Every area needs one, for its balance.
        nodes = np.union1d(port_bus, first_bus[~np.isin(areas, area[port_bus])])
        self.nodes = np.arange(len(area)) if every_bus else nodes
