"""A window's whole problem as one matrix, with relief and the watched flow limits.

A row of shift factors holds every bus, so dozens of them fill the matrix. Those limits are then
stated through voltage angles, which gives the same problem with a few terms in each row.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.grid import Grid
from pypsa_lmpu.model.layout import Layout
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.highs import is_dense
from pypsa_lmpu.solve.linear import LinearProgram
from pypsa_lmpu.solve.relief import relief_terms
from pypsa_lmpu.solve.watchlist import Watchlist

DENSER = 8  # times the terms from which an interior-point solve is used
ROUNDING = 1e-9  # of a row's largest coefficient


def uses_angles(limits: int, problem: Problem) -> bool:
    """Return whether they are the quicker. They pay sooner where a solve starts near a schedule."""
    return is_dense(limits if problem.market.scheduled else limits // DENSER, problem)


def whole_window(problem: Problem, window: Window, watch: Watchlist, relief: bool) -> LinearProgram:
    """Return the model's own columns and rows, and then the others.

    The other rows are the limits and any power flow. The other columns are relief, overloads and
    any angles.
    """
    rows, columns, grid, slots = problem.rows, problem.columns, problem.market.grid, problem.slots
    limits = watch.numbers(window.batch, window.index)
    bounds = [problem.row_bounds(window), np.reshape([limits.min_flow, limits.max_flow], (2, -1))]

    def in_each_slot(coefficients: Any) -> sparse.csr_array:
        return sparse.kron(sparse.eye_array(slots), sparse.csr_array(coefficients), "csr")

    def in_other_rows(blocks: list[Any], buses: Any = slice(None)) -> sparse.csr_array:
        return sparse.vstack([in_each_slot(each[:, buses]) for each in blocks], "csr")

    per_injection: list[Any] = [limits.shift_factor]
    if with_angles := uses_angles(len(watch.limits), problem):
        per_injection, per_angle = _through_angles(grid, limits.shift_factor)
        bounds.append(np.zeros((2, slots * per_injection[1].shape[0])))
    flows = in_other_rows(per_injection, problem.nodes) @ _selecting(columns, "injection")
    whole = LinearProgram(
        sparse.vstack([problem.template.matrix(window.parameters), flows], "csr"),
        np.hstack(bounds),
        np.vstack([problem.costs(window), problem.column_bounds(window)]),
    )
    if relief:
        terms = relief_terms(window.batch, window.index, slice(None))
        in_area = in_each_slot(grid.area == np.arange(grid.area_count)[:, None])
        in_balance = _selecting(rows, "balance").T @ in_area
        supply = sparse.vstack([in_balance, in_other_rows(per_injection)], "csr")
        whole = whole.with_columns(supply, terms.shortage_cost.ravel(), terms.max_shortage.ravel())
        whole = whole.with_columns(-supply, terms.surplus_cost.ravel(), terms.max_surplus.ravel())
    if limits.max_overload.any():
        cost, most = limits.overload_cost.ravel(), limits.max_overload.ravel()
        overload = sparse.eye_array(whole.matrix.shape[0], len(most), k=-rows.size, format="csr")
        whole = whole.with_columns(overload, cost, most).with_columns(-overload, cost, most)
    if with_angles:
        angles = in_other_rows(per_angle)
        effect = sparse.vstack([sparse.csr_array((rows.size, angles.shape[1])), angles], "csr")
        whole = whole.with_columns(effect, 0.0, np.inf, -np.inf)
    return whole


def _through_angles(grid: Grid, factors: Array) -> tuple[list[Any], list[Any]]:
    """Return the terms of the limits and of `q - B angle = 0`, for injections and for angles."""
    free = np.setdiff1d(np.arange(grid.bus_count), grid.references)
    usual = np.median(np.abs(grid.susceptance[grid.susceptance != 0]))
    laplacian = grid.laplacian[free][:, free] / usual
    flow = factors[:, free] @ laplacian
    flow[np.abs(flow) < ROUNDING * np.abs(flow).max(axis=1, keepdims=True)] = 0.0
    injection = sparse.eye_array(grid.bus_count, format="csr")[free]
    return [sparse.csr_array(factors.shape), injection], [flow, -laplacian]


def _selecting(layout: Layout, name: str) -> sparse.csr_array:
    span = layout.spans[name]
    return sparse.eye_array(span.stop - span.start, layout.size, k=span.start, format="csr")
