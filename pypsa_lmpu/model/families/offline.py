"""Reserve from fast-start units that are off."""

from __future__ import annotations

from dataclasses import replace

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at, during, scaled, spread
from pypsa_lmpu.model.families.family import Family, Names
from pypsa_lmpu.model.indexing import take, total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class OfflineReserve(Family):
    """The variable `offline_award`, which the family of reserves counts towards requirements."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.reserves is not None and bool(market.reserves.providers.offline.any())

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        assert self.market.reserves is not None
        self._reserves = reserves = self.market.reserves
        self._product, self._unit = product, unit = np.nonzero(reserves.providers.offline)
        offers = Items.every("standby", len(unit))
        self.add_parameters(offers, "max_offline_award", "offline_cost", "reach", "max_offline")
        self.inputs.add_structure("standby_activity", unit, offers, refers_to="activity")
        sharing = reserves.due_by[product[:, None], product] & (unit[:, None] == unit)
        counted = reserves.products.met_by[:, product]
        self.inputs.add_pairs("standby_counted", counted, "product", "standby")
        self.inputs.add_pairs("standby_due", sharing, "standby", "standby")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`Σ offline <= reach` over a unit's awards due no later, if it is free to start."""
        r = m.add_variables(0, data["max_offline_award"], name="offline_award")
        m.objective += (r * data["offline_cost"]).sum()
        due = take(r, data["standby_due_award"])
        data["offline_due"] = total_by(due, data["standby_due_for"], r.indexes["standby"])
        m.add_constraints(data["offline_due"] <= data["max_offline"], name="offline_reach")
        if "min_reserve" in data:
            required = data["min_reserve"]
            counted = take(r.sel(snapshot=required.snapshot), data["standby_counted_award"])
            products = required.indexes["product"]
            data["offline_met"] = total_by(counted, data["standby_counted_for"], products)

    def labels(self) -> Names:
        products = self._reserves.products.name[self._product]
        return {"standby": products + " from " + self.market.unit_labels[self._unit]}

    def set_parameters(self, batch: Batch) -> None:
        providers, award, units = (
            self._reserves.providers,
            (self._product, self._unit),
            self.market.commitment,
        )
        assert units is not None
        own = units.activity.searchsorted(self._unit)
        share = (batch.availability * at(self.fleet.rate, batch.times))[..., self._unit]
        batch["max_offline_award"] = providers.limit[award]
        batch["offline_cost"] = batch.weight * providers.offer[award]
        batch["reach"] = scaled(share, units.capacity[own]).clip(0, providers.offline[award])
        batch["max_offline"] = batch["reach"] * self._free_to_start(batch.times)[..., own]

    def _free_to_start(self, times: Array) -> Array:
        units, position = self.market.commitment, self.market.clock.position
        assert units is not None
        # A switch before these rows is too long ago to matter.
        first = max(times.min() - int(units.min_down.max()) - 2, 0)
        rows = slice(first, times.max() + 1)
        status = spread(at(self.fleet.status, rows)[:, units.activity], len(position[rows]))
        if first:
            units = replace(units, was_on=status[0], since=np.full(len(units), -np.inf))
        return during(units, rows).free_to_start(status, position[rows])[times - first]

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        awards = solution.values["offline_award"][window.binding]
        out.reserve[window.time][self._product, self._unit] += awards
