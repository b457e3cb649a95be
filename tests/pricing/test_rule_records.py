"""The day-ahead rules, and the record that a user's own rule gets."""

from dataclasses import replace
from functools import cache
from unittest import mock

import pytest
from support.cases import two_buses
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.pricing import DAY_AHEAD_RULES, choose_rules


@cache
def committed_day(committable=True):
    """Behind two lines, `dear` must start for 10 MW. `idle` stays off, as its minimum is too high.

    Relaxed, a MW costs 30 + 500 / 100 from `dear`, and 20 + 1,200 / 100 from `idle`.
    """
    n = two_buses([60])
    n.add("Line", "twin", bus0="a", bus1="b", x=0.1, s_nom=500)
    if committable:
        unit = {"committable": True, "up_time_before": 0}
        n.generators.loc["dear", [*unit, "start_up_cost"]] = *unit.values(), 500.0
        idle = {"p_nom": 100, "p_min_pu": 0.9, "marginal_cost": 20, "start_up_cost": 1200}
        n.add("Generator", "idle", bus="b", **unit, **idle)
    spy = mock.Mock(wraps=DAY_AHEAD_RULES["fixed"].day_ahead)
    with mock.patch.dict(DAY_AHEAD_RULES, fixed=replace(DAY_AHEAD_RULES["fixed"], day_ahead=spy)):
        roll(n, day_ahead=lmpu.DayAhead(mip_gap=0), branch_outages=["twin"])
    return spy.call_args.args[0]


@pytest.mark.parametrize(("rule", "price"), [("fixed", 30), ("elmp", 35), ("relaxed", 32)])
def test_a_day_ahead_rule_changes_the_prices_and_keeps_the_schedule(rule, price):
    day = committed_day()
    priced = DAY_AHEAD_RULES[rule].day_ahead(day)
    assert_close(priced.lmp, [[10, price]])
    assert_close(priced.level, [[50, 10, 0]])
    assert priced.post_outage.price.tolist() == [[pytest.approx(price - 10)]]
    assert priced.post_outage.overload.tolist() == [[0]]
    assert priced.scarcity.tolist() == [[False]]


def test_the_schedule_keeps_its_own_scarcity_and_overloads():
    day = committed_day()
    overloaded = day.schedule.post_outage._replace(overload=day.schedule.post_outage.overload + 4)
    scarce = replace(day.schedule, scarcity=~day.schedule.scarcity, post_outage=overloaded)
    priced = DAY_AHEAD_RULES["relaxed"].day_ahead(replace(day, schedule=scarce))
    assert priced.scarcity.all()
    assert priced.post_outage.overload.tolist() == [[4]]


@pytest.mark.parametrize("rule", DAY_AHEAD_RULES)
def test_without_committable_units_every_day_ahead_rule_gives_the_lmp(rule):
    day = committed_day(committable=False)
    assert DAY_AHEAD_RULES[rule].day_ahead(day) is day.schedule


def test_a_rule_of_ones_own_has_its_name_and_a_colour_that_never_changes():
    rules = choose_rules({"mine": len, "flat": len}, rolling=True)
    mine = rules["mine"]
    assert (mine.name, mine.label, mine.own, mine.needs) == ("mine", "mine", True, "dispatch")
    assert mine.description == "A rule of your own."
    assert [rule.colour for rule in rules.values()] == ["#174b82", "#178274"]
