"""The way back to PyPSA, and what a run leaves of the network it was given."""

import copy
import pickle

import pandas as pd
import pypsa
import pytest
import xarray as xr
from support.cases import one_bus, two_buses
from support.random_networks import mixed
from support.runs import assert_audit, assert_close, needs_pypsa_1_3, price, roll, solve

import pypsa_lmpu as lmpu

OPTIONS = {"forecast": lmpu.forecasts.Gaussian(0.1), "rules": "all"}


class Study(pypsa.Network):
    pass


@pytest.fixture(scope="module")
def run():
    n = mixed(1)
    n.snapshot_weightings["generators"] = n.snapshot_weightings.objective  # which statistics use
    return n, copy.deepcopy(n), roll(n, **OPTIONS)


@pytest.fixture(params=["fresh", "reopened"])
def write_back(request, tmp_path):
    def to_network(r, n):
        if request.param == "fresh":
            return r.to_network()
        r.to_netcdf(tmp_path / "r.nc")
        return lmpu.open_result(tmp_path / "r.nc").to_network(network=n)

    return to_network


@pytest.mark.parametrize("rule", ["lmp", "lmpu"])
def test_pypsas_statistics_agree_with_the_summary(run, rule):
    r = run[2]
    revenue = r.to_network(rule).statistics.revenue(round=9).groupby("component").sum()
    totals = r.summary().loc[rule]
    assert_close(revenue["Generator"], totals.generator_revenue, atol=1e-4)
    assert_close(revenue["StorageUnit"] + revenue["Store"], totals.storage_revenue, atol=1e-4)
    assert_close(-revenue["Load"], totals.demand_payment, atol=1e-4)


def test_pypsas_operating_cost_agrees_with_the_summary(run):
    r = run[2]
    # PyPSA's statistic charges a Process on p0, where its objective charges p.
    opex = r.to_network().statistics.opex(round=9).drop("Process", errors="ignore").sum()
    of_process = r.data.production_cost.sel(unit="electrolysis").sum().item()
    assert_close(opex + of_process, r.summary().production_cost, 1e-4)


@pytest.mark.parametrize("first", [0, 1])
def test_the_commitment_and_its_costs_are_written(write_back, first):
    costs = {"start_up_cost": 100.0, "shut_down_cost": 7.0, "stand_by_cost": 3.0}
    block = {"marginal_cost": 10.0, "committable": True, "p_min_pu": 0.2, **costs}
    n = one_bus([80, 5, 5, 80, 80], block=block, peak=50.0)
    r = roll(
        n, n.snapshots[first:], commitment=pd.DataFrame({"block": [1, 0, 0, 1, 1]}, n.snapshots)
    )
    solved = write_back(r, n)
    assert_close(solved.generators_t.status["block"], [1, 0, 0, 1, 1][first:])
    assert_close(solved.generators_t.start_up["block"], [0, 0, 0, 1, 0][first:])
    assert_close(solved.generators_t.shut_down["block"], [0, 1, 0, 0, 0][first:])
    assert_close(solved.statistics.opex().sum(), (3 - first) * (800 + 3) + 10 * 50 + 100 + 7)


@pytest.mark.slow
def test_a_written_slice_starts_with_the_runs_stored_energy(write_back):
    n = one_bus([10, 10, 10, 150, 150], base=10.0, peak=50.0)
    losses = {"bus": "a", "standing_loss": 0.1}
    n.add("StorageUnit", "battery", p_nom=10, max_hours=9, **losses)
    n.add("Store", "tank", e_nom=30, **losses)
    r = roll(solve(n), n.snapshots[3:])
    solved = write_back(r, n)
    assert_close(solved.stores.e_initial, 0.9 * 30)
    assert_close(solved.storage_units.state_of_charge_initial, 10 + 10 / 0.9)
    assert_close(solve(solved).objective, r.summary().production_cost)


@pytest.mark.slow
@pytest.mark.parametrize(("status", "switching"), [([0, 0, 1], 100.0), ([0, 1, 1], 0.0)])
@pytest.mark.parametrize("up_time_before", [0, 1])
def test_a_written_slice_starts_with_the_runs_status(status, switching, up_time_before):
    block = {"marginal_cost": 10.0, "committable": True, "start_up_cost": 100.0}
    before = {"up_time_before": up_time_before, "down_time_before": 1 - up_time_before}
    n = one_bus([80, 80, 80], block=block | before, peak=50.0)
    r = roll(n, n.snapshots[2:], commitment=pd.DataFrame({"block": status}, n.snapshots))
    solved = r.to_network()
    assert_close(roll(solved).summary().production_cost, 800 + switching)
    assert_close(solve(solved).objective, 800 + switching)


@needs_pypsa_1_3
def test_piecewise_costs_are_written():
    n = one_bus([0, 30, 90, 150], x={"marginal_cost": 10, "marginal_cost_steps": "[[40, 5]]"})
    n.add("Generator", "y", bus="a", p_nom=100, marginal_cost={0: 0, 0.2: 20, 1: 30})
    of_x, of_y = 220 * 10 + (50 + 60) * 5, 20 * 20 + 30 * 30
    assert_close(roll(n).to_network().statistics.opex().sum(), of_x + of_y)


@pytest.mark.slow
def test_written_solution_reads_back(run):
    r = run[2]
    again = price(r.to_network("lmp"))
    for name in ("dispatch", "flow", "state_of_charge", "lmp", "production_cost"):
        assert_close(again.data[name], r.data[name])
    assert_audit(again)


def test_shed_load_is_not_written_as_served():
    r = roll(one_bus([130, 50], x=10.0))
    assert_close(r.to_network().loads_t.p.d, [100, 50])


def test_network_is_unchanged_and_a_second_run_identical(run):
    n, before, r = run
    r.to_network()
    assert n.equals(before)
    xr.testing.assert_identical(roll(n, **OPTIONS).data, r.data)


def test_solving_the_commitment_is_silent_and_leaves_the_network_unsolved(capfd):
    n = one_bus([50, 5], block={"committable": True, "p_min_pu": 0.3}, peak=40.0)
    before = copy.deepcopy(n)
    assert_close(n.lmpu.optimize_rolling(commitment="solve").data.dispatch, [[50, 0], [0, 5]])
    assert n.equals(before)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "clone", [pypsa.Network.copy, copy.deepcopy, lambda n: pickle.loads(pickle.dumps(n))]
)
def test_accessor_follows_a_copy(clone):
    n = two_buses([80])
    assert_close(n.lmpu.optimize_rolling().data.lmp, [[10, 30]])
    other = clone(n)
    other.generators.loc["dear", "marginal_cost"] = 35.0
    assert_close(other.lmpu.optimize_rolling().data.lmp, [[10, 35]])
    assert_close(n.lmpu.optimize_rolling().data.lmp, [[10, 30]])


@pytest.mark.slow
def test_accessor_serves_subclasses():
    n = Study()
    n.add("Bus", "a")
    n.add("Load", "d", bus="a", p_set=5)
    n.add("Generator", "g", bus="a", p_nom=9, marginal_cost=3)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price, 3)
    assert isinstance(r.to_network(), Study)
