"""A market in longer steps, each of several snapshots."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_lmpu.errors import InputError
from pypsa_lmpu.market.arrays import Array, Record, at, compact, ratio, scaled, spread
from pypsa_lmpu.market.commitment import Commitment
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.market import Clock, Market
from pypsa_lmpu.market.reserves import Reserves

SECOND = 1 / 3600


class Intervals:
    """The snapshots of a clock, grouped into the steps of the local day."""

    def __init__(self, clock: Clock, hours: float) -> None:
        into_step = (clock.hour_of_day + SECOND) % hours - SECOND
        if (straddles := into_step + clock.hours > hours + SECOND).any():
            first = straddles.argmax()
            raise InputError(
                f"The snapshot {clock.snapshots[first]} lasts {60 * clock.hours[first]:g} minutes, "
                f"by its weighting, and so crosses the end of a day-ahead step of {60 * hours:g} "
                "minutes. Choose a step that the snapshots divide."
            )
        number = np.round((24 * clock.day + clock.hour_of_day - into_step) / hours)
        # An hour that the clocks repeat keeps its number.
        begins = (np.diff(number, prepend=np.nan) != 0) | (into_step < SECOND)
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
        hours = spread(self.total(clock.hours[:, None]), len(self))[:, 0]
        return replace(
            market,
            clock=Clock(
                clock.snapshots[first],
                clock.position[first],
                hours.round(12),
                clock.day[first],
                clock.hour_of_day[first],
            ),
            grid=self._means(market.grid),
            loads=self._means(market.loads),
            fleet=self._fleet(market.fleet),
            reserves=market.reserves and self._reserves(market.reserves),
            security=market.security and self._means(market.security),
            commitment=market.commitment and self._commitment(market.commitment),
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

    def _fleet(self, fleet: Fleet) -> Fleet:
        store = fleet.reservoirs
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
            providers=self._means(providers, **self._totals(providers, "ramp_up", "ramp_down")),
        )

    def _commitment(self, units: Commitment) -> Commitment:
        ramps, further = units.ramps, (self._size - 1) / 2
        # A step's level is its mean: that of a unit which starts and then ramps at its fastest.
        start = self.mean(ramps.start) + scaled(further, self.mean(ramps.up))
        stop = self.mean(ramps.stop) + scaled(further, self.mean(ramps.down))
        return replace(
            units,
            **self._rows(units, self.first, "start_cost", "stop_cost"),
            ramps=replace(
                ramps, start=compact(start), stop=compact(stop), **self._totals(ramps, "up", "down")
            ),
        )
