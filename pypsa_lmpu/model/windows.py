"""The parameters of each window, prepared for many windows at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.model.shape import Shape


class Batch:
    """Some windows. `batch[name]` is a parameter by (window, slot, item), or (window, item)."""

    def __init__(self, shape: Shape, binding: Array, past: Array, forecast: Forecast) -> None:
        market = shape.market
        self.shape, self.binding, self.forecast = shape, binding, forecast
        last = np.minimum(binding + shape.window, len(market.clock)) - 1
        times = last[:, None] + np.arange(1 - shape.slots, 1)
        self.times = times.clip(0)  # (window, slot): the snapshot
        self.live = (times >= (binding - past)[:, None])[..., None]  # as opposed to idle
        self.cleared = (times >= binding[:, None])[:, shape.ahead, None]
        self.weight = shape.weight[self.times][..., None]

        self.parameters = np.zeros((len(binding), shape.inputs.size))
        self.parameters[:, 0] = 1.0
        self.views = shape.inputs.views(self.parameters)

        p_set, self.availability = forecast._issue(market, binding, self.times)
        p_set = p_set[:, shape.ahead] if p_set.ndim == 3 else p_set
        # MW by (window, slot ahead, bus), as each window expects it.
        self.demand = np.multiply(market.demand(p_set), self.cleared, order="C")
        self.availability_errs = (
            self.availability != at(market.fleet.availability, self.times)
        ).any()

    def __getitem__(self, name: str) -> Array:
        return self.views[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self.views[name][...] = values

    def __contains__(self, name: str) -> bool:
        return name in self.views

    @cached_property
    def varying(self) -> Array:
        """Which cells of the parameters differ between the windows."""
        return (self.parameters != self.parameters[0]).any(axis=0)


class Window:
    """One window of a batch. `window[name]` is a parameter, which may be changed in place."""

    __slots__ = ("batch", "binding", "dual_to_price", "edited", "first", "index", "start", "time")

    def __init__(self, batch: Batch, index: int, time: int, first: int, binding: int) -> None:
        self.batch, self.index = batch, index
        self.first, self.binding = first, binding  # slots
        self.start, self.time = time - (binding - first), time  # their snapshots
        # What relaxing an upper limit of the binding slot saves per MWh is its dual times this.
        self.dual_to_price = -1 / batch.shape.weight[time]
        self.edited = False  # whether the bounds or costs of its variables were changed

    def __getitem__(self, name: str) -> Array:
        return self.batch.views[name][self.index]

    @property
    def parameters(self) -> Array:
        """All of them, end to end."""
        return self.batch.parameters[self.index]

    def add_cost(self, variable: str, cost: Array) -> None:
        """Add hourly costs (slot, item) to a variable, from the first slot on."""
        slots = slice(self.first, self.first + len(cost))
        self[f"{variable}_cost"][slots] += self.batch.weight[self.index, slots] * cost
        self.edited = True

    def hold(self, variable: str, held: Array, values: Array) -> None:
        """Fix the marked (slot, item) of a variable at `values`, from the first slot on."""
        for bound in (self[f"min_{variable}"], self[f"max_{variable}"]):
            np.copyto(bound[self.first : self.first + len(held)], values, where=held)
        self.edited = True
