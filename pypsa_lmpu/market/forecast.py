"""Demand and availability as a window sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array, at, scaled
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.market import Market
from pypsa_lmpu.util.errors import InputError, listed

_VARIABLES = {"p_set": "load", "p_max_pu": "generator"}


class Expected(NamedTuple):
    """Values by (window, slot, item), or fewer axes that broadcast to these."""

    p_set: Array
    availability: Array


def expected_limits(fleet: Fleet, times: Array, availability: Array) -> tuple[Array, Array]:
    """Return the activities' lower and upper limits under an expected availability."""
    lower, upper = at(fleet.lower, times), at(fleet.upper, times)
    surprise = availability != at(fleet.availability, times)
    if surprise.any():
        expected = scaled(availability, at(fleet.capacity, times))
        upper = np.where(surprise & ~at(fleet.fixed, times), expected, upper)
        # Output that must be taken follows its forecast both ways.
        lower = np.where(fleet.must_take, upper, np.minimum(lower, upper))
    return lower, upper


class Forecast:
    """Perfect foresight, and the base of the forecasts that err."""

    def _issue(self, market: Market, issued: Array, times: Array) -> Expected:
        """Return what windows issued at `issued` see of `times` (window, slot)."""
        truth = Expected(at(market.loads.p_set, times), at(market.fleet.availability, times))
        lead = times - issued[:, None]
        ahead = (lead > 0)[..., None]
        expected = self._expect(market, issued, lead, truth)
        pairs = zip(expected, truth, strict=True)
        return Expected(*(t if e is t else np.where(ahead, e, t) for e, t in pairs))

    def _expect(self, market: Market, issued: Array, lead: Array, truth: Expected) -> Expected:
        """Return the expected values. Only those at a positive lead are used."""
        return truth


class TableForecast(Forecast):
    """The user's own forecasts, checked against the windows that will ask for them."""

    def __init__(self, table: xr.Dataset, market: Market, count: int, reach: int) -> None:
        unknown = set(table.data_vars) - set(_VARIABLES)
        if unknown or not table.data_vars:
            raise InputError(
                f"The forecast holds {listed(sorted(map(str, unknown))) or 'nothing'}. Give it "
                "p_set(snapshot, lead, load) and/or p_max_pu(snapshot, lead, generator) only."
            )
        leads = np.arange(1, min(reach + 1, len(market.clock)))
        needed = np.arange(count)[:, None] + leads < len(market.clock)
        wanted = {"snapshot": market.clock.snapshots[:count], "lead": pd.Index(leads)}
        self._tables = [
            _read(table[name], dim, item_names(market)[dim], wanted, needed)
            if name in table
            else None
            for name, dim in _VARIABLES.items()
        ]

    def _expect(self, market: Market, issued: Array, lead: Array, truth: Expected) -> Expected:
        expected = list(truth)
        for index, (table, dim) in enumerate(zip(self._tables, _VARIABLES.values(), strict=True)):
            if table is not None and lead.max() > 0:
                labels, values = table
                place = {name: item for item, name in enumerate(item_names(market)[dim])}
                items = [place[label] for label in labels]
                shape = (*lead.shape, truth[index].shape[-1])
                expected[index] = np.broadcast_to(truth[index], shape).copy()
                expected[index][..., items] = values[issued[:, None], (lead - 1).clip(0)]
        return Expected(*expected)


def item_names(market: Market) -> dict[str, Array]:
    """Return the loads' names, and each activity's if it is a generator."""
    fleet = market.fleet
    generators = np.where(fleet.component == "Generator", fleet.name, np.array(None))
    return {"load": market.loads.name, "generator": generators}


def check_table(table: xr.DataArray, what: str, dims: tuple[str, ...], names: Array) -> list[int]:
    """Check a forecast's form, and return the places of its items, the last of `dims`."""
    if set(table.dims) != set(dims) or not set(dims) <= set(table.indexes):
        raise InputError(f"{what} has dimensions {table.dims}. It needs {dims}, each with labels.")
    if table.dtype.kind not in "fiu":
        raise InputError(f"{what} must hold numbers, not {table.dtype}.")
    for name in dims:
        labels = table.indexes[name]
        if labels.has_duplicates:
            raise InputError(f"{what} repeats the {name} {listed(labels[labels.duplicated()])}.")
    place, labels = {name: item for item, name in enumerate(names)}, table.indexes[dims[-1]]
    if strangers := [label for label in labels if str(label) not in place]:
        raise InputError(
            f"{what} names {listed(strangers)}, but the network has no such active {dims[-1]}. "
            "Use the network's own names."
        )
    return [place[str(label)] for label in labels]


def _read(
    table: xr.DataArray, dim: str, names: Array, wanted: dict[str, pd.Index], needed: Array
) -> tuple[list[str], Array]:
    """Return the items that a forecast covers and its values (window, lead, item)."""
    what, dims = f"The forecast's {table.name}", ("snapshot", "lead", dim)
    check_table(table, what, dims, names)
    lead = table.indexes["lead"]
    if lead.dtype.kind not in "iu" or (lead < 1).any():
        raise InputError(f"{what} must count lead in snapshots from 1, not {listed(lead)}.")
    if len(missing := wanted["lead"].difference(lead)):
        raise InputError(
            f"{what} has too few leads: it lacks lead {listed(missing)}. "
            "Give leads 1 to window - 1, one more for a ramping product, and three hours of them "
            "for fast starts."
        )
    issued = wanted["snapshot"][needed.any(axis=1)]
    if len(missing := issued[~issued.isin(table.indexes["snapshot"])]):
        raise InputError(
            f"{what} was not issued at snapshot {listed(missing)}. "
            "Label it with the network's snapshots."
        )
    values = table.transpose(*dims).reindex({k: v.rename(k) for k, v in wanted.items()}).to_numpy()
    if len(gaps := np.argwhere(needed[..., None] & ~np.isfinite(values))):
        window, step, item = gaps[0]
        raise InputError(
            f"{what} has no finite value for {dim} '{table.indexes[dim][item]}' at snapshot "
            f"{wanted['snapshot'][window]}, lead {step + 1}. Fill it in, or leave that {dim} out."
        )
    return [str(label) for label in table.indexes[dim]], values
