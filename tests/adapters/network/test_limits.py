"""Emission limits as prices, against hand calculations and PyPSA's solves."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from support.cases import one_bus, two_buses
from support.runs import assert_audit, assert_close, price, roll, solve, total_cost

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


def coal_and_gas(demand, limit, sense="<=", coal=20.0):
    """At 40 per tonne both cost 60 per MWh."""
    n = one_bus(
        demand,
        coal={"marginal_cost": coal, "carrier": "coal"},
        gas={"marginal_cost": 40.0, "carrier": "gas"},
    )
    n.add("Carrier", ["coal", "gas"], co2_emissions=[1.0, 0.5])
    n.add("GlobalConstraint", "cap", sense=sense, constant=limit)
    return n


@cache
def _capped():
    return solve(coal_and_gas([90, 130, 40], 190.0))


@pytest.fixture
def n():
    return deepcopy(_capped())


def emitted(r):
    return (r.data.dispatch.sel(unit=["coal", "gas"]).values @ [1.0, 0.5]).sum()


@pytest.mark.parametrize(
    ("sense", "coal", "offers"),
    # Coal at 50 must be paid 20 per tonne to run beside gas.
    [("<=", 20.0, 60), ("==", 20.0, 60), (">=", 50.0, 30), ("==", 50.0, 30)],
)
def test_the_shadow_price_has_the_sign_that_its_limit_needs(sense, coal, offers):
    n = solve(coal_and_gas([90, 130, 40], 190.0, sense, coal))
    assert_close(price(n).data.offer, offers)
    if sense != "==":
        n.global_constraints["mu"] *= -1  # as other versions of PyPSA store it
        assert_close(price(n).data.offer, offers)


def test_the_shadow_price_is_scaled_by_the_periods_weightings():
    n = coal_and_gas([90, 60], 100.0)
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings.loc[:, ["objective", "years"]] = [[7.0, 10.0], [3.0, 5.0]]
    n.global_constraints.loc["cap", ["investment_period", "constant"]] = 2040, 5 * 100.0
    solve(n, multi_investment_periods=True)
    assert_close(price(n, period=2040).data.offer, 60)
    assert_close(price(n, period=2030).data.offer, [[20, 40]] * 2)


def test_saved_duals_of_lines_and_storage_lose_their_weightings():
    n = two_buses([80, 80])
    n.add("StorageUnit", "s", bus="b", p_nom=20, state_of_charge_initial=15, p_min_pu=0)
    n.snapshot_weightings *= 0.5
    n.set_investment_periods([2030])
    n.investment_period_weightings["objective"] = 7.0
    r = price(solve(n, multi_investment_periods=True, assign_all_duals=True), period=2030)
    assert_close(r.data.congestion_price, 30 - 10)
    assert_close(r.data.energy_value, 30)


@pytest.mark.parametrize("seed", range(6))
def test_tied_units_keep_the_limit(seed):
    rng = np.random.default_rng(seed)
    demand = rng.uniform(20, 95, [4, 12, 48][seed % 3])
    limit = demand.sum() * rng.uniform(0.6, 0.9)
    n = solve(coal_and_gas(demand, limit))
    if seed >= 3:  # the middle of the tied optima, where an interior-point solve ends
        n.generators_t.p["coal"] = demand * (2 * limit / demand.sum() - 1)
        n.generators_t.p["gas"] = demand - n.generators_t.p["coal"]
    r = roll(n, window=1 + seed % 4)
    assert emitted(r) == pytest.approx(limit, rel=1e-6 if len(demand) < 16 else 2e-3)
    assert total_cost(r) == pytest.approx(n.objective + 40 * limit, rel=1e-6)
    assert_close(r.data.price, 60, atol=1e-4)
    assert_audit(r)


def with_atmosphere():
    """The turbine costs 20 per MWh and emits 0.4 t, so it ties with `clean` at 100 per tonne."""
    n = one_bus([50, 70, 30], clean=60.0)
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", ["fuel", "air"], carrier=["gas", "co2"])
    n.add("Generator", "well", bus="fuel", p_nom=500, marginal_cost=10)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=1e6, e_min_pu=-1)
    ports = {"bus0": "fuel", "bus1": "a", "bus2": "air", "efficiency": 0.5, "efficiency2": 0.2}
    n.add("Link", "turbine", p_nom=200, **ports)
    n.add("GlobalConstraint", "cap", sense="<=", constant=25.0)
    return solve(n)


@pytest.mark.parametrize("saved", [True, False])
def test_an_atmosphere_ends_at_its_limit(saved):
    n = with_atmosphere()
    n.global_constraints["mu"] *= saved
    r = roll(n, window=1)
    assert_close(r.data.state_of_charge[-1], 25)
    assert_close(r.data.lmp.sel(bus="air"), -100)


@pytest.mark.parametrize("duals_saved", [True, False])
def test_stored_fuel_pays_for_its_emissions_once(duals_saved):
    """Oil is scarce and so is the limit: 40 of the price of 60 are for its tonne, 20 for itself."""
    n = coal_and_gas([90, 90], 150.0)
    n.add("Carrier", "oil", co2_emissions=1.0)
    size = {"p_nom": 50, "state_of_charge_initial": 30, "p_min_pu": 0}
    n.add("StorageUnit", "tank", bus="a", carrier="oil", **size)
    n.snapshot_weightings["objective"] = 3.0
    r = price(solve(n, assign_all_duals=duals_saved))
    runs = r.data.dispatch.sel(unit="tank").values > 1
    assert runs.any()
    assert_close(r.data.offer.sel(unit="tank")[runs], 60)
    assert_close(r.data.energy_value[runs], 3 * 20)


@pytest.mark.parametrize("mu", [0.0, np.nan])
def test_a_price_that_was_not_saved_is_recovered(n, mu):
    n.global_constraints["mu"] = mu
    for r in (roll(n), price(n)):
        assert_close(r.data.offer, 60, atol=1e-3)
        assert_close(emitted(r), 190)
        assert not r.notes


def test_a_price_that_cannot_be_recovered_is_named(n):
    n.generators["marginal_cost_steps"] = "[[1000, 1]]"  # no longer plain evidence
    n.global_constraints["mu"] = 0.0
    assert any("'cap' binds at 190" in note and "co2_price=" in note for note in roll(n).notes)
    n.global_constraints["mu"] = np.nan
    with pytest.raises(lmpu.InputError, match=r"'cap'.*co2_price="):
        roll(n)
    assert_close(roll(n, co2_price=40).data.lmp, 60, atol=1e-4)


def test_each_scenario_gets_the_price_of_its_own_limit():
    n = coal_and_gas([90, 60], 100.0)
    n.set_scenarios({"tight": 0.25, "loose": 0.75})
    n.global_constraints.loc[("loose", "cap"), "constant"] = 500.0
    solve(n)
    assert_close(price(n, scenario="tight").data.offer, 60)
    assert_close(roll(n, scenario="loose").data.lmp, 20)


def test_a_limit_over_all_periods_counts_them_all():
    n = coal_and_gas([90, 60], 250.0)
    n.set_investment_periods([2030, 2040])
    solve(n, multi_investment_periods=True).global_constraints["mu"] = 0.0
    assert_close(price(n, period=2040).data.offer, 60)
