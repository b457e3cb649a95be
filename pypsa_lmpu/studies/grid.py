"""A sweep's grid of parameters, and the dataset laid out on it."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.util.errors import InputError, listed

RESERVED = ("notes", "failure")
_LABELS = (str, Real, np.bool_, datetime.date, datetime.timedelta, np.datetime64, type(None))
_RUN = "_run"


class Grid:
    """Every combination of the parameters' values, the last parameter changing fastest."""

    def __init__(self, grid: Mapping[str, Any]) -> None:
        if not isinstance(grid, Mapping) or not grid or not all(isinstance(k, str) for k in grid):
            raise InputError("grid must map names to values, as in {'ramp': [0.06, 0.1]}.")
        axes = {name: _axis(name, values) for name, values in grid.items()}
        self.names = list(axes)
        self._axes = list(axes.values())
        self._points = list(itertools.product(*(axis.items() for axis in self._axes)))

    def __len__(self) -> int:
        return len(self._points)

    def parameters(self, run: int) -> dict[str, Any]:
        """Return the arguments of `build` for a run."""
        return dict(zip(self.names, (value for _, value in self._points[run]), strict=True))

    def describe(self, run: int) -> str:
        """Name a run for a message."""
        labels = zip(self.names, self._points[run], strict=True)
        return ", ".join(f"{name}={label}" for name, (label, _) in labels)

    def fit(self, measured: Any) -> xr.Dataset:
        """Return what `measure` gave as a dataset that the grid's dimensions can be added to."""
        data = _as_dataset(measured)
        own = [*self.names, *RESERVED]
        if clash := [name for name in own if name in data.dims or name in data.data_vars]:
            raise InputError(
                f"The sweep and its measure both use the name {listed(clash)}. Rename one of them."
            )
        # A copy, since a view would hold the whole result in memory.
        return data.drop_vars(own, errors="ignore").copy(deep=True)

    def assemble(self, measured: Mapping[int, xr.Dataset], **texts: Sequence[str]) -> xr.Dataset:
        """Lay out the runs' measures, with NaN for those that have none, and a text for each."""
        runs = sorted(measured)
        data = xr.concat(
            _with_common_coordinates([measured[run] for run in runs]),
            pd.Index(runs, name=_RUN),
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
            combine_attrs="drop_conflicts",
        ).reindex({_RUN: range(len(self))})
        data = data.assign_coords({k: (_RUN, np.array(v, dtype=object)) for k, v in texts.items()})
        layout = np.arange(len(self)).reshape([len(axis) for axis in self._axes])
        data = data.drop_vars(_RUN).isel({_RUN: xr.Variable(self.names, layout)})
        labels = (pd.Index(list(axis), object if None in axis else None) for axis in self._axes)
        return data.assign_coords(dict(zip(self.names, labels, strict=True)))


def _axis(name: str, values: Any) -> dict[Any, Any]:
    """Return a parameter's values by label."""
    if name in RESERVED:
        raise InputError(f"A sweep's dataset has its own '{name}'. Rename that parameter.")
    if not pd.api.types.is_list_like(values, allow_sets=False):
        raise InputError(f"grid['{name}'] must be a list of values, such as [{values!r}].")
    labels = list(values)
    if not labels:
        raise InputError(f"grid['{name}'] is empty. Give it a value.")
    if not all(isinstance(label, _LABELS) for label in labels):
        raise InputError(
            f"The values of grid['{name}'] label a dimension, so they must be numbers, text, times "
            "or None. Give anything else a label, as in {'perfect': None, 'noisy': Gaussian()}."
        )
    if len(set(labels)) < len(labels):
        raise InputError(f"grid['{name}'] repeats a value. Give each once.")
    return dict(values) if isinstance(values, Mapping) else {label: label for label in labels}


def _as_dataset(measured: Any) -> xr.Dataset:
    match measured:
        case xr.Dataset():
            return measured
        case pd.DataFrame():
            return measured.to_xarray()
        case xr.DataArray() | pd.Series():
            return _as_dataset({measured.name or "value": measured})
        case Real() | np.bool_():
            return xr.Dataset({"value": measured})
        case Mapping() if measured:
            return xr.Dataset({name: _as_array(part) for name, part in measured.items()})
    raise InputError(
        "measure must return a number, a pandas or xarray object, or a dict of these, not "
        f"{type(measured).__name__}."
    )


def _as_array(part: Any) -> Any:
    if isinstance(part, pd.Series):
        return part.to_xarray()
    if isinstance(part, pd.DataFrame):
        return xr.DataArray(part)
    if isinstance(part, xr.DataArray | Real | np.bool_ | str):
        return part
    raise InputError(
        "A dict from measure holds numbers, Series, DataFrames and DataArrays, not "
        f"{type(part).__name__}."
    )


def _with_common_coordinates(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Drop the side coordinates that only some runs have, which xarray cannot join."""
    common = set.intersection(*(set(part.coords) for part in parts))
    return [part.drop_vars(set(part.coords) - common - set(part.dims)) for part in parts]
