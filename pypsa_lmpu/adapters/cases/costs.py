"""Convex cost curves of imported cases, in the form that a network's columns hold."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pypsa_lmpu.util.errors import InputError, warn

# Shares of a slope. Points printed to a few decimals bend a straight line by up to _ROUNDING.
_NOISE = 1e-10
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Cost:
    """Cost an hour: a polynomial in p plus `rise * max(p - at, 0)` for each step `(at, rise)`."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    steps: tuple[tuple[float, float], ...] = ()

    def at(self, p: float) -> float:
        """Return the cost an hour at `p` MW."""
        stepped = sum(rise * max(p - at, 0.0) for at, rise in self.steps)
        return self.constant + self.linear * p + self.quadratic * p**2 + stepped

    def mirrored(self, scale: float = 1.0, offset: float = 0.0) -> Cost:
        """Return the same cost as a function of q, where `p = offset - scale * q`."""
        # max(p - at, 0) is (p - at) + max(at - p, 0), so each step also tilts the polynomial.
        linear = self.linear + sum(rise for _, rise in self.steps)
        constant = self.constant - sum(rise * at for at, rise in self.steps)
        return Cost(
            constant + linear * offset + self.quadratic * offset**2,
            -scale * (linear + 2 * self.quadratic * offset),
            self.quadratic * scale**2,
            tuple(((offset - at) / scale, rise * scale) for at, rise in reversed(self.steps)),
        )


def polynomial_cost(coefficients: ArrayLike, element: str) -> Cost:
    """Check a polynomial, given from its constant term upwards, and return it as a cost."""
    terms = np.r_[np.asarray(coefficients, dtype=float), 0.0, 0.0, 0.0]
    if not np.isfinite(terms).all():
        raise InputError(f"The cost of {element} has a coefficient that is not finite. Set it.")
    if terms[3:].any():
        raise InputError(
            f"The cost of {element} is a polynomial of degree {np.flatnonzero(terms)[-1]}. "
            "Give it a quadratic or a piecewise linear cost."
        )
    if terms[2] < 0:
        raise InputError(
            f"The cost of {element} is not convex: its quadratic coefficient is {terms[2]:g}. "
            "Make it zero or positive."
        )
    return Cost(*terms[:3].tolist())


def piecewise_cost(power: ArrayLike, money: ArrayLike, element: str) -> Cost:
    """Check the points of a piecewise linear cost, whose end segments run on without limit."""
    power, money = np.asarray(power, dtype=float), np.asarray(money, dtype=float)
    if len(power) < 2 or not np.isfinite([power, money]).all() or (np.diff(power) <= 0).any():
        raise InputError(
            f"The piecewise linear cost of {element} needs two or more finite points in order "
            "of rising power. Correct its points."
        )
    slopes = (np.diff(money) / np.diff(power)).tolist()
    highest, steps = slopes[0], []
    for at, slope in zip(power[1:-1].tolist(), slopes[1:], strict=True):
        rise = slope - highest
        if rise < -_ROUNDING * abs(highest):
            raise InputError(
                f"The cost of {element} is not convex: its slope falls from {highest:g} to "
                f"{slope:g} at {at:g} MW. Give it slopes that do not fall."
            )
        if rise > _NOISE * abs(highest):
            steps.append((at, rise))
            highest = slope
        elif rise < -_NOISE * abs(highest):
            warn(
                f"The cost slope of {element} falls by {-rise:.2g} at {at:g} MW. "
                "This is taken for rounding, and the slope is held level."
            )
    return Cost(float(money[0] - slopes[0] * power[0]), slopes[0], 0.0, tuple(steps))


def cost_columns(costs: Sequence[Cost]) -> dict[str, list[float] | list[str]]:
    """Return the columns that state these costs on Generators or Links."""
    return {
        "no_load_cost": [cost.constant for cost in costs],
        "marginal_cost": [cost.linear for cost in costs],
        "marginal_cost_quadratic": [cost.quadratic for cost in costs],
        "marginal_cost_steps": [json.dumps(cost.steps) if cost.steps else "" for cost in costs],
    }
