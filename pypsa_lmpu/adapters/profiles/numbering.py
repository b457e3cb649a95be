"""Read hours and settlement periods that are numbered within each day."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.profiles.clock_changes import (
    DAY,
    HOUR,
    Zone,
    day_length,
    day_start,
    zone_advice,
)
from pypsa_lmpu.adapters.profiles.ends import marks_ends, marks_starts
from pypsa_lmpu.adapters.profiles.regular import spell
from pypsa_lmpu.adapters.profiles.spellings import squashed, words
from pypsa_lmpu.adapters.profiles.table import Column, Table

_HOUR_HEADING = re.compile(
    r"(?!half|quarter)(\w+ )?(hour|hr|he|hourending|hora|ora|heure|stunde)"
    r"( (of day|end|ending|start|beginning|local|utc|gmt|number|he|[ecmp][sp]t|\d+))*"
)
_PERIOD_HEADING = re.compile(
    r"(settlement|sett|trading|trade|delivery|dispatch|time|market)?"
    r"(period[eo]?|interval|halfhour|quarterhour|slot|step|sp|tp|hh|isp|ptu|mtu)"
    r"(id|no|nr|num|number|index|ofday)?"
)
_HALF_HOUR_HEADING = re.compile(r"settlementperiod|halfhour")
# A letter or a star marks the hour that the autumn repeats; the order of the rows places it.
_HOUR = re.compile(r"(?:HE ?)?([012]?\d)(?:[.,]0+)?(?: ?(?:[XAB*]|DST))?", re.IGNORECASE)
_COUNT = re.compile(r"(\d{1,4})(?:[.,]0+)?")
_PER_HOUR = (1, 2, 4, 6, 12, 60)
_MINUTE = pd.Timedelta(minutes=1)


class Numbering(NamedTuple):
    """The columns that number intervals, and each row's count of steps since midnight."""

    columns: list[Column]
    positions: np.ndarray
    step: pd.Timedelta
    counts_elapsed: bool


def holds_hours(column: Column) -> bool:
    """Tell whether a column numbers the hours of the day."""
    if not _HOUR_HEADING.fullmatch(" ".join(words(column.heading))) or not any(column.cells):
        return False
    return all(_HOUR.fullmatch(cell) for cell in set(column.cells) if cell)


def numbers_periods(column: Column) -> bool:
    """Tell whether a column is headed as the number of a period."""
    return _PERIOD_HEADING.fullmatch(squashed(column.heading)) is not None


def find_numbering(table: Table, columns: list[Column], dates: Column) -> Numbering | None:
    """Find the hours, the periods or the parts of hours that go with a column of dates."""
    hours = next(filter(holds_hours, columns), None)
    if hours is None:
        periods = _dividing(columns, _PERIOD_HEADING, dates.cells)
        return periods and _numbered_periods(table, periods, dates)
    positions = _hour_positions(table, hours)
    each_hour = [f"{date} {hour}" for date, hour in zip(dates.cells, hours.cells, strict=True)]
    if minutes := _dividing(columns, re.compile("min|minutes?"), each_hour):
        return _with_minutes(table, hours, minutes, positions)
    if parts := _dividing(columns, _PERIOD_HEADING, each_hour):
        numbers = _numbers(table, parts, _COUNT)
        numbers -= 0 not in numbers
        per_hour = int(numbers.max()) + 1
        if per_hour not in (4, 12) and (per_hour not in _PER_HOUR or len(set(each_hour)) == 1):
            return _numbered_periods(table, parts, dates)
        return Numbering([hours, parts], positions * per_hour + numbers, HOUR / per_hour, False)
    return Numbering([hours], positions, HOUR, False)


def place_intervals(rows: pd.DataFrame, numbering: Numbering, zone: Zone | None) -> pd.DataFrame:
    """Move each row's `clock` from midnight to its interval, and note a `fault` of its day.

    On a day of 23 or 25 hours, numbers either follow the clock or count elapsed time. Only
    those that follow the clock end as on any other day.
    """
    step, days = numbering.step, rows["clock"]
    elapsed = pd.Series(numbering.positions, index=rows.index) * step
    rows = rows.assign(clock=days + elapsed)
    for day, since in elapsed.groupby(days):
        span = since.max() + step
        if span == DAY:
            continue
        length = day_length(day, zone)
        whole = since.nunique() * step == span
        if zone and length != DAY and span <= length:
            if numbering.counts_elapsed or span > DAY or (whole and span == length):
                instants = day_start(day, zone) + pd.TimedeltaIndex(since)
                clock = instants.tz_localize(None)
                rows.loc[since.index, "clock"] = clock
                rows.loc[since.index, "offset"] = (clock - instants.tz_convert(None)) / _MINUTE
        elif span > DAY or (whole and span == DAY - HOUR and zone_advice(day, -HOUR)):
            advice = zone_advice(day, span - DAY) or "Correct the numbers of that day."
            rows.loc[since.index, "clock"] = day + since.clip(upper=DAY - step)
            rows.loc[since.index, "fault"] = (
                f"{day:%Y-%m-%d} has {span // step} intervals of {spell(step)}, where a day"
                f"{f' in {zone}' if zone else ''} has {length // step}. {advice}"
            )
    return rows


def _dividing(columns: list[Column], heading: re.Pattern[str], spans: list[str]) -> Column | None:
    """Find a column of counts that takes several values within one day or hour."""
    for column in columns:
        if heading.fullmatch(squashed(column.heading)):
            counts = sum(_COUNT.fullmatch(cell) is not None for cell in column.cells)
            divides = len(set(zip(spans, column.cells, strict=True))) > len(set(spans))
            if divides and counts > len(spans) / 2:
                return column
    return None


def _numbers(table: Table, column: Column, spelling: re.Pattern[str]) -> np.ndarray:
    numbers = []
    for row, cell in enumerate(column.cells):
        if not cell:
            raise table.error(row, "the time is blank. Fill it in, or delete the row.")
        if not (match := spelling.fullmatch(cell)):
            raise table.error(
                row,
                f"{cell!r} under {column.heading!r} is not a whole number. Correct it, or delete "
                "the row.",
            )
        numbers.append(int(match[1]))
    return np.array(numbers)


def _hour_positions(table: Table, column: Column) -> np.ndarray:
    """Count hours from zero: markets number them 0 to 23, or 1 to 24."""
    hours = _numbers(table, column, _HOUR)
    from_one = marks_ends(column.heading) or hours.max() >= 24
    if from_one == (0 in hours or marks_starts(column.heading)):
        raise table.error(
            0,
            f"hours under {column.heading!r} run from {hours.min()} to {hours.max()}, so the first "
            "of a day is unclear. Head them 'Hour ending' (1 to 24) or 'Hour beginning' (0 to 23).",
        )
    # An hour 25 that stands between 2 and 3 is the repeated hour, not the day's last.
    series = pd.Series(hours, dtype=float)
    others = series.where(series != 25)
    repeated = (series == 25) & (others.ffill() * others.bfill() == 2 * 3)
    return np.where(repeated, 2, hours) - int(from_one)


def _with_minutes(table: Table, hours: Column, minutes: Column, positions: np.ndarray) -> Numbering:
    numbers = _numbers(table, minutes, _COUNT)
    step = int(np.gcd.reduce([60, *set(numbers)]))
    ends = 60 in numbers or marks_ends(minutes.heading)
    if numbers.max() > 60 or (ends and 0 in numbers):
        raise table.error(
            int(numbers.argmax()),
            f"minutes under {minutes.heading!r} run from {numbers.min()} to {numbers.max()}. "
            "Number them below 60 for the starts of intervals, or above 0 for their ends.",
        )
    steps = (positions * 60 + numbers) // step - ends
    return Numbering([hours, minutes], steps, step * _MINUTE, False)


def _numbered_periods(table: Table, column: Column, dates: Column) -> Numbering:
    """Take the length of a period from the number of them in a day."""
    numbers = _numbers(table, column, _COUNT)
    positions = numbers - (0 not in numbers)
    by_day = pd.Series(positions).groupby(dates.cells, sort=False)
    counts = by_day.max() + 1
    rates = counts.map(_per_hour)
    per_hour = _per_hour(counts.max()) or int(rates.max())
    if _HALF_HOUR_HEADING.match(squashed(column.heading)) and len(counts) == 1:
        per_hour = max(per_hour, 2) if counts.max() <= 50 else per_hour
    if not per_hour:
        raise table.error(
            int(numbers.argmax()),
            f"{column.heading!r} runs to {numbers.max()}, which is no whole day of 24, 48, 96, "
            "144, 288 or 1440 periods, so their length is unclear. Include a whole day, or add a "
            "column of times.",
        )
    # The first and the last day may be cut short; another that is complete has another step.
    coarser = (rates > 0) & (rates != per_hour) & (by_day.nunique() == counts)
    if coarser.iloc[1:-1].any():
        date = coarser.iloc[1:-1].idxmax()
        raise table.error(
            dates.cells.index(date),
            f"{date} has {counts[date]} periods, and other days have {24 * per_hour}. Save the "
            "days of each length of period as a file of their own.",
        )
    return Numbering([column], positions, HOUR / per_hour, True)


def _per_hour(count: int) -> int:
    """Find the periods in an hour if this many make a day of 23 to 25 hours; else 0."""
    return next((rate for rate in _PER_HOUR if count in (23 * rate, 24 * rate, 25 * rate)), 0)
