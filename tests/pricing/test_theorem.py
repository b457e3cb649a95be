"""LMP+U against the paper's price program (9)-(11) and Theorem 1."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog
from support.cases import one_bus, two_buses
from support.random_networks import mesh, noisy_forecast
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu

SEEDS = (0, 1, 3, 16, 22)


@cache
def congested(seed):
    n = mesh(seed, snapshots=16, rating=35.0, minimum=seed % 2)
    return n, roll(n, window=3, forecast=noisy_forecast(n, seed, 3))


def price_program(n, r, t):
    buses, data = n.buses.index, r.data.isel(snapshot=t)
    floor = np.where(data.shortage > 1e-6, r.options["shortage_price"], -np.inf)
    running = n.generators[data.dispatch.to_series() > 1e-6]
    floor = np.fmax(floor, running.groupby("bus").marginal_cost.max().reindex(buses))
    unit = np.eye(len(buses))
    spreads = np.array([unit[i] - unit[j] for i, j in combinations(range(len(buses)), 2)])
    demand = n.loads_t.p_set.iloc[t].groupby(n.loads.bus).sum()[buses]
    bounds = [(least, None) for least in floor]
    found = linprog(demand, A_eq=spreads, b_eq=spreads @ data.lmp.values, bounds=bounds)
    assert found.status == 0
    return found.x


@pytest.mark.parametrize("seed", SEEDS)
def test_closed_form_solves_the_price_program(seed):
    n, r = congested(seed)
    expected = [price_program(n, r, t) for t in range(len(n.snapshots))]
    assert_close(r.data.price.sel(rule="lmpu"), expected)


def test_the_cases_hold_adders_of_both_signs():
    adders = np.concatenate([congested(seed)[1].data.adder for seed in SEEDS])
    assert adders.min() < -1
    assert adders.max() > 1


@pytest.mark.parametrize("seed", SEEDS)
def test_costs_are_recovered_and_spreads_kept(seed):
    n, r = congested(seed)
    price = r.data.price.sel(rule="lmpu").to_pandas()
    margin = price[n.generators.bus].to_numpy() - n.generators.marginal_cost.to_numpy()
    assert (margin * r.data.dispatch.values).min() > -1e-6
    assert not r.data.make_whole.sel(rule="lmpu").any()
    assert_close(np.diff(price), np.diff(r.data.lmp))


@pytest.mark.parametrize("seed", SEEDS)
def test_merchandising_surplus_is_kept_but_for_dumped_output(seed):
    n, r = congested(seed)
    data = r.data
    supply = data.dispatch.to_pandas().T.groupby(n.generators.bus).sum()
    taken = data.demand - data.shortage - supply.reindex(n.buses.index, fill_value=0).T.to_numpy()
    lmp, uniform = (data.price * taken).sum("bus")
    assert lmp.min() > -1e-6
    assert_close(uniform, lmp - data.adder.values[:, 0] * data.surplus.sum("bus"), atol=1e-5)
    assert_close(r.summary().merchandising_surplus, [lmp.sum(), uniform.sum()], atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_without_congestion_it_is_mdcp(seed):
    n = mesh(seed, snapshots=16, rating=1e4, minimum=True)
    r = roll(n, forecast=lmpu.forecasts.Gaussian(0.1, seed), rules=["lmpu", "mdcp"])
    highest = np.where(r.data.dispatch > 1e-6, n.generators.marginal_cost, 0).max(axis=1)
    highest = np.where(r.data.shortage.max("bus") > 1e-6, 10_000, highest)
    assert_close(r.data.price - highest[:, None], 0)
    assert r.data.adder.max() > 1


@pytest.mark.parametrize("seed", range(3))
def test_without_ramps_or_minima_it_is_lmp(seed):
    r = roll(mesh(seed, rating=25.0, ramps=False))
    assert r.data.congestion_price.any()
    assert_close(r.data.adder, 0)


def test_adder_is_negative_when_every_supplier_earns_a_rent():
    n = one_bus([80], base=10.0)
    n.add("Generator", "buyer", bus="a", p_nom=50, p_min_pu=-1, p_max_pu=0, marginal_cost=35)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price[:, 0, 0], [35, 10])
    assert_close(r.data.adder, -25)
    floored = n.lmpu.optimize_rolling(adder_floor=0)
    assert_close(floored.data.price[:, 0, 0], [35, 35])
    assert_audit(r)
    assert_audit(floored)


def test_a_buyer_charged_above_its_bid_is_reported_apart():
    n = one_bus([50], base=10.0, stuck={"marginal_cost": 40.0, "p_min_pu": 0.1})
    n.add("Generator", "buyer", bus="a", p_nom=20, p_min_pu=-1, p_max_pu=0, marginal_cost=25)
    totals = n.lmpu.optimize_rolling().summary()
    assert_close(totals.buyer_shortfall, [0, 20 * 15])
    assert_close(totals.make_whole, [10 * 30, 0])


def test_units_that_are_not_eligible_keep_their_make_whole():
    stuck = {"p_min_pu": 0.1}
    n = one_bus(
        [60], base=10.0, x={"marginal_cost": 20.0, **stuck}, y={"marginal_cost": 50, **stuck}
    )
    r = n.lmpu.optimize_rolling(eligible=["base", "x"], rules=["lmpu", "mdcp", "emdcp"])
    assert_close(r.data.price, 20)
    assert r.data.adder_setter.item() == "x"
    assert_close(r.data.make_whole[:, 0], [[0, 0, 300]] * 3)
    assert_audit(r)


def test_output_fixed_by_a_set_point_is_net_demand():
    r = one_bus([60], base=10.0, fixed={"marginal_cost": 90, "p_set": 20}).lmpu.optimize_rolling()
    assert_close(r.data.dispatch, [[40, 20]])
    assert_close(r.data.price, 10)
    assert not r.data.make_whole.any()


def test_shortage_keeps_the_scarcity_price():
    r = roll(one_bus([130], base=10.0), shortage_price=500, rules=["lmpu", "mdcp", "emdcp"])
    assert_close(r.data.price, 500)
    assert r.data.adder_setter.item() == "(shortage)"
    assert_audit(r)


def test_without_positive_net_demand_the_adder_is_zero_and_flagged():
    n = one_bus([-5, 50], base=10.0, stuck={"marginal_cost": 40.0, "p_min_pu": 0.1})
    with pytest.warns(lmpu.LmpuWarning) as caught:
        r = n.lmpu.optimize_rolling()
    assert any("no positive net demand" in str(w.message) for w in caught)
    assert r.data.theorem_applies.values[:, 0].tolist() == [False, True]
    assert_close(r.data.adder[:, 0], [0, 30])
    assert_audit(r)


def test_islands_have_their_own_adders_until_a_link_joins_them():
    n = two_buses([80])
    n.add("Load", "near", bus="a", p_set=30)
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=17)
    n.lines["active"] = False
    assert_close(n.lmpu.optimize_rolling().data.adder, [[7, 0]])
    n.add("Link", "hvdc", bus0="a", bus1="b", p_nom=20)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price.sel(rule="lmpu"), [[17, 37]])
    assert_close(r.data.congestion_price.sel(branch="hvdc"), 20)
    assert_close(r.summary().merchandising_surplus, 400)
