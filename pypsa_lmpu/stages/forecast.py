"""What the day-ahead market expects, and the real-time forecast that builds on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import Intervals
from pypsa_lmpu.market.arrays import Array, at, during, scaled, spread
from pypsa_lmpu.market.forecast import Expected, Forecast, check_table, expected_limits, item_names
from pypsa_lmpu.util.errors import InputError, listed

_VARIABLES = {"p_set": "load", "p_max_pu": "generator", "p_min_pu": "generator"}


def as_expected(
    market: Market, rows: slice, expected: Expected, least: Array | None = None
) -> Market:
    """Return some of a market's snapshots with a forecast as their truth.

    `least` is the expected `p_min_pu`, or NaN. A committable unit that is expected to fall short of
    its minimum may not run.
    """
    lower, upper = expected_limits(
        market.fleet, np.arange(rows.start, rows.stop), expected.availability
    )
    part = during(market, rows)
    if least is not None:
        lower = np.where(
            np.isnan(least), lower, np.minimum(scaled(least, part.fleet.capacity), upper)
        )
    if (units := part.commitment) is not None:
        fleet, own = part.fleet, units.activity
        minimum = fleet.lower
        restated = expected.availability != fleet.availability
        if least is not None:
            minimum = np.where(np.isnan(least), minimum, scaled(least, fleet.capacity))
            restated = restated | ~np.isnan(least)
        able = minimum <= scaled(expected.availability, fleet.capacity) + 1e-9
        may_run = np.where((restated & ~fleet.fixed)[:, own], able[:, own], units.may_run)
        part = replace(part, commitment=replace(units, may_run=may_run | units.must_run))
    lower, upper, p_set, availability = map(np.atleast_2d, (lower, upper, *expected))
    fleet = replace(part.fleet, lower=lower, upper=upper, availability=availability)
    return replace(part, fleet=fleet, loads=replace(part.loads, p_set=p_set))


class DayAheadForecast:
    """The forecast for a market by step. The first `binding` steps must have one."""

    def __init__(
        self, given: Forecast | xr.Dataset | None, market: Market, steps: Intervals, binding: int
    ) -> None:
        self._market, count = market, len(market.clock)
        self._model = given if isinstance(given, Forecast) else Forecast()
        self._values = {
            "p_set": spread(market.loads.p_set, count),
            "p_max_pu": spread(market.fleet.availability, count),
            "p_min_pu": np.full((count, len(market.fleet)), np.nan),
        }
        self.reach = count  # the steps that it covers
        if isinstance(given, xr.Dataset):
            self._read(given, steps, binding)

    def expected(self, rows: slice) -> Expected:
        """Return what is expected of some steps, just before the first of them."""
        stated = Expected(*(self._values[name][None, rows] for name in ("p_set", "p_max_pu")))
        lead = np.arange(1, rows.stop - rows.start + 1)[None]
        seen = self._model._expect(self._market, np.array([rows.start]), lead, stated)
        return Expected(*(each[0] for each in seen))

    def market(self, rows: slice) -> Market:
        """Return the market that is cleared for some steps."""
        return as_expected(self._market, rows, self.expected(rows), self._values["p_min_pu"][rows])

    def _read(self, table: xr.Dataset, steps: Intervals, binding: int) -> None:
        if (unknown := set(table.data_vars) - set(_VARIABLES)) or not table.data_vars:
            raise InputError(
                f"The day-ahead forecast holds {listed(sorted(map(str, unknown))) or 'nothing'}. "
                "Give it p_set(snapshot, load), p_max_pu(snapshot, generator) or p_min_pu only."
            )
        for name in map(str, table.data_vars):
            what, dim = f"The day-ahead forecast's {name}", _VARIABLES[name]
            items = check_table(table[name], what, ("snapshot", dim), item_names(self._market)[dim])
            rows = self._rows(what, table.indexes["snapshot"], steps, binding)
            values = table[name].transpose("snapshot", dim).to_numpy()[rows]
            if len(gaps := np.argwhere(~np.isfinite(values))):
                step, item = gaps[0]
                raise InputError(
                    f"{what} has no finite value for {dim} '{table.indexes[dim][item]}' at "
                    f"{self._market.clock.snapshots[step]}. Fill it in, or leave that {dim} out."
                )
            self._values[name][: len(rows), items], self.reach = values, len(rows)
        crossed = (self._values["p_min_pu"] > self._values["p_max_pu"] + 1e-9).any(axis=0)
        if crossed.any():
            raise InputError(
                f"The day-ahead forecast's p_min_pu of {listed(self._market.fleet.name[crossed])} "
                "is above its p_max_pu. Lower it, or give p_max_pu too."
            )

    def _rows(self, what: str, labels: pd.Index, steps: Intervals, binding: int) -> Array:
        """Return where each step lies among the labels, as far as they go."""
        starts = self._market.clock.snapshots
        if isinstance(starts, pd.DatetimeIndex) and starts[0] not in labels:
            on_the_step = starts[0] - pd.Timedelta(seconds=round(3600 * steps.late[0]))
            starts = starts[1:].insert(0, on_the_step)
        rows = labels.get_indexer(starts)
        reach = max(binding, np.flatnonzero(rows >= 0).max(initial=0) + 1)
        if len(missing := starts[:reach][rows[:reach] < 0]):
            raise InputError(
                f"{what} has no value for the step from {listed(missing, 3)}. "
                "Label it by the start of each step, as the network labels its snapshots."
            )
        if isinstance(labels, pd.DatetimeIndex):
            between = labels[(labels > starts[0]) & (labels < starts[-1])].difference(starts)
            if len(between):
                raise InputError(
                    f"{what} has values at {listed(between, 3)}, where no step starts. Give one "
                    "mean for each step, or set the step to the forecast's spacing."
                )
        return rows[:reach]


class Shifted(Forecast):
    """Day-ahead values by step, joined by straight lines and shifted by their present error."""

    def __init__(self, market: Market, steps: Intervals, days: Sequence[Expected]) -> None:
        self._ahead = Expected(*map(np.concatenate, zip(*days, strict=True)))
        count, hours = len(self._ahead.p_set), market.clock.duration
        middle = hours.cumsum() - hours / 2
        of_steps = steps.mean(middle[:, None])[:count, 0]
        self._place = np.interp(middle, of_steps, np.arange(count))

    def _at(self, values: Array, times: Array) -> Array:
        place = self._place[times]
        before = place.astype(int)
        after, share = (before + 1).clip(max=len(values) - 1), (place - before)[..., None]
        return values[before] + share * (values[after] - values[before])

    def _expect(self, market: Market, issued: Array, lead: Array, truth: Expected) -> Expected:
        now = issued[:, None]
        p_set, availability = (
            at(real, now) + self._at(ahead, now + lead) - self._at(ahead, now)
            for real, ahead in zip(
                (market.loads.p_set, market.fleet.availability), self._ahead, strict=True
            )
        )
        least, most = np.minimum(truth.availability, 0), np.maximum(truth.availability, 1)
        varying = market.fleet.has_profile
        return Expected(
            p_set, np.where(varying, availability.clip(least, most), truth.availability)
        )
