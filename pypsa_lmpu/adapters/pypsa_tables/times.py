"""Labels of snapshots as times, in whichever way a spreadsheet has written their dates."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from pypsa_lmpu.adapters.profiles.dates import formats_of, read_with
from pypsa_lmpu.adapters.profiles.spellings import STAMP, seconds_of

_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"


def readings(labels: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Return each way in which all labels are times. A UTC offset is left aside."""
    if pd.Series(labels, dtype=object).str.fullmatch(_ISO).all():
        times = pd.to_datetime(list(labels), format="ISO8601", errors="coerce")
        if not times.hasnans:
            return [times]
    stamps = [stamp for stamp in map(STAMP.fullmatch, labels) if stamp]
    seconds = [seconds_of(stamp["time"] or "0:00") for stamp in stamps]
    if not stamps or len(stamps) < len(labels) or None in seconds:
        return []
    dates = [stamp["date"] for stamp in stamps]
    days = {form: read_with(form, set(dates)) for form in formats_of(dates[0])}
    days = {form: read for form, read in days.items() if len(read) == len(set(dates))}
    # Dates with points have the day first wherever they are in use.
    days = {form: read for form, read in days.items() if form.startswith("%d.")} or days
    found: list[pd.DatetimeIndex] = []
    for read in days.values():
        times = pd.DatetimeIndex([read[date] for date in dates]) + pd.to_timedelta(seconds, "s")
        if not any(times.equals(other) for other in found):
            found.append(times)
    return found


def first_unreadable(labels: Sequence[str]) -> int:
    """Return the position of the first label that cannot be read with those before it."""
    low, high = 0, len(labels) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if readings(labels[: middle + 1]) else (low, middle)
    return low


def has_offset(label: str) -> bool:
    """Tell whether a label names a time zone."""
    stamp = STAMP.fullmatch(label)
    return bool(stamp and (stamp["zone"] or stamp["own_zone"]))
