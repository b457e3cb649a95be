"""The result file: netCDF with the dataset at its root and the market in the group `basis`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.method import ROLLING
from pypsa_lmpu.market.schema import VARIABLES
from pypsa_lmpu.result.dataset import ClearedMarket
from pypsa_lmpu.result.layout import BASIS
from pypsa_lmpu.result.migrations import MIGRATIONS
from pypsa_lmpu.util.errors import InputError
from pypsa_lmpu.util.files import atomic

FORMAT = 3
FORMAT_KEY = "pypsa_lmpu_format"
# The groups of the dataset and the market: real time's, then the day-ahead market's.
GROUPS = ((None, "basis"), ("day_ahead", "day_ahead_basis"))
Saved = tuple[xr.Dataset, ClearedMarket]


def save(results: Sequence[Saved], path: str | PathLike[str]) -> None:
    """Write a result and any day-ahead one, whole or not at all."""
    with atomic(path) as scratch:
        for (data, cleared), groups in zip(results, GROUPS, strict=False):
            labels, described = _encode_snapshots(data.indexes["snapshot"])
            data = data.assign_attrs({FORMAT_KEY: FORMAT, "snapshots": json.dumps(described)})
            datasets = data.assign_coords(snapshot=labels), _as_group(cleared)
            for group, dataset in zip(groups, datasets, strict=True):
                dataset, encoding = _for_netcdf(dataset)
                mode: Any = "a" if group else "w"
                dataset.to_netcdf(scratch, mode, group=group, engine="netcdf4", encoding=encoding)


def load(path: str | PathLike[str]) -> list[Saved]:
    """Read a result of this or any earlier format, and any day-ahead one after it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file '{path}'.")
    results = [_load(path, *GROUPS[0])]
    about = results[0][0].attrs
    if about.get("method") == ROLLING.name and json.loads(about["options"]).get("day_ahead"):
        results.append(_load(path, *GROUPS[1]))
    return results


def _load(path: Path, group: str | None, market_group: str) -> Saved:
    data = _read_group(path, group)
    version = data.attrs.pop(FORMAT_KEY, None)
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"'{path}' is not a pypsa-lmpu result. Open a file that to_netcdf wrote.")
    if version > FORMAT:
        raise InputError(
            f"'{path}' has format {version}, newer than the {FORMAT} that this version reads. "
            "Upgrade pypsa-lmpu."
        )
    flat = _read_group(path, market_group)
    try:
        for step in range(version, FORMAT):
            data, flat = MIGRATIONS[step](data, flat)
        data[list(VARIABLES)]
        snapshots = _decode_snapshots(
            data.indexes["snapshot"], json.loads(data.attrs.pop("snapshots"))
        )
        return data.assign_coords(snapshot=snapshots), BASIS.rebuild(flat.variables, snapshots)
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"'{path}' is damaged: it lacks {error}. Save the result again."
        ) from error


def _read_group(path: Path, group: str | None) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path, group=group, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"'{path}' cannot be read as a result: it is truncated, damaged or not netCDF."
        ) from error
    texts = {k: v.astype(object) for k, v in dataset.variables.items() if v.dtype.kind in "UT"}
    return dataset.assign(texts).drop_encoding()


def _for_netcdf(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[Any, dict[str, Any]]]:
    empty_texts = {
        k: v.astype(str) for k, v in dataset.variables.items() if v.dtype == object and not v.size
    }
    large = [k for k, v in dataset.variables.items() if v.dtype.kind in "fib" and v.size > 1000]
    return dataset.assign(empty_texts), {name: {"zlib": True, "complevel": 1} for name in large}


def _as_group(basis: ClearedMarket) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ([f"axis{i}_{size}" for i, size in enumerate(array.shape)], array)
            for name, array in BASIS.flatten(basis)
        }
    )


def _encode_snapshots(snapshots: pd.Index) -> tuple[Any, dict[str, Any]]:
    """Return labels that netCDF can hold, and what it takes to restore them."""
    if isinstance(snapshots, pd.DatetimeIndex):
        zone = None if snapshots.tz is None else str(snapshots.tz)
        return snapshots.tz_convert(None) if zone else snapshots, {
            "unit": snapshots.unit,
            "tz": zone,
        }
    if isinstance(snapshots, pd.PeriodIndex):
        return snapshots.to_timestamp(), {"period": snapshots.freqstr}
    if snapshots.dtype.kind in "iuf":
        return snapshots.to_numpy(), {}
    if snapshots.inferred_type != "string":
        raise InputError(
            f"Snapshots of type {snapshots.inferred_type} cannot be saved. "
            "Use times, numbers or text."
        )
    return snapshots.to_numpy(object), {}


def _decode_snapshots(labels: Any, described: dict[str, Any]) -> pd.Index:
    if "unit" in described:
        labels = labels.as_unit(described["unit"])
        return labels.tz_localize("UTC").tz_convert(described["tz"]) if described["tz"] else labels
    return labels.to_period(described["period"]) if "period" in described else labels
