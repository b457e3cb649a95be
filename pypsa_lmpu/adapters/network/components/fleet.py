"""Assembling the components' activities into a fleet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from pypsa_lmpu.adapters.network.components import activities
from pypsa_lmpu.adapters.network.components.activities import CHARGING, LINK, UNIT, Activities
from pypsa_lmpu.adapters.network.components.branches import FreeBranches
from pypsa_lmpu.adapters.network.components.budgets import read_budgets
from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market import Fleet, Offers, Ports, Reservoirs
from pypsa_lmpu.market.arrays import Array, compact, scaled, side_by_side
from pypsa_lmpu.market.offers import cut_into_steps


def read_fleet(
    source: Source,
    electric: Array,
    free: Sequence[FreeBranches],
    emission_prices: Mapping[str, float],
    accuracy: float,
) -> Fleet:
    """Return all that is dispatched. Reservoirs start at their initial level, unsteered."""
    parts = [activities.generators(source["Generator"], emission_prices)]
    if len(source["StorageUnit"]):
        parts += activities.storage_units(source["StorageUnit"], emission_prices)
    if len(source["Store"]):
        parts.append(activities.stores(source["Store"], emission_prices))
    parts += [activities.converters(source[c], electric) for c in ("Link", "Process") if source[c]]
    parts += [activities.free_branches(branches) for branches in free]
    every = Activities.join(parts)

    is_unit = every.role == UNIT
    owner = np.where(is_unit, np.arange(len(every.name)), -1)
    owner[every.role == CHARGING] = np.flatnonzero(is_unit & (every.component == "StorageUnit"))
    storing = np.flatnonzero(is_unit & every.has_reservoir)
    shared = {item.name for item in fields(Fleet)} & {item.name for item in fields(Activities)}
    return Fleet(
        unit_count=int(is_unit.sum()),
        link_count=int((every.role == LINK).sum()),
        owner=owner,
        reservoir=np.where(every.has_reservoir, np.searchsorted(storing, owner), -1),
        ports=_ports(every),
        offers=_offers(every, accuracy),
        reservoirs=_reservoirs(source, storing),
        **{name: getattr(every, name) for name in shared},
    )


def _ports(every: Activities) -> Ports:
    sides = [
        (activity, bus, rate)
        for activity, ports in enumerate(every.side_ports)
        for bus, rate in (ports or {}).items()
    ]
    return Ports(
        activity=np.array([*range(len(every.name)), *(side[0] for side in sides)], dtype=int),
        bus=np.array([*every.bus, *(side[1] for side in sides)], dtype=int),
        rate=compact(side_by_side([every.rate, *(side[2] for side in sides)])),
    )


def _offers(every: Activities, accuracy: float) -> Offers:
    linear = compact(every.linear + every.emission)
    kinks = {index: k for index, k in enumerate(every.kinks) if k is not None and len(k)}
    lowest = every.lower.min(axis=0)
    varies = every.weather_driven | (every.availability != every.availability[0]).any(axis=0)
    may_be_forecast = np.where(varies, every.capacity.max(axis=0), 0.0)
    highest = np.maximum(every.upper.max(axis=0), may_be_forecast)
    return Offers(
        linear=linear,
        quadratic=every.quadratic,
        emission=compact(every.emission),
        markup=np.zeros((1, len(every.name))),
        no_load=compact(every.no_load),
        start_up=every.start_up,
        steps=cut_into_steps(linear, every.quadratic, kinks, lowest, highest, accuracy),
    )


def _reservoirs(source: Source, unit: Array) -> Reservoirs:
    parts = [read_budgets(source["Generator"])]
    parts += [_storage(source[c]) for c in ("StorageUnit", "Store") if source[c]]
    timed = {name: compact(side_by_side([part[name] for part in parts])) for name in parts[0]}
    nothing = np.zeros((1, len(unit)))
    return Reservoirs(
        unit=unit,
        initial=timed.pop("initial")[0],
        target=nothing,
        value_below=nothing,
        value_above=nothing,
        firm=nothing != 0,
        **timed,
    )


def _storage(table: Table) -> dict[str, Array]:
    source, capacity = table.source, table.capacity()
    hours, weight = source.weighting("stores"), source.weighting("objective")
    if table.component == "Store":
        level = "e"
        lower, upper = (
            scaled(table.timed(a, inf=True), capacity) for a in ("e_min_pu", "e_max_pu")
        )
    else:
        level = "state_of_charge"
        upper = scaled(table.number("max_hours", inf=True), capacity)[None]
        lower = np.zeros_like(upper)
    table.refuse(lower > upper, "the least energy is above the most. Correct its limits.")
    set_point = table.timed(f"{level}_set", nan=True)
    margin = 1e-6 * (1 + np.abs(set_point))
    table.refuse(
        (set_point < lower - margin) | (set_point > upper + margin),
        f"{level}_set lies outside the energy limits. Correct it, or set it to NaN.",
    )
    loss = table.timed("standing_loss")
    table.refuse(loss > 1, "standing_loss is a share an hour and cannot be above 1.")
    return {
        "initial": table.number(f"{level}_initial")[None],
        "lower": np.where(np.isnan(set_point), lower, set_point),
        "upper": np.where(np.isnan(set_point), upper, set_point),
        "keep": (1 - loss) ** hours,
        "inflow": table.timed("inflow", default=0) * hours,
        "spill_cost": table.timed("spill_cost", default=0) * weight / hours,
        "holding_cost": table.timed("marginal_cost_storage") * weight,
    }
