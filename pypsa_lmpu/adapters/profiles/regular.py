"""Put rows on a regular time axis, settling duplicates and gaps."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.profiles.period import Period
from pypsa_lmpu.errors import InputError, warn

_HOUR = pd.Timedelta(hours=1)
# Beyond this, a straight line no longer resembles the day's shape.
_LONG_GAP = 3 * _HOUR
# A mistyped year must not fill the memory with gaps.
_MOST_INTERVALS = 20_000_000
_CLOCK_CHANGE = " If the clocks changed there, name the zone with tz=, as in tz='Europe/Paris'."


def usual_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    """Find the most common spacing of the distinct times; the shortest if several tie."""
    return index.unique().sort_values().to_series().diff().mode().iloc[0]


def spell(duration: pd.Timedelta) -> str:
    """Spell a duration for a message, in the largest unit that divides it."""
    seconds = duration.total_seconds()
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:g} s"


def regular_series(rows: pd.DataFrame, period: Period, gaps: str, duplicates: str) -> pd.Series:
    """Make a series with one value a step from rows indexed by time."""
    rows = _without_duplicates(rows.sort_index(kind="stable"), duplicates)
    step = usual_step(rows.index)
    _refuse_off_step(rows, step)
    first, last = rows.index[0], rows.index[-1]
    # The series spans what was asked for, so that a file that falls short shows as a gap.
    if period.start is not None:
        first -= (first - period.start) // step * step
    if period.end is not None:
        last += (period.end - last) // step * step
    count = (last - first) // step + 1
    if count > _MOST_INTERVALS:
        raise InputError(
            f"{rows['place'].iloc[-1]}: from {first} to {last} there are {count:,} intervals of "
            f"{spell(step)}. Check those dates, or narrow them with start= and end=."
        )
    series = rows["value"].reindex(pd.date_range(first, periods=count, freq=step, unit="ns"))
    if gaps == "keep" or series.notna().all():
        return series
    return _without_gaps(series, rows, step, gaps)


def _without_duplicates(rows: pd.DataFrame, duplicates: str) -> pd.DataFrame:
    repeats = rows.index.duplicated()
    if not repeats.any():
        return rows
    if duplicates == "raise":
        repeat = int(repeats.argmax())
        earlier, later = rows.iloc[repeat - 1], rows.iloc[repeat]
        raise InputError(
            f"{later['place']}: {later['stamp']!r} comes again, with {later['cell']!r}; "
            f"{earlier['place']} has {earlier['cell']!r}. Pass duplicates='first', 'last' or "
            f"'mean'.{_CLOCK_CHANGE if rows.index.tz is None else ''}"
        )
    return rows[~repeats].assign(value=rows["value"].groupby(level=0).agg(duplicates))


def _refuse_off_step(rows: pd.DataFrame, step: pd.Timedelta) -> None:
    phases = pd.Series((rows.index - rows.index[0]) % step)
    off_step = (phases != phases.mode().iloc[0]).to_numpy()
    if off_step.any():
        row = rows[off_step].iloc[0]
        raise InputError(
            f"{row['place']}: {row['stamp']!r} is off the step of {spell(step)} that most rows "
            "keep. Correct it, or take a stretch with one step by start= and end=."
        )


def _without_gaps(
    series: pd.Series, rows: pd.DataFrame, step: pd.Timedelta, gaps: str
) -> pd.Series:
    edges = np.flatnonzero(np.diff(series.isna().to_numpy(), prepend=False, append=False))
    runs = [series.index[begin:stop] for begin, stop in edges.reshape(-1, 2)]
    if gaps == "raise":
        others = f" It is the first of {len(runs)} gaps." if len(runs) > 1 else ""
        like_spring = series.index.tz is None and len(runs[0]) * step == _HOUR
        raise InputError(
            f"{_describe_gap(rows, runs[0], step)}{others} Take a stretch without gaps by start= "
            "and end=, or pass gaps='interpolate' to fill them or gaps='keep' to leave them NaN."
            f"{_CLOCK_CHANGE if like_spring else ''}"
        )
    for run in runs:
        if run[0] == series.index[0] or run[-1] == series.index[-1]:
            raise InputError(
                f"{_describe_gap(rows, run, step)} A gap at either end cannot be interpolated: "
                "leave it out by start= and end=, or pass gaps='keep'."
            )
    longest = max(runs, key=len)
    if len(longest) * step > _LONG_GAP:
        warn(
            f"{_describe_gap(rows, longest, step)} It is filled with a straight line, which has "
            f"none of a day's shape; {series.isna().sum():,} values are filled in all."
        )
    return series.interpolate()


def _describe_gap(rows: pd.DataFrame, gap: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    position = rows.index.searchsorted(gap[0])
    row = rows.iloc[min(position, len(rows) - 1)]
    if row.name == gap[0]:
        cause = f"the value at {row['stamp']!r} is {repr(row['cell']) if row['cell'] else 'blank'}"
    else:
        cause = f"rows are missing {'before' if row.name > gap[0] else 'after'} {row['stamp']!r}"
    return f"{row['place']}: {cause}, a gap of {spell(len(gap) * step)} from {gap[0]}."
