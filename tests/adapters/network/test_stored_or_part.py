"""Solves that failed, and runs of only a part of a network's snapshots."""

import pandas as pd
import pytest
from support.cases import one_bus
from support.runs import price, roll, solve, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("call", [roll, price])
@pytest.mark.parametrize(
    ("output", "sign"),
    [([-8e10, 8e10], "beyond its capacity"), ([80, 1e10], "supply misses its use")],
)
def test_a_solve_that_diverged_is_refused(call, output, sign):
    n = one_bus([80], coal=20.0)
    n.add("Generator", "wind", bus="a", p_nom_extendable=True, capital_cost=1e4)
    solve(n)
    n.generators.loc["wind", "p_nom_opt"] = 9e10
    n.generators_t.p.loc[:, ["coal", "wind"]] = [output]
    with pytest.raises(lmpu.InputError, match=f"solve that failed: .*{sign}"):
        call(n)


def test_a_drastic_edit_is_no_failed_solve():
    n = solve(one_bus([80], coal=20.0, gas=50.0))
    n.generators.loc["coal", "p_nom"] = 0.0
    n.loads_t.p_set *= 0.001
    assert total_cost(roll(n)) == pytest.approx(0.08 * 50)


@pytest.fixture
def periods():
    n = one_bus([0], coal=20.0)
    n.loads_t.p_set = n.loads_t.p_set.iloc[:, :0]
    n.loads["p_set"] = 80.0
    n.set_snapshots(pd.date_range("2030", periods=4, freq="12h"))
    n.snapshot_weightings.loc[:] = 12.0
    n.investment_periods = [2030, 2040]
    return n


def test_some_snapshots_of_one_period(periods):
    r = roll(periods, snapshots=periods.snapshots[5:7], period=2040)
    assert total_cost(r) == pytest.approx(80 * 20 * 24)


def test_the_first_days_of_one_period(periods, tmp_path):
    source, saved = str(tmp_path / "n.nc"), str(tmp_path / "r.nc")
    periods.export_to_netcdf(source)
    assert main(["run", source, "--period", "2040", "--days", "1", "-o", saved]) == 0
    assert total_cost(lmpu.open_result(saved)) == pytest.approx(80 * 20 * 24)


def test_a_part_that_leaves_cost_to_the_rest_is_no_miss():
    """The study runs the slow plant early, for a peak that the first windows do not see."""
    n = one_bus([50, 50, 50, 50, 150], cheap=10.0, slow=30.0, peak=900.0)
    n.generators["p_nom"] = [50.0, 100, 100]
    n.generators.loc["slow", "ramp_limit_up"] = 0.25
    solve(n)
    part = roll(n, snapshots=n.snapshots[:3], window=2)
    assert part.reconcile().loc["cost", ["run", "study"]].tolist() == pytest.approx([1500, 2000])
    assert not any("reproduce" in note for note in part.notes)
    assert any("does not reproduce" in note for note in roll(n, window=2).notes)
