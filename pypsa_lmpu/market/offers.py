"""What activities ask to be paid, with convex costs cut into steps as markets clear them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, at

FEWEST_STEPS = 10
# Where a quadratic cost has no capacity to end at, its last step starts here.
LARGEST_OUTPUT = 1e7


@dataclass(frozen=True)
class Steps(Frozen):
    """The steps of all convex offers, sorted by activity and then by level."""

    activity: Array
    start: Array
    end: Array
    rise: Array  # slope of the piecewise part of the cost on this step
    intercept: Array  # and where that line meets level zero

    def curves(self) -> Iterator[tuple[int, slice]]:
        """Yield each stepped activity and where its steps lie."""
        activities, first, count = np.unique(self.activity, return_index=True, return_counts=True)
        for activity, start, length in zip(activities, first, count, strict=True):
            yield activity, slice(start, start + length)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """How far each step can be used. Steps below zero are used downwards."""
        width = self.end - self.start
        below = self.end <= 0
        lower, upper = np.where(below, -width, 0.0), np.where(below, 0.0, width)
        for _, curve in self.curves():
            upper[curve.stop - 1] = np.inf
            if below[curve.start]:
                lower[curve.start] = -np.inf
        return lower, upper


@dataclass(frozen=True)
class Offers(Frozen):
    """The hourly cost `linear * g + quadratic * g**2 + piecewise(g)` of each activity."""

    linear: Array = field(metadata=TIMED)  # includes `emission`
    quadratic: Array = field(metadata=TIMED)
    emission: Array = field(metadata=TIMED)
    markup: Array = field(metadata=TIMED)  # offered less true marginal cost
    no_load: Array = field(metadata=TIMED)  # an hour
    start_up: Array = field(metadata=TIMED)  # a snapshot, shut-downs included
    steps: Steps

    def step_prices(self, times: Array) -> Array:
        """Return what each step asks on top of `linear`."""
        steps = self.steps
        return at(self.quadratic[:, steps.activity], times) * (steps.start + steps.end) + steps.rise

    def marginal(self, level: Array) -> Array:
        """Return the price of the step that each level lies in."""
        price = self.linear + np.zeros(level.shape)
        steps = self.steps
        for activity, step in self._steps_at(level):
            chord = steps.start[step] + steps.end[step]
            price[:, activity] += self.quadratic[:, activity] * chord + steps.rise[step]
        return price

    def offered_cost(self, level: Array) -> Array:
        """Return the hourly cost of each level by the offer's steps."""
        cost = self.without_quadratic(level)
        for activity, step in self._steps_at(level):
            start, end = self.steps.start[step], self.steps.end[step]
            chord = (start + end) * level[:, activity] - start * end
            cost[:, activity] += self.quadratic[:, activity] * chord
        return cost

    def true_cost(self, level: Array) -> Array:
        """Return the hourly cost of each level by the smooth curve, without any markup."""
        return self.without_quadratic(level) + (self.quadratic * level - self.markup) * level

    def without_quadratic(self, level: Array) -> Array:
        """Return the linear and piecewise parts of the hourly cost of each level."""
        cost, steps = self.linear * level, self.steps
        for activity, step in self._steps_at(level):
            cost[:, activity] += steps.rise[step] * level[:, activity] + steps.intercept[step]
        return cost

    def _steps_at(self, level: Array) -> Iterator[tuple[int, Array]]:
        for activity, curve in self.steps.curves():
            inner_breaks = self.steps.end[curve][:-1]
            yield activity, curve.start + np.searchsorted(inner_breaks, level[:, activity])


def cut_into_steps(
    linear: Array,
    quadratic: Array,
    kinks: Mapping[int, Array],
    lowest: Array,
    highest: Array,
    accuracy: float,
) -> Steps:
    """Cut every convex cost into steps.

    `kinks` gives an activity's rows of (level, rise in marginal cost). Neighbouring steps of a
    quadratic cost differ by at most `accuracy` times their price.
    """
    slope, base = 2 * quadratic.max(axis=0), linear.min(axis=0)
    columns: list[list[Array]] = [[np.zeros(0, int)], *([np.zeros(0)] for _ in range(4))]
    for activity in sorted({*np.flatnonzero(slope > 0), *kinks}):
        level, rise = kinks.get(activity, np.zeros((0, 2))).T
        low, high = np.clip([lowest[activity], highest[activity]], -LARGEST_OUTPUT, LARGEST_OUTPUT)
        breaks = np.concatenate([[0.0, low, high], level])
        if slope[activity] > 0:
            even = _even_in_price(base[activity], slope[activity], low, high, accuracy)
            breaks = np.concatenate([breaks, even])
        # One more step, which is open-ended, takes any forecast above the capacity.
        breaks = np.unique(np.append(breaks, breaks.max() + 1.0))
        start, end = breaks[:-1], breaks[1:]
        passed = start[:, None] >= level
        intercept = -(passed @ (rise * level)) + rise @ level.clip(max=0)  # no cost at zero
        curve = (np.full(len(start), activity), start, end, passed @ rise, intercept)
        for column, values in zip(columns, curve, strict=True):
            column.append(values)
    return Steps(*(np.concatenate(column) for column in columns))


def _even_in_price(base: float, slope: float, low: float, high: float, accuracy: float) -> Array:
    """Return levels whose marginal costs are evenly spaced on a logarithmic scale."""
    # arcsinh is a logarithm that stays finite through a price of zero.
    first, last = np.arcsinh(base + slope * np.array([low, high]))
    count = max(FEWEST_STEPS, int(np.ceil((last - first) / accuracy)))
    inner = (np.sinh(np.linspace(first, last, count + 1)[1:-1]) - base) / slope
    # A unit held at its minimum offers the step just below it, not its average cost.
    nudge = accuracy * np.hypot(1.0, base + slope * low) / slope
    return np.append(np.clip(inner, low, high), max(low - nudge, 0.0) if low > 0 else 0.0)
