"""The days to read, and the length of each market's steps."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import Table
from pypsa_lmpu.design.day_ahead import step_hours
from pypsa_lmpu.util.checks import check_count
from pypsa_lmpu.util.errors import InputError

DAY_AHEAD, REAL_TIME = MARKETS = ("DAY_AHEAD", "REAL_TIME")
DAY, HOUR, MINUTE = (pd.Timedelta(1, unit) for unit in ("D", "h", "min"))
LOOK_AHEAD = 12 * HOUR


class _Default(str):
    """A default that can be told from the same text passed by the user."""


USUAL_FREQ = _Default("5min")


@dataclass(frozen=True)
class Period:
    """The time from `start` to `end` binds. The rest, up to `horizon_end`, is only looked at."""

    start: pd.Timestamp
    end: pd.Timestamp
    resolution: dict[str, pd.Timedelta]  # of the data, by market
    step: dict[str, pd.Timedelta]  # of the study, by market

    @property
    def horizon_end(self) -> pd.Timestamp:
        """The end of the last day-ahead horizon."""
        return self.end.ceil("D") + LOOK_AHEAD

    @property
    def minutes(self) -> float:
        """The length of a snapshot."""
        return self.step[REAL_TIME] / MINUTE

    def in_snapshots(self, hours: pd.Series) -> pd.Series:
        """Return times as whole snapshots, rounded up."""
        return np.ceil((hours * 60 / self.minutes).round(6)).astype(int)


def read_period(simulation: Table, start: object, days: int, freq: object) -> Period:
    """Check the user's period against the resolution of the data."""
    check_count("days", days, least=1)
    resolution = {market: _resolution(simulation, market) for market in MARKETS}
    if freq is USUAL_FREQ and pd.Timedelta(USUAL_FREQ) % resolution[REAL_TIME]:
        freq = spelled(resolution[REAL_TIME])
    try:
        snapshot = (step_hours(freq) * HOUR).round("ms")
    except InputError:
        raise InputError(
            f"<<freq>> must be a time that divides the day, such as '5min' or '1h', not {freq!r}."
        ) from None
    if snapshot % resolution[REAL_TIME]:
        raise InputError(
            f"<<freq={freq!r}>> is no multiple of the data's {spelled(resolution[REAL_TIME])}. "
            "Pass that, or a multiple of it."
        )
    step = max(snapshot, resolution[DAY_AHEAD])
    if step % snapshot or step % resolution[DAY_AHEAD]:
        raise InputError(
            f"<<freq={freq!r}>> does not fit the day-ahead data's "
            f"{spelled(resolution[DAY_AHEAD])}. Pass a <<freq>> that divides it, or a multiple of "
            "it."
        )
    first = _start(start)
    if (first - first.normalize()) % step:
        raise InputError(
            f"<<start={start!r}>> lies within a day-ahead step of {spelled(step)}. Start with a "
            "step."
        )
    try:
        end = first + days * DAY
    except (OverflowError, ValueError):
        raise InputError(f"<<days={days}>> runs past the calendar. Pass fewer.") from None
    return Period(first, end, resolution, {DAY_AHEAD: step, REAL_TIME: snapshot})


def spelled(length: pd.Timedelta) -> str:
    """Return a length as pandas reads it, such as "5min"."""
    if not length % HOUR:
        return f"{length // HOUR}h"
    return f"{length.total_seconds():g}s" if length % MINUTE else f"{length // MINUTE}min"


def _resolution(simulation: Table, market: str) -> pd.Timedelta:
    if "Period_Resolution" not in simulation.names:
        raise InputError(f"{simulation.file} has no row 'Period_Resolution'. Add it, in seconds.")
    row = simulation.only(["Period_Resolution"])
    seconds = row.number(market, least=1)
    row.refuse(DAY.total_seconds() % seconds != 0, f"'{market}' must divide the day's seconds.")
    return pd.Timedelta(seconds=seconds.iloc[0])


def _start(start: object) -> pd.Timestamp:
    try:
        first = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        first = pd.NaT
    if pd.isna(first) or first.tz is not None:
        raise InputError(
            f"<<start>> must be a date with no time zone, such as '2020-07-10', not {start!r}."
        )
    return first
