"""N-1 security: after any one outage, flows stay within their emergency ratings."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.security import OutageFactors
from pypsa_lmpu.model.families.family import Screened
from pypsa_lmpu.model.families.flows import OVERLOAD_MW
from pypsa_lmpu.model.outcome import Dispatch, PostOutage, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Window


class Security(Screened):
    """`|flow[branch] + LODF flow[outage]| <= rating + overload`, for each pair of the two."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.security is not None and len(market.security.outages) > 0

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        assert self.market.security is not None
        self._grid, security = self.market.grid, self.market.security
        self._rating, self.overload_price = security.rating, security.overload_price
        self._factors = OutageFactors(self._grid, security.outages)
        self.first, self.count = len(self._grid.name), self._factors.lodf.size
        self._kept: dict[int, tuple[Array, Array, Array]] = {}

    def finite(self) -> Array:
        limits = self.first + np.arange(self.count)
        branch, outage = self._pairs(limits)
        limited = np.isfinite(self._rating).any(axis=0) & (self._grid.susceptance != 0)
        return limits[limited[branch] & (branch != self._factors.outages[outage])]

    def broken(self, flow: Array, times: Array) -> tuple[Array, Array]:
        rating = at(self._rating, times)
        branch, outage = self._factors.overloads(flow, rating, OVERLOAD_MW)
        after = np.abs(self._factors.after(flow, branch, outage))
        severity = ((after - rating[..., branch]) / (1 + after)).max(axis=0)
        return self.first + branch * len(self._factors.outages) + outage, severity

    def factors(self, limits: Array) -> Array:
        branch, outage = self._pairs(limits)
        own, lost = (self._grid.shift_factors(b) for b in (branch, self._factors.outages[outage]))
        return own + self._factors.lodf[branch, outage][:, None] * lost

    def bounds(self, limits: Array, times: Array) -> tuple[Array, Array]:
        branch, outage = self._pairs(limits)
        loop_flow = at(self._factors.after(self._grid.loop_flow, branch, outage), times)
        rating = at(self._rating[:, branch], times)
        return -rating - loop_flow, rating - loop_flow

    def branch(self, limits: Array) -> Array:
        return self._pairs(limits)[0]

    def names(self, limits: Array) -> Array:
        lost = self.market.branch_labels[self._factors.outages[self._pairs(limits)[1]]]
        return super().names(limits) + " after " + lost

    def _pairs(self, limits: Array) -> tuple[Array, Array]:
        return np.divmod(limits - self.first, len(self._factors.outages))

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        price = solution.limit_duals[window.binding] * window.dual_to_price
        over = price * 0 if solution.overload is None else solution.overload[window.binding]
        kept = self.own(solution.limits) & ((price != 0) | (over > 0))
        self._kept[window.time] = solution.limits[kept], price[kept], over[kept]

    def finish(self, out: Dispatch) -> None:
        kept = [self._kept[time] for time in range(len(out))]
        limits = np.unique(np.concatenate([np.zeros(0, int), *(each[0] for each in kept)]))
        price, overload = np.zeros((2, len(out), len(limits)))
        for time, (own, *values) in enumerate(kept):
            place = limits.searchsorted(own)
            price[time, place], overload[time, place] = values
        branch, outage = self._pairs(limits)
        out.post_outage = PostOutage(branch, self._factors.outages[outage], price, overload)
