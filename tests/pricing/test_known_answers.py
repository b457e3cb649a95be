"""The two TLMP examples of MATPOWER's MOST, and what the other rules make of them."""

import pytest
from support.cases import slow_unit_case, storage_case
from support.runs import assert_audit, assert_close


@pytest.fixture(scope="module")
def slow():
    n, options = slow_unit_case()
    return n.lmpu.optimize_rolling(rules="all", **options)


@pytest.fixture(scope="module")
def storage():
    with pytest.warns(UserWarning, match="no solution to steer storage"):
        return storage_case().lmpu.optimize_rolling(window=2, rules="all")


def test_slow_unit_is_held_up_for_a_peak_that_was_overestimated(slow):
    assert_close(slow.data.dispatch, [[370, 50], [500, 90], [500, 90]])
    assert_audit(slow)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("lmp", [25, 30, 30]),
        ("lmpu", [30, 30, 30]),
        ("mdcp", [30, 30, 30]),
        ("emdcp", [30, 30, 30]),
        ("pmp", [25, 35, 30]),
        ("cmp", [25, 35, 30]),
        ("tlmp", [25, 30, 30]),
    ],
)
def test_bus_prices(slow, rule, expected):
    assert_close(slow.data.price.sel(rule=rule, bus="a"), expected)


def test_tlmp_pays_the_slow_unit_its_offer(slow):
    assert_close(slow.data.unit_price.sel(rule="tlmp").T, [[25, 30, 30], [30, 30, 30]])


def test_slow_unit_sets_the_adder(slow):
    assert_close(slow.data.adder[:, 0], [5, 0, 0])
    assert (slow.data.adder_setter == "slow").all()


def test_make_whole(slow):
    expected = dict.fromkeys(("lmp", "pmp", "cmp"), 250)
    expected |= dict.fromkeys(("lmpu", "mdcp", "emdcp", "tlmp"), 0)
    assert slow.summary().make_whole.to_dict() == pytest.approx(expected)
    assert_close(slow.data.make_whole.sel(rule="lmp"), [[0, 250], [0, 0], [0, 0]])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("lmp", [0, 250]), ("pmp", [0, 50]), ("lmpu", [650, 0]), ("tlmp", [0, 0])],
)
def test_lost_opportunity(slow, rule, expected):
    assert_close(slow.lost_opportunity_cost().sel(rule=rule), expected)


def test_summary(slow):
    cost, paid = 25 * 1370 + 30 * 230, 25 * 420 + 30 * 1180
    expected = {
        "demand_payment": paid,
        "generator_revenue": paid,
        "production_cost": cost,
        "make_whole": 250,
        "generator_net_revenue": paid + 250 - cost,
        "merchandising_surplus": 0,
        "adjusted_surplus": -250,
    }
    assert slow.summary().loc["lmp", list(expected)].to_dict() == pytest.approx(expected)


def test_storage_dispatch_and_lmp(storage):
    dispatch = storage.data.dispatch.to_pandas()
    assert_close(dispatch.gen, [200, 160], atol=2e-4)
    assert_close(dispatch.discharge + dispatch.charge, [18.9, -1.3], atol=2e-4)
    assert_close(storage.data.lmp.sel(bus="a"), [19, 13.6])
    assert_audit(storage)


def test_storage_tlmp(storage):
    paid = storage.data.unit_price.sel(rule="tlmp").to_pandas()
    assert_close(paid.gen, [16.3, 16.3])
    assert_close([paid.discharge.iloc[0], paid.charge.iloc[1]], [15.7, 13.6])
    assert_close(storage.lost_opportunity_cost().sel(rule="tlmp"), 0)
