"""Each activity's output: its cost (1), with convex offers as steps, and its limits (5)."""

from __future__ import annotations

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from pypsa_lmpu.market.arrays import Array, at, taken
from pypsa_lmpu.market.forecast import expected_limits
from pypsa_lmpu.model.families.family import Family, Names
from pypsa_lmpu.model.indexing import total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window


class Offers(Family):
    """The variables `output` and `step`."""

    def __init__(self, shape: Shape, without: Sequence[int] | Array = ()) -> None:
        """Hold every step, but for those of the activities in `without`."""
        super().__init__(shape)
        every = self.fleet.offers.steps
        self._held = taken(every, ~np.isin(every.activity, without))
        activities = Items.every("activity", len(self.fleet))
        steps = Items.every("step", len(self._held.activity))
        self.add_parameters(activities, "min_output", "max_output", "output_cost")
        self.add_parameters(steps, "min_step", "max_step", "step_cost")
        self.inputs.add_structure("step_activity", self._held.activity, steps, refers_to="activity")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`min_output <= g <= max_output`, and `g = Σ step` where the offer has steps."""
        g = m.add_variables(data["min_output"], data["max_output"], name="output")
        m.add_objective((g * data["output_cost"]).sum())
        if "step_cost" in data:
            step = m.add_variables(data["min_step"], data["max_step"], name="step")
            m.objective += (step * data["step_cost"]).sum()
            m.add_constraints(less_its_parts(g, step, data["step_activity"]) == 0, name="steps")

    def labels(self) -> Names:
        names, activity = self.market.activity_labels, self._held.activity
        number = np.arange(len(activity)) - activity.searchsorted(activity) + 1
        steps = [f"{name} step {k}" for name, k in zip(names[activity], number, strict=True)]
        return {"activity": names, "step": steps}

    def set_parameters(self, batch: Batch) -> None:
        offers, times, steps = self.fleet.offers, batch.times, self._held
        limits = expected_limits(self.fleet, times, batch.availability)
        batch["min_output"], batch["max_output"] = limits
        batch["output_cost"] = batch.weight * at(offers.linear, times)
        if len(steps.activity):
            price = steps.price(slice(None), at(offers.quadratic, times)[..., steps.activity])
            batch["min_step"], batch["max_step"] = steps.bounds
            batch["step_cost"] = batch.weight * price

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        out.level[window.time] = solution.values["output"][window.binding]


def less_its_parts(output: Variable, parts: Variable, activity: xr.DataArray) -> LinearExpression:
    """Return the output less the sum of its parts, for the activities that have any."""
    g = output.sel(activity=pd.unique(activity.to_numpy()))
    return g - total_by(parts, activity, g.indexes["activity"])
