"""The region of each bus: a column that a result keeps of the network's buses, or a Series."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pypsa_lmpu.util.errors import InputError, listed

KEY, NO_REGION = "bus_columns", "(none)"
USUAL = ("country", "zone", "area", "region")


def written_columns(buses: pd.DataFrame, pypsas_own: pd.Index) -> dict[str, str]:
    """Return the attribute that keeps the buses' text columns, and the user's whole numbers."""
    kept = {}
    for name, values in buses.items():
        given = values.dropna()
        if not pd.api.types.is_numeric_dtype(values):
            labels = given.map(str)
        elif name not in pypsas_own and (given.astype(float) % 1 == 0).all():
            labels = given if pd.api.types.is_bool_dtype(given) else given.astype(int)
        else:
            continue
        kept[str(name)] = labels.astype(object).reindex(buses.index, fill_value="").tolist()
    return {KEY: json.dumps({name: labels for name, labels in kept.items() if set(labels) != {""}})}


def usual_column(data: xr.Dataset) -> str | None:
    """Return a column with a name such as `country` that divides the buses, if there is one."""
    columns = json.loads(data.attrs.get(KEY, "{}"))
    found = (name for usual in USUAL for name in columns if name.lower() == usual)
    return next((name for name in found if len(set(columns[name])) > 1), None)


def regions_of(data: xr.Dataset, by: Any) -> pd.Series:
    """Return the region of each bus, named after what `by` is."""
    buses = data.indexes["bus"]
    if isinstance(by, pd.Series | Mapping):
        given = pd.Series(by).rename(index=str)
        if len(twice := given.index[given.index.duplicated()]):
            raise InputError(f"<<by>> gives the bus {listed(twice)} twice. Give it one region.")
        if len(missing := buses[data.bus_market != ""].difference(given.index)):
            raise InputError(
                f"<<by>> gives no region for the bus {listed(missing)}. Index it by the names of "
                "the buses, with NaN for any that is in no region."
            )
        name = "region" if given.name in (None, "rule") else given.name
        regions = given.astype(object).reindex(buses).rename(name)
    elif isinstance(by, str):
        regions = pd.Series(
            buses if by == "bus" else column(data.attrs, by), buses, object, name=by
        )
    else:
        raise InputError(f"<<by>> must be a name or a Series from bus to region, not {by!r}.")
    return regions.mask(regions.isna() | (regions == ""), NO_REGION)


def column(attributes: Mapping[Any, str], name: str) -> list[Any]:
    """Return one of the columns that a result's attributes keep."""
    if KEY not in attributes:
        raise InputError(
            f"This result was saved without the columns of its buses, so it lacks {name!r}. "
            "<<Pass a Series from bus to region, such as by=n.buses.country|Run it again, or pass "
            "a Series from bus to region to Python's r.summary(by=)>>."
        )
    if name not in (columns := json.loads(attributes[KEY])):
        choices = listed(dict.fromkeys(["unit", "carrier", "bus", *columns]), 12)
        raise InputError(
            f"<<by>> must be one of {choices}, not {name!r}. No bus has a value in such a column."
            "<< You can also pass a Series from bus to region.|>>"
        )
    return columns[name]
