"""Make-whole pays for the costs that took place, and once. Every figure is worked out by hand."""

import warnings

import pandas as pd
import pytest
import xarray as xr
from support.cases import one_bus
from support.runs import assert_audit, assert_close, failed_checks, roll

import pypsa_lmpu as lmpu

PARTS = ["make_whole_day_ahead", "make_whole_real_time", "make_whole_commitment"]
TURBINE = {"marginal_cost": 50.0, "committable": True, "p_min_pu": 0.3, "up_time_before": 0}


def network(demand, first_hour=0, **turbine):
    """Return 100 MW at 20, and a turbine that runs from 30 to 100 MW at 50."""
    n = one_bus([0] * (first_hour + len(demand)), base=20, turbine=TURBINE | turbine)
    n.loads_t.p_set.iloc[first_hour:, 0] = demand
    n.set_snapshots(n.snapshots[first_hour:])
    if "no_load_cost" in turbine:
        n.generators["no_load_cost"] = n.generators.no_load_cost.fillna(0.0)
    return n


def both_markets(n, expected, fast_start=("turbine",), **options):
    forecast = xr.DataArray(expected, {"snapshot": n.snapshots}).expand_dims(load=["d"], axis=1)
    ahead = lmpu.DayAhead(xr.Dataset({"p_set": forecast}), fast_start=list(fast_start), mip_gap=0)
    return roll(n, day_ahead=ahead, **options)


def assert_paid(r, day_ahead, real_time, commitment, unit="turbine"):
    paid = r.summary(by="unit").loc["lmp", unit]
    assert_close(paid[PARTS], [day_ahead, real_time, commitment])
    assert_close(paid.make_whole, day_ahead + real_time + commitment)
    assert_audit(r)


@pytest.mark.parametrize(
    ("first_hour", "expected", "demand", "paid", "by_day"),
    [
        (0, [80, 80, 150, 150], [80, 150, 150, 150], [700, 0, 0], [700]),
        (0, [80, 150, 150, 150], [80, 80, 150, 150], [700, 0, 0], [700]),
        (22, [80, 80, 150, 150], [80, 150, 150, 150], [0, 0, 700], [700, 0]),
        (22, [80, 150, 150, 150], [80, 80, 150, 150], [0, 0, 700], [0, 700]),
    ],
    ids=["earlier", "later", "into the day before", "into the next day"],
)
def test_a_start_that_moves_is_paid_once(first_hour, expected, demand, paid, by_day):
    r = both_markets(network(demand, first_hour, start_up_cost=700), expected)
    assert_paid(r, *paid)
    assert_close(r.data.make_whole.sel(rule="lmp").sum("unit").groupby("day").sum(), by_day)


def test_a_stop_that_moves_into_the_next_day_is_paid_then():
    n = network([150, 150, 80, 80], 22, shut_down_cost=300, up_time_before=1)
    r = both_markets(n, [150, 80, 80, 80])
    assert_paid(r, 0, 0, 300)
    assert_close(r.data.make_whole.sel(rule="lmp", unit="turbine"), [0, 0, 300, 0])


@pytest.mark.slow
def test_a_colder_start_than_the_schedules_is_paid_in_two_parts():
    n = network([80, 80, 150], start_up_cost=700, down_time_before=1)
    n.generators["start_up_cost_steps"] = ["", "[[3, 200]]"]
    # The cancelled hour was sold at 50 and is bought back at 20, which more than covers the 200.
    assert_paid(both_markets(n, [80, 150, 150]), 700, 0, 0)
    # Sold at 20 for its minimum output, it brings no such gain.
    assert_paid(both_markets(n, [80, 110, 150]), 700, 0, 200)


@pytest.mark.parametrize("expected", [150, 110], ids=["at the margin", "at its minimum"])
def test_a_cancelled_run_is_not_paid(expected):
    n = network([80] * 3, start_up_cost=700, shut_down_cost=300, stand_by_cost=40)
    r = both_markets(n, [80, expected, 80])
    assert r.day_ahead.summary().make_whole["lmp"] >= 1040
    assert_paid(r, 0, 0, 0)
    assert_close(r.summary(make_whole="combined").make_whole, 0)


@pytest.mark.slow
def test_a_run_cut_short_is_paid_for_its_first_hour():
    n = network([80, 110, 80, 80], start_up_cost=700, shut_down_cost=30, stand_by_cost=40)
    r = both_markets(n, [80, 110, 110, 80])
    assert_paid(r, 700 + 30 + 40 + 30 * (50 - 20), 0, 0)
    assert_close(r.summary(by="unit").net_revenue["lmp", "turbine"], 0)


def test_a_run_that_moves_leaves_the_unit_exactly_whole():
    n = network([110, 80, 80], start_up_cost=700, stand_by_cost=40)
    r = both_markets(n, [80, 80, 110])
    assert_paid(r, 700, 30 * (50 - 20), 40)
    assert_close(r.summary(by="unit").net_revenue["lmp", "turbine"], 0)


@pytest.mark.slow
def test_a_gain_on_a_cancelled_hour_still_counts():
    n = network([150, 80], start_up_cost=1500, stand_by_cost=40)
    n.add("Generator", "oil", bus="a", p_nom=50, marginal_cost=200)
    n.generators_t.marginal_cost["oil"] = [200.0, 60.0]
    assert_paid(both_markets(n, [150, 210]), 1500 + 2 * 40 - 100 * (60 - 50), 0, 0)


def test_a_running_unit_is_paid_only_for_the_output_that_it_delivers():
    n = one_bus([80, 80], base=20, slow=30)
    n.generators_t.p_min_pu["slow"] = [0.1, 0.0]
    floor = xr.DataArray([[0.4], [0.0]], {"snapshot": n.snapshots, "generator": ["slow"]})
    r = roll(n, day_ahead=lmpu.DayAhead(xr.Dataset({"p_min_pu": floor})))
    assert_close(r.day_ahead.summary().make_whole, 40 * (30 - 20))
    assert_paid(r, 10 * (30 - 20), 0, 0, "slow")


def test_buying_back_a_cancelled_hour_above_its_day_ahead_price_is_a_reported_loss():
    n = network([102], stand_by_cost=40)
    n.add("Generator", "small", bus="a", p_nom=5, marginal_cost=26)
    r = both_markets(n, [110])
    assert_paid(r, 0, 0, 0)
    turbine = r.summary(by="unit").loc["lmp", "turbine"]
    assert_close(turbine[["buy_back_loss", "net_revenue"]], [30 * (26 - 20), -30 * (26 - 20)])


@pytest.mark.parametrize(
    ("costs", "expected", "paid"),
    [
        ({"no_load_cost": -250.0}, 50, [0, 650, 0]),
        ({"no_load_cost": -250.0}, 110, [650, 0, 0]),
        ({"stand_by_cost": -250.0, "start_up_cost": 700}, 50, [0, 650, 700]),
        ({"start_up_cost": -100.0, "stand_by_cost": 40}, 50, [0, 800, 40]),
        ({"start_up_cost": -100.0}, 110, [800, 0, 0]),
    ],
)
def test_a_negative_cost_lowers_make_whole(costs, expected, paid):
    r = both_markets(network([110], **costs), [expected])
    assert_paid(r, *paid)
    assert_close(r.summary(make_whole="combined").make_whole["lmp"], sum(paid))


@pytest.mark.parametrize("netting", ["interval", "day", "run", "combined"])
def test_a_negative_cost_lowers_make_whole_in_one_settlement_too(netting):
    n = network([110, 110], no_load_cost=-250.0, start_up_cost=-100.0)
    r = roll(n, commitment=pd.DataFrame({"turbine": 1}, n.snapshots))
    assert_close(r.summary(make_whole=netting).make_whole["lmp"], 2 * (900 - 250) - 100)
    assert_audit(r)


def with_smelter(prices, **smelter):
    """Return a buyer that bids 100 for 30 to 60 MW, and must stay on for two hours."""
    n = one_bus([50] * len(prices), base={"p_nom": 400})
    n.generators_t.marginal_cost["base"] = [float(price) for price in prices]
    bid = {"marginal_cost": 100, "p_nom": 60, "p_min_pu": -1, "p_max_pu": -0.5}
    held = {"committable": True, "min_up_time": 3, "up_time_before": 1}
    n.add("Generator", "smelter", bus="a", **bid | held | smelter)
    return n


@pytest.mark.parametrize("costs", [{}, {"shut_down_cost": 5}, {"stand_by_cost": 5}])
def test_a_buyer_is_never_made_whole(costs):
    r = roll(with_smelter([140, 160, 900], **costs), day_ahead=lmpu.DayAhead())
    assert_close(r.data.dispatch.sel(unit="smelter"), [-30, -30, 0])
    for result in (r, r.day_ahead, r.reprice(settle=False)):
        for netting in ("interval", "combined"):
            total = result.summary(make_whole=netting).loc["lmp"]
            assert_close(total.make_whole, 0)
            assert_close(total.buyer_shortfall, 30 * (40 + 60))
            assert_close(total.flexible_demand_payment, 30 * (140 + 160))
    assert_audit(r)


def test_a_buyer_that_also_sells_is_made_whole_only_on_its_sales():
    n = with_smelter([140, 90], committable=False)
    n.generators_t.p_max_pu["smelter"] = [-0.5, 1.0]
    n.generators_t.p_min_pu["smelter"] = [-1.0, 0.1]
    r = roll(n, day_ahead=lmpu.DayAhead())
    assert_paid(r, 6 * (100 - 90), 0, 0, "smelter")
    total = r.summary(make_whole="combined").loc["lmp"]
    assert_close(total[["make_whole", "flexible_demand_payment"]], [60, 30 * 140])


def test_demand_that_bids_pays_in_both_markets():
    town = {"marginal_cost": 40, "p_nom": 30, "p_min_pu": -1, "p_max_pu": 0}
    n = one_bus([90, 50], base=20, peak=70, town=town)
    n.add("StorageUnit", "battery", bus="a", p_nom=5, p_max_pu=0, max_hours=9, marginal_cost=0)
    r = both_markets(n, [50, 50], fast_start=(), storage_value=30, rules="lmp")
    assert_close(r.data.dispatch.sel(unit="town"), [-10, -30])
    assert_close(r.summary().flexible_demand_payment, 2 * 30 * 20 - 20 * 40)
    assert_close(r.summary(hours=(1, 2)).flexible_demand_payment, 30 * 20)
    assert_close(r.reprice(settle=False).summary().flexible_demand_payment, 10 * 40 + 30 * 20)


@pytest.fixture
def overpaid():
    """Return a result that pays for a cancelled start, as release 0.2.0 did."""
    r = both_markets(network([80] * 3, start_up_cost=700), [80, 150, 80])
    for name in ("make_whole", "make_whole_day_ahead"):
        r.data[name].values[:, 1, 1] = 700.0
    r.data.attrs["versions"] = '{"pypsa-lmpu": "0.2.0"}'
    return r


def test_the_audit_sees_a_cost_that_was_not_incurred(overpaid):
    assert "make-whole pays only for costs incurred" in failed_checks(overpaid)


@pytest.mark.slow
def test_an_older_file_keeps_its_money_and_says_how_to_correct_it(overpaid, tmp_path):
    overpaid.to_netcdf(tmp_path / "r.nc")
    with pytest.warns(lmpu.LmpuWarning, match="is 700 as saved, and 0 by today's rule"):
        saved = lmpu.open_result(tmp_path / "r.nc")
    assert_close(saved.summary().make_whole, 700)
    assert_paid(saved.reprice(), 0, 0, 0)
    saved.reprice().to_netcdf(tmp_path / "r.nc")
    assert_audit(lmpu.open_result(tmp_path / "r.nc"))


def test_reprice_corrects_the_day_ahead_result_too():
    r = roll(with_smelter([140, 160, 900], shut_down_cost=5), day_ahead=lmpu.DayAhead())
    r.day_ahead.data.make_whole.values[0, 0, 1] = 3005.0
    assert "day-ahead: make-whole pays only for costs incurred" in failed_checks(r)
    assert_audit(r.reprice())


def test_a_network_written_back_warns_only_if_its_money_differs():
    n = network([150])
    differing, same = both_markets(n, [80]), both_markets(n, [150])
    with pytest.warns(lmpu.LmpuWarning, match="demand payment of 7,500 against 5,100"):
        differing.to_network("lmp")
    with warnings.catch_warnings():
        warnings.simplefilter("error", lmpu.LmpuWarning)
        for r in (same, differing.reprice(settle=False)):
            revenue = r.to_network("lmp").statistics.revenue()["Generator"].sum()
            assert_close(revenue, r.summary().generator_revenue["lmp"])
