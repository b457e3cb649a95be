"""`n.lmpu.price()`, on solutions that PyPSA stored."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from support.cases import one_bus, two_buses
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, price, roll, solve

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def solved():
    n = mesh(1, snapshots=12, rating=30.0, storage=True, minimum=True)
    n.add("Generator", n.buses.index, bus=n.buses.index, p_nom=200, marginal_cost=300)
    n.snapshot_weightings *= 2
    return solve(n, assign_all_duals=True)


@pytest.mark.slow
def test_stored_prices_get_the_adder_of_their_dispatch(solved):
    r = solved.lmpu.price(rules="all")
    lmp, units = solved.buses_t.marginal_price, solved.generators
    gap = units.marginal_cost - lmp[units.bus].set_axis(units.index, axis=1)
    assert_close(r.data.lmp, lmp)
    assert_close(r.data.adder[:, 0], gap[solved.generators_t.p > 0.01].max(axis=1))
    assert_close(r.summary().production_cost, solved.objective)
    shadow = solved.lines_t.mu_upper.abs() - solved.lines_t.mu_lower.abs()
    assert_close(r.data.congestion_price, shadow / 2)
    assert_audit(r)


def test_unsaved_energy_values_are_recovered(solved):
    n = solved.copy()
    for c in n.components:
        for attr in [attr for attr in c.dynamic if attr.startswith("mu_")]:
            c.dynamic[attr] = c.dynamic[attr].iloc[:, :0]
    saved, recovered = (each.lmpu.price().data for each in (solved, n))
    storage = {"unit": ["s0", "s1"]}
    output = saved.dispatch.sel(storage).values
    marginal = (output > 0.01) & (output < n.storage_units.p_nom.to_numpy() - 0.01)
    assert marginal.any()
    assert_close(
        recovered.offer.sel(storage).values[marginal], saved.offer.sel(storage).values[marginal]
    )
    assert_close(recovered.adder, saved.adder)


@pytest.mark.slow
def test_some_snapshots_and_a_saved_file_give_the_same_prices(solved, tmp_path):
    solved.export_to_netcdf(tmp_path / "solved.nc")
    n = pypsa.Network(tmp_path / "solved.nc")
    part = n.lmpu.price(n.snapshots[3:7])
    assert_close(part.data.price, solved.lmpu.price().data.price[:, 3:7])
    assert_audit(part)


def with_solution(n, lmp, **output):
    n.generators_t.p = pd.DataFrame(output, n.snapshots, dtype=float)
    n.buses_t.marginal_price = pd.DataFrame({"a": lmp}, n.snapshots, dtype=float)
    return n


def test_noise_on_an_idle_plant_does_not_set_the_adder():
    n = one_bus([90_000], base={"marginal_cost": 10, "p_nom": 1e5}, idle=300.0)
    with_solution(n, 10, base=89_999.9, idle=0.1)
    assert_close(n.lmpu.price().data.adder, 0)
    assert_close(price(n, tolerance=0.001).data.adder, 290)


def test_noise_on_an_idle_step_does_not_set_the_adder():
    steps = {"marginal_cost": 5, "marginal_cost_steps": "[[40, 200]]"}
    n = one_bus([90_000], base={"marginal_cost": 10, "p_nom": 1e5}, stepped=steps)
    r = with_solution(n, 10, base=89_959.9, stepped=40.1).lmpu.price()
    assert_close(r.data.adder, 0)
    assert_audit(r)


def test_a_network_changed_since_its_solve_is_caught():
    n = with_solution(one_bus([50], base=10.0), 10, base=50)
    n.generators["marginal_cost"] = 20.0
    with pytest.warns(lmpu.LmpuWarning, match="Costs have changed"):
        n.lmpu.price()
    n.loads_t.p_set *= 1.1
    with pytest.raises(lmpu.InputError, match="misses the demand at bus 'a' by 5 MW"):
        n.lmpu.price()


@pytest.mark.slow
def test_line_losses_move_the_surplus_by_the_adder():
    n = two_buses([80])
    n.lines["r"] = 0.001
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=18)
    r = price(solve(n, transmission_losses=2))
    lost = n.generators_t.p.sum(axis=1).item() - 80
    assert lost > 0.5
    assert_close(r.summary().adder_on_losses["lmpu"], 8 * lost)
    assert_audit(r)


@pytest.mark.slow
def test_a_milp_is_refused_but_can_be_rolled():
    n = solve(one_bus([50, 5], block={"committable": True, "p_min_pu": 0.3}, peak=40.0))
    with pytest.raises(lmpu.InputError, match="MILP"):
        n.lmpu.price()
    assert_close(roll(n).data.lmp[:, 0], [0, 40])


def test_expansion_rents_are_pointed_out():
    n = solve(one_bus([50], new={"marginal_cost": 10, "capital_cost": 7, "p_nom_extendable": True}))
    with pytest.warns(lmpu.LmpuWarning, match="pay for capacity"):
        assert_close(n.lmpu.price().data.adder, -7)


def test_what_cannot_be_priced_is_refused(solved):
    with pytest.raises(lmpu.InputError, match="no solution to price"):
        two_buses([80]).lmpu.price()
    with pytest.raises(lmpu.InputError, match="'tlmp' needs rolling windows"):
        solved.lmpu.price(rules="tlmp")
    n = with_solution(one_bus([50, 60], base=10.0), [10, np.nan], base=[50, np.nan])
    with pytest.raises(lmpu.InputError, match="does not cover snapshot '2025-01-01 01"):
        n.lmpu.price()


@pytest.mark.slow
def test_storage_that_charges_while_it_discharges_is_owed_nothing_under_lmpu():
    n = one_bus([50, 50], x=10.0)
    losses = {"efficiency_store": 0.5, "efficiency_dispatch": 0.5}
    n.add("StorageUnit", "s", bus="a", p_nom=20, max_hours=5, state_of_charge_initial=20, **losses)
    solve(n)
    # The overlap that an interior-point solve leaves: 10.5 MW out and 2 MW in.
    stored = n.storage_units_t
    stored.p_dispatch["s"], stored.p_store["s"], stored.p["s"] = [10.5, 0], [2.0, 0], [8.5, 0]
    stored.state_of_charge["s"], n.generators_t.p["x"] = 0.0, [41.5, 50]
    r = price(n)
    assert_close(r.data.offer.sel(unit="s")[0], 10)
    assert_close(r.data.make_whole, 0)
    assert_audit(r)


def test_a_solution_that_breaks_a_limit_is_named():
    n = solve(one_bus([20, 90, 90], cheap=10.0, dear=50.0))
    assert not price(n).notes
    n.generators.loc["cheap", "ramp_limit_up"] = 0.3
    with pytest.warns(lmpu.LmpuWarning, match=r"ramp limits by 40 MW \(cheap at 2025-01-01 01:00"):
        assert not n.lmpu.price().audit().ok
