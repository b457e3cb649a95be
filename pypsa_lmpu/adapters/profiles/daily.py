"""Date a file that holds one day's times alone, as CAISO's do."""

from __future__ import annotations

import datetime as dt
import re

import pandas as pd

from pypsa_lmpu.adapters.profiles.axis import holds_times
from pypsa_lmpu.adapters.profiles.dates import days_in_name, formats_of, read_with
from pypsa_lmpu.adapters.profiles.spellings import DATE, words
from pypsa_lmpu.adapters.profiles.table import Column, Table
from pypsa_lmpu.util.errors import InputError

_CAISO_HEADINGS = {"hour ahead forecast", "day ahead net forecast", "current demand", "net demand"}
_MIDNIGHT = re.compile(r"(?:0?0|24):00(?::00)?|12:00(?::00)? ?am", re.IGNORECASE)


def is_caiso(table: Table) -> bool:
    """Tell whether a daily file is CAISO's, by its name or its headings."""
    headings = {" ".join(words(column.heading)) for column in table.columns}
    return (
        "caiso" in table.path.name.casefold()
        or len(headings & _CAISO_HEADINGS) > 1
        or {"hour ahead forecast", "day ahead forecast"} <= headings
    )


def with_dates(table: Table) -> Table:
    """Add a column of dates, and leave a closing second midnight to the next day's file."""
    times = next(filter(holds_times, table.columns), None)
    if times is None:
        raise InputError(f"{table.path}: no column holds a date or a time in most of its rows.")
    for column in table.columns:
        if column is not times and column.heading.casefold() in ("date", "datum", "day"):
            raise table.error(
                0, f"{column.cells[0]!r} under {column.heading!r} is not a date like 2024-01-31."
            )
    day = _day(table, times.heading)
    closes = _MIDNIGHT.fullmatch(times.cells[0]) and _MIDNIGHT.fullmatch(times.cells[-1])
    count = len(times.cells) - bool(closes)
    columns = [Column(column.heading, column.cells[:count]) for column in table.columns]
    dates = Column("", [f"{day:%Y-%m-%d}"] * count)
    return Table(table.path, table.places[:count], [dates, *columns])


def refuse_second_day(table: Table, stamps: pd.DataFrame) -> None:
    """Refuse times that go back further than clocks do: they may belong to another day."""
    behind = stamps["clock"].cummax() - stamps["clock"] > pd.Timedelta(hours=1)
    if behind.any():
        row = int(behind.argmax())
        raise table.error(
            row,
            f"the time goes back to {stamps['clock'][row]:%H:%M}, so its day is unclear. Put one "
            "day's times in order, or add a column of dates.",
        )


def _day(table: Table, heading: str) -> dt.datetime:
    """Take the day from the heading of the times and the file's name, which must agree."""
    days = days_in_name(table)
    if found := DATE.search(heading):
        date = found[0]
        forms = formats_of(date)
        if not days and is_caiso(table) and read_with("%m/%d/%Y", [date]):
            forms = ["%m/%d/%Y"]
        in_heading = {day for form in forms for day in read_with(form, [date]).values()}
        if days and not days & in_heading:
            raise InputError(
                f"{table.path} is headed {heading!r}, but its name gives another day. "
                "Correct whichever is wrong."
            )
        days = days & in_heading or in_heading
    if len(days) != 1:
        raise InputError(
            f"{table.path} has times of day, but neither their heading {heading!r} nor the file's "
            "name settles the day. Put it in the name, as in netdemand_20240131.csv."
        )
    return days.pop()
