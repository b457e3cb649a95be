"""The audit of N-1 security."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_lmpu.audit.checks import MW, PRICE, Violation
from pypsa_lmpu.market.arrays import Array, at, total_by
from pypsa_lmpu.market.security import OutageFactors
from pypsa_lmpu.pricing import Clearing

# The screen over a stretch of time is as tight as the stretch is short.
SNAPSHOTS_A_SCREEN = 8


class SecurityAudit:
    """Every pair of a branch and an outage, held against the recorded overloads and prices."""

    def __init__(self, clearing: Clearing) -> None:
        market = clearing.market
        assert market.security is not None
        self._security, self._names = market.security, market.grid.name
        self._flow, self._recorded = clearing.dispatch.flow, clearing.dispatch.post_outage
        self._factors = OutageFactors(market.grid, self._security.outages)
        self._pairs = (
            self._recorded.branch,
            self._security.outages.searchsorted(self._recorded.outage),
        )

    def branch_prices(self) -> Array:
        """Return the post-outage prices as prices (snapshot, branch) on today's flows."""
        price, count = self._recorded.price, len(self._names)
        moved = price * self._factors.lodf[self._pairs]
        return total_by(price, self._recorded.branch, count) + total_by(
            moved, self._recorded.outage, count
        )

    def checks(self, margin: float, optimal: bool) -> Iterator[Violation]:
        """Check the flows, and the prices if they are `optimal` ones."""
        recorded, rating, names = self._recorded, self._security.rating, self._names
        after = self._factors.after(self._flow, *self._pairs)
        excess = np.abs(after) - rating[:, recorded.branch]
        labels = np.array(
            [
                f"{b} after {o}"
                for b, o in zip(names[recorded.branch], names[recorded.outage], strict=True)
            ]
        )
        misstated = np.abs(excess.clip(0) - recorded.overload)
        worst = np.hstack([misstated, self._unrecorded(margin)])
        yield Violation("post-outage overloads are recorded", worst, np.append(labels, names), MW)
        if optimal:
            room = rating[:, recorded.branch] - after * np.sign(recorded.price)
            dearer = np.abs(recorded.price) - self._security.overload_price
            off = np.where(recorded.overload > margin, np.abs(dearer), dearer)
            off = np.maximum(off, np.where(room > margin, np.abs(recorded.price), 0.0))
            yield Violation("only tight post-outage limits are priced", off, labels, PRICE)

    def _unrecorded(self, margin: float) -> Array:
        """Return each branch's worst overload among the pairs that the result does not hold."""
        worst, count = np.zeros(self._flow.shape), len(self._security.outages)
        known = self._pairs[0] * count + self._pairs[1]
        for start in range(0, len(worst), SNAPSHOTS_A_SCREEN):
            times = slice(start, start + SNAPSHOTS_A_SCREEN)
            flow, rating = self._flow[times], at(self._security.rating, times)
            branch, outage = self._factors.overloads(flow, rating, margin)
            new = ~np.isin(branch * count + outage, known)
            branch, outage = branch[new], outage[new]
            excess = np.abs(self._factors.after(flow, branch, outage)) - rating[:, branch]
            np.maximum.at(worst[times].T, branch, excess.T)
        return worst
