"""Tell where and when clocks change, so that a message can name the likely zone."""

from __future__ import annotations

import datetime as dt

import pandas as pd

Zone = str | dt.tzinfo

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
# Many zones share their clock changes; these are the names that markets go by.
FAMILIAR_ZONES = (
    "America/Los_Angeles",
    "America/Denver",
    "America/Chicago",
    "America/New_York",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def day_start(day: pd.Timestamp, zone: Zone) -> pd.Timestamp:
    """Find the first instant of a calendar day."""
    return day.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def day_length(day: pd.Timestamp, zone: Zone | None) -> pd.Timedelta:
    """Measure a calendar day, which is 23 or 25 hours long when the clocks change."""
    return DAY if zone is None else day_start(day + DAY, zone) - day_start(day, zone)


def zone_advice(time: pd.Timestamp, change: pd.Timedelta) -> str:
    """Advise `tz=` if some market's day is longer by `change` on this date; else say nothing."""
    day = time.tz_localize(None).normalize()
    zones = [zone for zone in FAMILIAR_ZONES if day_length(day, zone) == DAY + change]
    if not zones:
        return ""
    return (
        f"The clocks change that day in zones such as {', '.join(map(repr, zones))}: name the "
        "file's own with <<tz=>>."
    )
