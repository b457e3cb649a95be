"""Totals and statistics of a settlement."""

from __future__ import annotations

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.errors import InputError, listed
from pypsa_lmpu.market.arrays import Array, total_by
from pypsa_lmpu.pricing import Clearing, Prices
from pypsa_lmpu.settlement.accounts import Accounts

KINDS = {
    "generator": ["Generator"],
    "storage": ["StorageUnit", "Store"],
    "converter": ["Link", "Process"],
}
NETTING = ("interval", "day", "run")


def chosen_hours(data: xr.Dataset, hours: Any) -> Array:
    """Return which snapshots start within a span of the local day."""
    hour = data.hour_of_day.to_numpy()
    if hours is None:
        return np.ones(len(hour), bool)
    if isinstance(hours, range) and hours.step == 1:
        hours = hours.start, hours.stop
    if not isinstance(hours, tuple) or len(hours) != 2:
        raise InputError(
            f"hours must be a span such as (6, 11) or ('14:30', '22:30'), not {hours!r}."
        )
    start, end = (_hour_of_day(each) for each in hours)
    chosen = (hour >= start) & (hour < end) if start <= end else (hour >= start) | (hour < end)
    if not chosen.any():
        raise InputError(f"No snapshot starts within hours={hours!r}. Widen the span.")
    return chosen


def _hour_of_day(given: Any) -> float:
    if isinstance(given, str) and (clock := re.fullmatch(r"(\d\d?):([0-5]\d)", given)):
        given = int(clock[1]) + int(clock[2]) / 60
    if not isinstance(given, Real) or not 0 <= float(given) <= 24:
        raise InputError(
            f"An hour of the day lies between 0 and 24, or reads 'HH:MM': not {given!r}."
        )
    return round(float(given), 6)


def unit_totals(
    clearing: Clearing, data: xr.Dataset, prices: dict[str, Prices], chosen: Array, netting: str
) -> pd.DataFrame:
    """Return each unit's energy and money under each rule."""
    if netting not in NETTING:
        raise InputError(f"make_whole is netted over one of {listed(NETTING)}, not {netting!r}.")
    accounts, day = Accounts(clearing), data.day.to_numpy()
    span = np.where(chosen, day if netting == "day" else 0, -1)
    buying = clearing.flexible & (clearing.output < -clearing.tolerance)
    tables = {}
    for rule, price in prices.items():
        margin, settled = accounts.settle(price).margin, data.sel(rule=rule)
        make_whole = chosen @ settled.make_whole.to_numpy()
        if netting != "interval":
            netted = total_by(np.where(clearing.supplying, margin, 0.0).T, span, day.max() + 1)
            make_whole = (-netted).clip(0).sum(axis=1)
        revenue, cost = (
            chosen @ settled.revenue.to_numpy(),
            chosen @ data.production_cost.to_numpy(),
        )
        columns = {
            "energy": (chosen * data.hours.to_numpy()) @ data.dispatch.to_numpy(),
            "revenue": revenue,
            "production_cost": cost,
            "make_whole": make_whole,
            "net_revenue": revenue + make_whole - cost,
            "buyer_shortfall": chosen @ np.where(buying & (margin < 0), -margin, 0.0),
        }
        tables[rule] = pd.DataFrame(columns, data.indexes["unit"])
    return pd.concat(tables, names=["rule"])


def rule_totals(
    clearing: Clearing, data: xr.Dataset, units: pd.DataFrame, chosen: Array
) -> pd.DataFrame:
    """Return a row of totals for each rule."""
    market, rules = clearing.market, data.indexes["rule"]
    hours = chosen * data.hours.to_numpy()
    shortage, surplus = data.shortage.to_numpy(), data.surplus.to_numpy()
    served = (data.demand.to_numpy() - shortage) * hours[:, None]
    demand_payment = np.einsum("rtb,tb->r", data.price.to_numpy(), served)

    def total(column: str, kind: str | None = None) -> Array:
        counted = np.isin(data.component, KINDS[kind]) if kind else True
        return (units[column].to_numpy().reshape(len(rules), -1) * counted).sum(axis=1)

    dumped = total_by(surplus, market.buses.market, len(market.buses.market_names))
    on_losses = hours @ (data.adder.to_numpy() * (data.losses.to_numpy() + dumped)).sum(axis=1)
    relief = market.shortage_price * shortage.sum(axis=1) + market.surplus_price * surplus.sum(
        axis=1
    )
    columns = {
        "demand_payment": demand_payment,
        "generator_revenue": total("revenue", "generator"),
        "production_cost": total("production_cost") + chosen @ data.link_cost.to_numpy(),
        "make_whole": total("make_whole"),
        "generator_net_revenue": total("net_revenue", "generator"),
        "merchandising_surplus": demand_payment - total("revenue"),
        "adjusted_surplus": demand_payment - total("revenue") - total("make_whole"),
        "storage_revenue": total("revenue", "storage"),
        "storage_net_revenue": total("net_revenue", "storage"),
        "converter_revenue": total("revenue", "converter"),
        "converter_net_revenue": total("net_revenue", "converter"),
        "buyer_shortfall": total("buyer_shortfall"),
        "adder_on_losses": np.where(rules == "lmpu", on_losses, 0.0),
        "relief_cost": hours @ relief,
        **{name: chosen @ part for name, part in Accounts(clearing).cost_parts().items()},
    }
    return pd.DataFrame(columns, rules) + 0.0


def volatility(data: xr.Dataset) -> xr.DataArray:
    """Return the standard deviation, across days, of each hour's mean price."""
    day, hour = data.day.to_numpy(), data.hour_of_day.to_numpy().astype(int)
    cells, cell = np.unique(day * 24 + hour, return_inverse=True)
    hours, days = np.unique(cells % 24, return_counts=True)
    if days.max() < 2:
        raise InputError("Volatility compares days, and this run has only one. Run two or more.")
    weight = data.hours.to_numpy()
    price = data.price.to_numpy().transpose(0, 2, 1)
    mean = total_by(price * weight, cell, len(cells)) / np.bincount(cell, weight)
    deviation = [
        mean[..., cells % 24 == h].std(axis=-1, ddof=1) if count > 1 else mean[..., 0] * np.nan
        for h, count in zip(hours, days, strict=True)
    ]
    coords = {"rule": data.rule, "hour": hours, "bus": data.bus}
    attrs = {"units": data.price.units, "long_name": "Price volatility across days"}
    return xr.DataArray(np.stack(deviation, axis=1), coords, tuple(coords), "volatility", attrs)


def distortion(data: xr.Dataset, between: tuple[str, str] | None) -> xr.DataArray:
    """Return, by hour of the day, the RMSE of each rule's price spreads against the LMP's."""
    shift, market = (data.price - data.lmp).to_numpy(), data.bus_market.to_numpy()
    if between is None:
        groups = [np.flatnonzero(market == name) for name in data.indexes["market"]]
    else:
        groups = [data.indexes["bus"].get_indexer(list(between))]
        if len(groups[0]) != 2 or (groups[0] < 0).any():
            raise InputError(f"between must be two of the buses {listed(data.indexes['bus'])}.")
    # Over all pairs of n buses, the squared differences sum to n**2 times the variance.
    pairs = sum(len(buses) * (len(buses) - 1) / 2 for buses in groups)
    squared = sum(len(buses) ** 2 * shift[..., buses].var(axis=-1) for buses in groups) / max(
        pairs, 1
    )
    hours, hour = np.unique(data.hour_of_day.to_numpy().astype(int), return_inverse=True)
    weight = data.hours.to_numpy()
    error = np.sqrt(total_by(squared * weight, hour, len(hours)) / np.bincount(hour, weight))
    coords = {"rule": data.rule, "hour": hours}
    attrs = {"units": data.price.units, "long_name": "Congestion-charge distortion"}
    return xr.DataArray(error, coords, tuple(coords), "distortion", attrs)
