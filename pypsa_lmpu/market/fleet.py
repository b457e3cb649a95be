"""Everything that is dispatched: generators, storage, converters and controllable links."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, Record, taken, total_by
from pypsa_lmpu.market.offers import Offers


@dataclass(frozen=True)
class Ports(Frozen):
    """The MW that one MW of an activity puts into a bus. Each activity's own bus comes first."""

    activity: Array
    bus: Array
    rate: Array = field(metadata=TIMED)


@dataclass(frozen=True)
class Reservoirs(Frozen):
    """Stored energy in MWh: `e[t] = keep * e[t-1] + inflow - spill - draw * g`.

    A window values what it leaves behind at `value_below` per MWh up to `target`, and at
    `value_above` beyond it.
    """

    unit: Array
    initial: Array  # carried into the first snapshot, after any loss; NaN wraps round
    lower: Array = field(metadata=TIMED)
    upper: Array = field(metadata=TIMED)
    keep: Array = field(metadata=TIMED)
    inflow: Array = field(metadata=TIMED)
    spill_cost: Array = field(metadata=TIMED)  # per MWh spilled
    holding_cost: Array = field(metadata=TIMED)  # per MWh held through the snapshot
    target: Array = field(metadata=TIMED)
    value_below: Array = field(metadata=TIMED)
    value_above: Array = field(metadata=TIMED)
    firm: Array = field(metadata=TIMED)  # whether `value_below` is a penalty, not a worth

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def limits_vary(self) -> bool:
        """Whether any limit or set point changes from one snapshot to another."""
        return len(self.lower) > 1 or len(self.upper) > 1


@dataclass(frozen=True)
class Fleet(Frozen):
    """The activities, each with one level `g` a snapshot, in its component's own MW.

    Units come first: they are paid at their bus. Then come the links that carry power between
    electric buses, which belong to the grid. Last is the charging of storage units, whose
    discharging is their entry among the units.
    """

    unit_count: int
    link_count: int
    name: Array
    component: Array
    carrier: Array
    owner: Array  # the unit that an activity belongs to; -1 for a link
    initial: Array  # the level before the first snapshot; NaN is free
    reservoir: Array  # -1 for none
    weather_driven: Array  # generators whose availability follows the weather
    lower: Array = field(metadata=TIMED)
    upper: Array = field(metadata=TIMED)
    fixed: Array = field(metadata=TIMED)  # held by a set point, or of a size that is only noise
    status: Array = field(metadata=TIMED)  # 1 when committed, 0 when not
    switch: Array = field(metadata=TIMED)  # 1 at a start-up, -1 at a shut-down
    capacity: Array = field(metadata=TIMED)  # what `availability` is a share of
    availability: Array = field(metadata=TIMED)
    ramp_up: Array = field(metadata=TIMED)
    ramp_down: Array = field(metadata=TIMED)
    draw: Array = field(metadata=TIMED)  # MWh out of the reservoir for each MW
    ports: Ports
    offers: Offers
    reservoirs: Reservoirs

    def __len__(self) -> int:
        return len(self.name)

    @property
    def units(self) -> slice:
        """Where the units lie among the activities."""
        return slice(0, self.unit_count)

    @property
    def links(self) -> slice:
        """Where the grid's links lie."""
        return slice(self.unit_count, self.unit_count + self.link_count)

    @property
    def charging(self) -> slice:
        """Where the charging of storage units lies."""
        return slice(self.unit_count + self.link_count, len(self))

    @property
    def bus(self) -> Array:
        """The bus that each activity is paid at."""
        return self.ports.bus[: len(self)]

    @property
    def rate(self) -> Array:
        """The timed MW delivered to that bus for each MW of level."""
        return self.ports.rate[:, : len(self)]

    @property
    def has_capacity(self) -> Array:
        """Whether each activity has any. One that is off counts, so any schedule gives the same."""
        return ((self.capacity != 0) | (self.status == 0)).any(axis=0)

    @cached_property
    def ramped(self) -> Array:
        """The activities that have a ramp limit and room to move."""
        limited = (np.isfinite(self.ramp_up) | np.isfinite(self.ramp_down)).any(axis=0)
        return np.flatnonzero(limited & self.has_capacity)

    @cached_property
    def has_profile(self) -> Array:
        """Whether each activity is a generator whose availability varies, for whatever reason."""
        varies = (self.availability != self.availability[0]).any(axis=0)
        return self.weather_driven | (varies & (self.component == "Generator"))

    @cached_property
    def must_take(self) -> Array:
        """Whether each activity's output is whatever is available."""
        # The limits of a unit that is off meet too, and a later stage may still start it.
        return self.has_profile & ((self.lower == self.upper) & (self.status != 0)).all(axis=0)

    @cached_property
    def drawing(self) -> Array:
        """The activities that fill or empty a reservoir."""
        return np.flatnonzero(self.reservoir >= 0)

    @property
    def holds_emissions(self) -> Array:
        """Whether each reservoir is storage whose content has an emission price."""
        unit = self.reservoirs.unit
        return self.offers.emission[:, unit].any(axis=0) & (self.component[unit] != "Generator")

    def of_units(self, units: Array) -> tuple[Fleet, Array, Array]:
        """Return some units alone, and the positions of their activities and reservoirs."""
        store, steps = self.reservoirs, self.offers.steps
        activities = np.flatnonzero(np.isin(self.owner, units))
        reservoirs = np.flatnonzero(np.isin(store.unit, units))

        def renumbered(old: Array, kept: Array) -> Array:
            return np.where(old < 0, -1, np.searchsorted(kept, old))

        def held(record: Record, column: str) -> Record:
            part = taken(record, np.isin(getattr(record, column), activities))
            return replace(part, **{column: renumbered(getattr(part, column), activities)})  # type: ignore[type-var]

        part = replace(
            taken(self, activities),
            unit_count=len(units),
            link_count=0,
            owner=renumbered(self.owner[activities], units),
            reservoir=renumbered(self.reservoir[activities], reservoirs),
            ports=held(self.ports, "activity"),
            offers=replace(taken(self.offers, activities), steps=held(steps, "activity")),
            reservoirs=held(store, "unit"),
        )
        return part, activities, reservoirs

    def by_unit(self, values: Array) -> Array:
        """Add up the activities of each unit."""
        totals = values[..., self.units].copy()
        totals[..., self.owner[self.charging]] += values[..., self.charging]
        return totals

    def injection(self, level: Array, bus_count: int) -> Array:
        """Return the MW that the levels put into each bus."""
        return total_by(self.ports.rate * level[:, self.ports.activity], self.ports.bus, bus_count)

    def side_earnings(self, price: Array) -> Array:
        """Return what one MW of each activity earns an hour at buses other than its own."""
        side = slice(len(self), None)
        earned = self.ports.rate[:, side] * price[:, self.ports.bus[side]]
        return total_by(earned, self.ports.activity[side], len(self))

    def stored_energy_cost(self, energy_value: Array, hours: Array) -> Array:
        """Return the hourly worth of the stored energy that one MW of each activity uses."""
        cost = np.zeros((len(hours), len(self)))
        value = energy_value[:, self.reservoir[self.drawing]]
        cost[:, self.drawing] = self.draw[:, self.drawing] * value / hours[:, None]
        return cost
