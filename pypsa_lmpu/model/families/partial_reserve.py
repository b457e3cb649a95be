"""Rows that only speed up the search: a unit that is partly on has that part of its ramp.

Without them, a third of a unit in the relaxation gives the reserve of a whole one. Prices never
come from a model that has them.
"""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import at
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.families.reserves import Reserves, deadlines
from pypsa_lmpu.model.families.status import Status
from pypsa_lmpu.model.indexing import take, total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch


class PartialReserve(Family):
    """The constraint `ramp_while_on`, for the upward awards that are due by each deadline."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return Reserves.applies(market) and Status.applies(market)

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        reserves, units = self.market.reserves, self.market.commitment
        assert reserves is not None and units is not None
        self._reserves = reserves
        product, unit = np.nonzero(reserves.providers.limit)
        last, due = deadlines(self.market)
        own = np.isin(unit[last], units.activity) & (reserves.products.direction[product[last]] > 0)
        self._product, self._unit = product[last[own]], unit[last[own]]
        self._replaced = own[due.sum(axis=1) > 1]
        items = Items.every("own_deadline", own.sum())
        self.add_parameters(items, "full_ramp", "max_beyond_ramp")
        self.inputs.add_structure("ramping_unit", self._unit, items, refers_to="activity")
        self.inputs.add_pairs("own_due", due[own], "own_deadline", "award")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`Σ r <= ramp u`."""
        if "full_ramp" not in data:
            return
        items = data["full_ramp"].indexes["own_deadline"]
        due = total_by(take(m["award"], data["own_due_award"]), data["own_due_for"], items)
        beyond = due + take(m["status"], data["ramping_unit"]) * -data["full_ramp"]
        m.add_constraints(beyond <= data["max_beyond_ramp"], name="ramp_while_on")

    def set_parameters(self, batch: Batch) -> None:
        fleet, times = self.fleet, batch.times
        ramp = self._reserves.ramp_share(times)[..., self._product, self._unit]
        width = at(np.abs(fleet.rate) * (fleet.upper - fleet.lower), times)[..., self._unit]
        binds = ramp < width  # elsewhere the unit's range, which follows its status, says as much
        batch["full_ramp"] = np.where(binds, ramp, 0.0)
        batch["max_beyond_ramp"] = np.where(binds, 0.0, np.inf)
        if "max_shared_ramp" in batch:
            batch["max_shared_ramp"][..., self._replaced] = np.inf
