"""Recognise what a cell holds: a date, a time of day, a time zone or a number."""

from __future__ import annotations

import re
from functools import lru_cache

DAY_SECONDS = 24 * 3600
ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATE = rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?: \d{{1,4}} [-/.]\ ? \d{{1,2}} [-/.]\ ? (?:\d{{4}}|\d{{1,2}}) \.?
      | (?:19|20)\d\d (?:0[1-9]|1[0-2]) [0-3]\d
      | (?:{_DAY}|\d{{4}}) [-/\ ]? {_MONTH} ,?[-/\ ]? (?:\d{{4}}|\d\d)
      | {_MONTH} [-/\ ] {_DAY} ,?[-/\ ] (?:\d{{4}}|\d\d) )
"""
_CLOCK = r"\d{1,2}:\d\d? (?::\d\d?(?:[.,]\d+)?)? (?:\ ?[ap]\.?m\.?)? | \d{1,2}\ ?[ap]\.?m\.?"
# Away from a date, these would be plain numbers.
_TERSE_CLOCK = r"\d{1,2}[.h]\d\d(?:\.\d\d)? | \d{4}(?:\d\d)? | (?<=T)\d\d | (?<=\ )\d\d$"
_ZONE = rf"(?:UTC|GMT)?[+-](?:\d\d:?\d\d|\d\d?(?::\d\d)?) | {'|'.join(ZONE_HOURS)}"
_DASH = r"\ (?:-|\u2013|to)\ "
# ERCOT and others mark the hour that the autumn repeats; the order of the rows places it.
_REPEATED = r"\ ?(?:DST|\*|X)"
_FLAGS = re.IGNORECASE | re.VERBOSE

DATE = re.compile(_DATE, _FLAGS)
ZONE = re.compile(_ZONE, _FLAGS)
TIME = re.compile(
    rf"(?:{_CLOCK}) (?:{_DASH} (?:{_DATE}\ )? (?:{_CLOCK}))? (?:\ ?(?:{_ZONE}) | {_REPEATED})?",
    _FLAGS,
)
STAMP = re.compile(
    rf"""(?P<date>{_DATE})
    (?: (?:,?\ |\ at\ |[T_:]) (?P<time>{_CLOCK}|{_TERSE_CLOCK})
        (?:\ \((?P<own_zone>{_ZONE})\))?
        (?:{_DASH} (?:(?P<until>{_DATE})\ )? (?:{_CLOCK}) (?:\ \((?:{_ZONE})\))?)?
        (?:\ ?(?P<zone>{_ZONE}) | {_REPEATED})? )?""",
    _FLAGS,
)
UTC_HEADING = re.compile(
    r"(?:(?<![a-z])(?:UTC|GMT)|(?:UTC|GMT)(?![a-z]))(?: ?[+-] ?\d[\d:]*)?", re.IGNORECASE
)
_CALENDAR = (
    {"year", "yr", "yyyy", "jahr", "année", "annee", "año", "ano", "anno"},
    {"month", "mon", "mo", "mm", "monat", "mois", "mes", "mese"},
    {"day", "dy", "dd", "dayofmonth", "tag", "jour", "día", "dia", "giorno"},
)
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,'\u2019 ]*(?:e[-+]?\d+)?", re.IGNORECASE)


class StoredNumber(str):
    """A cell that a workbook stores as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time of day."""
    return STAMP.fullmatch(cell) is not None


def is_time(cell: str) -> bool:
    """Tell whether a cell is a time of day alone."""
    return TIME.fullmatch(cell) is not None


def tells_time(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day or both."""
    return is_stamp(cell) or is_time(cell)


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number in any country's spelling."""
    return _NUMBER.fullmatch(cell) is not None and not is_stamp(cell)


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words, whether spaced, snake_case or CamelCase."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W_]+", spaced.casefold())


def squashed(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return "".join(words(heading))


def calendar_positions(cells: list[str]) -> list[int]:
    """Find the headings of a year, a month and a day; none unless all three are there."""
    headings = list(map(squashed, cells))
    found = [[at for at, each in enumerate(headings) if each in names] for names in _CALENDAR]
    return [positions[0] for positions in found] if all(found) else []


@lru_cache(maxsize=2048)
def seconds_of(time: str) -> float | None:
    """Count the seconds since midnight; None where no clock shows this time."""
    padded = re.sub(r":(\d)(?!\d)", r":0\1", time)
    digits = re.match(r"(\d\d?)[:.h]?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)?", padded, re.IGNORECASE)
    if digits is None:
        return None
    hour, minute, second = (float(part.replace(",", ".")) for part in digits.groups("0"))
    if half := re.search("[ap]", time.lower()):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total = hour * 3600 + minute * 60 + second
    return total if minute < 60 and second < 60 and total <= DAY_SECONDS else None
