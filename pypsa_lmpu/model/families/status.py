"""A committable unit's limits, offer steps and no-load cost scale with its status."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at, ratio
from pypsa_lmpu.model.algebra import Terms
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.families.reserves import SIDES
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import WindowModel
from pypsa_lmpu.model.windows import Batch


class Status(Family):
    """`lower u <= g <= upper u`, reserves included, for `u` from 0 to the fleet's status."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.commitment is not None and len(market.commitment) > 0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.market.commitment is not None
        self.units, self.own = self.market.commitment, self.market.commitment.activity
        self.lower, self.upper = self.fleet.lower[:, self.own], self.fleet.upper[:, self.own]
        problem.columns.add("status", problem.slots, len(self.own))
        problem.rows.add("most", problem.slots, len(self.own))
        problem.rows.add("least", problem.slots, len(self.own))

        # The dearest step in a unit's range needs no row: its share follows from the others'.
        steps = self.fleet.offers.steps
        unit = self.own.searchsorted(steps.activity).clip(max=len(self.own) - 1)
        lowest, highest = self.lower.min(axis=0)[unit], self.upper.max(axis=0)[unit]
        inner = np.where(steps.end > 0, steps.end < highest, steps.start > lowest)
        mine = self.own[unit] == steps.activity
        self._beyond = np.flatnonzero(mine & (steps.start >= highest.clip(0)))
        self._steps = np.flatnonzero(mine & inner)
        self._step_unit = unit[self._steps]
        self._always_full = ((steps.start >= 0) & (steps.end <= lowest))[self._steps]
        problem.rows.add("step_share", problem.slots, len(self._steps))

    def state(self, m: WindowModel) -> None:
        u, every = m["status"], np.arange(len(self.own))
        m["highest"], lowest = self._with_reserves(m)
        m.constrain("most", m["highest"] - self.usable(m, every, 0.0, self.upper))
        m.constrain("least", lowest - u * m.timed(self.lower))

        steps = self.fleet.offers.steps
        start, end = steps.start[self._steps], steps.end[self._steps]
        used = m["step"][:, self._steps] * np.where(end > 0, 1.0, -1.0)
        bottom = np.where(end > 0, start, -np.inf)  # a start or stop does not narrow consumption
        m.constrain(
            "step_share", used - self.usable(m, self._step_unit, bottom, (end - start)[None])
        )

    def usable(self, m: WindowModel, units: Array, bottom: Array | float, size: Array) -> Terms:
        """Return how much of a stretch of output, of timed `size` above `bottom`, can be used."""
        return m["status"][:, units] * m.timed(size)

    def _with_reserves(self, m: WindowModel) -> tuple[Terms, Terms]:
        """Return the highest and the lowest level that the units' awards can call for."""
        g = m["output"][:, self.own]
        if "upward" not in m:
            return g, g
        per_mw = ratio(np.ones(1), self.fleet.rate[:, self.own], 0.0)
        up, down = m["upward"][:, self.own], m["downward"][:, self.own]
        supplies, draws = m.timed(per_mw.clip(0)), m.timed(-per_mw.clip(max=0))
        return g + up * supplies + down * draws, g - down * supplies - up * draws

    def fill(self, batch: Batch) -> None:
        fleet, own, times = self.fleet, self.own, batch.times
        lower, upper, _ = batch.columns["output"]
        lower[..., own], upper[..., own] = lower[..., own].clip(max=0), upper[..., own].clip(0)
        batch.columns["step"][1][..., self._beyond] = 0.0
        may_run = at(self.units.may_run, times) & (at(fleet.status, times)[..., own] > 0)
        must_run, no_load = at(self.units.must_run, times), at(fleet.offers.no_load, times)
        batch.set_columns("status", may_run & must_run, may_run, batch.weight * no_load[..., own])
        batch.set_rows("most", -np.inf, 0.0)
        batch.set_rows("least", 0.0, np.inf)
        batch.set_rows("step_share", np.where(self._always_full, 0.0, -np.inf), 0.0)
        if "award" in batch.columns:  # the rows above take the place of the reserves' own
            assert self.market.reserves is not None
            for side, direction in SIDES.items():
                providing = self.market.reserves.providing(direction)
                replaced = np.isin(providing, own) & ~self._keeps_room(batch, providing, direction)
                least, most = batch.rows[f"{side}_room"]
                np.copyto(least, -np.inf, where=replaced)
                np.copyto(most, np.inf, where=replaced)

    def _keeps_room(self, batch: Batch, units: Array, direction: int) -> Array:
        """Return where a scheduled start limits the awards of a supplier, whatever its status."""
        starts = at(self.fleet.switch == 1, batch.times) & at(self.fleet.rate > 0, batch.times)
        return starts[..., units] & (direction > 0)
