"""Energy carries from slot to slot, and what is left is measured against its target."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import at
from pypsa_lmpu.model.families.family import Family, Names, Penalties
from pypsa_lmpu.model.indexing import total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.layout import Layout
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class Storage(Family):
    """The variables `energy`, `spill`, `below_target` and `above_target`."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return len(market.fleet.reservoirs) > 0

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        fleet, inputs = self.fleet, self.inputs
        self._store = store = fleet.reservoirs
        self._initial = np.nan_to_num(store.initial)
        reservoirs, drawing = Items.every("reservoir", len(store)), Items("activity", fleet.drawing)
        self.add_parameters(reservoirs, "min_energy", "max_energy", "energy_cost", "keep", "inflow")
        self.add_parameters(reservoirs, "max_spill", "spill_cost")
        self.add_parameters(drawing, "draw")
        inputs.add_parameters((reservoirs,), "target", "value_below", "value_above")
        inputs.add_parameters((reservoirs,), "max_below", "firm")
        self._cyclic = np.isnan(store.initial)
        inputs.add_structure("cyclic", self._cyclic & (shape.slots > 1), reservoirs)
        if shape.slots == 1 and self._cyclic.any():  # the one snapshot then follows itself
            self.add_parameters(reservoirs, "not_kept")
        inputs.add_structure(
            "draws_on", fleet.reservoir[fleet.drawing], drawing, refers_to="reservoir"
        )

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`e[t] - keep e[t-1] + Σ draw g + spill = inflow`, and `e[end] + below - above = target`.

        The first inflow holds the energy brought in, unless the last snapshot wraps round to it.
        """
        e = m.add_variables(data["min_energy"], data["max_energy"], name="energy")
        spill = m.add_variables(0, data["max_spill"], name="spill")
        m.objective += (e * data["energy_cost"] + spill * data["spill_cost"]).sum()
        snapshots, reservoirs = data["keep"].snapshot, e.indexes["reservoir"]
        follows = (snapshots != snapshots[0].drop_vars("snapshot")) | data["cyclic"]
        gain = e - e.roll(snapshot=1) * (data["keep"] * follows)
        if "not_kept" in data:
            gain = e * data["not_kept"]
        drawn = m["output"].sel(activity=data["draw"].activity) * data["draw"]
        drawn = total_by(drawn, data["draws_on"], reservoirs)
        m.add_constraints(gain + drawn + spill == data["inflow"], name="storage")

        below = m.add_variables(0, data["max_below"], name="below_target")
        above = m.add_variables(0, coords=[reservoirs], name="above_target")
        m.objective += (below * data["value_below"] + above * -data["value_above"]).sum()
        left = e.isel(snapshot=-1, drop=True)
        m.add_constraints(left + below - above == data["target"], name="target")

    def labels(self) -> Names:
        return {"reservoir": self.market.unit_labels[self._store.unit]}

    def set_parameters(self, batch: Batch) -> None:
        fleet, store, times, scale = self.fleet, self._store, batch.times, self.shape.money_scale
        batch["min_energy"], batch["max_energy"] = at(store.lower, times), at(store.upper, times)
        batch["energy_cost"] = at(store.holding_cost, times) / scale
        batch["keep"], batch["inflow"] = at(store.keep, times), at(store.inflow, times)
        if "not_kept" in batch:
            batch["not_kept"] = 1 - batch["keep"] * self._cyclic
        batch["max_spill"] = batch["inflow"].clip(0)
        batch["spill_cost"] = at(store.spill_cost, times) / scale
        batch["draw"] = at(fleet.draw, times)[..., fleet.drawing]

        last = times[:, -1]
        batch["target"], batch["firm"] = at(store.target, last), at(store.firm, last)
        batch["max_below"] = np.inf
        batch["value_below"] = at(store.value_below, last) / scale
        batch["value_above"] = at(store.value_above, last) / scale

    def set_initial_conditions(self, window: Window, before: Dispatch) -> None:
        start, store = window.start, self._store
        carried = at(store.keep, start) * before.energy[start - 1] if start else self._initial
        window["inflow"][window.first] += carried

    def penalties(self, columns: Layout, rows: Layout) -> Penalties:
        firm = self._store.firm.any(axis=0)
        return Penalties(
            columns.positions("below_target")[0, firm],
            rows.positions("target")[0, firm],
            self.market.system[self.fleet.bus[self._store.unit[firm]]],
            self.inputs.cells("max_below")[firm],
            self.inputs.cells("value_below")[firm],
            self.inputs.cells("firm")[firm],
        )

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot = window.time, window.binding
        out.energy[t] = solution.values["energy"][slot]
        out.energy_value[t] = 0.0 - solution.duals["storage"][slot] * self.shape.money_scale
