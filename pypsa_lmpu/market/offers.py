"""What activities ask to be paid, with convex costs cut into steps as markets clear them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, batches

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
        lower, upper = step_bounds(self.start, self.end)
        first = np.diff(self.activity, prepend=-1) != 0
        lower[first & (self.start < 0)], upper[self._is_last] = -np.inf, np.inf
        return lower, upper

    def holding(self, activity: Array, level: Array) -> Array:
        """Return the step that each level (..., activity) lies in; the lower one at a break."""
        return self._ends.searchsorted(_pairs(activity, np.fmin(level, np.inf)))

    def price(self, step: Array | slice, quadratic: Array) -> Array:
        """Return what some steps ask on top of the linear cost."""
        return quadratic * (self.start[step] + self.end[step]) + self.rise[step]

    def mean_price(self, first: Array, last: Array, quadratic: Array) -> Array:
        """Return the same for the steps from `first` to `last`, taken together."""
        start, end, least, most = (
            self.start[first],
            self.end[last],
            self.rise[first],
            self.rise[last],
        )
        bent = (most - least) * end + (self.intercept[last] - self.intercept[first])
        return quadratic * (start + end) + np.clip(least + bent / (end - start), least, most)

    @cached_property
    def stepped(self) -> Array:
        """The activities that have steps."""
        return self.activity[self._is_last]

    @cached_property
    def _is_last(self) -> Array:
        return np.diff(self.activity, append=-1) != 0

    @cached_property
    def _ends(self) -> Array:
        return _pairs(self.activity, np.where(self._is_last, np.inf, self.end))


def step_bounds(start: Array, end: Array) -> tuple[Array, Array]:
    """Return how far each span of levels can be used. What is below zero is used downwards."""
    return np.minimum(start, 0) - np.minimum(end, 0), np.maximum(end, 0) - np.maximum(start, 0)


def _pairs(activity: Array, level: Array) -> Array:
    """Return complex numbers, since they sort by activity and then by level."""
    pairs = np.empty(level.shape, complex)
    pairs.real, pairs.imag = activity, level
    return pairs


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

    def _steps_at(self, level: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the stepped activities, some at a time, and the steps that their levels lie in."""
        for part in batches(len(self.steps.stepped), len(level)):
            activity = self.steps.stepped[part]
            yield activity, self.steps.holding(activity, level[:, activity])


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
