"""A market in longer steps, each of several snapshots."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_lmpu.market.arrays import Array, Record, at, compact, ratio, scaled, spread
from pypsa_lmpu.market.commitment import Commitment
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.market import Clock, Market
from pypsa_lmpu.market.reserves import Reserves
from pypsa_lmpu.market.reservoirs import with_earlier_limits
from pypsa_lmpu.util.errors import InputError

SECOND = 1 / 3600
USUAL_STEP = 1.0  # hours


class Intervals:
    """The snapshots of a clock, grouped into the steps of the local day.

    Under the usual step of an hour, a snapshot that lasts longer is a step of its own.
    """

    def __init__(self, clock: Clock, hours: float) -> None:
        long = (clock.duration > hours + SECOND) & (hours == USUAL_STEP)
        into_step = np.where(long, 0.0, (clock.hour_of_day + SECOND) % hours - SECOND)
        if (straddles := (into_step + clock.duration > hours + SECOND) & ~long).any():
            first = straddles.argmax()
            leave = ", or leave it out" if clock.duration[first] > USUAL_STEP else ""
            raise InputError(
                f"The snapshot {clock.snapshots[first]} lasts {60 * clock.duration[first]:g} "
                f"minutes, and so crosses the end of a day-ahead step of {60 * hours:g} minutes. "
                f"Choose a <<step>> that the snapshots divide{leave}."
            )
        number = np.round((24 * clock.day + clock.hour_of_day - into_step) / hours)
        # An hour that the clocks repeat keeps its number.
        begins = (np.diff(number, prepend=np.nan) != 0) | (into_step < SECOND)
        begins[1:] |= long[:-1]
        self.hours, self.first = hours, np.flatnonzero(begins)
        self.stop = np.append(self.first[1:], len(clock))
        self.of_snapshot = begins.cumsum() - 1
        self.late = into_step[self.first]  # hours, where the run starts within a step
        self._hours, self._size = clock.hours, (self.stop - self.first)[:, None]

    def __len__(self) -> int:
        return len(self.first)

    def mean(self, timed: Array) -> Array:
        """Return each step's mean. A switch holds if it does throughout."""
        if len(timed) == 1 or len(self) == len(timed):
            return timed
        if timed.dtype == bool:
            return np.logical_and.reduceat(timed, self.first)
        return self.total(timed * self._hours[:, None]) / self.total(self._hours[:, None])

    def total(self, timed: Array) -> Array:
        """Return each step's sum."""
        if len(timed) == 1:
            return compact(timed * self._size)
        return np.add.reduceat(timed, self.first)

    def aggregate(self, market: Market) -> Market:
        """Return the market by step: rates are means, and what accrues by snapshot is summed."""
        clock, first = market.clock, self.first
        hours, duration = (np.add.reduceat(each, first) for each in (clock.hours, clock.duration))
        return replace(
            market,
            clock=Clock(
                clock.snapshots[first],
                clock.position[first],
                hours.round(12),
                duration.round(12),
                clock.day[first],
                clock.hour_of_day[first],
            ),
            grid=self._means(market.grid),
            loads=self._means(market.loads),
            fleet=self._fleet(market),
            reserves=market.reserves and self._reserves(market.reserves),
            security=market.security and self._means(market.security),
            zoning=market.zoning and self._means(market.zoning),
            commitment=market.commitment and self._commitment(market),
        )

    def _means(self, record: Record, **others: Any) -> Record:
        means = {
            item.name: self.mean(getattr(record, item.name))
            for item in dataclasses.fields(record)  # type: ignore[arg-type]
            if item.metadata.get("timed") and item.name not in others
        }
        return replace(record, **means, **others)  # type: ignore[type-var]

    def _totals(self, record: Any, *names: str) -> dict[str, Array]:
        return {name: self.total(getattr(record, name)) for name in names}

    def _rows(self, record: Any, rows: Array, *names: str) -> dict[str, Array]:
        return {name: np.atleast_2d(at(getattr(record, name), rows)) for name in names}

    def _fleet(self, market: Market) -> Fleet:
        fleet = market.fleet
        store = with_earlier_limits(market, self.first)
        keep = compact(np.multiply.reduceat(spread(store.keep, len(self._hours)), self.first))
        at_the_end = "lower", "upper", "target", "value_below", "value_above", "firm"
        return self._means(
            fleet,
            **self._totals(fleet, "switch", "ramp_up", "ramp_down", "draw"),
            ports=self._means(fleet.ports),
            offers=self._means(fleet.offers, **self._totals(fleet.offers, "start_up")),
            reservoirs=self._means(
                store,
                initial=store.initial * ratio(keep[0], store.keep[0], 0.0),
                keep=keep,
                **self._totals(store, "inflow", "holding_cost"),
                **self._rows(store, self.stop - 1, *at_the_end),
            ),
        )

    def _reserves(self, reserves: Reserves) -> Reserves:
        products, providers = reserves.products, reserves.providers
        return replace(
            reserves,
            products=self._means(products, due=compact(self.mean(products.due) / self._size)),
            providers=self._means(
                providers,
                **self._totals(providers, "ramp_up", "ramp_down"),
                sustained=compact(providers.sustained / self._size),
            ),
        )

    def _commitment(self, market: Market) -> Commitment:
        units, further = market.commitment, (self._size - 1) / 2
        assert units is not None
        ramps, lower = units.ramps, market.fleet.lower[:, units.activity]

        def at_switch(limit: Array, ramp: Array) -> Array:
            """Return the mean of a step at the fastest, for a unit that can switch at all."""
            able = self.mean(limit >= lower - 1e-9)
            return compact(self.mean(limit) + scaled(further * able, self.mean(ramp)))

        # A set point in any snapshot keeps a unit on, and otherwise an outage in any keeps it off.
        must_run = ~self.mean(~units.must_run)
        return replace(
            units,
            **self._rows(units, self.first, "start_cost", "stop_cost"),
            may_run=self.mean(units.may_run) | must_run,
            must_run=must_run,
            ramps=replace(
                ramps,
                start=at_switch(ramps.start, ramps.up),
                stop=at_switch(ramps.stop, ramps.down),
                **self._totals(ramps, "up", "down"),
            ),
        )

    def from_snapshot(self, by_step: Market, market: Market, step: int) -> Market:
        """Return some steps from `step` on, for initial levels that are a snapshot's, not a mean.

        The first step's mean lies only about half a step of ramping away, and a unit can stop at
        once only from a level that one snapshot can shed.
        """
        size, count = self._size[step, 0], len(by_step.clock)
        if size == 1:
            return by_step

        def halved(record: Any, *names: str) -> dict[str, Array]:
            share = np.append((size + 1) / (2 * size), np.ones(count - 1))[:, None]
            return {name: compact(getattr(record, name) * share) for name in names}

        fleet = replace(by_step.fleet, **halved(by_step.fleet, "ramp_up", "ramp_down"))  # type: ignore[arg-type]
        if (units := by_step.commitment) is not None:
            assert market.commitment is not None
            stop = spread(units.ramps.stop, count)
            stop[0] = at(market.commitment.ramps.stop, self.first[step])
            ramps = replace(units.ramps, stop=stop, **halved(units.ramps, "up", "down"))
            units = replace(units, ramps=ramps)
        return replace(by_step, fleet=fleet, commitment=units)
