"""Read a column of dates in the one format that fits them all."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise, product

from pypsa_lmpu.adapters.profiles.table import Table

Reading = dict[str, dt.datetime]

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_FIELDS = {"d": "d", "m": "m", "b": "m", "B": "m", "y": "y", "Y": "y", "a": "", "A": ""}


def read_dates(
    table: Table, dates: list[str], date_format: str | None, range_ends: list[str | None] | None
) -> list[dt.datetime]:
    """Read the dates, refusing a column that two formats read differently.

    `range_ends` gives the date that each row's range runs to, if any. It is None where rows are
    whole days, whose spacing proves nothing: days in one format are months in the other.
    """
    distinct = dict.fromkeys(dates)
    # Times of day are read apart, so their part of a format is not needed.
    formats = [re.sub(r"[ T,]*%[HI].*", "", date_format)] if date_format else formats_of(dates[0])
    readings = {form: read_with(form, distinct) for form in formats}
    complete = {form: days for form, days in readings.items() if len(days) == len(distinct)}
    if not complete:
        form = max(readings, key=lambda form: len(readings[form]), default="%Y-%m-%d")
        row = next(row for row, date in enumerate(dates) if date not in readings.get(form, {}))
        raise table.error(
            row,
            f"{dates[row]!r} is not a date in the format {form!r}. Spell all dates one way, and "
            "name it with <<date_format=>> if it is another.",
        )
    # Mistaking the day for a two-digit year scatters neighbouring days over many years.
    fewest_years = min(map(_count_years, complete.values()))
    likely = {form: days for form, days in complete.items() if _count_years(days) == fewest_years}
    likely = _settled(table, likely, range_ends)
    for date in distinct:
        meanings = {days[date]: form for form, days in likely.items()}
        if len(meanings) > 1:
            choices = (
                f"<<date_format={form!r}>> for {day:%d %B %Y}" for day, form in meanings.items()
            )
            message = f"{date!r} can be read in more than one way. Pass {' or '.join(choices)}."
            raise table.error(dates.index(date), message)
    days = next(iter(likely.values()))
    return [days[date] for date in dates]


def days_in_name(table: Table) -> set[dt.datetime]:
    """Read the dates that a file's name gives, year first."""
    in_name = ["".join(parts) for parts in _DATE_IN_NAME.findall(table.path.name)]
    return set(read_with("%Y%m%d", in_name).values())


def formats_of(date: str) -> list[str]:
    """List the `strptime` formats that a date of this shape could be in."""
    parts = re.findall(r"\d+|[a-z]+|.", _plain(date), re.IGNORECASE)
    formats = ("".join(choice) for choice in product(*map(_directives, parts)))
    return [form for form in formats if _is_customary(form)]


def read_with(form: str, dates: Iterable[str]) -> Reading:
    """Read those of the dates that fit a format."""
    days = {}
    for date in dates:
        with suppress(ValueError, re.error):
            days[date] = dt.datetime.strptime(_plain(date), form)
    # Outside these years a date is a slip of the pen, and pandas cannot always hold it.
    return {date: day for date, day in days.items() if 1900 <= day.year <= 2200}


def _settled(
    table: Table, readings: dict[str, Reading], range_ends: list[str | None] | None
) -> dict[str, Reading]:
    """Narrow the formats by custom, by days that follow one another, then by the file's name."""

    def runs_on(form: str) -> bool:
        if range_ends is None:
            return False
        last_days = read_with(form, filter(None, set(range_ends))).values()
        days = sorted({*readings[form].values(), *last_days})
        return len(days) > 1 and all((late - early).days == 1 for early, late in pairwise(days))

    def is_named(form: str) -> bool:
        return min(readings[form].values()) in days_in_name(table)

    for fits in (re.compile(r"%d\. ?%m\.").search, runs_on, is_named):
        readings = {form: days for form, days in readings.items() if fits(form)} or readings
    return readings


def _plain(date: str) -> str:
    """Drop what `strptime` cannot read: the ending of "1st" and the "t" of "Sept"."""
    return re.sub(r"(?<=\d)(?:st|nd|rd|th)|(?<=sep)t\b", "", date, flags=re.IGNORECASE)


def _directives(part: str) -> list[str]:
    if part.isdigit():
        return {8: ["%Y%m%d"], 4: ["%Y"]}.get(len(part), ["%d", "%m", "%y"])
    return ["%b", "%B", "%a", "%A"] if part.isalpha() else [part]


def _is_customary(form: str) -> bool:
    order = "".join(_FIELDS[letter] for letter in re.findall(r"%(.)", form))
    return order in ("dmy", "mdy", "ymd") and not re.search(r"%y.*%[bB]", form)


def _count_years(days: Reading) -> int:
    return len({day.year for day in days.values()})
