"""Quantities that several plots and the report read off a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.plots.style import counted
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.drivers import adder_is_noise
from pypsa_lmpu.settlement.demand import bought_in_real_time
from pypsa_lmpu.util.errors import InputError, listed

FLOOR, CAP = "(adder_floor)", "(adder_cap)"
RELIEF_MW = 1e-6


def find(data: xr.Dataset, dim: str, name: Any) -> str:
    """Return `name` if the result has such a rule, bus or market."""
    if str(name) not in data.indexes[dim]:
        raise InputError(
            f"The result has no {dim} {str(name)!r}. Choose from {listed(data.indexes[dim], 9)}."
        )
    return str(name)


def electric(data: xr.Dataset) -> Array:
    """Return which buses belong to a market."""
    return data.bus_market.to_numpy() != ""


def electric_units(data: xr.Dataset) -> Array:
    """Return which units are at a bus of a market."""
    return electric(data)[data.indexes["bus"].get_indexer(data.unit_bus.to_numpy())]


def bus_weights(data: xr.Dataset, bus: Any) -> tuple[Array, str]:
    """Return the weights (snapshot, bus) of a mean over buses, and words for that mean."""
    names = data.indexes["bus"]
    if bus is not None:
        weights = np.tile(names == find(data, "bus", bus), (data.sizes["snapshot"], 1))
        return weights.astype(float), f"At bus {bus}."
    weights = data.demand.to_numpy().clip(min=0) * electric(data)
    loaded = names[weights.any(axis=0)]
    if len(loaded) == 1:
        return bus_weights(data, loaded[0])[0], f"At bus {loaded[0]}, the only one with demand."
    if not len(loaded):
        words = f"Mean of {counted(electric(data).sum(), 'electric bus', 'electric buses')}."
        return weights + electric(data), words
    markets = len(set(data.bus_market.to_numpy()[weights.any(axis=0)]))
    where = f" in {markets:,} markets" if markets > 1 else ""
    return weights, f"Demand-weighted mean of {len(loaded):,} buses{where}."


def ordinary_price(data: xr.Dataset) -> float:
    """Return a size of price that is no spike in this system: thrice the typical LMP."""
    size = np.abs(data.lmp.to_numpy()[:, electric(data)]).mean(axis=1)
    # Hours of free wind and sun say nothing of the scale.
    return 3 * float(np.median(size[size >= min(1.0, size.max())]))


def served_by_market(data: xr.Dataset) -> pd.DataFrame:
    """Return the MWh of demand served, by snapshot and market."""
    served = (data.demand - data.shortage).to_numpy() * data.hours.to_numpy()[:, None]
    return _by_market(data, served)


def adder_payment(data: xr.Dataset) -> pd.DataFrame:
    """Return what the adder costs demand by snapshot and market. The schedule does not pay it."""
    return _by_market(data, bought_in_real_time(data)) * data.adder.to_numpy()


def _by_market(data: xr.Dataset, by_bus: Array) -> pd.DataFrame:
    totals = pd.DataFrame(by_bus.T).groupby(data.bus_market.to_numpy()).sum().T
    return totals[data.indexes["market"]]


def settles_twice(data: xr.Dataset) -> bool:
    """Return whether a schedule was sold day-ahead, so that only deviations pay these prices."""
    return "make_whole_real_time" in data


def with_schedule(run: SettledRun) -> xr.Dataset:
    """Return the data with any day-ahead schedule, also one that was not settled."""
    if run.day_ahead is None or settles_twice(run.data):
        return run.data
    ahead = run.day_ahead.data.isel(snapshot=day_ahead_steps(run))
    values = {
        "day_ahead_dispatch": ahead.dispatch,
        "day_ahead_demand": ahead.demand - ahead.shortage,
        "day_ahead_price": ahead.lmp,
    }
    return run.data.assign({name: (v.dims, v.to_numpy()) for name, v in values.items()})


def day_ahead_steps(run: SettledRun) -> Array:
    """Return the step of the day-ahead market in which each snapshot lies."""
    assert run.day_ahead is not None
    return run.day_ahead._cleared.market.clock.step_of(run._cleared.market.clock)


def titled(run: SettledRun, subject: str) -> str:
    """Return a title that names the market, where the run has two."""
    if name := method_of(run.data).market_name:
        return f"{name} {subject}"
    return subject.capitalize() if run.day_ahead is None else f"Real-time {subject}"


def noise_mw(run: SettledRun) -> float:
    """Return the power below which a layer is not worth drawing."""
    output = np.abs(run.data.dispatch.to_numpy()[:, electric_units(run.data)])
    return max(run.options["tolerance"], 1e-6 * output.sum(axis=1).max())


def scarcity_note(data: xr.Dataset) -> list[str]:
    """Say that a statistic includes penalty prices, which can outweigh all the rest."""
    count = int(data.scarcity.any("market").sum())
    return [f"Includes {counted(count, 'interval')} of scarcity."] if count else []


def setters(data: xr.Dataset, options: Mapping[str, Any]) -> Array:
    """Return who sets the adder by (snapshot, market), or an empty name where it is zero."""
    adder = data.adder.to_numpy()
    names = data.adder_setter.to_numpy().astype(object)
    for option, name in (("adder_floor", FLOOR), ("adder_cap", CAP)):
        if options.get(option) is not None:
            names[adder == options[option]] = name
    names[adder_is_noise(data)] = ""
    return names


def unit_kinds(data: xr.Dataset) -> pd.Series:
    """Return each unit's carrier, or its component where it has none."""
    carrier = data.carrier.to_numpy()
    return pd.Series(np.where(carrier == "", data.component, carrier), data.indexes["unit"])
