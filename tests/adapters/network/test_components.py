import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll, solve, total_cost

import pypsa_lmpu as lmpu

COMPARED = {"rules": ["lmp", "lmpu", "mdcp"], "forecast": lmpu.forecasts.Gaussian(0.1)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_battery_gives_the_same_prices_as_a_store_with_links(seed):
    whole, parts = (mesh(seed, snapshots=16, minimum=True) for _ in range(2))
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.01}
    size = {"p_nom": 20, "max_hours": 2, "state_of_charge_initial": 15}
    whole.add("StorageUnit", "s", bus="b0", marginal_cost=2, **size, **losses)
    parts.add("Bus", "cell")
    parts.add("Store", "s", bus="cell", e_nom=40, e_initial=15, standing_loss=0.01)
    parts.add("Link", "in", bus0="b0", bus1="cell", p_nom=20, efficiency=0.9)
    parts.add("Link", "out", bus0="cell", bus1="b0", p_nom=25, efficiency=0.8, marginal_cost=1.6)
    first, second = (roll(n, storage_value=35, **COMPARED) for n in (whole, parts))
    assert first.data.dispatch.sel(unit="s").max() > 1
    assert_close(second.data.state_of_charge, first.data.state_of_charge)
    assert_close(second.data.price.drop_sel(bus="cell"), first.data.price)
    assert_close(second.summary().make_whole, first.summary().make_whole)


def test_gas_plant_gives_the_same_prices_as_a_link():
    plant, link = mesh(0, snapshots=16), mesh(0, snapshots=16)
    shared = {"p_min_pu": 0.2, "ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
    plant.add("Generator", "gas", bus="b0", p_nom=40, marginal_cost=38 / 0.4 + 5, **shared)
    link.add("Bus", "fuel", carrier="gas")
    link.add("Generator", "well", bus="fuel", p_nom=500, marginal_cost=38)
    ports = {"bus0": "fuel", "bus1": "b0", "efficiency": 0.4}
    link.add("Link", "gas", p_nom=100, marginal_cost=2, **ports, **shared)
    first, second = (roll(n, **COMPARED).data for n in (plant, link))
    assert (first.adder_setter == "gas").any()
    assert_close(second.price.drop_sel(bus="fuel"), first.price)
    for name in ("dispatch", "offer", "make_whole"):
        assert_close(second[name].drop_sel(unit="well"), first[name])


def evening_peak(**storage):
    n = one_bus([50, 50, 50, 150], base=10.0, peak=40.0)
    n.add("StorageUnit", "s", bus="a", **{"p_nom": 20, "state_of_charge_initial": 20, **storage})
    return n


def charge(r):
    assert_audit(r)
    return r.data.state_of_charge[:, 0]


def test_unsteered_storage_drains_early_and_says_so():
    with pytest.warns(lmpu.LmpuWarning, match="drains early"):
        r = evening_peak().lmpu.optimize_rolling(window=1)
    assert_close(charge(r), 0)


def test_unsolved_cyclic_storage_starts_half_full_and_ends_there():
    n = evening_peak(cyclic_state_of_charge=True, state_of_charge_initial=0, marginal_cost=0.1)
    with pytest.warns(lmpu.LmpuWarning, match="half full"):
        r = n.lmpu.optimize_rolling(window=2)
    assert_close(charge(r)[2:], [20, 10])
    assert_close(r.data.dispatch.sel(unit="s").sum(), 0)


def test_the_penalty_that_holds_cyclic_storage_can_set_the_price():
    n = one_bus([105], base=10.0)
    n.add("StorageUnit", "s", bus="a", p_nom=20, cyclic_state_of_charge=True)
    r = roll(n)
    assert_close(r.data.lmp, 2 * 10)
    assert "In 1 of 1 intervals the energy of 's' was valued by the penalty" in r.notes[-1]


def test_a_target_of_ones_own_is_firm():
    n = one_bus([105], base=10.0, peak=900.0)
    n.add("StorageUnit", "s", bus="a", p_nom=20, state_of_charge_initial=10)
    assert_close(n.lmpu.optimize_rolling(storage_target=10).data.dispatch, [[100, 5, 0]])


@pytest.mark.parametrize(
    "given", [{"state_of_charge_initial": 100}, {"state_of_charge_set": [np.nan, 15]}]
)
def test_storage_that_cannot_reach_its_limits_is_named(given):
    n = one_bus([50, 50], base=10.0)
    n.add("StorageUnit", "s", bus="a", p_nom=5, max_hours=4, **given)
    with pytest.raises(lmpu.InputError, match="StorageUnit 's' cannot get from its initial level"):
        roll(n)


def test_relief_stays_dearer_than_a_converter_with_its_fuel():
    n = one_bus([10])
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=1000, marginal_cost=900)
    n.add("Link", "engine", bus0="gas", bus1="a", p_nom=1000, efficiency=0.05)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.lmp.sel(bus="a"), 900 / 0.05)
    assert_close(r.options["shortage_price"], 10 * 900 / 0.05)


def test_a_value_of_ones_own_is_the_storages_offer():
    r = evening_peak(efficiency_dispatch=0.8, marginal_cost=1).lmpu.optimize_rolling(
        window=1, storage_value=20
    )
    assert_close(charge(r), [20, 20, 20, 0])
    assert_close(r.data.offer.sel(unit="s")[0], 1 + r.data.energy_value[0] / 0.8)


def test_a_target_of_ones_own_is_followed():
    n = evening_peak()
    target = pd.DataFrame({"s": [5, 15, 15, 2]}, n.snapshots)
    assert_close(charge(n.lmpu.optimize_rolling(window=1, storage_target=target)), target.s)


def test_standing_loss_applies_between_windows():
    n = evening_peak(standing_loss=0.1, p_min_pu=0)
    assert_close(charge(roll(n, window=1, storage_value=99)), 20 * 0.9 ** np.arange(4))


def test_short_windows_keep_a_later_set_point_within_reach():
    n = evening_peak(max_hours=3, state_of_charge_set=[np.nan, np.nan, np.nan, 55])
    assert_close(charge(roll(n, window=1)), [0, 15, 35, 55])


@pytest.mark.slow
def test_solved_study_steers_short_windows_and_later_starts():
    n = solve(evening_peak(p_min_pu=0))
    r = n.lmpu.optimize_rolling(window=1)
    assert_close(charge(r), [20, 20, 20, 0])
    assert_close(total_cost(r), n.objective)
    assert_close(charge(n.lmpu.optimize_rolling(n.snapshots[2:], window=1)), [20, 0])


def test_co2_price_enters_offers_and_is_reported_apart():
    n = one_bus([50], coal={"marginal_cost": 10, "carrier": "coal", "efficiency": 0.4}, gas=60.0)
    n.add("Carrier", "coal", co2_emissions=0.32)
    r = n.lmpu.optimize_rolling(co2_price=50)
    assert_close(r.data.price, 50)
    assert_close(r.summary().emission_cost, 50 * 40)


def test_store_at_a_hub_between_links_does_not_split_the_market():
    n = one_bus([30], base=10.0, stuck={"marginal_cost": 18, "p_min_pu": 0.1})
    n.add("Bus", ["hub", "b"])
    n.add("Link", ["west", "east"], bus0=["a", "hub"], bus1=["hub", "b"], p_nom=50)
    n.add("Store", "s", bus="hub", e_nom=10)
    n.add("Load", "far", bus="b", p_set=20)
    r = roll(n)
    assert r.data.market.values.tolist() == ["a"]
    assert_close(r.data.price.sel(rule="lmpu"), 18)


def with_atmosphere(kind="primary_energy"):
    """Gas costs 20 per MWh and emits 0.4 t; the limit lets it make only half the energy."""
    n = one_bus([50] * 4, clean=60.0)
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", ["fuel", "air"], carrier=["gas", "co2"])
    n.add("Generator", "well", bus="fuel", p_nom=500, marginal_cost=10)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=1e6, e_min_pu=-1)
    ports = {"bus0": "fuel", "bus1": "a", "bus2": "air", "efficiency": 0.5, "efficiency2": 0.2}
    n.add("Link", "turbine", p_nom=200, **ports)
    n.add("GlobalConstraint", "cap", type=kind, carrier_attribute="co2_emissions", constant=40)
    n.global_constraints["sense"] = "<="
    return n


@pytest.mark.slow
@pytest.mark.parametrize("duals_saved", [False, True])
def test_atmosphere_charges_the_co2_price_once_however_much_it_holds(duals_saved):
    n = solve(with_atmosphere(), assign_all_duals=duals_saved)
    for factor in (1, 0.2):
        n.loads_t.p_set *= factor
        assert_close(roll(n, window=1).data.lmp.sel(bus="air"), -100)
    r = roll(n, window=1, co2_price=30)
    assert_close(r.data.lmp.sel(bus=["a", "air"]), [[32, -30]] * 4)


@pytest.mark.slow
def test_co2_price_cannot_replace_a_limit_that_extra_functionality_stated():
    def limit(n, snapshots):
        held = n.model["Store-e"].loc[snapshots[-1], "air"]
        n.model.add_constraints(held <= 40, name="GlobalConstraint-cap")

    n = solve(with_atmosphere("co2_atmosphere"), extra_functionality=limit)
    assert_close(total_cost(roll(n)), n.objective)
    with pytest.raises(lmpu.InputError, match=r"Store 'air'.*twice"):
        roll(n, co2_price=30)
    assert_close(roll(n, storage_value={"air": -30}).data.lmp.sel(bus="a"), 32)
