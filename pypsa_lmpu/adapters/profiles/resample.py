"""Change the time step of a regular series."""

from __future__ import annotations

import datetime as dt
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from pypsa_lmpu.adapters.profiles.regular import spell
from pypsa_lmpu.util.errors import InputError, warn

Frequency: TypeAlias = str | dt.timedelta | pd.offsets.BaseOffset


def read_freq(freq: Frequency) -> pd.Timedelta:
    """Read the `freq` option as a length of time."""
    problem = InputError(
        f"<<freq={freq!r}>> is not a fixed length of time, such as '15min' or '1h'."
    )
    try:
        step = pd.Timedelta(to_offset(freq).nanos)
    except (TypeError, ValueError) as error:
        raise problem from error
    if step < pd.Timedelta(seconds=1):
        raise problem
    return step


def resample(series: pd.Series, target: pd.Timedelta) -> pd.Series:
    """Bring a series to a step that is a multiple or a divisor of its own."""
    step = series.index[1] - series.index[0]
    if max(step, target) % min(step, target):
        raise InputError(
            f"<<freq=>> asks for {spell(target)}, which is neither a multiple nor a divisor of "
            f"the profile's step of {spell(step)}."
        )
    if target == step:
        return series
    return _coarser(series, step, target) if target > step else _finer(series, step, target)


def _coarser(series: pd.Series, step: pd.Timedelta, target: pd.Timedelta) -> pd.Series:
    """Average whole intervals, counted from local midnight."""
    size = target // step
    first = series.index[0].tz_localize(None)
    lead = -((first - first.normalize()) // step) % size
    count = (len(series) - lead) // size
    if count < 1:
        raise InputError(
            f"The profile does not cover one whole interval of <<freq={spell(target)}>>."
        )
    index = pd.date_range(series.index[lead], periods=count, freq=target, unit="ns")
    if target >= pd.Timedelta(days=1) and len({time.utcoffset() for time in series.index}) > 1:
        raise InputError(
            f"The clocks change within the profile, so steps of {spell(target)} would leave its "
            "days. Read it without <<freq=>> and use the series' own resample()."
        )
    if spare := len(series) - count * size:
        warn(
            f"{spare} of the values at the ends of the profile do not fill an interval of "
            f"{spell(target)} and are left out. It now runs from {index[0]} to {index[-1]}."
        )
    blocks = series.to_numpy()[lead : lead + count * size].reshape(count, size)
    return pd.Series(blocks.mean(axis=1), index=index)


def _finer(series: pd.Series, step: pd.Timedelta, target: pd.Timedelta) -> pd.Series:
    """Draw lines between the middles of intervals: repeating values would invent steep ramps."""
    size = step // target
    values = series.to_numpy()
    own = values[:, np.newaxis]
    distance = (np.arange(size) + 0.5) / size - 0.5
    padded = np.pad(own, ((1, 1), (0, 0)), constant_values=np.nan)
    neighbour = np.where(distance < 0, padded[:-2], padded[2:])
    # With no neighbour, at an end or beside a gap, the line stays level.
    finer = own + np.abs(distance) * np.nan_to_num(neighbour - own)
    index = pd.date_range(series.index[0], periods=finer.size, freq=target, unit="ns")
    return pd.Series(finer.ravel(), index=index)
