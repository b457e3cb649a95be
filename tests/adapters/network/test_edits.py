from copy import deepcopy
from functools import cache

import pytest
from support.cases import one_bus
from support.runs import assert_close, price, roll, solve

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


@cache
def _study():
    n = one_bus([50, 50, 150, 150], base={"marginal_cost": 10.0, "carrier": "coal"}, peak=50.0)
    n.add("Carrier", "coal", co2_emissions=0.4)
    n.generators.loc["base", "efficiency"] = 0.5
    n.add("StorageUnit", "s", bus="a", p_nom=20, max_hours=2)
    n.add("GlobalConstraint", "co2", sense="<=", constant=256.0)  # 320 MWh, of 340 without it
    return solve(n)


@pytest.fixture
def n():
    return deepcopy(_study())


def test_a_study_as_solved_draws_no_warning(n):
    assert n.global_constraints.mu["co2"] != 0
    assert not roll(n).notes
    assert not roll(n, n.snapshots[2:]).notes
    assert not price(n).notes


def test_a_tightened_emission_limit_is_named(n):
    n.global_constraints.loc["co2", "constant"] = 200.0
    for method in (roll, price):
        assert "emits 256 against GlobalConstraint 'co2' of 200" in method(n).notes[0]
    assert not roll(n, co2_price=30).notes


def test_emissions_into_an_atmosphere_count_against_a_new_limit():
    n = one_bus([50, 60], peak=90.0)
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", ["gas", "air"], carrier=["gas", "co2"])
    n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=10)
    ports = {"bus0": "gas", "bus1": "a", "bus2": "air"}
    n.add("Link", "plant", p_nom=500, efficiency=0.5, efficiency2=0.2, **ports)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=1000)
    solve(n).add("GlobalConstraint", "cap", sense="<=", constant=10.0)
    assert "emits 44 against GlobalConstraint 'cap' of 10" in roll(n).notes[0]


@pytest.mark.parametrize(
    ("attr", "value"), [("p_nom", 40.0), ("max_hours", 0.5), ("state_of_charge_initial", 10.0)]
)
def test_changed_storage_is_named_unless_the_user_steers_it(n, attr, value):
    n.storage_units.loc["s", attr] = value
    assert "limits of 's' are not those of the solve" in roll(n).notes[0]
    assert not roll(n, storage_value=30).notes


def test_a_new_budget_and_new_storage_are_named(n):
    n.generators.loc["base", "e_sum_max"] = 300.0
    n.add("StorageUnit", "new", bus="a", p_nom=5, cyclic_state_of_charge=True)
    assert "limits of 'base', 'new' are not those of the solve" in roll(n).notes[0]


def test_a_network_cut_short_is_told_that_its_storage_restarts(n):
    n.set_snapshots(n.snapshots[2:])
    assert "limits of 's' are not those of the solve" in roll(n).notes[0]


def test_a_new_generator_runs_if_fixed_and_is_refused_if_extendable(n):
    n.add("Generator", "new", bus="a", p_nom=20)
    r = roll(n)
    assert_close(r.data.dispatch.sel(unit="new"), 20)
    assert not r.notes
    assert "Generator 'new' was added or resized after the solve" in price(n).notes[0]
    n.generators.loc["new", "p_nom_extendable"] = True
    with pytest.raises(lmpu.InputError, match=r"Generator 'new'.*Run n.optimize\(\) first"):
        roll(n)
    n.generators.loc["new", "capital_cost"] = 1e6
    assert_close(roll(solve(n)).data.dispatch.sel(unit="new"), 0)
