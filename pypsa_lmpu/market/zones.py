"""Bidding zones, and the schedule that redispatch departs from."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, at, total_by
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.grid import Grid


@dataclass(frozen=True)
class Zoning(Frozen):
    """The zones, and the borders over which lines let each export to another."""

    name: Array
    zone: Array  # of each bus; -1 for one of another carrier
    exporter: Array  # zone, by border. Each direction is a border of its own
    importer: Array
    capacity: Array = field(metadata=TIMED)

    @property
    def first_bus(self) -> Array:
        """A bus of each zone."""
        zones, first = np.unique(self.zone, return_index=True)
        return first[zones >= 0]

    @property
    def border_names(self) -> Array:
        """A label for each border."""
        return self.name[self.exporter] + " to " + self.name[self.importer]

    def without_loops(self, exchange: Array, time: int) -> Array:
        """Return the least exchange that gives each zone the same net import.

        Sending power round a loop of zones costs nothing, so a solver may fill borders with it.
        """
        zones = np.arange(len(self.name))[:, None]
        imported = (self.importer == zones) * 1.0 - (self.exporter == zones)
        most = np.maximum(at(self.capacity, time), exchange)  # a solver's rounding may pass it
        bounds = np.column_stack([np.zeros(len(most)), most])
        least = linprog(np.ones(len(most)), A_eq=imported, b_eq=imported @ exchange, bounds=bounds)
        return np.asarray(least.x if least.success else exchange).clip(0)

    def leaving(self, fleet: Fleet) -> Array:
        """Return which activities have ports in more than one zone."""
        zone, activity = self.zone[fleet.ports.bus], fleet.ports.activity
        return total_by((zone >= 0) & (zone != zone[activity]), activity, len(fleet)) > 0

    def copper_plates(self, grid: Grid) -> Grid:
        """Return a grid in which a line without limit joins each bus to the first of its zone."""
        hub = np.append(self.first_bus, -1)[self.zone]
        spokes = np.flatnonzero((hub >= 0) & (hub != np.arange(len(hub))))
        kept, count = self.zone[grid.bus0] < 0, len(spokes)

        def joined(own: Array, value: object) -> Array:
            added = np.full((*own.shape[:-1], count), value, own.dtype)
            return np.concatenate([own[..., kept], added], axis=-1)

        return Grid(
            grid.bus_count,
            np.append(grid.name[kept], [f"zone to bus {bus}" for bus in spokes]).astype(object),
            joined(grid.component, "Line"),
            joined(grid.bus0, hub[spokes]),
            joined(grid.bus1, spokes),
            joined(grid.susceptance, 1.0),
            joined(grid.phase_shift, 0.0),
            joined(grid.lower, -np.inf),
            joined(grid.upper, np.inf),
        )


def scheduled_flows(grid: Grid, fleet: Fleet, zoning: Zoning, net: Array) -> Array:
    """Return the flows of a zonal schedule's injections, whatever the lines can carry.

    The market leaves links within a zone idle, so the areas at their ends need not balance. Those
    ends make up for it equally. An area that has none uses all its buses.
    """
    bus, link = fleet.ports.bus, fleet.ports.activity
    area = grid.area[bus]
    joins_areas = total_by(area != grid.area[fleet.bus[link]], link, len(fleet)) > 0
    idle = (fleet.owner < 0) & ~zoning.leaving(fleet) & joins_areas
    key = np.isin(np.arange(grid.bus_count), bus[idle[link]])
    key = key | ~np.isin(grid.area, grid.area[key])
    share = total_by(net, grid.area, grid.area_count) / total_by(
        key * 1.0, grid.area, grid.area_count
    )
    return grid.flows(net - share[:, grid.area] * key, slice(None))


@dataclass(frozen=True)
class Scheduled(Frozen):
    """The levels that a market sold, and the hourly cost of moving each by one MW."""

    level: Array = field(metadata=TIMED)
    cost: Array = field(metadata=TIMED)
