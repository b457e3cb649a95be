"""Exchange between bidding zones, and the moves of a redispatch."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import at
from pypsa_lmpu.model.families.family import Family, Names
from pypsa_lmpu.model.indexing import total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class Exchange(Family):
    """The variable `exchange`, which the balance of each zone counts. Each zone is an area."""

    couples_units = True

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.zoning is not None and len(market.zoning.exporter) > 0

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        assert self.market.zoning is not None
        self._zoning = zoning = self.market.zoning
        borders, area = Items.every("border", len(zoning.exporter)), self.market.grid.area
        self.add_parameters(borders, "max_exchange")
        for name, zone in (("exporter", zoning.exporter), ("importer", zoning.importer)):
            self.inputs.add_structure(name, area[zoning.first_bus[zone]], borders, refers_to="area")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`0 <= exchange <= capacity`, over each border in each direction."""
        x = m.add_variables(0, data["max_exchange"], name="exchange")
        areas = data["demand"].indexes["area"]
        imported, exported = (total_by(x, data[side], areas) for side in ("importer", "exporter"))
        data["net_import"] = imported - exported

    def labels(self) -> Names:
        return {"border": self._zoning.border_names}

    def set_parameters(self, batch: Batch) -> None:
        batch["max_exchange"] = at(self._zoning.capacity, batch.times)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        gross = solution.values["exchange"][window.binding]
        out.exchange[window.time] = self._zoning.without_loops(gross, window.time)


class Moves(Family):
    """The variables `raised` and `lowered`, for the activities whose moves are counted."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.scheduled is not None and bool(market.scheduled.cost.any())

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        assert self.market.scheduled is not None
        self._scheduled = self.market.scheduled
        self._counted = np.flatnonzero(self._scheduled.cost.any(axis=0))
        counted = Items("activity", self._counted)
        self.add_parameters(counted, "scheduled", "move_cost", "max_raised", "max_lowered")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`g - raised + lowered = scheduled`."""
        cost = data["move_cost"]
        raised, lowered = (
            m.add_variables(0, data[f"max_{k}"], name=k) for k in ("raised", "lowered")
        )
        m.objective += (raised * cost + lowered * cost).sum()
        g = m["output"].sel(activity=cost.activity)
        m.add_constraints(g - raised + lowered == data["scheduled"], name="moves")

    def set_parameters(self, batch: Batch) -> None:
        batch["scheduled"] = at(self._scheduled.level, batch.times)[..., self._counted]
        # Most units can move one way only. Saying so lets the solver drop their rows.
        lower, upper = (batch[name][..., self._counted] for name in ("min_output", "max_output"))
        batch["max_raised"] = (upper.clip(0) - batch["scheduled"]).clip(0)
        batch["max_lowered"] = (batch["scheduled"] - lower.clip(max=0)).clip(0)
        batch["move_cost"] = (
            batch.weight * at(self._scheduled.cost, batch.times)[..., self._counted]
        )
