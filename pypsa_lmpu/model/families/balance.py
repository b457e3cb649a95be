"""Supply meets demand in each synchronous area (2), with relief where it cannot."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import arrays
from pypsa_lmpu.market.arrays import at
from pypsa_lmpu.model.families.family import Family, Names
from pypsa_lmpu.model.indexing import padded, take, total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class Balance(Family):
    """The variables `injection`, and `shortage` and `surplus` where they are given."""

    couples_units = True

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        ports, grid, inputs = self.fleet.ports, self.market.grid, self.inputs
        # A link may have two ports at one bus, and they count as one.
        pairs = np.stack([ports.activity, ports.bus])[:, shape.ports]
        (activity, bus), port = np.unique(pairs, axis=1, return_inverse=True)
        self._port, self._count = np.full(len(ports.bus), -1), len(bus)
        self._port[shape.ports] = port.ravel()
        used, areas = Items.every("port", len(bus)), Items.every("area", grid.area_count)
        self.add_parameters(used, "port_rate")
        inputs.add_parameters((shape.snapshots_ahead, areas), "demand")
        inputs.add_structure("port_activity", activity, used, refers_to="activity")
        inputs.add_structure("port_bus", bus, used, refers_to="bus")
        nodes = Items("bus", shape.nodes)
        inputs.add_structure("bus_area", grid.area[shape.nodes], nodes, refers_to="area")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`Σ q = demand` in each area, and `Σ rate g + shortage - surplus = q` at each bus.

        The dual of the second is the bus's LMP, times the snapshot's weight.
        """
        snapshots, buses = m["output"].indexes["snapshot"], data["bus_area"].indexes["bus"]
        q = m.add_variables(coords=[snapshots, buses], name="injection")
        demand = data["demand"]
        in_area = total_by(
            q.sel(snapshot=demand.snapshot), data["bus_area"], demand.indexes["area"]
        )
        if "net_import" in data:
            in_area += data["net_import"]
        m.add_constraints(in_area == demand, name="balance")

        excess = -q
        if "port_rate" in data:
            delivered = take(m["output"], data["port_activity"]) * data["port_rate"]
            excess += total_by(delivered, data["port_bus"], buses)
        if "shortage_cost" in data:
            shortage = m.add_variables(0, data["max_shortage"], name="shortage")
            surplus = m.add_variables(0, data["max_surplus"], name="surplus")
            m.objective += (shortage * data["shortage_cost"] + surplus * data["surplus_cost"]).sum()
            excess += padded(shortage - surplus, snapshots)
        m.add_constraints(excess == 0, name="supply")

    def labels(self) -> Names:
        buses = self.market.buses.name
        return {"bus": buses, "area": buses[self.market.grid.references]}

    def set_parameters(self, batch: Batch) -> None:
        grid, rate = self.market.grid, at(self.fleet.ports.rate, batch.times)
        batch["port_rate"] = arrays.total_by(rate, self._port, self._count)
        batch["demand"] = arrays.total_by(batch.demand, grid.area, grid.area_count)

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot = window.time, window.binding
        out.lmp[t] = solution.price[slot]
        if solution.relief is not None:
            out.shortage[t][solution.relieved] = solution.relief[0, slot]
            out.surplus[t][solution.relieved] = solution.relief[1, slot]
