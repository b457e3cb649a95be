"""Convert the pandapower elements that supply, draw, store or carry power on command.

pandapower's internal case sums fixed elements by bus and knows no stored energy, so these are
read from the net's own tables.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases import builder
from pypsa_lmpu.adapters.cases.costs import Cost, piecewise_cost, polynomial_cost
from pypsa_lmpu.util.errors import InputError, listed, warn

# pandapower writes this many MW for no limit.
_NO_LIMIT = 1e9
_PRICED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
# The sgen and gen column "type" holds either a technology or one of these.
_NOT_FUELS = {"", "wye", "delta", "sync", "async"}


def add_elements(n: pypsa.Network, net: Any, supplied: pd.Series) -> None:
    """Add the elements in service, given the network's bus for each supplied pandapower bus."""
    tables = {
        kind: _in_service(net, kind, supplied) for kind in (*_PRICED, "motor", "ward", "xward")
    }
    costs = _costs(net, tables)
    for kind in _PRICED:
        table = tables[kind]
        tables[kind] = table.assign(cost=[costs.get(name, Cost()) for name in table.index])
    free = {kind: tables[kind][_is_controllable(tables[kind], kind)] for kind in _PRICED}
    fixed = {kind: table.drop(free[kind].index) for kind, table in tables.items() if kind in free}
    _note_assumptions(free, costs)
    builder.note(
        _flag_is_none(tables["gen"]),
        "controllable of {} is None, as a JSON file stores NaN. As in rundcopp, the output is "
        "fixed at p_mw. Set controllable to True to dispatch it.",
    )

    has_capacity = np.isfinite(numbers(free["storage"], "max_e_mwh"))
    builder.note(~has_capacity, "max_e_mwh of {} is not finite, so the stored energy has no limit.")
    generators = [
        *(_supplier(free[kind], kind) for kind in ("ext_grid", "gen", "sgen")),
        _consumer(free["load"], builder.FLEXIBLE_DEMAND),
        _consumer(free["storage"][~has_capacity], "storage"),
        *(_fixed_output(fixed[kind], kind) for kind in ("gen", "sgen", "storage")),
    ]
    builder.add_units(n, "Generator", pd.concat(table for table in generators if not table.empty))
    _add_loads(n, fixed["load"], tables)
    _add_storage(n, free["storage"][has_capacity])
    _add_dc_lines(n, free["dcline"])


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """Return an optional column as floats, NaN where it is not set."""
    if column not in table:
        return pd.Series(np.nan, index=table.index)
    return pd.to_numeric(table[column]).astype(float)


def _in_service(net: Any, kind: str, supplied: pd.Series) -> pd.DataFrame:
    table = net[kind].rename(index=f"{kind} {{}}".format)
    ends = ["from_bus", "to_bus"] if kind == "dcline" else ["bus"]
    on = table.in_service.astype(bool)
    reached = table[ends].isin(supplied.index.tolist())
    if kind == "dcline":
        builder.note(
            on & (reached.from_bus != reached.to_bus),
            "Left out {}: one end is out of service or has no slack.",
        )
    table = table[on & reached.all(axis=1)]
    return table.assign(**{end: table[end].map(supplied) for end in ends})


def _is_controllable(table: pd.DataFrame, kind: str) -> pd.Series:
    # On an ext_grid the column frees the voltage alone; its power is always dispatched.
    if kind in ("ext_grid", "dcline"):
        return pd.Series(True, index=table.index)
    flags = numbers(table, "controllable").fillna(float(kind == "gen"))
    return (flags != 0) & ~_flag_is_none(table)


def _flag_is_none(table: pd.DataFrame) -> pd.Series:
    """Mark where `controllable` is None, which rundcopp casts to False. NaN it casts to True."""
    flags = table.get("controllable", [True] * len(table))
    return pd.Series([flag is None for flag in flags], index=table.index, dtype=bool)


def _limits(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    lowest, highest = numbers(table, "min_p_mw"), numbers(table, "max_p_mw")
    return lowest.where(lowest > -_NO_LIMIT, -np.inf), highest.where(highest < _NO_LIMIT, np.inf)


def _costs(net: Any, tables: dict[str, pd.DataFrame]) -> dict[str, Cost]:
    """Return the costs that count, by element, each as a function of the element's own p_mw."""
    counted, ignored = set(), set()
    for kind in _PRICED:
        table = tables[kind]
        counts = _is_controllable(table, kind) | (kind == "gen")
        counted.update(table.index[counts])
        ignored.update(table.index[~counts])
    costs: dict[str, Cost] = {}
    named = set()
    piecewise = net.pwl_cost[net.pwl_cost.power_type != "q"]
    for source, table in [("poly_cost", net.poly_cost), ("pwl_cost", piecewise)]:
        for row in table.itertuples():
            name = f"{row.et} {int(row.element)}"
            if row.et not in _PRICED or row.element not in net[row.et].index:
                raise InputError(
                    f"{source} {row.Index} belongs to {name!r}, which is no element that takes a "
                    "cost. Correct its et and element, or drop the row."
                )
            named.add(name)
            if name in costs:
                raise InputError(f"{name!r} has two rows in poly_cost and pwl_cost. Drop one.")
            if name in counted:
                read = _polynomial if source == "poly_cost" else _piecewise
                costs[name] = read(row, f"{name!r} in {source}")
    if unused := sorted(named & ignored):
        warn(f"As in rundcopp, the costs of {listed(unused)} are left out: not controllable.")
    return costs


def _polynomial(row: Any, element: str) -> Cost:
    return polynomial_cost([row.cp0_eur, row.cp1_eur_per_mw, row.cp2_eur_per_mw2], element)


def _piecewise(row: Any, element: str) -> Cost:
    try:
        starts, stops, slopes = np.array(row.points, dtype=float).T
        joined = np.array_equal(starts[1:], stops[:-1]) and starts.ndim == 1
    except (ValueError, TypeError, IndexError):
        joined = False
    if not joined:
        raise InputError(
            f"The points of {element} must be [from, to, slope] segments, each starting where "
            "the last ends. Correct them."
        )
    money = np.cumsum(np.r_[starts[0] * slopes[0], (stops - starts) * slopes])
    return piecewise_cost(np.r_[starts[0], stops], money, element)


def _note_assumptions(free: dict[str, pd.DataFrame], costs: dict[str, Cost]) -> None:
    unpriced, unlimited, scaled, resigned = [], [], [], []
    for kind, table in free.items():
        lowest, highest = _limits(table)
        unlimited += list(table.index[np.isinf(highest) | (np.isinf(lowest) & (kind != "dcline"))])
        scaled += list(table.index[numbers(table, "scaling").fillna(1) != 1])
        if kind not in ("storage", "dcline"):
            unpriced += [name for name in table.index if name not in costs]
        if kind in ("load", "storage", "dcline"):
            resigned += [name for name, c in table.cost.items() if c != Cost(linear=c.linear)]
    if unpriced:
        warn(f"There is no cost for {listed(unpriced)}, so the power is priced at zero.")
    if unlimited:
        warn(
            f"min_p_mw or max_p_mw of {listed(unlimited)} is not set. As in rundcopp, the power "
            "has no limit on that side, and without a minimum it may be negative."
        )
    if scaled:
        warn(f"As in rundcopp, scaling does not apply to the limits of {listed(scaled)}.")
    if resigned:
        warn(
            f"The costs of {listed(resigned)} are read as functions of p_mw. rundcopp gives "
            "other results, as it flips the sign of their constant and quadratic terms and of "
            "their breakpoints."
        )


def _carriers(table: pd.DataFrame, kind: str) -> list[str]:
    stated = table["type"] if kind in ("gen", "sgen") and "type" in table else [""] * len(table)
    return [fuel if isinstance(fuel, str) and fuel not in _NOT_FUELS else kind for fuel in stated]


def _supplier(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    lowest, highest = _limits(table)
    return table[["bus", "cost"]].assign(
        p_min=lowest, p_max=highest, carrier=_carriers(table, kind)
    )


def _consumer(table: pd.DataFrame, carrier: str) -> pd.DataFrame:
    lowest, highest = _limits(table)
    costs = [cost.mirrored() for cost in table.cost]
    return table[["bus"]].assign(cost=costs, p_min=-highest, p_max=-lowest, carrier=carrier)


def _fixed_output(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    power, scaling = numbers(table, "p_mw"), numbers(table, "scaling")
    builder.refuse(~np.isfinite(power * scaling), "p_mw or scaling of {} is not finite. Set it.")
    if kind == "gen":
        builder.note(
            (scaling != 1) & (power != 0),
            "The output of {} is p_mw times scaling, as in rundcpp. rundcopp omits the scaling.",
        )
    if kind == "sgen":
        clipped = power.clip(*_limits(table))
        builder.note(clipped != power, "As in rundcopp, p_mw of {} is cut to min_p_mw or max_p_mw.")
        power = clipped
    power = power * scaling * (-1 if kind == "storage" else 1)
    return table[["bus", "cost"]].assign(
        p_min=power.clip(upper=0),
        p_max=power.clip(lower=0),
        p_set=power,
        carrier=_carriers(table, kind),
    )


def _add_loads(n: pypsa.Network, loads: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    motors = tables["motor"]
    shaft_power = motors.pn_mech_mw * motors.loading_percent * motors.scaling
    for table, power, carrier in [
        (loads, loads.p_mw * loads.scaling, "demand"),
        (motors, shaft_power / motors.efficiency_percent, "motor"),
        *((tables[kind], tables[kind].ps_mw, "ward") for kind in ("ward", "xward")),
    ]:
        builder.add_loads(n, table[["bus"]].assign(p_set=power.astype(float), carrier=carrier))


def _add_storage(n: pypsa.Network, table: pd.DataFrame) -> None:
    if table.empty:
        return
    lowest, highest = _limits(table)
    full, empty = numbers(table, "max_e_mwh"), numbers(table, "min_e_mwh").fillna(0)
    start = full * numbers(table, "soc_percent") / 100
    builder.refuse(lowest > highest, "min_p_mw of {} is above max_p_mw. Correct them.")
    builder.refuse(
        (empty < 0) | (empty > full), "min_e_mwh of {} must lie from 0 to max_e_mwh. Correct it."
    )
    builder.refuse(
        ((start < empty) & ~np.isclose(start, empty)) | ((start > full) & ~np.isclose(start, full)),
        "soc_percent of {} puts the stored energy outside min_e_mwh to max_e_mwh. Correct it.",
    )
    builder.note(start.isna(), "soc_percent of {} is not set, so it starts at min_e_mwh.")
    builder.note(
        numbers(table, "efficiency_percent").notna(),
        "efficiency_percent of {} is not read, as in pandapower: the storage is lossless.",
    )
    storage = table[["bus", "cost"]].assign(
        lowest=lowest, highest=highest, full=full, empty_at=empty, carrier="storage"
    )
    storage["start"] = start.fillna(empty).clip(empty, full)
    # A StorageUnit empties to zero, can stand idle and puts no price on charging.
    plain = (table.cost == Cost()) & (empty == 0) & (lowest < 0) & (highest >= 0)
    plain &= np.isfinite(lowest) & np.isfinite(highest)
    units = storage[plain]
    builder.add(
        n,
        "StorageUnit",
        units[["bus", "carrier"]].assign(
            p_nom=-units.lowest,
            p_min_pu=units.highest / units.lowest,
            max_hours=units.full / -units.lowest,
            state_of_charge_initial=units.start,
        ),
    )
    if not plain.all():
        _add_stores(n, storage[~plain])


def _add_stores(n: pypsa.Network, storage: pd.DataFrame) -> None:
    """Add each device as a Store on a bus of its own, with a Link each way."""
    devices = storage[["carrier"]]
    places = n.c.buses.static.loc[storage.bus, ["x", "y"]].set_axis(storage.index)
    builder.add(n, "Bus", devices.join(places))
    builder.add(
        n,
        "Store",
        devices.assign(
            bus=storage.index,
            e_nom=storage.full,
            e_min_pu=(storage.empty_at / storage.full).fillna(0),
            e_initial=storage.start,
        ),
    )
    charge = devices.assign(
        bus0=storage.bus,
        bus1=storage.index,
        p_min=storage.lowest.clip(lower=0),
        p_max=storage.highest.clip(lower=0),
        cost=[_from_idle(cost, 0.0) for cost in storage.cost],
    )
    discharge = devices.assign(
        bus0=storage.index,
        bus1=storage.bus,
        p_min=(-storage.highest).clip(lower=0),
        p_max=(-storage.lowest).clip(lower=0),
        cost=[_from_idle(cost.mirrored(), cost.at(0)) for cost in storage.cost],
    )
    links = [charge.rename(index="{} charge".format), discharge.rename(index="{} discharge".format)]
    builder.add_units(n, "Link", pd.concat(links))


def _from_idle(cost: Cost, idle_cost: float) -> Cost:
    """Return the part of a cost from 0 MW upwards, moved to start at `idle_cost`."""
    passed = sum(rise for at, rise in cost.steps if at <= 0)
    ahead = tuple(step for step in cost.steps if step[0] > 0)
    return replace(cost, constant=idle_cost, linear=cost.linear + passed, steps=ahead)


def _add_dc_lines(n: pypsa.Network, table: pd.DataFrame) -> None:
    if table.empty:
        return
    forward = table.p_mw > 0
    builder.note(
        ~forward & ~(table.p_mw < 0),
        "p_mw of {} gives no direction. As in rundcopp, power then flows only from to_bus to "
        "from_bus. Make p_mw positive for the other way.",
    )
    builder.note(
        ~forward & (table.loss_percent != 0),
        "The reversed flow on {} loses loss_percent. rundcopp gives other results, as it counts "
        "that share as a gain.",
    )
    builder.note(
        numbers(table, "min_p_mw").fillna(0) != 0, "As in rundcopp, min_p_mw of {} is not read."
    )
    # rundcopp's losses: sent = (1 + loss_percent / 100) * received + loss_mw.
    efficiency = 1 / (1 + table.loss_percent / 100)
    fixed_loss = table.loss_mw * efficiency
    # A dcline's cost is stated on the power at from_bus, which a reversed Link delivers.
    costs = [
        cost if forward[name] else cost.mirrored(efficiency[name], fixed_loss[name])
        for name, cost in table.cost.items()
    ]
    lines = pd.DataFrame(
        {
            "bus0": table.from_bus.where(forward, table.to_bus),
            "bus1": table.to_bus.where(forward, table.from_bus),
            "p_min": table.loss_mw,
            "p_max": _limits(table)[1],
            "efficiency": efficiency,
            "fixed_loss": fixed_loss,
            "cost": costs,
        }
    )
    builder.add_dc_lines(n, lines)
