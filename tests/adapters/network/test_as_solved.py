"""Studies from barrier solves, from older versions, and from PyPSA's less usual ways to solve."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from support.cases import hourly_network, one_bus, ramp, two_buses
from support.runs import assert_audit, assert_close, price, roll, solve, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.network import private


def stored(n, lmp=None, **output):
    """Give a network a solution by hand, as a file would hold it."""
    n.generators_t.p = pd.DataFrame(output, n.snapshots, dtype=float)
    if lmp is not None:
        n.buses_t.marginal_price = pd.DataFrame(lmp, n.snapshots, n.buses.index, dtype=float)
    for table in (n.generators, n.links):
        table["p_nom_opt"] = table.p_nom_opt.where(table.p_nom_extendable, table.p_nom)
    cost = n.generators_t.p * n.generators.marginal_cost
    private.set_objective(n, float(cost.sum(axis=1).sum()))
    return n


def reopened(n, folder):
    n.export_to_netcdf(folder / "n.nc")
    return pypsa.Network(folder / "n.nc")


@pytest.mark.parametrize("call", [roll, price])
@pytest.mark.parametrize(
    ("size", "adder"),
    [
        ({"p_nom_extendable": True, "p_nom_opt": 0.002}, 0),
        ({"p_nom_extendable": True, "p_nom_opt": 0.05}, 0),
        ({"p_nom": 0.002}, 0),  # since fixed at its solved capacity
        ({"p_nom": 0.05}, 490),
        ({"p_nom_extendable": True, "p_nom_opt": 0.05, "p_nom_min": 0.05}, 490),
    ],
)
def test_a_capacity_of_noise_runs_but_sets_no_adder(call, size, adder):
    built = size.get("p_nom_opt", size.get("p_nom"))
    n = one_bus([80, 80], base=10.0, speck={"marginal_cost": 500, "p_min_pu": 1, **size})
    r = call(stored(n, 10, base=80 - built, speck=built))
    assert_close(r.data.adder, adder)
    assert_close(r.data.dispatch.sel(unit="speck"), built)
    assert_close(r.summary().make_whole["lmpu"], 0)
    assert_audit(r)


def test_a_minimum_output_of_noise_sets_no_adder():
    n = one_bus([80, 80], base=10.0, dear={"marginal_cost": 500, "p_min_pu": [2e-5, 0.1]})
    r = roll(stored(n, 10, base=[79.998, 70], dear=[0.002, 10]))
    assert_close(r.data.adder[:, 0], [0, 490])
    assert not r.notes


def test_a_converter_of_noise_sets_no_adder():
    n = one_bus([80], base=10.0)
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=10, marginal_cost=300)
    speck = {"p_nom_extendable": True, "p_nom_opt": 0.004, "p_min_pu": 1, "efficiency": 0.5}
    n.add("Link", "speck", bus0="gas", bus1="a", **speck)
    n.links_t.p0["speck"] = 0.004
    assert_close(roll(stored(n, [[10, 300]], base=79.998, well=0.004)).data.adder, 0)


@pytest.mark.parametrize("call", [roll, price])
def test_a_status_of_noise_is_off_only_where_it_is_noise(call):
    block = {"committable": True, "p_min_pu": 0.5, "marginal_cost": 70}
    n = stored(one_bus([80, 80], base=10.0, block=block), 10, base=[79.98, 30], block=[0.02, 50])
    n.generators_t.status["block"] = [4e-4, 1.0]
    n._linearized_uc = 1
    r = call(n)
    assert_close(r.data.adder[:, 0], [0, 60])
    assert not r.notes


def test_zero_prices_count_where_the_dispatch_fits_them(tmp_path):
    n = one_bus([60, 70], wind=0.0, stuck={"marginal_cost": 35, "p_min_pu": 0.1})
    n = reopened(stored(n, 0, wind=[50, 60], stuck=10), tmp_path)
    assert_close(price(n).data.adder, 35)


@pytest.mark.parametrize("ramps", [{}, ramp(0.5)])
def test_prices_that_were_left_out_are_not_taken_as_zero(ramps):
    n = stored(one_bus([60, 70], gas={"marginal_cost": 35, **ramps}), gas=[60, 70])
    with pytest.raises(lmpu.InputError, match="no marginal prices"):
        price(n)


@pytest.mark.slow
def test_prices_from_before_a_modular_solve_are_not_used(tmp_path):
    n = one_bus([50], new={"marginal_cost": 10, "capital_cost": 5, "p_nom_extendable": True})
    solve(n).generators["p_nom_mod"] = 30.0
    n.generators["p_nom_opt"] = 60.0
    n = reopened(n, tmp_path)
    with pytest.raises(lmpu.InputError, match="MILP"):
        price(n)
    assert np.isnan(roll(n).reconcile().study["demand payment"])


@pytest.mark.slow
def test_risk_averse_prices_are_freed_of_their_weight(tmp_path):
    n = one_bus([40, 150], base=20.0, peak=60.0)
    n.set_scenarios({"mild": 0.8, "harsh": 0.2})
    n.generators.loc[("harsh", "peak"), "marginal_cost"] = 90.0
    n.set_risk_preference(alpha=0.9, omega=0.4)
    for each in (solve(n), reopened(n, tmp_path)):
        for scenario, peak in (("mild", 60), ("harsh", 90)):
            r = price(each, scenario=scenario)
            assert_close(r.data.lmp[:, 0], [20, peak])
            assert not r.notes


@pytest.mark.slow
def test_costs_scaled_after_a_stochastic_solve_are_not_taken_for_a_weight():
    n = one_bus([40], base=20.0)
    n.set_scenarios({"mild": 0.8, "harsh": 0.2})
    solve(n).generators["marginal_cost"] *= 2
    r = price(n, scenario="mild")
    assert_close(r.data.lmp, 20)
    assert "Costs have changed" in r.notes[0]


@pytest.mark.slow
def test_an_extendable_unit_may_stop_without_the_blend_of_its_ramps():
    sized = {"p_nom_extendable": True, "p_nom_min": 80, "p_nom_max": 80, "committable": True}
    n = one_bus([20, 25, 0], block={"marginal_cost": 5, "p_min_pu": 0.2, **sized, **ramp(0.1)})
    r = roll(solve(n), window=3)
    assert_close(total_cost(r), 225)
    assert not any("yielded" in note for note in r.notes)


@pytest.mark.parametrize(("output", "first"), [([90, 90, 90], 90), ([90, 40, 90], 50)])
def test_the_first_ramp_is_lifted_only_where_the_solve_had_the_others(output, first):
    block = {"committable": True, "up_time_before": 0, "ramp_limit_start_up": 0.5}
    n = one_bus(output, block={"marginal_cost": 5, "ramp_limit_up": 0.2, **block}, peak=60.0)
    r = roll(stored(n, block=output, peak=0))
    assert_close(r.data.dispatch.sel(unit="block")[0], first)


@pytest.mark.parametrize("started", [0, 1])
def test_the_stored_start_up_settles_conflicting_times_before(started):
    block = {"committable": True, "up_time_before": 1, "down_time_before": 3, "start_up_cost": 70}
    n = stored(one_bus([50], block={"marginal_cost": 2, **block}), block=50)
    n.generators_t.start_up["block"] = float(started)
    assert_close(total_cost(roll(n)), 100 + 70 * started)


def test_a_start_up_ramp_from_an_old_file_does_not_keep_a_link_from_reversing():
    n = one_bus([50, 50], west={"marginal_cost": 10, "p_nom": 200, "p_max_pu": [1, 0]})
    n.add("Bus", "b")
    n.add("Load", "far", bus="b", p_set=50)
    n.add("Generator", "east", bus="b", p_nom=200, marginal_cost=10, p_max_pu=[0, 1])
    switches = {"ramp_limit_start_up": 1, "ramp_limit_shut_down": 1}
    n.add("Link", "k", bus0="a", bus1="b", p_nom=60, p_min_pu=-1, **switches)
    n.links_t.p0["k"] = [50.0, -50.0]
    r = roll(stored(n, 10, west=[100, 0], east=[0, 100]))
    assert_close(total_cost(r), 2000)
    assert not r.notes


def triangle(carrier, resistance):
    n = hourly_network(1)
    n.add("Bus", list("abc"), carrier=carrier)
    ends = {"bus0": list("aba"), "bus1": list("bcc")}
    n.add("Line", ["ab", "bc", "ac"], x=0.2, r=resistance, s_nom=[100, 100, 40], **ends)
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=200, marginal_cost=[10, 40])
    n.add("Load", "d", bus="c", p_set=90)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("resistance", [[0.01, 0.01, 0.05], 0.0])
def test_flows_follow_resistance_where_the_solve_did(resistance):
    n = triangle("electricity", resistance)
    n.add("Bus", ["x", "y"])  # PyPSA needs one loop whose voltage law is not empty
    n.add("Line", ["xy", "yx"], bus0="x", bus1="y", x=0.1, s_nom=1)
    unsolved, solved = roll(n), roll(solve(n))
    assert_close(total_cost(unsolved), 1800)
    assert_close(total_cost(solved), n.objective)
    for r in (unsolved, solved):
        assert ["by resistance" in note for note in r.notes] == [True]


def test_a_grid_whose_resistance_goes_with_its_reactance_is_quiet():
    assert not roll(triangle("electricity", 0.02)).notes


@pytest.mark.parametrize(("carrier", "flow"), [("AC", 10), ("cable", 50)])
def test_an_angle_limit_holds_on_ac_lines_alone(carrier, flow):
    n = two_buses([80])
    n.lines[["x", "v_ang_max", "carrier"]] = 0.01, np.degrees(0.1), carrier
    r = roll(n)
    assert_close(r.data.flow, flow)
    assert any("v_ang_max" in note for note in r.notes) == (carrier != "AC")
