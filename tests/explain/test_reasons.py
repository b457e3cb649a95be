"""Hand cases in which one limit keeps a unit running. Lifting that limit must end the loss."""

import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, two_buses
from support.runs import assert_close, price, roll, solve

import pypsa_lmpu as lmpu

REASONS = (
    "minimum output",
    "fall no faster",
    "rise early",
    "downward reserve",
    "It is needed",
    "minimum up time",
    "of upward reserve",
    "room to hold reserve",
)
DEAR = {"marginal_cost": 40}
UNIT = DEAR | {"committable": True, "p_min_pu": 0.2, "up_time_before": 0}
SOLVE = {"commitment": "solve"}


def spin(*units):
    return {"reserves": [lmpu.Reserve("spin", 30, units=units)]}


# Demand, the dear unit, the options, the interval, the reasons, and the change that lifts them.
CASES = {
    "minimum": ([60], DEAR | {"p_min_pu": 0.2}, {}, 0, ["minimum output"], {"p_min_pu": 0}),
    "ramp down": (
        [150, 80],
        DEAR | {"ramp_limit_down": 0.2},
        {},
        1,
        ["fall no faster"],
        {"ramp_limit_down": np.nan},
    ),
    "ramp up": (
        [80, 150],
        DEAR | {"ramp_limit_up": 0.2},
        {},
        0,
        ["rise early"],
        {"ramp_limit_up": np.nan},
    ),
    "downward reserve": (
        [60],
        DEAR,
        {"reserves": [lmpu.Reserve("down", 15, "down", units=["dear"])]},
        0,
        ["downward reserve"],
        None,
    ),
    "needed": (
        [110],
        UNIT | {"min_up_time": 3},
        SOLVE,
        0,
        ["minimum output", "It is needed"],
        None,
    ),
    "minimum up time": (
        [150, 60],
        UNIT | {"min_up_time": 2},
        SOLVE,
        1,
        ["minimum output", "minimum up time"],
        {"min_up_time": 1},
    ),
    "own reserve": (
        [60],
        UNIT,
        SOLVE | spin("dear"),
        0,
        ["minimum output", "of upward reserve"],
        None,
    ),
    "others' reserve": (
        [80],
        UNIT,
        SOLVE | spin("cheap"),
        0,
        ["minimum output", "room to hold reserve"],
        None,
    ),
}


def reasons(explained):
    return [reason for reason in REASONS if reason in explained.text]


@pytest.mark.parametrize("case", CASES)
def test_the_stated_reason_is_the_true_one(case):
    demand, dear, options, time, expected, lifted = CASES[case]
    r = roll(one_bus(demand, cheap=10, dear=dear), **options)
    explained = r.explain_price(r.data.indexes["snapshot"][time], "a")
    assert "set by 'dear'" in explained.text
    assert "an offer of 40.00 at an LMP of 10.00" in explained.text
    assert reasons(explained) == expected
    paid = [] if case == "downward reserve" else expected  # the reserve's price covers that loss
    assert reasons(r.explain_payment("dear", rule="lmp")) == paid
    assert explained.table.value.to_dict() == pytest.approx({"Energy": 10, "Adder": 30})
    if lifted or "reserves" in options:
        without = {name: value for name, value in options.items() if name != "reserves"}
        free = roll(one_bus(demand, cheap=10, dear=dear | (lifted or {})), **without)
        assert_close(free.data.dispatch.sel(unit="dear")[time], 0)


def test_a_stored_solution_is_explained_by_its_levels():
    n = solve(one_bus([150, 80], cheap=10, dear=DEAR | {"ramp_limit_down": 0.2}))
    assert reasons(price(n).explain_price(n.snapshots[1])) == ["fall no faster"]


def test_a_flow_limit_takes_off_the_difference_from_where_demand_is():
    r = roll(two_buses([80]))
    explained = r.explain_price(bus="a", rule="lmp")
    assert explained.table.value.to_dict() == pytest.approx({"Energy": 30, "Limit of 'l'": -20})
    assert "'cheap' at bus 'a' is marginal, with an offer of 10.00" in explained.text
    assert "The limit of the line 'l' between 'a' and 'b' binds" in r.explain_price().text


def test_a_limit_after_an_outage_names_it():
    n = two_buses([80])
    n.add("Line", "twin", bus0="a", bus1="b", x=0.1, s_nom=500)
    parts = roll(n, branch_outages=["twin"]).explain_price(bus="a").table.value
    assert parts["Limit of 'l' after the loss of 'twin'"] == pytest.approx(-20)


def test_congestion_without_shadow_prices_is_not_put_on_a_line():
    parts = price(solve(two_buses([80]))).explain_price(bus="a", rule="lmp").table.value
    assert parts.to_dict() == pytest.approx(
        {"Energy": 30, "Congestion and losses that the solve does not name": -20}
    )


def test_penalties_are_told_whether_paid_or_only_expected():
    n = one_bus([50, 190], cheap=10, slow=DEAR | {"ramp_limit_up": 0.1, "p_init": 0})
    r = roll(n, shortage_price=900, rules="lmp")
    assert "70.0 MW of demand is shed at 900.00" in r.explain_price().text
    assert "expected one" in r.explain_price(n.snapshots[0]).text
    assert "penalty" not in roll(one_bus([50], cheap=10)).explain_price().text


def test_the_networks_own_shedding_is_told_as_a_penalty():
    r = roll(one_bus([130, 50, 110], cheap=10, lost={"carrier": "load", "marginal_cost": 3000}))
    text = r.explain_price().text
    assert "sheds 30.0 MW of load. Its offer of 3,000.00 is a penalty" in text
    assert "holds in 2 of 3 intervals" in text


def test_a_cap_on_the_adder_is_told():
    r = roll(one_bus([60], cheap=10, dear=DEAR | {"p_min_pu": 0.2}), adder_cap=5)
    assert "held at its cap of 5.00" in r.explain_price().text


def test_a_payment_under_two_settlements():
    unit = UNIT | {"start_up_cost": 100, "stand_by_cost": 7}
    r = roll(one_bus([110], cheap=10, dear=unit), day_ahead=lmpu.DayAhead())
    explained = r.explain_payment("dear", day=r.data.indexes["snapshot"][0].date())
    assert explained.table.value[lambda parts: parts != 0].to_dict() == pytest.approx(
        {
            "Day-ahead energy revenue": 20 * 10,
            "Cost of output": -20 * 40,
            "No-load cost": -7,
            "Starts and stops": -100,
            "Make-whole on the day-ahead schedule": 707,
        }
    )
    assert "It gets 707.00 because day-ahead prices do not cover" in explained.text


def test_a_day_is_a_local_one():
    times = pd.date_range("2025-06-01 22:00", periods=4, freq="h", tz="America/Los_Angeles")
    r = roll(lmpu.examples.three_bus(pd.Series([100.0, 100, 110, 110], times)))
    for day in ("2025-06-02", 1):
        assert "supplies 220.0 MWh" in r.explain_payment("G1", day).text


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.explain_price("1999-01-01"), "No interval of the result starts at '1999"),
        (lambda r: r.explain_price(bus="z"), "no bus 'z'. Choose from 'a', 'b'"),
        (lambda r: r.explain_price(rule="pmp"), "no rule 'pmp'"),
        (lambda r: r.explain_payment("z"), "no unit 'z'"),
        (lambda r: r.explain_payment("cheap", day="soon"), "no day 'soon'"),
        (lambda r: r.explain_payment("cheap", day=3), "no day '3'"),
    ],
)
def test_what_the_result_lacks_is_named(ask, message):
    with pytest.raises(lmpu.InputError, match=message):
        ask(roll(two_buses([80])))
