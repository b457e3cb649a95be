"""The window problem of a market: its families, its windows, and their numbers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import linopy
import numpy as np
import pandas as pd

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, batches
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.model.families.family import Family, Penalties, Screened
from pypsa_lmpu.model.inputs import Items, Labels, Table
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.template import placeholders, template_for
from pypsa_lmpu.model.windows import Batch, Window


class Problem(Shape):
    """Gives any window as a labelled linopy model, or as numbers for the matrix of such a model."""

    def __init__(
        self,
        market: Market,
        families: Iterable[type[Family]],
        window: int,
        lookback: int = 0,
        scaled: bool = True,
        every_bus: bool = False,
    ) -> None:
        super().__init__(market, window, lookback, scaled, every_bus)
        self.families = [family(self) for family in families if family.applies(market)]
        self.screened = [family for family in self.families if isinstance(family, Screened)]
        size = self.inputs.size
        self.template = template_for(
            (*map(type, self.families), self.inputs.fingerprint()),
            lambda model: self._define(model, self.inputs.tables(placeholders(size)), {}),
            size,
        )
        self.columns, self.rows = self.template.columns, self.template.rows
        found = (each(self.columns, self.rows) for each in self.overriding("penalties"))
        self.penalties = Penalties(
            *map(np.concatenate, zip(np.zeros((6, 0), int), *found, strict=True))
        )

    def _define(self, model: linopy.Model, tables: Mapping[str, Table], labels: Labels) -> None:
        data = {name: table.labelled(labels) for name, table in tables.items() if table.values.size}
        for family in self.families:
            family.define(model, data)

    def define(
        self,
        model: linopy.Model,
        window: Window,
        more: Mapping[str, Table],
        labels: Labels,
        firm: Array | None,
    ) -> None:
        """State a window under the network's own names, with some more inputs and their labels."""
        snapshots = self.market.clock.snapshots[window.batch.times[window.index]]
        every = {"snapshot": snapshots, **labels}
        for family in self.families:
            every |= {dim: pd.Index(names, dtype=object) for dim, names in family.labels().items()}
        tables = self.inputs.tables(self._without_slack(window, firm)) | dict(more)
        self._define(model, {k: _in_use(table, window) for k, table in tables.items()}, every)

    def windows(self, past: Array, forecast: Forecast, span: range) -> Iterator[Window]:
        """Yield the window of each binding snapshot in `span`, with `past[t]` past slots in use."""
        market = self.market
        width = self.inputs.size // 2
        width += self.window * len(market.buses) + self.slots * len(market.loads.name)
        # Shrinking windows get their own batch, so that the bounds and costs of the rest stay put.
        shrinking = len(market.clock) - self.window + 1
        starts = {span.start + each.start for each in batches(len(span), width)} | {shrinking}
        for start, stop in pairwise([*sorted(t for t in starts if t in span), span.stop]):
            binding, used = np.arange(start, stop), past[start:stop]
            batch = self.batch(binding, used, forecast)
            slots = self.slots - 1 - (batch.times[:, -1] - binding)
            places = zip(binding.tolist(), (slots - used).tolist(), slots.tolist(), strict=True)
            for index, place in enumerate(places):
                yield Window(batch, index, *place)

    def batch(self, binding: Array, past: Array, forecast: Forecast) -> Batch:
        """Return some windows, with all the parameters that do not depend on earlier dispatch."""
        batch = Batch(self, binding, past, forecast)
        for family in self.families:
            family.set_parameters(batch)
        return batch

    def row_bounds(self, window: Window) -> Array:
        """Return the lower and upper bounds (2, row). The rows of idle slots are free."""
        bounds = self.template.row_bounds(window.parameters)
        if window.binding:
            for idle in self.rows.idle(window.first, window.binding):
                bounds[:, idle] = _FREE
        return bounds

    def column_bounds(self, window: Window, firm: Array | None = None) -> Array:
        """Return the bounds (2, column). The systems marked in `firm` get no slack at a penalty."""
        return self._without_idle(self.template.bounds(self._without_slack(window, firm)), window)

    def costs(self, window: Window, firm: Array | None = None) -> Array:
        """Return the columns' costs, likewise."""
        return self._without_idle(self.template.costs(self._without_slack(window, firm)), window)

    def _without_idle(self, numbers: Array, window: Window) -> Array:
        if window.binding:
            for idle in self.columns.idle(window.first, window.binding):
                numbers[..., idle] = 0.0
        return numbers

    def _without_slack(self, window: Window, firm: Array | None) -> Array:
        parameters, penalties = window.parameters, self.penalties
        if firm is not None and (closed := firm[penalties.system] & penalties.apply(window)).any():
            parameters = parameters.copy()
            # A fixed column can stay in the basis, so its cost must go too.
            parameters[penalties.upper[closed]] = parameters[penalties.cost[closed]] = 0.0
        return parameters

    def overriding(self, step: str) -> list[Any]:
        """Return one of the steps of `Family`, from each family that has its own."""
        own = (each for each in self.families if getattr(type(each), step) != getattr(Family, step))
        return [getattr(family, step) for family in own]

    def overload_terms(self, limits: Array) -> tuple[Array, Array]:
        """Return the price of breaking each flow limit, which may be infinite, and its system."""
        price, bus = np.full(len(limits), np.inf), np.zeros(len(limits), int)
        for family in self.screened:
            own = family.own(limits)
            price[own] = family.overload_price
            bus[own] = self.market.grid.bus0[family.branch(limits[own])]
        return price, self.market.system[bus]


_FREE = np.array([[-np.inf], [np.inf]])


def _in_use(table: Table, window: Window) -> Table:
    """Leave out a window's idle slots, and its past if the table has none."""
    (dim, slots), *others = table.over
    if dim != "snapshot" or not len(slots):
        return table
    used = slots >= (window.binding if slots[0] else window.first)
    return table._replace(values=table.values[used], over=(Items(dim, slots[used]), *others))
