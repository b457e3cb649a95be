"""A linear program as plain arrays, and one solve of it in HiGHS."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array

FEASIBILITY = 1e-6
NO_RANGE = 1e-9


class LinearProgram(NamedTuple):
    """The matrix of a linopy model with its numbers filled in, or a part of it."""

    matrix: sparse.csr_array
    rows: Array  # (lower or upper, row)
    columns: Array  # (cost or lower or upper, column)

    def part(self, rows: Array | slice, columns: Array | slice) -> LinearProgram:
        """Return some rows and columns alone."""
        matrix = self.matrix[rows][:, columns]
        return LinearProgram(matrix, self.rows[:, rows], self.columns[:, columns])

    def with_columns(
        self, effect: Any, cost: Array | float, upper: Array | float, lower: float = 0.0
    ) -> LinearProgram:
        """Append columns, with their `effect` on each row."""
        numbers = np.broadcast_arrays(cost, np.full(effect.shape[1], lower), upper)
        matrix = sparse.hstack([self.matrix, effect], "csr")
        return LinearProgram(matrix, self.rows, np.hstack([self.columns, numbers]))

    def holding(self, held: Array) -> tuple[LinearProgram, Array]:
        """Return what is left once the columns that are not NaN are fixed, and the rows kept."""
        matrix, rows = self.matrix[:, np.isnan(held)], self.rows - self.matrix @ np.nan_to_num(held)
        broken = (rows[0] > FEASIBILITY) | (rows[1] < -FEASIBILITY)
        kept = np.isfinite(rows).any(axis=0) & ((np.diff(matrix.indptr) > 0) | broken)
        return LinearProgram(matrix[kept], rows[:, kept], self.columns[:, np.isnan(held)]), kept

    def reduced(self, held: Array) -> tuple[LinearProgram, Array]:
        """Fix some columns and all that this forces. Returns what is left, and the held values."""
        held, program = held.copy(), self.holding(held)[0]
        while True:
            program, fixed = program._singletons_as_bounds()._forced()
            if np.isnan(fixed).all():
                return program, held
            held[np.isnan(held)], program = fixed, program.holding(fixed)[0]

    def _singletons_as_bounds(self) -> LinearProgram:
        alone, columns = np.diff(self.matrix.indptr) == 1, self.columns.copy()
        singletons = self.matrix[alone]
        least, most = np.sort(self.rows[:, alone] / singletons.data, axis=0)
        np.maximum.at(columns[1], singletons.indices, least)
        np.minimum.at(columns[2], singletons.indices, most)
        return LinearProgram(self.matrix[~alone], self.rows[:, ~alone], columns)

    def _forced(self) -> tuple[LinearProgram, Array]:
        """Return the rows that can bind, and the value of each column that has only one, or NaN."""
        _, lower, upper = self.columns
        positive, negative = self.matrix.maximum(0), self.matrix.minimum(0)
        least, most = positive @ lower + negative @ upper, positive @ upper + negative @ lower
        fixed = np.where(upper - lower <= NO_RANGE, lower, np.nan)
        for tight, if_positive, if_negative in (
            (least >= self.rows[1] - NO_RANGE, lower, upper),
            (most <= self.rows[0] + NO_RANGE, upper, lower),
        ):
            terms = self.matrix[tight]
            own = terms.indices
            fixed[own] = np.where(terms.data > 0, if_positive[own], if_negative[own])
        idle = (least >= self.rows[0] - NO_RANGE) & (most <= self.rows[1] + NO_RANGE)
        return self.part(~idle, slice(None)), fixed

    def in_highs(self, options: Mapping[str, Any]) -> Any:
        """Return a solver that holds the program. Options that it lacks are left out."""
        highs: Any = highspy.Highs()  # its type stubs lack some methods
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        matrix, none = self.matrix, np.zeros(0, np.int32)
        highs.addCols(matrix.shape[1], *np.ascontiguousarray(self.columns), 0, none, none, none)
        rows = np.ascontiguousarray(self.rows)
        highs.addRows(len(rows[0]), *rows, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return highs


def run_until_interrupted(highs: Any, show: Callable[[float, float], None]) -> None:
    """Run HiGHS beside this thread, which alone can receive Ctrl-C and `show` cost and bound."""
    stopped, finished, reached = threading.Event(), threading.Event(), [np.inf, -np.inf]

    def run() -> None:
        try:
            highs.run()
            highspy.Highs.resetGlobalScheduler(True)  # each thread has its own
        finally:
            finished.set()

    def note(event: Any) -> None:
        reached[:] = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound

    highs.cbMipInterrupt.subscribe(note)
    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
        callback.subscribe(lambda event: event.interrupt(stopped.is_set()))
    threading.Thread(target=run, name="HiGHS").start()
    try:
        while not finished.wait(0.1):
            show(*reached)
    finally:
        stopped.set()
        finished.wait(1.0)  # HiGHS asks only now and then, and the finished intervals need not wait
