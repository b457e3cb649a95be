"""Quantities that several plots and the report read off a result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.errors import InputError, listed
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.plots.style import counted
from pypsa_lmpu.result.tables import NEGLIGIBLE_PRICE

FLOOR = "(adder_floor)"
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
    by_market = pd.DataFrame(served.T).groupby(data.bus_market.to_numpy()).sum().T
    return by_market[data.indexes["market"]]


def relieved(data: xr.Dataset) -> Array:
    """Return which intervals had shortage or surplus."""
    return ((data.shortage > RELIEF_MW) | (data.surplus > RELIEF_MW)).any("bus").to_numpy()


def relief_note(data: xr.Dataset) -> list[str]:
    """Say that a statistic includes relief, whose prices can outweigh all the rest."""
    count = relieved(data).sum()
    return [f"Includes {counted(count, 'interval')} with shortage or surplus."] if count else []


def setters(data: xr.Dataset, floor: float | None) -> Array:
    """Return who sets the adder by (snapshot, market), or an empty name where it is zero."""
    adder = data.adder.to_numpy()
    names = data.adder_setter.to_numpy().astype(object)
    if floor is not None:
        names[adder == floor] = FLOOR
    names[np.abs(adder) <= NEGLIGIBLE_PRICE] = ""
    return names


def unit_kinds(data: xr.Dataset) -> pd.Series:
    """Return each unit's carrier, or its component where it has none."""
    carrier = data.carrier.to_numpy()
    return pd.Series(np.where(carrier == "", data.component, carrier), data.indexes["unit"])
