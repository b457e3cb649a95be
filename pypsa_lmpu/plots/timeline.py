"""Choosing snapshots, and averaging them into as many steps as a plot can show."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.plots.chart import Axis
from pypsa_lmpu.plots.style import shortened
from pypsa_lmpu.util.errors import InputError

MOST_STEPS = 750  # a month of hours, or a week of quarter hours
MOST_TICKS = 6


def during(data: xr.Dataset, snapshots: Any) -> xr.Dataset:
    """Return the data at a label, a slice of labels or a list of consecutive ones."""
    if snapshots is None:
        return data
    index = data.indexes["snapshot"]
    try:
        rows = np.atleast_1d(pd.Series(np.arange(len(index)), index).loc[snapshots])
    except (KeyError, TypeError, ValueError, IndexError, pd.errors.IndexingError):
        rows = np.array([])
    if not len(rows) or (np.diff(rows) != 1).any():
        raise InputError(
            f"snapshots must be consecutive snapshots of the run, which goes from {index[0]} to "
            f"{index[-1]}. Give a label, a slice of labels or a part of the network's snapshots."
        )
    return data.isel(snapshot=slice(rows[0], rows[-1] + 1))


class Timeline:
    """The steps of a plot over time: snapshots, or where those are too many, hours or days."""

    def __init__(self, data: xr.Dataset) -> None:
        self.hours = data.hours.to_numpy()
        self._starts, span = _steps(data)
        self.averaged = len(self._starts) < len(self.hours)
        self.notes = [f"{span} means of {len(self.hours):,} intervals."] if self.averaged else []
        self.axis = _axis(data.indexes["snapshot"], self.hours, self._starts)

    def mean(self, values: Array, weights: Array | None = None) -> Array:
        """Average over each step by duration, times any other weights."""
        if not self.averaged:
            return values
        weights = self.hours if weights is None else self.hours * weights
        # A step with no weight at all gets the plain mean.
        weightless = np.add.reduceat(weights, self._starts) == 0
        weights = weights + np.repeat(weightless, np.diff(self._starts, append=len(weights)))
        total = np.add.reduceat(values * weights, self._starts)
        return total / np.add.reduceat(weights, self._starts)


def _steps(data: xr.Dataset) -> tuple[Array, str]:
    """Return each step's first snapshot, for the shortest span that gives few enough steps."""
    day = data.day.to_numpy()
    weeks = (day[-1] - day[0]) // (7 * MOST_STEPS) + 1
    spans = {
        "": np.arange(len(day)),
        "Hourly": 24 * day + data.hour_of_day.to_numpy().astype(int),
        "Daily": day,
        f"{7 * weeks}-day": (day - day[0]) // (7 * weeks),
    }
    starts = {span: np.flatnonzero(np.diff(key, prepend=key[0] - 1)) for span, key in spans.items()}
    return next((first, span) for span, first in starts.items() if len(first) <= MOST_STEPS)


def _axis(snapshots: pd.Index, hours: Array, starts: Array) -> Axis:
    count = len(snapshots)
    edges = np.append(starts, count)
    if isinstance(snapshots, pd.DatetimeIndex):
        label = f"Time, from {snapshots[0].day} {snapshots[0]:%B %Y}"
        if snapshots.tz is not None:  # one offset throughout, or a clock change would fold the axis
            label += f" (UTC{snapshots[0]:%z})"
            snapshots = snapshots.tz_convert(None) + snapshots[0].utcoffset()
        gaps = np.diff(snapshots.to_numpy()) / np.timedelta64(1, "h")
        as_weighted = np.allclose(gaps, hours[:-1])
        # Otherwise they are samples, such as typical days, and a step must not span their gaps.
        if as_weighted or np.allclose(gaps, gaps[0]):
            last = hours[-1] if as_weighted else gaps[0]
            end = snapshots[-1:] + pd.Timedelta(hours=last)
            return Axis(label, snapshots.append(end).to_numpy().astype("datetime64[ms]")[edges])
        snapshots = snapshots.strftime("%Y-%m-%d %H:%M")
    names = [str(snapshot) for snapshot in snapshots]
    rows = range(0, count, -(-count // MOST_TICKS))
    ticks = {row + 0.5: textwrap.fill(shortened(names[row], 22), 11) for row in rows}
    label = "Snapshot" if np.ptp(hours) == 0 else "Snapshot (equal widths, unequal weightings)"
    return Axis(label, edges.astype(float), ticks, names=[names[row] for row in starts])
