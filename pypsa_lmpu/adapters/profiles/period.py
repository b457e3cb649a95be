"""Read the `start` and `end` of the period to keep."""

from __future__ import annotations

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_lmpu.util.errors import InputError

Moment = str | dt.date


class Period(NamedTuple):
    """The first and the last instant to keep; None leaves that side open."""

    start: pd.Timestamp | None
    end: pd.Timestamp | None

    def covers(self, index: pd.DatetimeIndex) -> np.ndarray:
        """Mark the times that fall in the period."""
        inside = np.full(len(index), True)
        if self.start is not None:
            inside &= index >= self.start
        if self.end is not None:
            inside &= index <= self.end
        return inside


def read_period(start: Moment | None, end: Moment | None, zone: dt.tzinfo | None) -> Period:
    """Read both ends as ``Series.loc`` does: included, and a bare date as its whole day."""
    return Period(
        None if start is None else _instant("start", start, zone),
        None if end is None else _instant("end", end, zone),
    )


def _instant(option: str, moment: Moment, zone: dt.tzinfo | None) -> pd.Timestamp:
    text = str(moment)
    unreadable = InputError(f"{option}={moment!r} is not a time like '2024-01-31 13:00'.")
    # Only the year-first spelling cannot be read two ways.
    if not re.fullmatch(r"\d{4}(-\d.*)?", text):
        raise unreadable
    try:
        instant = pd.Timestamp(text)
        if option == "end" and not re.search("[ T]", text):
            instant = pd.Period(text).end_time
    except ValueError as error:
        raise unreadable from error
    if instant.tz is None:
        shift = "shift_forward" if option == "start" else "shift_backward"
        return instant.tz_localize(zone, ambiguous=option == "start", nonexistent=shift)
    if zone is None:
        raise InputError(f"{option}={text!r} has a time zone and the file has none. Pass <<tz=>>.")
    return instant.tz_convert(zone)
