"""One file of time series, with a row for each period or for each day."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.period import DAY, Period, spelled
from pypsa_lmpu.adapters.sheets import Text, among, heading_key, loosely, matcher, read_text
from pypsa_lmpu.util.errors import InputError, listed

UNNAMED = ""  # the one series of a file with a row for each day
_DATE = ["Year", "Month", "Day"]
_MOST_DAYS_TO_PICK = 40
_spelled = matcher([*_DATE, "Period"], heading_key)


def read_series_file(path: Path, period: Period, resolution: pd.Timedelta) -> pd.DataFrame:
    """Return the values from the period's start to its horizon's end, or to the file's."""
    times = pd.date_range(period.start, period.horizon_end, freq=resolution, inclusive="left")
    binding = times[times < period.end]
    text = read_text(path, among(_DATE))
    rows = _lines_of(times.normalize().unique(), text).plain_numbers()
    values = None if rows is None else _by_time(rows, text, resolution)
    if values is None or not binding.isin(values.index).all():
        values = _by_time(_all_rows(text), text, resolution)
        _check_dates(values.index, binding, path.name, resolution)
    times = times[times <= values.index.max()]
    if len(gaps := times.difference(values.index)):
        raise InputError(
            f"{path.name} has no values for {listed(gaps, 3)}. Add them, or correct its "
            f"Period_Resolution of {spelled(resolution)} in simulation_objects.csv."
        )
    values = values.reindex(times)
    return pd.DataFrame(values.to_numpy(float), times, values.columns)


def _lines_of(days: pd.DatetimeIndex, text: Text) -> Text:
    """Return the lines of some days, since parsing a whole year takes seconds."""
    if len(days) > _MOST_DAYS_TO_PICK or list(map(_spelled, text.headings[:3])) != _DATE:
        return text
    dates = "|".join(f"{day.year},0?{day.month},0?{day.day}," for day in days)
    pattern = f"\n(?:{dates.replace(',', re.escape(text.delimiter))}).*"
    return replace(text, body="".join(re.findall(pattern, "\n" + text.body)))


def _all_rows(text: Text) -> pd.DataFrame:
    """Return numbers, with NaN for any other cell, which is refused only where it is needed."""
    if (rows := text.plain_numbers()) is not None:
        return rows
    sheet = text.sheet()
    return pd.DataFrame({at: sheet.numbers(at, sheet.cells)[0] for at in sheet.cells})


def _by_time(rows: pd.DataFrame, text: Text, resolution: pd.Timedelta) -> pd.DataFrame:
    name, headings = text.name, pd.Index(list(map(_spelled, text.headings)))
    if twice := list(headings[headings.duplicated() & (headings != "")]):
        raise InputError(f"{name} has the column {listed(twice)} twice. Delete one.")
    rows = rows.set_axis(headings, axis=1).loc[:, headings != ""]
    if missing := [column for column in _DATE if column not in rows]:
        raise InputError(f"{name} has no column {listed(missing)}. Add it.")
    if (undated := rows[_DATE].isna().any(axis=1)).any():
        raise InputError(
            f"{name} has no Year, Month and Day in its row {undated.argmax() + 1} below the "
            "headings. Fill them in, or delete the row."
        )
    try:
        dates, row_date = np.unique(rows[_DATE].astype(int).to_numpy(), axis=0, return_inverse=True)
        days = pd.DatetimeIndex([datetime(*each) for each in dates])[row_date.ravel()]
    except (OverflowError, ValueError):
        raise InputError(f"{name} has a Year, Month and Day that is no date. Correct it.") from None
    values = rows.drop(columns=_DATE)
    count = DAY // resolution
    in_turn = [str(number + 1) for number in range(count)]
    if "Period" in values:
        periods = values.pop("Period").to_numpy(float)
    elif sorted(map(loosely, values.columns)) == sorted(in_turn):
        values = values.rename(columns=loosely)[in_turn]
        days, periods = days.repeat(count), np.tile(np.arange(1.0, count + 1), len(days))
        values = pd.DataFrame({UNNAMED: values.to_numpy().ravel()})
    else:
        raise InputError(
            f"{name} has neither a column 'Period' nor the columns 1 to {count}, for a day in "
            f"periods of {spelled(resolution)}. Correct it, or Period_Resolution in "
            "simulation_objects.csv."
        )
    if not np.isin(periods, np.arange(1, count + 1)).all():
        raise InputError(
            f"{name} has a Period outside 1 to {count}, a day in periods of {spelled(resolution)}. "
            "Correct it, or Period_Resolution in simulation_objects.csv."
        )
    times = days + pd.to_timedelta((periods - 1) * resolution.total_seconds(), unit="s")
    if times.has_duplicates:
        raise InputError(f"{name} repeats {listed(times[times.duplicated()], 3)}. Give each once.")
    return values.set_axis(times)


def _check_dates(
    held: pd.Index, wanted: pd.DatetimeIndex, name: str, resolution: pd.Timedelta
) -> None:
    if held.empty:
        raise InputError(f"{name} has no rows. Add them.")
    if wanted[0] < held.min() or wanted[-1] > held.max():
        first, last = (f"{time:%Y-%m-%d %H:%M}" for time in (held.min(), held.max()))
        raise InputError(
            f"{name} holds {first} to {last} in periods of {spelled(resolution)}, but "
            f"{wanted[0]:%Y-%m-%d %H:%M} to {wanted[-1]:%Y-%m-%d %H:%M} is asked for. Pass "
            "<<start>> and <<days>> within the data, such as "
            f"<<start='{held.min().ceil('D'):%Y-%m-%d}'>>."
        )
