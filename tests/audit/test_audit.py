import copy

import numpy as np
import pandas as pd
import pytest
from support.cases import two_buses
from support.random_networks import mixed
from support.runs import assert_audit, failed_checks, roll

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def sound():
    r = roll(mixed(1), rules="all", forecast=lmpu.forecasts.Gaussian(0.1))
    assert_audit(r)
    return r


def damaged(r, variable, amount, **where):
    r = copy.copy(r)
    r.data = r.data.copy(deep=True)
    r.data[variable].loc[{"snapshot": r.data.snapshot[3], **where}] += amount
    return r


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "amount", "where", "check"),
    [
        ("demand", 0.01, {"bus": "a"}, "demand is the network's"),
        ("dispatch", 0.01, {"unit": "coal"}, "balance at each bus"),
        ("dispatch", np.nan, {"unit": "wind"}, "balance at each bus"),
        ("dispatch", 500, {"unit": "wind"}, "capacity limits"),
        ("dispatch", 0.01, {"unit": "pumped"}, "storage balance"),
        ("flow", 0.01, {"branch": ["ab", "bc", "ca"]}, "power flow"),
        ("flow", 200, {"branch": "ab"}, "flow limits"),
        ("flow", 0.01, {"branch": "export"}, "balance at each bus"),
        ("shortage", -0.01, {"bus": "a"}, "relief limits"),
        ("surplus", 0.01, {"bus": "a"}, "balance at each bus"),
        ("state_of_charge", 0.01, {"storage": "battery"}, "storage balance"),
        ("state_of_charge", 500, {"storage": "hydro"}, "storage limits"),
        ("lmp", 0.01, {"bus": "a"}, "LMP spreads come from congestion"),
        ("lmp", 500, {}, "LMP supports the dispatch"),
        ("congestion_price", 1, {"branch": ["ab", "bc", "ca"]}, "only full branches are priced"),
        ("ramp_price", 500, {}, "only tight ramps are priced"),
        ("lmp", 20_000, {}, "relief is used where it pays"),
        ("make_whole", 50, {"rule": "lmpu"}, "LMP+U pays no make-whole"),
        ("offer", 0.01, {}, "offers are the network's"),
        ("revenue", 1, {"rule": "pmp", "unit": "coal"}, "settlement follows the prices"),
        ("make_whole", 1, {"rule": "lmp", "unit": "coal"}, "settlement follows the prices"),
        ("price", 0.01, {"rule": "lmp", "bus": "dc0"}, "the LMP rule pays the LMP"),
        ("price", 0.01, {"rule": "lmpu", "bus": "dc0"}, "LMP+U keeps the LMP's spreads"),
        ("price", -0.01, {"rule": "lmpu"}, "LMP+U covers every offer"),
        ("price", 0.01, {"rule": "lmpu"}, "no lower adder would do"),
        ("price", 1, {"rule": "lmpu", "bus": "isle"}, "LMP+U keeps the LMP's surplus"),
        ("adder", 0.01, {}, "LMP+U keeps the LMP's spreads"),
        ("unit_price", 0.01, {"rule": "tlmp", "unit": "coal"}, "settlement follows the prices"),
        ("production_cost", 1, {"unit": "coal"}, "costs are the network's"),
        ("link_cost", 1, {}, "costs are the network's"),
        ("losses", 0.01, {}, "losses"),
        ("lmp_energy", 0.01, {"bus": "a"}, "the LMP is the sum of its parts"),
        ("lmp_congestion", np.nan, {"bus": "a"}, "the LMP is the sum of its parts"),
    ],
)
def test_damage_fails_its_check(sound, variable, amount, where, check):
    assert check in failed_checks(damaged(sound, variable, amount, **where))


@pytest.mark.parametrize("variable", ["ramp_price", "next_ramp_price", "energy_value"])
def test_damaged_shadow_prices_fail(sound, variable):
    assert "LMP supports the dispatch" in failed_checks(damaged(sound, variable, 500))


@pytest.mark.parametrize(("moved", "check"), [(10, "LMP supports"), (35, "ramp limits")])
def test_a_balanced_but_wrong_dispatch_fails(moved, check):
    n = two_buses([40] * 5)
    n.generators["ramp_limit_up"] = 0.3
    r = damaged(n.lmpu.optimize_rolling(), "dispatch", np.array([-moved, moved]))
    failed = failed_checks(damaged(r, "flow", -moved))
    assert any(name.startswith(check) for name in failed)
    assert "balance at each bus" not in failed


@pytest.mark.parametrize(
    ("variable", "value", "check"),
    [
        ("adder_setter", "reserve heat", "the named unit sets the adder"),
        ("adder_setter", "(shortage)", "the named unit sets the adder"),
        ("theorem_applies", False, "the named unit sets the adder"),
        ("supplying", False, "offers are the network's"),
    ],
)
def test_wrong_labels_fail(sound, variable, value, check):
    r = damaged(sound, "demand", 0)
    r.data[variable][3] = value
    assert failed_checks(r) == {check}


def test_a_failed_audit_says_where(sound):
    audit = damaged(sound, "demand", 1, bus="isle").audit()
    assert not audit
    assert "FAILED" in repr(audit)
    assert "isle at 2025-01-01 03:00" in repr(audit)


def test_revenue_adequacy_holds_up_to_the_surplus_of_each_interval():
    n = two_buses([80, 40])
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=18)
    n.snapshot_weightings *= 0.5
    r = n.lmpu.optimize_rolling()
    assert_audit(r, obligations=0)
    assert_audit(r, obligations=pd.Series([500, 0], n.snapshots)[::-1])
    for owed in (1, pd.Series([501, 0], n.snapshots)):
        assert failed_checks(r, obligations=owed) == {"LMP+U is revenue adequate"}


@pytest.mark.parametrize("owed", [np.nan, [1, 2, 3], pd.Series([1, 2]), "much", {"a": 1}])
def test_unusable_obligations_are_refused(owed):
    with pytest.raises(lmpu.InputError, match="obligations"):
        two_buses([80, 40]).lmpu.optimize_rolling().audit(owed)


def test_revenue_adequacy_needs_lmpu():
    with pytest.raises(lmpu.InputError, match="'lmpu' among the rules"):
        two_buses([80]).lmpu.optimize_rolling(rules="lmp").audit(0)
