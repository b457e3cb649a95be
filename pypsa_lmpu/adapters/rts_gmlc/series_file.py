"""One file of time series, with a row for each period or for each day."""

from __future__ import annotations

import io
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import read_csv
from pypsa_lmpu.adapters.rts_gmlc.period import DAY, Period, spelled
from pypsa_lmpu.errors import InputError, listed

UNNAMED = ""  # the one series of a file with a row for each day
_DATE = ["Year", "Month", "Day"]
_MOST_DAYS_TO_PICK = 40


def read_series_file(path: Path, period: Period, resolution: pd.Timedelta) -> pd.DataFrame:
    """Return the values from the period's start to its horizon's end, or to the file's."""
    times = pd.date_range(period.start, period.horizon_end, freq=resolution, inclusive="left")
    binding = times[times < period.end]
    text = path.read_bytes()
    values = _parse(_lines_of(times.normalize().unique(), text), path.name, resolution)
    if not binding.isin(values.index).all():
        values = _parse(text, path.name, resolution)
        _check_dates(values.index, binding, path.name, resolution)
    times = times[times <= values.index.max()]
    if len(gaps := times.difference(values.index)):
        raise InputError(
            f"{path.name} has no values for {listed(gaps, 3)}. Add them, or correct its "
            f"Period_Resolution of {spelled(resolution)} in simulation_objects.csv."
        )
    values = values.reindex(times)
    for column in values.select_dtypes(exclude="number"):
        values[column] = pd.to_numeric(values[column], errors="coerce")
    return pd.DataFrame(values.to_numpy(float), times, values.columns)


def _lines_of(days: pd.DatetimeIndex, text: bytes) -> bytes:
    """Return the header and the lines of some days, since parsing a whole year takes seconds."""
    header = text[: text.find(b"\n")]
    if len(days) > _MOST_DAYS_TO_PICK or not re.match(rb"\W*Year\W+Month\W+Day\W", header):
        return text
    dates = "|".join(f"{day.year},0?{day.month},0?{day.day}," for day in days)
    return header + b"".join(re.findall(f"\n(?:{dates}).*".encode(), text))


def _parse(text: bytes, name: str, resolution: pd.Timedelta) -> pd.DataFrame:
    rows = read_csv(io.BytesIO(text), name, low_memory=False).dropna(how="all")
    if missing := [column for column in _DATE if column not in rows]:
        raise InputError(f"{name} has no column {listed(missing)}. Add it.")
    try:
        dates, row_date = np.unique(rows[_DATE].astype(int).to_numpy(), axis=0, return_inverse=True)
        days = pd.DatetimeIndex([datetime(*each) for each in dates])[row_date.ravel()]
    except (OverflowError, ValueError):
        raise InputError(f"{name} has a Year, Month and Day that is no date. Correct it.") from None
    values = rows.drop(columns=_DATE)
    count = DAY // resolution
    if "Period" in values:
        periods = pd.to_numeric(values.pop("Period"), errors="coerce").to_numpy(float)
    elif list(values.columns) == [str(number + 1) for number in range(count)]:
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
            f"{wanted[0]:%Y-%m-%d %H:%M} to {wanted[-1]:%Y-%m-%d %H:%M} is asked for. "
            f"Pass start and days within the data, such as start='{held.min().ceil('D'):%Y-%m-%d}'."
        )
