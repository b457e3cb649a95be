"""The check before a run, `reconcile()`, and the warning of a miss."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, ramp, two_buses
from support.runs import assert_close, price, roll, solve

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.network import private

pytestmark = pytest.mark.slow


def as_from_a_file(n):
    return deepcopy(n, {id(private.model(n)): None})


@pytest.fixture(scope="module")
def solved():
    n = two_buses([40, 90, 70])
    n.snapshot_weightings *= 2
    n.add("Carrier", "coal", co2_emissions=0.4)
    n.generators.loc["cheap", ["carrier", "efficiency"]] = "coal", 0.5
    n.add("StorageUnit", "s", bus="b", carrier="battery", p_nom=5, max_hours=9, marginal_cost=1)
    n.storage_units_t.state_of_charge_set["s"] = [np.nan, np.nan, 4.0]
    return solve(n)


@pytest.fixture
def n(solved):
    return as_from_a_file(solved)


@pytest.mark.parametrize("call", [roll, price])
def test_an_unedited_run_equals_its_study_and_is_quiet(n, call):
    r = call(n)
    table = r.reconcile()
    expected = {
        "cost": 290 * 10 + 114 * 30 + 6,
        "demand payment": 80 * 10 + 320 * 30,
        "energy: coal": 290,
        "energy: battery": -4,
        "emissions": 232,
        "final storage": 4,
        "shortage": 0,
    }
    assert_close(table.study[list(expected)], list(expected.values()))
    assert_close(table.study["cost"], n.objective)
    assert_close(table.difference, 0, atol=1e-5)
    assert table.attrs == {"edits": [], "differences": []}
    assert not r.notes


def test_a_part_is_set_beside_the_same_part(n):
    table = roll(n, n.snapshots[:1]).reconcile()
    assert_close(table.loc["cost", ["run", "study"]], 900)
    assert_close(table.loc["final storage", ["run", "study"]], 10)


def test_a_reopened_result_reconciles(n, tmp_path):
    r = roll(n)
    r.to_netcdf(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(lmpu.open_result(tmp_path / "r.nc").reconcile(), r.reconcile())


def test_a_result_without_a_study_says_so():
    old = lmpu.open_result(Path(__file__).with_name("format-1.nc"))
    for r in (roll(two_buses([40])), old):
        with pytest.raises(lmpu.InputError, match="no study to be reconciled"):
            r.reconcile()


@pytest.mark.parametrize(
    ("table", "name", "attr", "value", "edit"),
    [
        ("generators", "dear", "marginal_cost", 45.0, "costs"),
        ("generators", "dear", "ramp_limit_up", 0.1, "ramps"),
        ("generators", "cheap", "p_nom", 30.0, "capacities"),
        ("generators", "cheap", "p_max_pu", 0.3, "output limits"),
        ("generators", "cheap", "active", False, "assets"),
        ("lines", "l", "s_nom", 80.0, "capacities"),
        ("lines", "l", "s_max_pu", 0.5, "flow limits"),
    ],
)
def test_an_edit_is_an_expected_difference(n, table, name, attr, value, edit):
    getattr(n, table).loc[name, attr] = value
    r = roll(n)
    assert edit in r.reconcile().attrs["edits"]
    assert not r.notes


def test_a_changed_efficiency_and_a_removed_plant_are_edits():
    n = one_bus([60], wind={"p_nom": 20}, peak=90.0)
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=20)
    n.add("Link", "turbine", bus0="gas", bus1="a", p_nom=200, efficiency=0.5)
    worse = as_from_a_file(solve(n))
    worse.links["efficiency"] = 0.4
    n.remove("Generator", "wind")
    for each, edit in ((worse, "efficiencies"), (n, "assets")):
        r = roll(each)
        assert r.reconcile().attrs == {"edits": [edit], "differences": []}
        assert not r.notes


def test_the_study_keeps_its_own_demand(n):
    n.loads_t.p_set *= 1.2
    r = roll(n)
    assert r.reconcile().attrs["edits"] == ["demand"]
    assert_close(r.reconcile().study["demand payment"], 10_400)
    assert r.reconcile().share["cost"] > 0.2
    assert not r.notes


@pytest.mark.parametrize(
    ("table", "attr", "difference", "words"),
    [
        ("generators_t", "p", "balance", "does not balance at bus 'a', 'b'"),
        ("buses_t", "marginal_price", "offers", "differ from the offers of"),
        ("storage_units_t", "state_of_charge", "storage", "level of 's' does not follow"),
    ],
)
def test_a_solution_that_does_not_fit_is_named(n, table, attr, difference, words):
    getattr(n, table)[attr] *= 0.5
    r = roll(n)
    assert difference in r.reconcile().attrs["differences"]
    assert sum(words in note for note in r.notes) == 1


def test_flows_that_are_not_the_power_flow_are_named():
    n = two_buses([40])
    n.add("Line", "m", bus0="a", bus1="b", x=0.1, s_nom=50)
    solve(n)
    n.lines_t.p0.loc[:], n.lines_t.p1.loc[:] = [[30.0, 10.0]], [[-30.0, -10.0]]
    assert "not the power flow of the stored injections, by up to 10 MW" in roll(n).notes[0]
    n.lines.loc["m", "x"] = 0.2
    assert roll(n).reconcile().attrs == {"edits": ["grid"], "differences": []}


def test_a_constraint_that_the_network_lacks_is_named():
    def hold_back(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].loc[:, "cheap"] <= 30, name="Generator-cap")

    n = solve(one_bus([80, 90], cheap=10.0, dear=30.0), extra_functionality=hold_back)
    for each, cause in ((n, "'Generator-cap'"), (as_from_a_file(n), "extra_functionality")):
        before, after = roll(each).notes
        assert "offers of 'cheap' by up to 20 per MWh" in before
        assert cause in before
        assert "it costs 1,700 against 3,900 (-56.4%)" in after
    assert not roll(n, extra_functionality=hold_back).notes


def test_short_windows_that_miss_the_cost_warn_unless_forecasts_err():
    n = one_bus([50, 140], cheap=10.0, slow={"marginal_cost": 20, **ramp(0.1)}, peak=200.0)
    assert not roll(solve(n), window=2).notes
    [note] = roll(n, window=1).notes
    assert "it costs 7,700 against 2,600" in note
    assert "longer window" in note
    assert not roll(n, window=1, forecast=lmpu.forecasts.Gaussian(0.01)).notes


def test_a_missed_emission_limit_warns():
    slow = {"marginal_cost": 20, **ramp(0.1)}
    n = one_bus([50, 140], cheap=10.0, slow=slow, oil={"marginal_cost": 200, "carrier": "oil"})
    n.add("Carrier", "oil", co2_emissions=1.0)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=20)
    assert "emits 30 against GlobalConstraint 'cap' of 20" in roll(solve(n), window=1).notes[-1]


def test_another_commitment_leaves_the_study_its_own():
    block = {"marginal_cost": 10, "committable": True, "stand_by_cost": 100}
    n = solve(one_bus([50, 50], block=block, peak=40.0))
    r = roll(n, commitment=pd.DataFrame({"block": [1, 0]}, n.snapshots))
    assert_close(r.reconcile().loc["cost", ["run", "study"]], [2600, 1200])
    assert not r.notes
