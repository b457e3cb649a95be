import numpy as np
import pytest
from support.cases import one_bus, ramp
from support.runs import assert_audit, assert_close, needs_pypsa_1_3, roll, solve, total_cost


def quadratic_pair(demand):
    first = {"marginal_cost": 10.0, "marginal_cost_quadratic": 0.1}
    return one_bus(demand, x=first, y={"marginal_cost": 14.0, "marginal_cost_quadratic": 0.05})


@pytest.mark.parametrize("accuracy", [0.005, 0.0002])
def test_quadratic_costs_clear_within_the_accuracy(accuracy):
    demand = np.array([35.0, 80, 140])
    r = quadratic_pair(demand).lmpu.optimize_rolling(offer_accuracy=accuracy)
    price = (demand + 10 / 0.2 + 14 / 0.1) / (1 / 0.2 + 1 / 0.1)
    assert_close(r.data.lmp[:, 0], price, rtol=accuracy)
    assert_close(r.data.adder, 0)
    x, y = r.data.dispatch.values.T
    assert_close(total_cost(r), (10 * x + 0.1 * x**2 + 14 * y + 0.05 * y**2).sum())
    assert_audit(r)


def test_quadratic_cost_may_vary_in_time():
    n = quadratic_pair([80, 80])
    n.generators_t.marginal_cost_quadratic["x"] = [0.1, 0.025]
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.lmp[:, 0], [18, 14], rtol=0.005)
    assert_audit(r)


def test_quadratic_cost_of_a_buyer():
    n = one_bus([10], base=20.0)
    bid = {"marginal_cost": 30, "marginal_cost_quadratic": 0.125}
    n.add("Generator", "buyer", bus="a", p_nom=80, p_min_pu=-1, p_max_pu=0, **bid)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.dispatch, [[50, -40]], atol=0.4)
    assert_audit(r)


@pytest.mark.parametrize("size", [{"p_nom": np.inf}, {"p_nom": np.inf, "p_min_pu": -1}])
def test_quadratic_cost_without_a_capacity(size):
    n = one_bus([50], x={"marginal_cost": 10.0, "marginal_cost_quadratic": 0.1, **size})
    assert_close(n.lmpu.optimize_rolling().data.price, 20, rtol=0.005)


def test_unit_at_its_minimum_offers_its_marginal_and_not_its_average_cost():
    n = one_bus(
        [80], base=5.0, x={"marginal_cost": 10, "marginal_cost_quadratic": 0.1, "p_min_pu": 0.5}
    )
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price.sel(rule="lmpu"), 20, rtol=0.005)
    assert_close(r.summary().make_whole, [500 + 250 - 250, 0])


def test_steps_set_the_price_and_the_cost():
    n = one_bus(
        [20, 40, 60, 90], x={"marginal_cost": 10, "marginal_cost_steps": "[[40, 5], [70, 10]]"}
    )
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.price.sel(rule="lmpu", bus="a"), [10, 10, 15, 25])
    assert_close(r.data.production_cost[:, 0], [200, 400, 700, 1350])
    assert_audit(r)


def test_ramp_binds_the_total_of_all_steps():
    steps = {"marginal_cost_steps": "[[20, 1], [25, 1], [30, 1]]", "p_init": 15, **ramp(0.2)}
    r = one_bus([90, 90], x={"marginal_cost": 10, **steps}, peak=50.0).lmpu.optimize_rolling()
    assert_close(r.data.dispatch.sel(unit="x"), [35, 55])


@pytest.mark.slow
@needs_pypsa_1_3
def test_pypsas_own_piecewise_cost():
    n = one_bus([20, 60, 130], peak=22.0)
    curve = {0.0: 0.0, 0.4: 10.0, 0.7: 15.0, 1.0: 25.0}
    n.add("Generator", "x", bus="a", p_nom=100, marginal_cost=curve)
    r = roll(n)
    assert_close(r.data.price[:, :, 0], [[10, 15, 22]] * 2)
    assert_close(total_cost(r), solve(n).objective)
