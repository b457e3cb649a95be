"""Place clock times in a time zone, through its clock changes."""

from __future__ import annotations

import datetime as dt
from itertools import product
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.profiles.clock_changes import FAMILIAR_ZONES, HOUR, Zone
from pypsa_lmpu.adapters.profiles.labels import labels_of, varying
from pypsa_lmpu.adapters.profiles.spellings import is_stamp
from pypsa_lmpu.util.errors import InputError

_MINUTE = pd.Timedelta(minutes=1)


def with_offsets(rows: pd.DataFrame, zone: Zone) -> pd.DataFrame:
    """Give one file's rows the offsets that they lack, reading their times as a zone's."""
    bare = rows[rows["offset"].isna()]
    if bare.empty:
        return rows
    placed = [_in_zone(_with_true_ends(part, zone), zone) for part in _each_series(bare, zone)]
    return pd.concat([rows.drop(bare.index), *placed]).sort_index()


def _each_series(rows: pd.DataFrame, zone: Zone) -> list[pd.DataFrame]:
    """Split a long table, as each of its series passes through a clock change by itself."""
    plain = rows[_is_plain(rows["clock"], zone) & _is_plain(rows["clock"] + rows["lead"], zone)]
    if len(plain) == len(rows):
        return [rows]
    labels = labels_of(rows)
    keys = [
        labels[name]
        for name in varying(labels_of(plain), pd.Index(plain["clock"]))
        if not is_stamp(labels[name].iloc[0])
    ]
    return [part for _, part in rows.groupby(keys)] if keys else [rows]


def _both_offsets(times: pd.Series, zone: Zone) -> tuple[np.ndarray, np.ndarray]:
    """Find the offsets before and after a change: unequal if repeated, NaN if skipped."""
    clock = pd.DatetimeIndex(times)
    readings = [
        _offsets(clock.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT"))
        for dst in (True, False)
    ]
    return np.maximum(*readings), np.minimum(*readings)


def _is_plain(times: pd.Series, zone: Zone) -> np.ndarray:
    return np.equal(*_both_offsets(times, zone))


def _with_true_ends(rows: pd.DataFrame, zone: Zone) -> pd.DataFrame:
    """Move the start of an interval whose end is written as the clocks show it after a change."""
    clock, ends = rows["clock"], rows["clock"] + rows["lead"]
    if ends.equals(clock):
        return rows
    plain_start, plain_end = _is_plain(clock, zone), _is_plain(ends, zone)
    skipped = np.isnan(_both_offsets(clock, zone)[0])
    spring = skipped & plain_end & ~(clock - HOUR).isin(clock)
    again = ends.duplicated(keep="last" if _is_newest_first(rows) else "first")
    autumn = plain_start & np.greater(*_both_offsets(ends, zone)) & again
    return rows.assign(clock=clock.mask(spring, clock - HOUR).mask(autumn, clock + HOUR))


def _is_newest_first(rows: pd.DataFrame) -> bool:
    return (rows["clock"].diff().dropna() < pd.Timedelta(0)).mean() > 0.5


def _in_zone(bare: pd.DataFrame, zone: Zone) -> pd.DataFrame:
    before, after = _both_offsets(bare["clock"], zone)
    skipped = bare[np.isnan(before)]
    if skipped["value"].notna().any():
        row = skipped[skipped["value"].notna()].iloc[0]
        winter = (row["clock"] - 24 * HOUR).tz_localize(zone).isoformat()[-6:]
        raise InputError(
            f"{row['place']}: clocks in {zone} skip {row['stamp']!r}, yet it has the value "
            f"{row['cell']!r}. Blank the value; or, if the file keeps standard time all year, "
            f"pass its offset, <<tz={winter!r}>>."
        )
    offsets = np.where(_is_second_pass(bare, before > after), after, before)
    return bare.assign(offset=offsets).drop(skipped.index)


def time_index(rows: pd.DataFrame, zone: Zone | None) -> pd.DatetimeIndex:
    """Index the rows: naive if none has an offset, else in the zone or in one that fits."""
    clock, offsets = pd.DatetimeIndex(rows["clock"]), rows["offset"].to_numpy()
    if np.isnan(offsets).all():
        return clock
    if np.isnan(offsets).any():
        row = rows[np.isnan(offsets)].iloc[0]
        raise InputError(
            f"{row['place']}: {row['stamp']!r} has no UTC offset, though other rows have. Name "
            "its time zone with <<tz=>>."
        )
    instants = (clock - pd.to_timedelta(offsets, unit="min")).tz_localize("UTC")
    return instants.tz_convert(zone or _fitting_zone(rows, instants))


def _offsets(index: pd.DatetimeIndex) -> np.ndarray:
    return ((index.tz_localize(None) - index.tz_convert(None)) / _MINUTE).to_numpy()


def _is_second_pass(rows: pd.DataFrame, repeats: np.ndarray) -> np.ndarray:
    """Tell from the order of the rows which follow the autumn change: there the clock goes back."""
    second_pass = pd.Series(False, index=rows.index)
    ordered = slice(None, None, -1 if _is_newest_first(rows) else 1)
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
    regions = sorted(name for name in available_timezones() if "/" in name)
    # A time that ends an interval has the offset of the interval's start, or its own.
    candidates = (instants, instants + pd.TimedeltaIndex(rows["lead"]))
    for name, shown in product([*FAMILIAR_ZONES, *regions], candidates):
        plausible = all(
            shown[row].to_pydatetime().astimezone(ZoneInfo(name)).utcoffset()
            == offsets[row] * _MINUTE
            for row in (0, changes[0])
        )
        if plausible and np.array_equal(_offsets(shown.tz_convert(name)), offsets):
            return name
    row = rows.iloc[changes[0]]
    raise InputError(
        f"{row['place']}: the UTC offset changes at {row['stamp']!r}, and no time zone has all "
        "the offsets given. Name the market's zone with <<tz=>>."
    )
