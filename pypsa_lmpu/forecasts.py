"""What the operator expects of the intervals after the binding one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.forecast import Expected, Forecast
from pypsa_lmpu.util.checks import check_count, check_number
from pypsa_lmpu.util.errors import InputError

__all__ = ["Corrected", "Gaussian", "Persistence"]

# Errors are drawn for this many snapshots at a time, so that they depend on the seed and the
# snapshot alone, not on the window or on which snapshots are run.
_BLOCK = 256


@dataclass(frozen=True)
class Gaussian(Forecast):
    """Seeded Gaussian error that accumulates with lead.

    The forecast at lead `k` is the true value times one plus the sum of `k` independent errors.
    Every window draws its own.

    Parameters
    ----------
    sigma : float
        Standard deviation of one step's error, as a share of each electric load.
    seed : int
        The same seed gives the same errors.
    availability_sigma : float
        Likewise for `p_max_pu` of the generators that follow the weather.
    correlation : float
        Correlation between the errors of two loads, or of two generators. At 1 the whole system
        errs together; at 0 errors largely cancel.
    """

    sigma: float = 0.03
    seed: int = 0
    availability_sigma: float = 0.0
    correlation: float = 1.0

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, least=0)
        check_count("seed", self.seed, least=0)
        check_number("availability_sigma", self.availability_sigma, least=0)
        check_number("correlation", self.correlation, least=0)
        if self.correlation > 1:
            raise InputError(f"correlation must lie between 0 and 1, not {self.correlation}.")

    def _expect(self, market: Market, issued: Array, lead: Array, truth: Expected) -> Expected:
        position = market.clock.position[issued]
        p_set, availability = truth
        if self.sigma:
            error = self._walk(0, position, lead, market.loads.name)
            p_set = p_set * (1 + self.sigma * error * market.buses.electric[market.loads.bus])
        if self.availability_sigma:
            varying = market.fleet.weather_driven
            error = self._walk(1, position, lead, market.fleet.name)
            expected = availability * (1 + self.availability_sigma * error * varying)
            availability = expected.clip(np.minimum(availability, 0), np.maximum(availability, 1))
        return Expected(p_set, availability)

    def _walk(self, stream: int, position: Array, lead: Array, names: Array) -> Array:
        """Return the accumulated standard error (window, slot, item)."""
        blocks = range(position[0] // _BLOCK, position[-1] // _BLOCK + 1)
        rows = position - blocks[0] * _BLOCK
        shared = self.correlation == 1
        width = 1 if shared else len(names)
        steps = np.zeros((len(position), max(lead.max(), 0) + 1, width))
        for step in range(1, steps.shape[1]):
            generators = (np.random.default_rng([self.seed, stream, step, b]) for b in blocks)
            draws = np.vstack([g.standard_normal((_BLOCK, 1 + width)) for g in generators])[rows]
            own = np.sqrt(1 - self.correlation) * draws[:, 1:]
            steps[:, step] = np.sqrt(self.correlation) * draws[:, :1] + own
        walk = np.take_along_axis(steps.cumsum(axis=1), lead.clip(0)[..., None], axis=1)
        # Dealt out by name, so that the order of the network's tables does not matter.
        return walk if shared else walk[..., np.argsort(np.argsort(names, kind="stable"))]


@dataclass(frozen=True)
class Persistence(Forecast):
    """Electric loads and generators' `p_max_pu` are expected to stay as they are now."""

    def _expect(self, market: Market, issued: Array, lead: Array, truth: Expected) -> Expected:
        now = issued[:, None]
        electric = market.buses.electric[market.loads.bus]
        return Expected(
            np.where(electric, at(market.loads.p_set, now), truth.p_set),
            np.where(
                market.fleet.has_profile, at(market.fleet.availability, now), truth.availability
            ),
        )


@dataclass(frozen=True)
class Corrected(Forecast):
    """The day-ahead forecast, shifted by its present error.

    It covers loads and the generators whose `p_max_pu` varies in time. The day-ahead values are
    joined by straight lines from the middle of one step to the next.
    """
