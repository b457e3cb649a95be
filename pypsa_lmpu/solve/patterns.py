"""All the ways in which a unit can be dispatched under one on-off pattern, scaled by a weight."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.linear import LinearProgram


class Pattern(NamedTuple):
    """Rows over the unit's columns that are still free, and a last column for the weight."""

    matrix: sparse.csr_array
    rows: Array  # (lower or upper, row)
    bounds: Array  # (lower or upper, column)
    columns: Array  # the unit's own, in the whole problem
    held: Array  # their values at a weight of 1, or NaN for those that are free

    def effect(self, size: int) -> sparse.coo_array:
        """Return what each of its columns adds to each of the whole problem's `size` columns."""
        free, count = np.isnan(self.held), self.matrix.shape[1]
        own = np.where(free, free.cumsum() - 1, count - 1)
        return sparse.coo_array(
            (np.where(free, 1.0, self.held), (self.columns, own)), (size, count)
        )


def pattern_of(unit: LinearProgram, held: Array, columns: Array) -> Pattern:
    """Return the pattern in which a unit's switching is `held`."""
    program, held = unit.reduced(held)
    _, lower, upper = program.columns
    # Every limit becomes a multiple of the weight. One of 0 can stay a bound.
    matrix = sparse.vstack([program.matrix, sparse.eye_array(len(lower))], "csr")
    least, most = np.hstack(
        [program.rows, np.where(program.columns[1:] == 0, np.nan, program.columns[1:])]
    )
    equal = least == most
    blocks, rows = [], []
    for limit, chosen, sides in (
        (least, equal, (0.0, 0.0)),
        (least, np.isfinite(least) & ~equal, (0.0, np.inf)),
        (most, np.isfinite(most) & ~equal, (-np.inf, 0.0)),
    ):
        blocks.append(sparse.hstack([matrix[chosen], sparse.csr_array(-limit[chosen, None])]))
        rows.append(np.repeat(np.transpose([sides]), chosen.sum(), axis=1))
    bounds = np.where([lower >= 0, upper <= 0], 0.0, [[-np.inf], [np.inf]])
    bounds = np.hstack([bounds, [[0.0], [np.inf]]])
    return Pattern(sparse.vstack(blocks, "csr"), np.hstack(rows), bounds, columns, held)
