import numpy as np
import pandas as pd
import pypsa
import pytest
from support.cases import two_buses
from support.runs import needs_pypsa_1_3, roll

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def template():
    n = two_buses([80, 40])
    n.add("Bus", "heat", carrier="heat")
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=50)
    n.add("Link", "k", bus0="a", bus1="heat", p_nom=10)
    n.add("StorageUnit", "s", bus="a", p_nom=10)
    n.add("Store", "e", bus="heat", e_nom=10)
    return n


@pytest.fixture
def n(template):
    return template.copy()


def new(*case):
    return pytest.param(*case, marks=needs_pypsa_1_3)


@pytest.mark.parametrize(
    ("component", "name", "values", "message"),
    [
        ("Line", "l", {"x": 0.0}, "reactance x is zero"),
        ("Line", "l", {"x": np.nan}, "reactance x is zero or NaN"),
        ("Line", "l", {"bus1": "z"}, "bus1 'z' is not a bus"),
        ("Line", "l", {"type": "rope"}, "its type is not among"),
        ("Line", "l", {"s_nom": -1.0}, "s_nom is negative"),
        ("Line", "l", {"s_nom_extendable": True}, r"Run n.optimize\(\) first"),
        ("Transformer", "t", {"x": 0.0}, "reactance x is zero"),
        ("Transformer", "t", {"s_nom": 0.0}, "s_nom is the base"),
        new("Transformer", "t", {"phase_shift_max": 10.0}, "phase shift.*not modelled"),
        ("Load", "d", {"bus": "z"}, "bus 'z' is not a bus"),
        ("Generator", "dear", {"bus": "z"}, "bus 'z' is not a bus"),
        ("Generator", "dear", {"marginal_cost": np.nan}, "marginal_cost is NaN"),
        ("Generator", "dear", {"marginal_cost": np.inf}, "marginal_cost is infinite"),
        ("Generator", "dear", {"p_nom": np.nan}, "p_nom is negative or NaN"),
        ("Generator", "dear", {"p_min_pu": 0.6, "p_max_pu": 0.5}, "minimum.*above the maximum"),
        ("Generator", "dear", {"marginal_cost_quadratic": -1.0}, "not convex"),
        ("Generator", "dear", {"marginal_cost_steps": "[[5, -1]]"}, "not convex"),
        ("Generator", "dear", {"marginal_cost_steps": "5, 1"}, "Write it as text like"),
        ("Generator", "dear", {"ramp_limit_up": -0.1}, "ramp_limit_up is negative"),
        ("Generator", "dear", {"p_set": 101.0}, "p_set fixes the output outside"),
        ("Generator", "dear", {"sign": 0.0}, "sign is 0"),
        ("Generator", "dear", {"p_nom_extendable": True}, r"Run n.optimize\(\) first"),
        ("Generator", "dear", {"committable": True}, "no schedule"),
        ("Generator", "dear", {"e_sum_max": 50.0}, "span the whole horizon"),
        ("Generator", "dear", {"e_sum_min": 9.0, "e_sum_max": 5.0}, "e_sum_min is above"),
        new("Generator", "dear", {"maintainable": True}, "maintainable is not modelled"),
        ("Link", "k", {"delay": 1}, "delay is not modelled"),
        ("Link", "k", {"efficiency": np.nan}, "efficiency is NaN"),
        ("Link", "k", {"bus2": "b"}, "two electric buses is not modelled"),
        ("StorageUnit", "s", {"efficiency_dispatch": 0.0}, "must be positive"),
        ("StorageUnit", "s", {"p_min_pu": 0.2}, "must not be above 0"),
        ("StorageUnit", "s", {"standing_loss": 2.0}, "cannot be above 1"),
        ("StorageUnit", "s", {"state_of_charge_set": 11.0}, "outside the energy limits"),
        ("Store", "e", {"e_min_pu": 0.8, "e_max_pu": 0.5}, "least energy is above"),
    ],
)
def test_faulty_attributes_are_named(n, component, name, values, message):
    for attr, value in values.items():
        n.c[component].static.loc[name, attr] = value
    with pytest.raises(lmpu.InputError, match=f"{component} '{name}'.*{message}"):
        roll(n)


def test_gap_in_demand_is_named_with_its_snapshot(n):
    n.loads_t.p_set.iloc[1] = np.nan
    with pytest.raises(lmpu.InputError, match=r"Load 'd' .*2025-01-01 01:00.*p_set is NaN"):
        roll(n)


def test_time_series_of_an_unknown_component_is_named(n):
    n.loads_t.p_set["typo"] = 5.0
    assert sum("n.loads_t.p_set for 'typo'" in note for note in roll(n).notes) == 1


def test_weightings_must_be_positive(n):
    n.snapshot_weightings["objective"] = [1.0, 0.0]
    with pytest.raises(lmpu.InputError, match="objective is not positive at '2025-01-01 01"):
        roll(n)


@pytest.mark.parametrize(
    ("kind", "message"),
    [("operational_limit", "not modelled"), ("primary_energy", "pass co2_price=")],
)
def test_limits_over_the_whole_horizon_are_refused_by_name(n, kind, message):
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators["carrier"] = "coal"
    n.add("GlobalConstraint", "cap", type=kind, carrier_attribute="co2_emissions", sense="<=")
    with pytest.raises(lmpu.InputError, match=f"GlobalConstraint 'cap'.*{message}"):
        roll(n)


def test_modular_commitment_is_refused(n):
    n.generators.loc["dear", ["committable", "p_nom_mod"]] = True, 50.0
    with pytest.raises(lmpu.InputError, match=r"'dear'.*p_nom_mod.*not modelled"):
        roll(n, commitment=pd.DataFrame({"dear": 1}, n.snapshots))


def test_leaking_store_of_priced_emissions_is_refused(n):
    n.add("Carrier", "oil", co2_emissions=0.3)
    n.storage_units[["carrier", "standing_loss"]] = "oil", 0.01
    with pytest.raises(lmpu.InputError, match=r"'s'.*priced emissions is not modelled"):
        roll(n, co2_price=50)


@needs_pypsa_1_3
def test_piecewise_efficiency_is_refused(n):
    n.add("Link", "bent", bus0="a", bus1="heat", p_nom=10, efficiency={0: 0, 0.5: 0.4, 1: 0.6})
    with pytest.raises(lmpu.InputError, match=r"'bent'.*piecewise efficiency is not modelled"):
        roll(n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be a whole number"),
        ({"window": 2.5}, "window must be a whole number"),
        ({"window": True}, "window must be a whole number"),
        ({"lookback": 2}, "belongs to PMP"),
        ({"lookback": -1, "rules": "pmp"}, "lookback must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"adder_floor": np.nan}, "adder_floor must be"),
        ({"shortage_price": -5}, "shortage_price must be"),
        ({"offer_accuracy": 0}, "offer_accuracy must be"),
        ({"eligible": ["x"]}, "eligible names 'x'"),
        ({"true_cost": {"x": 1}}, "true_cost names 'x'"),
        ({"true_cost": 4}, "true_cost must map"),
        ({"storage_value": {"x": 1}}, "storage_value names 'x'"),
        ({"storage_value": np.inf}, "storage_value must be finite"),
        ({"storage_target": [1]}, "storage_target must be"),
        ({"commitment": "solve"}, "no unit is committable"),
        ({"electric_carriers": ["steam"]}, "names 'steam'"),
        ({"period": 2030}, "not an investment period"),
        ({"scenario": "low"}, "has no scenarios"),
        ({"snapshots": ["2030-01-01"]}, "not snapshots of the network"),
        ({"snapshots": []}, "holds nothing"),
        ({"snapshots": pd.to_datetime(["2025-01-01 01:00", "2025-01-01 00:00"])}, "must follow"),
    ],
)
def test_faulty_options_are_refused(template, options, message):
    with pytest.raises(lmpu.InputError, match=message):
        roll(template, **options)


def test_a_period_and_a_scenario_must_be_chosen(n):
    stochastic = n.copy()
    stochastic.set_scenarios({"low": 0.5, "high": 0.5})
    with pytest.raises(lmpu.InputError, match="scenario='low'"):
        roll(stochastic)
    n.set_investment_periods([2030, 2040])
    with pytest.raises(lmpu.InputError, match="period=2030"):
        roll(n)


def test_empty_networks_are_refused():
    n = pypsa.Network()
    with pytest.raises(lmpu.InputError, match="network is empty"):
        roll(n)
    n.add("Bus", "a")
    with pytest.raises(lmpu.InputError, match="nothing to dispatch"):
        roll(n)
