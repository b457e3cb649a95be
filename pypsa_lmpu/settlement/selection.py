"""Which intervals a total counts."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.util.checks import check_switch
from pypsa_lmpu.util.errors import InputError


@dataclass(frozen=True)
class Selection:
    """The intervals counted in each system. One column stands for all where they agree."""

    market: Market
    counted: Array  # (snapshot, system)

    @classmethod
    def of(
        cls, market: Market, data: xr.Dataset, hours: Any = None, scarcity: bool | None = None
    ) -> Selection:
        """Select a span of the day, and the intervals with scarcity or those without."""
        counted = chosen_hours(data, hours)[:, None]
        if scarcity is not None:
            check_switch("scarcity", scarcity)
            counted = counted & (market.by_system(data.scarcity.to_numpy()) == scarcity)
        return cls(market, counted)

    def at(self, buses: Any) -> Array:
        """Return what is counted by (snapshot, item), for items at these buses."""
        if self.counted.shape[1] == 1:
            return self.counted
        return self.counted[:, self.market.system[buses]]

    @property
    def buses(self) -> Array:
        """What is counted by (snapshot, bus)."""
        return self.at(slice(None))

    @property
    def activities(self) -> Array:
        """What is counted by (snapshot, activity)."""
        return self.at(self.market.fleet.bus)

    @property
    def units(self) -> Array:
        """What is counted by (snapshot, unit)."""
        return self.at(self.market.fleet.bus[self.market.fleet.units])


def chosen_hours(data: xr.Dataset, hours: Any) -> Array:
    """Return which snapshots start within a span of the local day."""
    hour = data.hour_of_day.to_numpy()
    if hours is None:
        return np.ones(len(hour), bool)
    if isinstance(hours, range) and hours.step == 1:
        hours = hours.start, hours.stop
    if not isinstance(hours, tuple) or len(hours) != 2:
        raise InputError(
            f"hours must be a span such as (6, 11) or ('14:30', '22:30'), not {hours!r}."
        )
    start, end = (_hour_of_day(each) for each in hours)
    chosen = (hour >= start) & (hour < end) if start <= end else (hour >= start) | (hour < end)
    if not chosen.any():
        raise InputError(f"No snapshot starts within hours={hours!r}. Widen the span.")
    return chosen


def _hour_of_day(given: Any) -> float:
    if isinstance(given, str) and (clock := re.fullmatch(r"(\d\d?):([0-5]\d)", given)):
        given = int(clock[1]) + int(clock[2]) / 60
    if not isinstance(given, Real) or not 0 <= float(given) <= 24:
        raise InputError(
            f"An hour of the day lies between 0 and 24, or reads 'HH:MM': not {given!r}."
        )
    return round(float(given), 6)
