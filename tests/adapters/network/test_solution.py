"""The way back to PyPSA, and what a run leaves of the network it was given."""

import copy
import pickle

import pypsa
import pytest
import xarray as xr
from support.cases import one_bus, two_buses
from support.random_networks import mixed
from support.runs import assert_audit, assert_close, price, roll

import pypsa_lmpu as lmpu

OPTIONS = {"forecast": lmpu.forecasts.Gaussian(0.1), "rules": "all"}


class Study(pypsa.Network):
    pass


@pytest.fixture(scope="module")
def run():
    n = mixed(1)
    n.snapshot_weightings["generators"] = n.snapshot_weightings.objective  # which statistics use
    return n, copy.deepcopy(n), roll(n, **OPTIONS)


@pytest.mark.parametrize("rule", ["lmp", "lmpu"])
def test_pypsas_statistics_agree_with_the_summary(run, rule):
    r = run[2]
    revenue = r.to_network(rule).statistics.revenue(round=9).groupby("component").sum()
    totals = r.summary().loc[rule]
    assert_close(revenue["Generator"], totals.generator_revenue, atol=1e-4)
    assert_close(revenue["StorageUnit"] + revenue["Store"], totals.storage_revenue, atol=1e-4)
    assert_close(-revenue["Load"], totals.demand_payment, atol=1e-4)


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


def test_accessor_serves_subclasses():
    n = Study()
    n.add("Bus", "a")
    n.add("Load", "d", bus="a", p_set=5)
    n.add("Generator", "g", bus="a", p_nom=9, marginal_cost=3)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price, 3)
    assert isinstance(r.to_network(), Study)
