"""Taking out of a linear program what is fixed, and what that forces."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_lmpu.solve.linear import LinearProgram


def least_cost(program):
    if not program.matrix.shape[1]:
        return 0.0
    rows = LinearConstraint(program.matrix, *program.rows)
    return milp(program.columns[0], constraints=rows, bounds=Bounds(*program.columns[1:])).fun


@pytest.mark.parametrize("seed", range(20))
def test_a_reduced_program_costs_the_same(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(rng.integers(-2, 3, (12, 16)) * (rng.random((12, 16)) < 0.2) * 1.0)
    point = rng.integers(0, 2, 16) * 1.0
    rows = matrix @ point + rng.choice([0, 1, np.inf], (2, 12)) * [[-1], [1]]
    whole = LinearProgram(matrix, rows, np.stack([rng.normal(size=16), np.zeros(16), np.ones(16)]))
    whole.columns[1:, :3] = point[:3]
    left, held = whole.reduced(np.where(np.arange(16) < 3, point, np.nan))
    assert np.isnan(held).sum() == left.matrix.shape[1]
    assert (np.diff(left.matrix.indptr) > 1).all()
    fixed = whole.columns[0] @ np.nan_to_num(held)
    assert least_cost(left) + fixed == pytest.approx(least_cost(whole), abs=1e-6)
