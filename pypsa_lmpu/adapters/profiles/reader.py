"""`read_profile`: from a file or a folder to a regular series."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Literal

import pandas as pd

from pypsa_lmpu.adapters.profiles.cells import read_rows
from pypsa_lmpu.adapters.profiles.clock_changes import HOUR, Zone
from pypsa_lmpu.adapters.profiles.columns import quantity
from pypsa_lmpu.adapters.profiles.layouts import (
    with_hours_down,
    with_joined_dates,
    without_report_rows,
)
from pypsa_lmpu.adapters.profiles.long_table import sum_zones, warn_of_forecasts
from pypsa_lmpu.adapters.profiles.period import Moment, read_period
from pypsa_lmpu.adapters.profiles.regular import regular_series, spell
from pypsa_lmpu.adapters.profiles.resample import Frequency, read_freq, resample
from pypsa_lmpu.adapters.profiles.rows import read_table
from pypsa_lmpu.adapters.profiles.selection import Where, read_where, select_rows
from pypsa_lmpu.adapters.profiles.table import Table, find_table
from pypsa_lmpu.adapters.profiles.zones import time_index
from pypsa_lmpu.util.errors import InputError, listed, warn

_ENERGY = re.compile(r"(?<![a-z/])(?<!per )(?<!/ )[kmg]wh(?![a-z])", re.IGNORECASE)
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")


def read_profile(
    path: str | os.PathLike[str],
    column: str | None = None,
    freq: Frequency | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    tz: Zone | None = None,
    gaps: Literal["raise", "interpolate", "keep"] = "raise",
    duplicates: Literal["raise", "first", "last", "mean"] = "raise",
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    where: Where | None = None,
) -> pd.Series:
    """Read a time series from a CSV file, a workbook or a folder of them.

    The encoding, the delimiter, the headings and operators' layouts are recognised. What
    could be read two ways raises an error that names the row and the option that settles it.

    Parameters
    ----------
    path : str or path-like
        A file, or a folder whose files are joined.
    column : str, optional
        The heading to read, in any letter case. By default the net demand, else the demand,
        else the only column of numbers; never a forecast.
    freq : str or timedelta, optional
        The step to return, such as ``"15min"``. A coarser step takes means. A finer one follows
        straight lines between the middles of the intervals, which keeps the overall mean.
    start, end : str or datetime, optional
        The period to keep, before gaps and duplicates are judged. As in ``Series.loc``, both
        are included, and ``end="2020-07-09"`` takes in the whole of that day.
    tz : str or tzinfo, optional
        The time zone to return. Times that have no zone of their own are read as its clock times.
    gaps : {"raise", "interpolate", "keep"}
        Whether missing rows and blank values are refused, filled linearly or left as NaN.
    duplicates : {"raise", "first", "last", "mean"}
        Whether a time that comes more than once is refused, or which value it takes.
    date_format : str, optional
        The ``strptime`` format of the dates, such as ``"%d/%m/%Y"``.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        The sheet of a workbook that has series on several.
    where : dict, optional
        The rows to keep of a long table, by heading and label: ``{"Name": "N.Y.C."}``. A list
        of labels is summed. Without it, a table with a row for each zone is summed with a warning.

    Returns
    -------
    pandas.Series
        Floats in the file's own unit, named after their column, on a sorted and regular
        ``DatetimeIndex`` of interval starts. It has a time zone if the file or `tz` gives one.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or has gaps or duplicates that no option settles.
    """
    _check_choice("gaps", gaps, ("raise", "interpolate", "keep"))
    _check_choice("duplicates", duplicates, ("raise", "first", "last", "mean"))
    _check_choice("decimal", decimal, (None, ".", ","))
    _check_zone(tz)
    step = None if freq is None else read_freq(freq)
    choices = read_where(where)
    name = None if column is None else str(column)

    tables = [_table(file, sheet, name) for file in _files(Path(path).expanduser())]
    rows = pd.concat(
        read_table(table, name, tz, date_format, decimal, choices)
        for table in select_rows(tables, choices)
    )
    rows.index = time_index(rows, tz or next(iter(rows["zone"].dropna()), None)).rename(None)

    period = read_period(start, end, rows.index.tz)
    kept = rows[period.covers(rows.index)]
    if kept.index.nunique() < 2:
        raise InputError(
            f"{path} has fewer than two times from <<start={start!r}>> to <<end={end!r}>>. It "
            f"runs from {rows.index.min()} to {rows.index.max()}."
        )
    heading = _common_heading(kept)
    if len(faulty := kept[kept["fault"] != ""]):
        raise InputError(f"{faulty['place'].iloc[0]}: {faulty['fault'].iloc[0]}")
    series = regular_series(sum_zones(kept, choices, duplicates), period, gaps, duplicates)
    for caution in filter(None, kept["caution"].unique()):
        warn(caution)
    if duplicates == "raise":
        warn_of_forecasts(kept)
    _warn_of_energy(heading, series)
    return (series if step is None else resample(series, step)).rename(heading)


def _check_choice(option: str, value: object, choices: tuple[str | None, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option}={value!r} is not one of {', '.join(map(repr, choices))}.")


def _check_zone(tz: Zone | None) -> None:
    try:
        pd.DatetimeIndex([], tz=tz)
    except (KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"<<tz={tz!r}>> is not a time zone such as 'America/Los_Angeles'."
        ) from error


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir():
        return [path]
    # "~$" marks the lock file that Excel keeps beside an open workbook.
    entries = [
        entry
        for entry in sorted(path.iterdir())
        if not entry.name.casefold().startswith((".", "~$", "readme"))
    ]
    files = [entry for entry in entries if entry.is_file() and entry.suffix.lower() in _SUFFIXES]
    if not files:
        raise InputError(f"{path} holds no file that ends in {listed(_SUFFIXES)}.")
    if others := [entry.name for entry in entries if entry not in files]:
        warn(f"In {path}, only CSV files and workbooks are read, and not {listed(others)}.")
    return files


def _table(path: Path, sheet: str | None, column: str | None) -> Table:
    rows = with_joined_dates(without_report_rows(path, read_rows(path, sheet)))
    return with_hours_down(find_table(path, rows), column)


def _warn_of_energy(heading: str, series: pd.Series) -> None:
    step = series.index[1] - series.index[0]
    if step < HOUR and _ENERGY.search(heading):
        warn(
            f"{heading!r} is energy per {spell(step)}, and keeps that unit. Multiply it by "
            f"{HOUR / step:g} for power."
        )


def _common_heading(rows: pd.DataFrame) -> str:
    """Refuse to join files that gave different series, such as net and gross demand."""
    first, *others = rows.drop_duplicates("heading").itertuples()
    for other in others:
        if quantity(other.heading) != quantity(first.heading):
            raise InputError(
                f"{first.place} gives {first.heading!r}, but {other.place} gives "
                f"{other.heading!r}. Pass a <<column=>> that all files have, in one unit."
            )
    return first.heading
