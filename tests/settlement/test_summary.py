import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, two_buses
from support.random_networks import mesh, mixed
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def two_days():
    """`stuck` loses 200 an hour at a price of 10, and gains 100 in the first day's six at 40."""
    demand = np.full(48, 50.0)
    demand[6:12] = 150.0
    stuck = {"marginal_cost": 30.0, "p_nom": 10.0, "p_min_pu": 1.0, "carrier": "gas"}
    peak = {"marginal_cost": 40.0, "carrier": "gas"}
    return one_bus(demand, base=10.0, stuck=stuck, peak=peak).lmpu.optimize_rolling()


@pytest.mark.parametrize(
    ("hours", "cheap", "dear"),
    [(None, 42, 6), ((6, 11), 5, 5), (range(10, 14), 6, 2), (("22:00", "06:30"), 17, 1)],
)
def test_summary_over_hours_of_the_day(two_days, hours, cheap, dear):
    lmp = two_days.summary(hours=hours).loc["lmp"]
    assert_close(lmp.demand_payment, cheap * 500 + dear * 6000)
    assert_close(lmp.production_cost, cheap * 700 + dear * 2900)
    assert_close(lmp.make_whole, cheap * 200)


def test_summary_by_unit_and_carrier(two_days):
    units = two_days.summary(by="unit")
    assert_close(units.energy["lmp"], [42 * 40 + 600, 480, 240])
    assert_close(units.net_revenue["lmp"], [600 * 30, 600, 0])
    carriers = two_days.summary(by="carrier")
    assert_close(carriers.loc["lmpu", "gas"], units.loc["lmpu"].loc[["stuck", "peak"]].sum())
    assert_close(carriers.revenue.groupby("rule").sum(), two_days.summary().generator_revenue)


def test_gains_offset_shortfalls_within_the_netting_span():
    demand = np.repeat([150.0, 50.0, 150.0, 50.0], [20, 4, 2, 22])
    stuck = {"marginal_cost": 30.0, "p_nom": 10.0, "p_min_pu": 1.0}
    r = one_bus(demand, base=10.0, stuck=stuck, peak=40.0).lmpu.optimize_rolling()
    for span, expected in {"interval": 5200, "day": 4200, "run": 3000}.items():
        totals = r.summary(make_whole=span)
        assert_close(totals.make_whole, [expected, 0])
        assert_close(totals.adjusted_surplus, [-expected, 0])
    assert_close(r.summary(make_whole="day", hours=(0, 4)).make_whole["lmp"], 200)


def test_money_balances_across_all_carriers():
    r = roll(mixed(0), rules="all", forecast=lmpu.forecasts.Gaussian(0.1))
    totals = r.summary()
    paid_out = totals[["generator_revenue", "storage_revenue", "converter_revenue"]].sum(axis=1)
    assert_close(totals.demand_payment - paid_out, totals.merchandising_surplus)
    moved = totals.merchandising_surplus["lmp"] - totals.merchandising_surplus["lmpu"]
    assert abs(moved) > 1
    assert_close(totals.adder_on_losses["lmpu"], moved)


def test_lossy_link_moves_the_surplus_by_the_adder_times_its_losses():
    n = two_buses([80])
    n.lines["active"] = False
    n.add("Link", "hvdc", bus0="a", bus1="b", p_nom=50, efficiency=0.9)
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=18)
    r = n.lmpu.optimize_rolling()
    assert_close(r.data.losses, 5)
    assert_close(r.summary().merchandising_surplus, [850, 850 - 8 * 5])
    assert_close(r.summary().adder_on_losses, [0, 40])
    assert_audit(r)


def test_true_cost_changes_profit_but_not_dispatch_or_prices():
    n = two_buses([80, 40])
    offered, true = (n.lmpu.optimize_rolling(true_cost=cost) for cost in (None, {"dear": 22}))
    for name in ("dispatch", "price", "make_whole"):
        assert true.data[name].equals(offered.data[name])
    change = true.summary() - offered.summary()
    assert_close(change.production_cost, -240)
    assert_close(change.generator_net_revenue, 240)


@pytest.fixture(scope="module")
def three_days():
    n = lmpu.examples.three_bus(650 * lmpu.examples.duck_curve(days=3, seed=1))
    return roll(n, rules=["lmp", "lmpu", "mdcp", "emdcp"], forecast=lmpu.forecasts.Gaussian())


def test_volatility_is_the_spread_of_hourly_means_across_days(three_days):
    hourly = three_days.data.price.values.reshape(4, 3, 24, 4, 3).mean(axis=3)
    assert three_days.volatility().dims == ("rule", "hour", "bus")
    assert_close(three_days.volatility(), hourly.std(axis=1, ddof=1))
    assert three_days.volatility().max() > 1


def test_distortion_is_the_rmse_of_spreads(three_days):
    def squared(first, second):
        spread = three_days.data.price.sel(bus=first) - three_days.data.price.sel(bus=second)
        error = (spread - spread.sel(rule="lmp")).values.reshape(4, 3, 24, 4)
        return (error**2).mean(axis=(1, 3))

    assert_close(three_days.distortion(("3", "1")), squared("3", "1") ** 0.5)
    pairs = squared("1", "2") + squared("1", "3") + squared("2", "3")
    assert_close(three_days.distortion(), (pairs / 3) ** 0.5)
    assert three_days.distortion().sel(rule="mdcp").max() > 1


def test_lmp_parts_are_the_mean_that_demand_pays_and_the_rest():
    data = roll(mesh(0, rating=25.0)).data
    mean = (data.lmp * data.demand).sum("bus") / data.demand.sum("bus")
    assert_close(data.lmp_energy - mean, 0)
    assert_close(data.lmp_congestion, data.lmp - mean)


def test_days_follow_the_weightings_where_snapshots_are_not_dates():
    n = one_bus([50], base=10.0)
    n.loads_t.p_set = pd.DataFrame(index=n.snapshots)
    n.set_snapshots(range(5))
    n.snapshot_weightings *= 12
    data = roll(n).data
    assert data.day.values.tolist() == [0, 0, 1, 1, 2]
    assert data.hour_of_day.values.tolist() == [0, 12, 0, 12, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.summary(hours=[6, 7, 8]), "hours must be a span"),
        (lambda r: r.summary(hours=(6, 25)), "between 0 and 24"),
        (lambda r: r.summary(hours=(6, 7)), "No snapshot starts"),
        (lambda r: r.summary(by="planet"), "by must be one of .* not 'planet'"),
        (lambda r: r.summary(make_whole="week"), "must be one of"),
        (lambda r: r.volatility(), "only one"),
        (lambda r: r.distortion(("a", "z")), "two of the buses"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(lmpu.InputError, match=message):
        call(two_buses([80]).lmpu.optimize_rolling())
