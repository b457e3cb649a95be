"""A window as a labelled linopy model, with the flow limits and relief that it has been given."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.inputs import Items, Table
from pypsa_lmpu.model.layout import Blocks
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.sparse import sparse_model
from pypsa_lmpu.model.template import by_snapshot_first, row_name
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.relief import relief_terms
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import InputError


def linear_model(
    problem: Problem,
    window: Window,
    watch: Watchlist,
    settings: Settings,
    relief: bool,
    firm: Array | None = None,
) -> linopy.Model:
    """Return a window with any status relaxed. The systems marked in `firm` get no slack."""
    market, batch, ahead = problem.market, window.batch, problem.snapshots_ahead
    buses, limits = Items.every("bus", len(market.buses)), Items.every("limit", len(watch.limits))
    firm = np.zeros(market.system.max() + 1, bool) if firm is None else firm
    flows = watch.numbers(batch, window.index)._asdict()
    more = {"shift_factor": Table(flows.pop("shift_factor"), (limits, buses))}
    closed = firm[problem.overload_terms(watch.limits)[1]]
    for name in ("max_overload", "overload_cost"):
        flows[name] = np.where(closed, 0.0, flows[name])
    if not flows["max_overload"].any():
        del flows["max_overload"], flows["overload_cost"]
    more |= {name: Table(values, (ahead, limits)) for name, values in flows.items()}
    if relief:
        for name, values in relief_terms(batch, window.index, slice(None))._asdict().items():
            more[name] = Table(np.where(firm[market.system], 0.0, values), (ahead, buses))

    def define(model: linopy.Model) -> None:
        problem.define(model, window, more, {"limit": pd.Index(watch.names(), dtype=object)}, firm)

    if settings.extension is None:
        model = sparse_model(define)
    else:
        define(model := linopy.Model())
    if "status" in model.variables:
        model.variables["status"].relax()
    if settings.extension is not None:
        settings.extension(market, model, batch.times[window.index, window.binding :])
        if model.type != "LP":
            raise InputError(
                f"<<extra_functionality>> made the window a {model.type}, which has no reliable "
                "prices. Add linear terms and continuous variables only."
            )
    return model


def values_of(problem: Problem, model: linopy.Model) -> Blocks:
    """Return the solution of a solved model, laid out as the problem's columns."""
    values = Blocks(problem.columns, np.zeros(problem.columns.size))
    for name, (slots, _) in problem.columns.shapes.items():
        values[name][:] = solution_of(model, name, slots)
    return values


def solution_of(model: linopy.Model, name: str, slots: int) -> Array:
    """Return a variable's solution by (slot, item), with 0 in the idle slots."""
    return _by_slot(model.variables[name].solution, slots)


def duals_of(model: linopy.Model, rows: str, shape: tuple[int, int]) -> Array:
    """Return the duals of a block of rows by (slot, item), with both of their sides added up."""
    sides = (each for name, each in model.constraints.items() if row_name(str(name)) == rows)
    return sum((_by_slot(side.dual, shape[0]) for side in sides), np.zeros(shape))


def _by_slot(table: xr.DataArray, slots: int) -> Array:
    values = np.nan_to_num(by_snapshot_first(table)).reshape(table.sizes.get("snapshot", 1), -1)
    return np.pad(values, ((slots - len(values), 0), (0, 0)))
