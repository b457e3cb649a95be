"""What thermal units burn: their cost curves, start-up costs and emissions."""

from __future__ import annotations

import json
from itertools import count, takewhile

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.cases.costs import Cost, cost_columns, piecewise_cost
from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table
from pypsa_lmpu.adapters.rts_gmlc.period import Period
from pypsa_lmpu.util.errors import InputError

MMBTU_PER_MWH = 3.412142
TONNES_PER_POUND = 0.45359237e-3
_PRICE = "Fuel Price $/MMBTU"
_ROUNDED_SHARE = 0.005  # Output_pct is often printed to two decimals

Curve = tuple[np.ndarray, np.ndarray]  # MW, and MMBTU an hour


def running_costs(folder: Folder, units: Table) -> pd.DataFrame:
    """Return the cost columns, and the efficiency at full load."""
    curves = _fuel_curves(folder, units)
    price, vom = units.number(_PRICE, least=-np.inf), units.number("VOM", 0.0, least=-np.inf)
    costs = [
        _cost(power, price[name] * fuel + vom[name] * power, name)
        for name, (power, fuel) in curves.items()
    ]
    efficiency = [
        MMBTU_PER_MWH * power[-1] / fuel[-1] if fuel[-1] else 1.0 for power, fuel in curves.values()
    ]
    return pd.DataFrame({**cost_columns(costs), "efficiency": efficiency}, units.names)


def _cost(power: np.ndarray, money: np.ndarray, name: str) -> Cost:
    if len(power) == 1:
        return Cost(linear=float(money[0] / power[0]))
    return piecewise_cost(power, money, f"'{name}' in gen.csv (Output_pct and HR_incr)")


def _fuel_curves(folder: Folder, units: Table) -> dict[str, Curve]:
    units.require("Output_pct_0", "HR_avg_0")
    points = [0, *takewhile(lambda point: f"Output_pct_{point}" in units, count(1))]
    shares = np.column_stack([units.number(f"Output_pct_{point}", np.nan) for point in points])
    columns = ["HR_avg_0", *(f"HR_incr_{point}" for point in points[1:])]
    rates = np.column_stack([units.number(column, np.nan) for column in columns]) / 1000
    p_min, p_max = units.number("PMin MW", 0.0), units.number("PMax MW")
    curves, short = {}, []
    for name, share, rate in zip(units.names, shares, rates, strict=True):
        # Some files pad a short curve with zeros instead of blanks.
        given = ~np.isnan(share) & ((share > 0) | (np.arange(len(share)) == 0))
        share, rate = share[given], rate[given]
        if not given[0] or (np.diff(given.astype(int)) > 0).any() or np.isnan(rate).any():
            raise InputError(
                f"gen.csv, '{name}': the fuel curve has a blank. Give Output_pct_0 and HR_avg_0, "
                "then an HR_incr for each further Output_pct."
            )
        if not 0 < share[-1] <= 1 + _ROUNDED_SHARE or (np.diff(share) < 0).any():
            raise InputError(
                f"gen.csv, '{name}': Output_pct must be shares of 'PMax MW' that rise, up to 1."
            )
        power = share * p_max[name]
        fuel = np.cumsum(np.diff(power, prepend=0.0) * rate)
        distinct = np.diff(power, prepend=-1.0) > 0
        curves[name] = power[distinct], fuel[distinct]
        if max(share[0] - p_min[name] / p_max[name], 1 - share[-1]) > _ROUNDED_SHARE:
            short.append(name)
    folder.note(
        short,
        "The fuel curve of {} does not reach from 'PMin MW' to 'PMax MW', so its end segments "
        "are extended.",
    )
    return curves


def switching_costs(folder: Folder, units: Table, period: Period, down: pd.Series) -> pd.DataFrame:
    """Return the costs of starts and stops, given the minimum down times in snapshots."""
    price, fixed = units.number(_PRICE, least=-np.inf), units.number("Non Fuel Start Cost $", 0.0)
    stages: dict[str, dict[int, float]] = {name: {} for name in units.names}
    for state in ("Hot", "Warm", "Cold"):
        column = f"Start Heat {state} MMBTU"  # the format's own manual spells it so
        heat = units.number(column if column in units else f"Start Heat {state} MBTU", np.nan)
        hours = units.number(f"Start Time {state} Hr", np.nan)
        off = np.maximum(period.in_snapshots(hours.fillna(0)), down.clip(lower=1))
        untimed = []
        for name in units.names[heat.notna()]:
            if stages[name] and np.isnan(hours[name]):
                untimed.append(name)
            else:
                # Of the states that a unit has reached by the same time, the coldest holds.
                stages[name] = {at: cost for at, cost in stages[name].items() if at < off[name]}
                stages[name][int(off[name])] = float(price[name] * heat[name])
        folder.note(
            untimed, f"'Start Time {state} Hr' of {{}} is blank, so that start is left out."
        )
    folder.note(
        (name for name, stage in stages.items() if not stage and not fixed[name]),
        "{} has no 'Start Heat Hot MBTU', warm or cold, so its starts are free.",
    )
    first, steps, falling = [], [], []
    for name, stage in stages.items():
        given = list(stage.values()) or [0.0]
        costs = np.maximum.accumulate(given)
        falling += [name] if (costs > given).any() else []
        rises = zip(list(stage)[1:], np.diff(costs).tolist(), strict=True)
        pairs = [[at, rise] for at, rise in rises if rise > 0]
        first.append(costs[0] + fixed[name])
        steps.append(json.dumps(pairs) if pairs else "")
    folder.note(
        falling, "A colder start of {} takes less heat. It costs as much as the warmer one."
    )
    stop = units.number("Non Fuel Shutdown Cost $", 0.0)
    return pd.DataFrame(
        {"start_up_cost": first, "start_up_cost_steps": steps, "shut_down_cost": stop}, units.names
    )


def emission_rates(units: Table) -> pd.Series:
    """Return tonnes of CO2 per MWh of fuel."""
    return units.number("Emissions CO2 Lbs/MMBTU", 0.0) * TONNES_PER_POUND * MMBTU_PER_MWH
