"""Each kind of PyPSA component as activities, the one form that dispatch knows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pypsa_lmpu.adapters.network.components import commitment, costs
from pypsa_lmpu.adapters.network.components.branches import FreeBranches
from pypsa_lmpu.adapters.network.components.weather import follows_weather
from pypsa_lmpu.adapters.network.tables import Table
from pypsa_lmpu.adapters.solved.noise import is_residue, is_unbuilt
from pypsa_lmpu.market.arrays import TIMED, Array, compact, ratio, scaled, side_by_side

UNIT, LINK, CHARGING = range(3)


@dataclass
class Activities:
    """Columns of activities under assembly. A scalar stands for all; see `Fleet` for meanings."""

    name: Any
    component: Any
    carrier: Any
    bus: Any
    role: Any = UNIT
    initial: Any = np.nan
    has_reservoir: Any = False
    weather_driven: Any = False
    kinks: Any = None
    side_ports: Any = None  # for each activity None, or {bus: timed rate}
    rate: Any = field(default=1.0, metadata=TIMED)
    lower: Any = field(default=0.0, metadata=TIMED)
    upper: Any = field(default=0.0, metadata=TIMED)
    fixed: Any = field(default=False, metadata=TIMED)
    status: Any = field(default=1.0, metadata=TIMED)
    switch: Any = field(default=0.0, metadata=TIMED)
    capacity: Any = field(default=0.0, metadata=TIMED)
    availability: Any = field(default=1.0, metadata=TIMED)
    ramp_up: Any = field(default=np.inf, metadata=TIMED)
    ramp_down: Any = field(default=np.inf, metadata=TIMED)
    draw: Any = field(default=0.0, metadata=TIMED)
    linear: Any = field(default=0.0, metadata=TIMED)
    quadratic: Any = field(default=0.0, metadata=TIMED)
    emission: Any = field(default=0.0, metadata=TIMED)
    no_load: Any = field(default=0.0, metadata=TIMED)
    start_up: Any = field(default=0.0, metadata=TIMED)

    @classmethod
    def of(cls, table: Table, bus: Array, **columns: Any) -> Activities:
        """Start one activity for each row of a table."""
        return cls(table.names, table.component, table.text("carrier"), bus, **columns)

    def column(self, name: str, timed: bool) -> Array:
        """Return a field as a full array."""
        values = getattr(self, name)
        values = np.asarray(values, dtype=object if isinstance(values, str) else None)
        rows = (len(values) if values.ndim == 2 else 1,) if timed else ()
        return np.broadcast_to(values, (*rows, len(self.name)))

    @classmethod
    def join(cls, parts: list[Activities]) -> Activities:
        """Put all parts side by side: units, then links, then charging."""
        order = np.argsort(np.concatenate([p.column("role", False) for p in parts]), kind="stable")
        joined = {}
        for item in fields(cls):
            timed = item.metadata.get("timed", False)
            columns = [part.column(item.name, timed) for part in parts]
            joined[item.name] = (side_by_side if timed else np.concatenate)(columns)[..., order]
        return cls(**joined)

    def hold_at(self, table: Table, attr: str, set_point: Array) -> None:
        """Fix the level wherever a set point is given."""
        given = ~np.isnan(set_point)
        if given.any():
            margin = 1e-6 * (1 + np.abs(set_point))
            table.refuse(
                (set_point < self.lower - margin) | (set_point > self.upper + margin),
                f"{attr} fixes the output outside its limits. Widen them, or set {attr} to NaN.",
            )
            self.lower = np.where(given, set_point, self.lower)
            self.upper = np.where(given, set_point, self.upper)
            self.fixed = given | self.fixed

    def pass_over_noise(self, table: Table, rate: Array) -> None:
        """Let a capacity of noise run but set no price, and drop a minimum output of noise."""
        rate = np.atleast_2d(rate)
        self.fixed = self.fixed | is_unbuilt(table, rate)[None]
        if (residue := is_residue(table, scaled(self.lower, np.abs(rate)))).any():
            self.lower = np.where(residue & ~self.fixed, 0.0, self.lower)


def _dispatchable(table: Table, bus: Array) -> Activities:
    """Read what generators, links and processes have in common."""
    table.refuse(
        table.flag("maintainable"),
        "maintainable is not modelled. Put the outage into p_max_pu and set maintainable=False.",
    )
    nominal, schedule = table.capacity(), commitment.read_schedule(table)
    capacity = scaled(schedule.now, nominal)
    least, availability = table.timed("p_min_pu", inf=True), table.timed("p_max_pu", inf=True)
    lower, upper = scaled(least, capacity), scaled(availability, capacity)
    table.refuse(
        ((lower > upper + 1e-9) & ~table.flag("committable"))
        | (lower == np.inf)
        | (upper == -np.inf),
        "the minimum output (p_min_pu) is above the maximum (p_max_pu), or infinite. "
        "Lower p_min_pu, or set committable=True so that the unit can be off.",
    )
    lower, upper = commitment.with_room_for_study(table, schedule, lower, upper)
    ramp_up, ramp_down = commitment.read_ramps(table, nominal, schedule)
    stand_by, start_up = commitment.switching_costs(table, schedule)
    cost = costs.read_costs(table)
    initial = commitment.initial_level(table, schedule, ramp_up, ramp_down)
    part = Activities.of(
        table,
        bus,
        initial=initial,
        fixed=compact(commitment.is_noise(table, schedule)),
        lower=lower,
        upper=np.maximum(lower, commitment.ready_to_stop(table, lower, upper, initial)),
        status=schedule.now,
        switch=schedule.now - schedule.before,
        capacity=capacity,
        availability=availability,
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        linear=cost.linear,
        quadratic=cost.quadratic,
        kinks=cost.kinks,
        no_load=cost.no_load * schedule.now + stand_by,
        start_up=start_up,
    )
    set_point = table.timed("p_set", nan=True)
    table.refuse(
        commitment.on_outage(table) & (np.nan_to_num(set_point) != 0),
        "p_set asks for output while p_max_pu is below p_min_pu. Set p_set to NaN there.",
    )
    part.hold_at(table, "p_set", set_point)
    return part


def has_budget(table: Table) -> Array:
    """Return which generators have a limit on their energy over the whole horizon."""
    least, most = (table.number(attr, nan=True, inf=True) for attr in ("e_sum_min", "e_sum_max"))
    return np.isfinite(least) | np.isfinite(most)


def _sign(table: Table) -> Array:
    sign = table.number("sign")
    table.refuse(sign == 0, "sign is 0, so it reaches no bus. Set active=False instead.")
    return sign


def generators(table: Table, prices: Mapping[str, float]) -> Activities:
    """Read generators. An energy budget is a reservoir that nothing refills."""
    part = _dispatchable(table, table.bus())
    part.rate = _sign(table)
    part.pass_over_noise(table, part.rate)
    part.weather_driven = follows_weather(table)
    part.emission = costs.generator_emission_cost(table, prices)
    part.has_reservoir = has_budget(table)
    if part.has_reservoir.any():
        part.draw = table.source.weighting("generators") * part.has_reservoir
    return part


def storage_units(table: Table, prices: Mapping[str, float]) -> list[Activities]:
    """Read storage units as a discharging and a charging activity each."""
    hours, capacity, sign = table.source.weighting("stores"), table.capacity(), _sign(table)
    out, into = table.timed("efficiency_dispatch"), table.timed("efficiency_store")
    most_out = scaled(table.timed("p_max_pu", inf=True), capacity)
    most_in = scaled(-table.timed("p_min_pu", inf=True), capacity)
    table.refuse(
        (most_out < 0) | (most_in < 0),
        "p_min_pu must not be above 0, nor p_max_pu below it. Use p_set to force an output.",
    )
    table.refuse(
        (into < 0) | ((out <= 0) & (most_out > 0)),
        "efficiency_dispatch must be positive and efficiency_store not negative.",
    )
    cost = costs.read_costs(table)
    shared = {"capacity": capacity, "has_reservoir": True}
    discharge = Activities.of(
        table, table.bus(), rate=sign, upper=most_out, draw=ratio(hours, out, 0.0), **shared
    )
    discharge.linear, discharge.quadratic, discharge.no_load, discharge.kinks = cost
    charge = Activities.of(
        table, table.bus(), role=CHARGING, rate=-sign, upper=most_in, draw=-hours * into, **shared
    )
    net = table.timed("p_set", nan=True)
    for part, attr, direction in ((discharge, "p_dispatch_set", 1), (charge, "p_store_set", -1)):
        part.hold_at(table, attr, table.timed(attr, nan=True))
        part.hold_at(table, "p_set", (direction * net).clip(0))
        part.emission = _stored_emissions(table, prices, "cyclic_state_of_charge", part.draw)
        part.pass_over_noise(table, sign)
    return [discharge, charge]


def stores(table: Table, prices: Mapping[str, float]) -> Activities:
    """Read stores, whose power only their energy limits."""
    part = Activities.of(table, table.bus(), rate=_sign(table), lower=-np.inf, upper=np.inf)
    part.has_reservoir, part.draw = True, table.source.weighting("stores")
    part.linear, part.quadratic, part.no_load, part.kinks = costs.read_costs(table)
    part.emission = _stored_emissions(table, prices, "e_cyclic", part.draw)
    part.pass_over_noise(table, part.rate / part.draw.clip(max=1))
    part.hold_at(table, "p_set", table.timed("p_set", nan=True))
    return part


def _stored_emissions(table: Table, prices: Mapping[str, float], cyclic: str, draw: Array) -> Any:
    """Price what a store gives up over the run, as PyPSA's emission limit counts it."""
    if not prices or not len(table):
        return 0.0
    fuel = costs.fuel_price(table, prices, costs.storage_carrier(table)) * ~table.flag(cyclic)
    table.refuse(
        (fuel != 0)
        & ((table.timed("standing_loss") != 0) | (table.timed("inflow", default=0) != 0)),
        "standing_loss or inflow on storage whose carrier has priced emissions is not modelled. "
        "Give it a carrier without emissions, and put their cost into marginal_cost.",
    )
    return fuel * draw / table.source.weighting("objective")


def converters(table: Table, electric: Array) -> Activities:
    """Read links or processes. One between electric buses belongs to the grid; others are units."""
    buses, rates = _ports(table)
    part = _dispatchable(table, buses[0].copy())
    part.role = np.full(len(table), UNIT)
    part.side_ports = np.full(len(table), None, dtype=object)
    own_rates = []
    for index in range(len(table)):
        ports: dict[int, Array] = {}
        for bus, rate in zip(buses, rates, strict=True):
            if bus[index] >= 0:
                ports[bus[index]] = ports.get(bus[index], 0.0) + rate[:, [index]]
        on_grid = [bus for bus, rate in ports.items() if electric[bus] and rate.any()]
        ends = buses[0][index], buses[1][index]
        if ends[0] != ends[1] and electric[list(ends)].all():
            part.role[index] = LINK
        elif len(on_grid) > 1:
            table.refuse(
                np.arange(len(table)) == index,
                "a converter with two electric buses is not modelled. Give it one, and join "
                "the other with a link of its own.",
            )
        else:
            part.bus[index] = on_grid[0] if on_grid else ends[1]
        own_rates.append(ports.pop(part.bus[index]))
        part.side_ports[index] = ports
    part.rate = side_by_side([np.zeros((1, 0)), *own_rates])
    part.pass_over_noise(table, part.rate)
    return part


def port_rate(table: Table, port: int) -> Array:
    """Return the timed MW that one MW of each link or process puts into the bus at `port`."""
    if table.component == "Link" and port == 0:
        return -np.ones((1, len(table)))
    attr = f"rate{port}"
    if table.component == "Link":
        attr = "efficiency" if port == 1 else f"efficiency{port}"
    used = table.text(f"bus{port}") != ""
    rate = table.timed(attr, default=1.0, nan=True)
    table.refuse(used & np.isnan(rate), f"{attr} is NaN. Give it a value.")
    table.refuse(
        np.isin(np.arange(len(table)), list(table.piecewise(attr))),
        f"a piecewise {attr} is not modelled. Give one value a snapshot.",
    )
    return np.where(used, rate, 0.0)


def port_numbers(table: Table) -> list[int]:
    """Return the ports that a table of links or processes has columns for."""
    return sorted(int(m[1]) for c in table.static if (m := re.fullmatch(r"bus(\d+)", str(c))))


def _ports(table: Table) -> tuple[list[Array], list[Array]]:
    for attr in table.static:
        if re.fullmatch(r"delay\d*", str(attr)):
            table.refuse(table.flag(attr), f"{attr} is not modelled. Set it to 0.")
    ports = port_numbers(table)
    buses = [table.bus(f"bus{port}", optional=port > 1) for port in ports]
    return buses, [port_rate(table, port) for port in ports]


def free_branches(free: FreeBranches) -> Activities:
    """Read lines that no angle constrains as lossless links."""
    table, which, limit = free
    return Activities(
        table.names[which],
        table.component,
        table.text("carrier")[which],
        table.bus("bus0")[which],
        role=LINK,
        rate=-1.0,
        lower=-limit[:, which],
        upper=limit[:, which],
        side_ports=[{bus: np.ones((1, 1))} for bus in table.bus("bus1")[which]],
    )
