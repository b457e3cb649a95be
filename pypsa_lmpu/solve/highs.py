"""One linear program kept inside HiGHS, with its basis, while its numbers change."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.windows import Batch, Window
from pypsa_lmpu.util.errors import InputError

Status = highspy.HighsModelStatus
OPTIMAL = Status.kOptimal
REFUSED = highspy.HighsStatus.kError

# The pricing of the simplex method that needs no set-up, from a basis or after rows are added.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}
WARM_OPTIONS = {
    "simplex_scale_strategy": 0,  # shift factors and efficiencies are near 1 already
    "small_matrix_value": 1e-12,
    "no_unnecessary_rebuild_refactor": False,  # duals from an updated factorisation drift
    **DEVEX,
}
# Beyond this many, finding the numbers that changed is cheaper than passing them all.
FEW_NUMBERS = 100
COLD_OPTIONS = {"simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": -1}
MANY_TERMS = 100_000


def ending_of(highs: Any) -> str:
    """Return how the last solve ended, such as "optimal"."""
    return str(highs.modelStatusToString(highs.getModelStatus())).lower()


def is_dense(limits: int, problem: Problem) -> bool:
    """Return whether flow limits fill the matrix so that an interior-point solve is the quicker."""
    return limits * len(problem.nodes) * problem.window > MANY_TERMS


class Program:
    """A thin layer over `highspy.Highs` that speaks numpy and scipy."""

    def __init__(
        self, problem: Problem, window: Window, options: Mapping[str, Any], log: bool
    ) -> None:
        self._highs: Any = highspy.Highs()  # its type stubs lack some methods
        self._options = {"output_flag": log, **WARM_OPTIONS, **options}
        for name, value in self._options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS does not accept {name}={value!r} in <<solver_options>>.")
        self._time_limit = options.get("time_limit")
        self._template = problem.template
        self._parameters = window.parameters.copy()  # that the coefficients are of
        self._batch: Batch | None = None
        self._coefficients_vary = False
        self._index = np.zeros(0, np.int32)
        self._loaded: dict[tuple[str, int], Array] = {}
        self.add_columns(sparse.csc_array((0, problem.columns.size)))
        self.add_rows(problem.template.matrix(window.parameters))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._highs.getNumRow(), self._highs.getNumCol()

    def add_rows(self, matrix: Any) -> None:
        """Append rows, whose bounds are still to be set."""
        rows = sparse.csr_array(matrix)
        free = np.full(rows.shape[0], np.inf)
        self._resized(
            self._highs.addRows(
                len(free), -free, free, rows.nnz, rows.indptr, rows.indices, rows.data
            )
        )

    def add_columns(self, matrix: Any) -> None:
        """Append columns, whose bounds and costs are still to be set."""
        columns = sparse.csc_array(matrix)
        zero = np.zeros(columns.shape[1])
        entries = columns.nnz, columns.indptr, columns.indices, columns.data
        self._resized(self._highs.addCols(len(zero), zero, zero, zero, *entries))

    def delete_rows(self, rows: Array) -> None:
        """Remove rows, given in order."""
        self._resized(self._highs.deleteRows(len(rows), rows))

    def delete_columns(self, columns: Array) -> None:
        """Remove columns, given in order."""
        self._resized(self._highs.deleteCols(len(columns), columns))

    def set_row_bounds(self, bounds: Array) -> None:
        """Set the bounds (2, row) of every row."""
        self._check(self._highs.changeRowsBounds(*self._changes("rows", 0, bounds)))

    def set_column_bounds(self, bounds: Array, first: int = 0) -> None:
        """Set the bounds (2, column) of consecutive columns."""
        self._check(self._highs.changeColsBounds(*self._changes("columns", first, bounds)))

    def set_costs(self, cost: Array) -> None:
        """Set the cost of every column."""
        self._check(self._highs.changeColsCost(*self._changes("costs", 0, cost[None])))

    def _changes(self, kind: str, first: int, new: Array) -> tuple[Any, ...]:
        """Return the count, positions and values of the numbers that HiGHS must be given."""
        if (count := new.shape[1]) <= FEW_NUMBERS:
            return count, self._index[first:], *new
        old, self._loaded[kind, first] = self._loaded.get((kind, first), np.nan), new
        changed = np.flatnonzero((new != old).any(axis=0))
        return len(changed), self._index[first + changed], *new.take(changed, axis=1)

    def set_coefficients(self, window: Window) -> None:
        """Set the coefficients that vary in time, such as a heat pump's efficiency."""
        template = self._template
        if window.batch is not self._batch:
            self._batch, cells = window.batch, template.coefficients.cell
            differ = window.batch.varying | (window.parameters != self._parameters)
            self._coefficients_vary = differ[cells].any()
        if self._coefficients_vary:
            old, new = (
                template.coefficients(each) for each in (self._parameters, window.parameters)
            )
            parts = *template.places, new
            for entry in zip(*(part[old != new].tolist() for part in parts), strict=True):
                self._check(self._highs.changeCoeff(*entry))
            self._parameters = window.parameters.copy()

    def describe(self) -> str:
        """Return the last solve's status in words."""
        return ending_of(self._highs)

    def _resized(self, status: highspy.HighsStatus) -> None:
        self._check(status)
        self._loaded.clear()
        self._index = np.arange(max(self.shape), dtype=np.int32)
        self._pack_rows, self._pack_columns = (struct.Struct(f"{n}d").pack for n in self.shape)

    def _check(self, status: highspy.HighsStatus) -> None:
        """Stop where HiGHS refused a change, since it would go on with the old numbers."""
        if status == REFUSED:
            raise InputError(
                "HiGHS refused a bound, cost or coefficient of the window problem. "
                "Look for values of 1e15 or more in the network."
            )

    def run(self) -> Status:
        """Solve from the last basis."""
        if self._time_limit is not None:
            # HiGHS counts time over all its runs, and the limit is meant for one.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._time_limit)
        self._highs.run()
        return self._highs.getModelStatus()

    def start_by_interior_point(self) -> None:
        """Find a first basis that way, unless the user has chosen a method."""
        if "solver" not in self._options:
            self._highs.setOptionValue("solver", "ipx")
            self.run()
            self._highs.setOptionValue("solver", "choose")

    def run_from_scratch(self) -> Status:
        """Solve with no basis, and with HiGHS's own more careful settings."""
        self._highs.clearSolver()
        for name, value in COLD_OPTIONS.items():
            self._highs.setOptionValue(name, value)
        status = self.run()
        for name in COLD_OPTIONS:
            self._highs.setOptionValue(name, self._options[name])
        return status

    def solution(self) -> tuple[Array, Array]:
        """Return the columns' values and the rows' duals."""
        solution = self._highs.getSolution()
        # This converts lists three times faster than numpy does. The arrays are read-only.
        return (
            np.frombuffer(self._pack_columns(*solution.col_value)),
            np.frombuffer(self._pack_rows(*solution.row_dual)),
        )


def free_threads(options: Mapping[str, Any]) -> None:
    """Let a `threads` option take effect: HiGHS refuses one unlike an earlier solve's."""
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)
