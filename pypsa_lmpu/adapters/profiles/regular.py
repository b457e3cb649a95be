"""Put rows on a regular time axis, settling duplicates and gaps."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.profiles.clock_changes import HOUR, zone_advice
from pypsa_lmpu.adapters.profiles.labels import labels_of, varying
from pypsa_lmpu.adapters.profiles.period import Period
from pypsa_lmpu.adapters.profiles.selection import where_example
from pypsa_lmpu.util.errors import InputError, listed, warn

# Beyond this, a straight line no longer resembles the day's shape.
_LONG_GAP = 3 * HOUR
# A mistyped year must not fill the memory with gaps.
_MOST_INTERVALS = 20_000_000
# Fewer evenly spaced values than this may be a series with gaps, not one with a longer step.
_EVEN_VALUES = 6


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
    if duplicates != "raise" and (advice := _several_series(rows)):
        warn(f"<<duplicates={duplicates!r}>> merges rows that may be no duplicates. {advice}")
    rows = without_duplicates(rows, duplicates)
    if gaps == "raise":
        rows = _without_spare_rows(rows)
    step = usual_step(rows.index)
    rows = _on_step(rows, step)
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
            f"{spell(step)}. Check those dates, or narrow them with <<start=>> and <<end=>>."
        )
    series = rows["value"].reindex(pd.date_range(first, periods=count, freq=step, unit="ns"))
    if gaps == "keep" or series.notna().all():
        return series
    return _without_gaps(series, rows, step, gaps)


def without_duplicates(rows: pd.DataFrame, duplicates: str) -> pd.DataFrame:
    """Sort the rows of one series, and leave one for each time."""
    rows = rows.sort_index(kind="stable")
    repeats = rows.index.duplicated()
    if not repeats.any():
        return rows
    if duplicates == "raise":
        repeat = int(repeats.argmax())
        earlier, later = rows.iloc[repeat - 1], rows.iloc[repeat]
        raise InputError(
            f"{later['place']}: {later['stamp']!r} comes again, with {later['cell']!r}; "
            f"{earlier['place']} has {earlier['cell']!r}. {_duplicate_advice(rows)}"
        )
    return rows[~repeats].assign(value=rows["value"].groupby(level=0).agg(duplicates))


def _duplicate_advice(rows: pd.DataFrame) -> str:
    """Offer `duplicates=` only where it cannot merge different hours or different series."""
    if advice := _several_series(rows):
        return advice
    repeated = rows.index[rows.index.duplicated()]
    that_day = repeated[repeated.normalize() == repeated[0].normalize()]
    unzoned = (
        rows.index.tz is None or that_day[0].utcoffset() == (that_day[0] + 24 * HOUR).utcoffset()
    )
    at_night = that_day[-1] - that_day[0] < HOUR and that_day[0].hour < 4
    if unzoned and at_night and (advice := zone_advice(that_day[0], HOUR)):
        return advice
    labels = labels_of(rows)
    choice = _where_advice(labels, varying(labels, rows.index))
    settle = "Pass <<duplicates='first'>>, 'last' or 'mean' if they are versions of one value."
    return f"{settle} {choice}".strip()


def _several_series(rows: pd.DataFrame) -> str:
    """Say what to do if most times have several values, as no stray duplicate would cause."""
    if (
        not rows.index.has_duplicates
        or (rows["value"].groupby(level=0).nunique() > 1).mean() <= 0.5
    ):
        return ""
    labels = labels_of(rows)
    if advice := _where_advice(labels, varying(labels, rows.index)):
        return advice
    if (rows.index == rows.index.normalize()).all():
        return (
            "Most days have several values and no time of day. Add a column of times, or head "
            "the one that numbers them 'Hour ending' or 'Period'."
        )
    return (
        "Most times have several values. Choose one series with <<where={heading: label}|--where "
        "HEADING=LABEL>>, or give the times in full."
    )


def _where_advice(labels: pd.DataFrame, names: list[str]) -> str:
    if not names:
        return ""
    name = min(names, key=lambda name: labels[name].nunique())
    kinds = labels[name].unique()
    return (
        f"The rows of one time differ under {name!r}, which has {listed(kinds, 20)}. Choose one, "
        f"as in {where_example(name, kinds[0])}."
    )


def _without_spare_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the blank rows of a series that has a longer step than its table, as RTE's has."""
    filled = np.flatnonzero(rows["value"].notna())
    if len(filled) < _EVEN_VALUES or len(filled) == len(rows) or any(rows["lacking"]):
        return rows
    stride = filled[1] - filled[0]
    is_even = np.array_equal(filled, np.arange(0, len(rows), stride))
    return rows.iloc[filled] if is_even and (rows["lead"] == pd.Timedelta(0)).all() else rows


def _on_step(rows: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """Refuse rows off the step, but for extra readings at odd seconds, as NYISO's files have."""
    phases = pd.Series((rows.index - rows.index[0]) % step)
    off_step = (phases != phases.mode().iloc[0]).to_numpy()
    if not off_step.any():
        return rows
    kept, extra = rows[~off_step], rows[off_step]
    row = extra.iloc[0]
    problem = (
        f"{row['place']}: {row['stamp']!r} is off the step of {spell(step)} that most rows keep"
    )
    nearest = (extra.index - kept.index[0]).round(step) + kept.index[0]
    if (extra.index.second != kept.index[0].second).mean() <= 0.5 or not nearest.isin(
        kept.index
    ).all():
        raise InputError(
            f"{problem}. Correct it, or take a stretch with one step by <<start=>> and <<end=>>."
        )
    warn(f"{problem}. Such extra readings are left out, {len(extra):,} in all.")
    return kept


def _without_gaps(
    series: pd.Series, rows: pd.DataFrame, step: pd.Timedelta, gaps: str
) -> pd.Series:
    edges = np.flatnonzero(np.diff(series.isna().to_numpy(), prepend=False, append=False))
    runs = [series.index[begin:stop] for begin, stop in edges.reshape(-1, 2)]
    if gaps == "raise":
        others = f" It is the first of {len(runs)} gaps." if len(runs) > 1 else ""
        like_spring = (
            series.index.tz is None and len(runs[0]) * step == HOUR and runs[0][0].hour < 4
        )
        advice = (like_spring and zone_advice(runs[0][0], -HOUR)) or (
            "Take a stretch without gaps by <<start=>> and <<end=>>, or pass "
            "<<gaps='interpolate'>> to fill them or <<gaps='keep'>> to leave them NaN."
        )
        raise InputError(f"{_describe_gap(rows, runs[0], step)}{others} {advice}")
    for run in runs:
        if run[0] == series.index[0] or run[-1] == series.index[-1]:
            raise InputError(
                f"{_describe_gap(rows, run, step)} A gap at either end cannot be interpolated: "
                "leave it out by <<start=>> and <<end=>>, or pass <<gaps='keep'>>."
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
    if row.name == gap[0] and row["lacking"]:
        cause = f"{row['lacking']!r} has no value at {row['stamp']!r}"
    elif row.name == gap[0]:
        cause = f"the value at {row['stamp']!r} is {repr(row['cell']) if row['cell'] else 'blank'}"
    else:
        cause = f"rows are missing {'before' if row.name > gap[0] else 'after'} {row['stamp']!r}"
    return f"{row['place']}: {cause}, a gap of {spell(len(gap) * step)} from {gap[0]}."
