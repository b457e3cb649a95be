"""Place clock times in a time zone, through its clock changes."""

from __future__ import annotations

import datetime as dt
from itertools import chain
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pypsa_lmpu.errors import InputError

# Many zones share their clock changes; these are the names that markets go by.
_FAMILIAR_ZONES = (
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
_MINUTE = pd.Timedelta(minutes=1)

Zone = str | dt.tzinfo


def with_offsets(rows: pd.DataFrame, zone: Zone) -> pd.DataFrame:
    """Give one file's rows the offsets that they lack, reading their times as a zone's."""
    bare = rows[rows["offset"].isna()]
    clock = pd.DatetimeIndex(bare["clock"])
    readings = [
        _offsets(clock.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT"))
        for dst in (True, False)
    ]
    before, after = np.maximum(*readings), np.minimum(*readings)
    skipped = bare[np.isnan(before)]
    if skipped["value"].notna().any():
        row = skipped[skipped["value"].notna()].iloc[0]
        raise InputError(
            f"{row['place']}: clocks in {zone} skip {row['stamp']!r}, yet it has the value "
            f"{row['cell']!r}. Blank the value; or, if the file keeps standard time all year, "
            "pass a fixed offset such as tz='-08:00'."
        )
    offsets = np.where(_is_second_pass(bare, before > after), after, before)
    filled = rows["offset"].fillna(pd.Series(offsets, index=bare.index))
    return rows.assign(offset=filled).drop(skipped.index)


def time_index(rows: pd.DataFrame, zone: Zone | None) -> pd.DatetimeIndex:
    """Index the rows: naive if none has an offset, else in the zone or in one that fits."""
    clock, offsets = pd.DatetimeIndex(rows["clock"]), rows["offset"].to_numpy()
    if np.isnan(offsets).all():
        return clock
    if np.isnan(offsets).any():
        row = rows[np.isnan(offsets)].iloc[0]
        raise InputError(
            f"{row['place']}: {row['stamp']!r} has no UTC offset, though other rows have. "
            "Name its time zone with tz=."
        )
    instants = (clock - pd.to_timedelta(offsets, unit="min")).tz_localize("UTC")
    return instants.tz_convert(zone or _fitting_zone(rows, instants))


def _offsets(index: pd.DatetimeIndex) -> np.ndarray:
    return ((index.tz_localize(None) - index.tz_convert(None)) / _MINUTE).to_numpy()


def _is_second_pass(rows: pd.DataFrame, repeats: np.ndarray) -> np.ndarray:
    """Tell from the order of the rows which follow the autumn change: there the clock goes back."""
    second_pass = pd.Series(False, index=rows.index)
    newest_first = (rows["clock"].diff().dropna() < pd.Timedelta(0)).mean() > 0.5
    ordered = slice(None, None, -1 if newest_first else 1)
    others = rows["clock"][~repeats].iloc[ordered]
    repeated = rows[repeats].iloc[ordered]
    for day, hour in repeated.groupby(repeated["clock"].dt.normalize()):
        steps_back = (hour["clock"].diff() <= pd.Timedelta(0)).cumsum()
        in_order = others[others.dt.normalize() == day].is_monotonic_increasing
        if steps_back.iloc[-1] > 1 or not in_order:
            row = hour.iloc[0]
            raise InputError(
                f"{row['place']}: clocks show {row['stamp']!r} twice, and the order of the rows "
                "does not say which is which. Put them in order of time, or add UTC offsets."
            )
        second_pass[hour.index] = steps_back > 0
    return second_pass.to_numpy()


def _fitting_zone(rows: pd.DataFrame, instants: pd.DatetimeIndex) -> Zone:
    """Find a zone whose clocks show exactly the times in the file."""
    offsets = rows["offset"].to_numpy(float)
    changes = np.flatnonzero(np.diff(offsets)) + 1
    if not changes.size:
        return dt.timezone(dt.timedelta(minutes=offsets[0]))
    probes = [(instants[row].to_pydatetime(), offsets[row] * _MINUTE) for row in (0, changes[0])]
    regions = sorted(name for name in available_timezones() if "/" in name)
    for name in chain(_FAMILIAR_ZONES, regions):
        plausible = all(at.astimezone(ZoneInfo(name)).utcoffset() == gap for at, gap in probes)
        if plausible and np.array_equal(_offsets(instants.tz_convert(name)), offsets):
            return name
    row = rows.iloc[changes[0]]
    raise InputError(
        f"{row['place']}: the UTC offset changes at {row['stamp']!r}, and no time zone has all "
        "the offsets given. Name the market's zone with tz=."
    )
