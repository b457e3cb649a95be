import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, slow_unit_case, two_buses
from support.random_networks import mesh, mixed, noisy_forecast
from support.reference import Reference
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu


def run_with_reference(seed, **pricing):
    n = mesh(seed, snapshots=9, rating=30.0, storage=seed != 0, minimum=seed == 2)
    if seed == 1:
        n.snapshot_weightings *= np.random.default_rng(seed).uniform(0.25, 2, (9, 1))
    options = {"window": 3, "forecast": noisy_forecast(n, seed, 3)}
    options |= {"storage_value": 40.0} if len(n.storage_units) else {}
    r = roll(n, **options, **pricing)
    assert r.data.congestion_price.any()
    return r, Reference(n, r, **options)


@pytest.mark.parametrize(("seed", "lookback"), [(0, None), (1, None), (2, 2)])
def test_pmp_is_a_dual_of_its_pricing_problem(seed, lookback):
    r, reference = run_with_reference(seed, rules="pmp", lookback=lookback)
    price = r.data.price[0].to_pandas()
    scarce = r.data.scarcity.values[:, 0]
    for t in range(len(price)):
        # Outside scarcity, the past begins after the last scarce interval.
        past = t if scarce[t] else t - 1 - max(np.flatnonzero(scarce[:t]), default=-1)
        lp = reference.window_problem(t, min(past, lookback or t), earned=price.to_dict("list"))
        assert reference.duality_gap(lp, t, price.iloc[t]) < 1e-7
    assert abs(r.data.price - r.data.lmp).max() > 1


@pytest.mark.parametrize("seed", range(3))
def test_cmp_is_a_dual_of_the_window_with_the_last_ramp_prices(seed):
    r, reference = run_with_reference(seed, rules="cmp")
    carried, hours = r.data.next_ramp_price.to_pandas(), r.data.hours.values
    for t in range(1, len(carried)):
        lp = reference.window_problem(t)
        for name, value in carried.iloc[t - 1].items():
            lp.cost["output", name, t] += value * hours[t - 1]
        assert reference.duality_gap(lp, t, r.data.price.values[0, t]) < 1e-7
    assert carried.to_numpy().any()


def test_pmp_without_look_back_is_lmp():
    r, _ = run_with_reference(1, rules=["lmp", "pmp"], lookback=0)
    assert_close(r.data.price.sel(rule="pmp"), r.data.lmp)


def test_pmp_looks_back_to_the_start_of_the_day_only():
    n, options = slow_unit_case()
    late = pd.date_range("2025-01-01 23:00", periods=3, freq="h")
    n.set_snapshots(late)
    n.loads_t.p_set["d"] = [420.0, 590.0, 590.0]
    options["forecast"] = options["forecast"].assign_coords(snapshot=late[:2])
    assert_close(roll(n, rules="pmp", **options).data.price[0, :, 0], [25, 30, 30])
    assert_close(roll(n, rules="pmp", lookback=1, **options).data.price[0, :2, 0], [25, 35])


@pytest.mark.slow
def test_re_solving_rules_agree_on_the_plain_path():
    n, options = slow_unit_case()
    r = roll(n, rules=["pmp", "cmp"], io_api="direct", **options)
    assert_close(r.data.price[:, :, 0], [[25, 35, 30]] * 2)


@pytest.mark.parametrize(
    "build", [lambda: mesh(0, minimum=True), lambda: mesh(1, storage=True), lambda: mixed(1)]
)
def test_uniform_and_unit_prices_leave_no_make_whole(build):
    r = roll(build(), rules="all", forecast=lmpu.forecasts.Gaussian(0.1))
    make_whole = r.summary().make_whole
    assert make_whole["lmp"] > 1
    assert_close(make_whole[["lmpu", "mdcp", "emdcp"]], 0)
    assert_audit(r)


def test_emdcp_distorts_spreads_and_lmpu_does_not():
    n = two_buses([80])
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=18)
    r = n.lmpu.optimize_rolling(rules=["lmp", "lmpu", "mdcp", "emdcp"])
    assert_close(r.data.price[:, 0], [[10, 30], [18, 38], [30, 30], [18, 30]])
    assert_close(r.distortion(("a", "b"))[:, 0], [0, 0, 20, 8])
    assert_close(r.summary().merchandising_surplus, [1000, 1000, 0, 600])


@pytest.mark.slow
def test_other_carriers_keep_their_lmp_under_every_rule():
    r = roll(mixed(2, snapshots=5), rules="all", forecast=lmpu.forecasts.Gaussian(0.1))
    other = r.data.sel(bus=["gas", "heat", "H2", "battery"])
    assert_close(other.price - other.lmp, 0)


def test_a_rule_of_ones_own_is_settled_like_the_others():
    def half_adder(data):
        return data.lmp + data.adder.sum("market") / 2

    n, options = slow_unit_case()
    r = roll(
        n, rules=["lmp", half_adder, {"flat": lambda data: data.lmp.mean("snapshot")}], **options
    )
    assert r.data.rule.values.tolist() == ["lmp", "half_adder", "flat"]
    assert_close(r.data.price[1:, :, 0], [[27.5, 30, 30], [85 / 3] * 3])
    assert_close(r.summary().make_whole, [250, 125, 230 * 5 / 3])
    assert_audit(r)


def test_a_rule_cannot_damage_the_dispatch_it_is_shown():
    def careless(data):
        data.lmp.values[:] = 0
        return data.lmp

    r = one_bus([50], base=10.0).lmpu.optimize_rolling(rules=[careless, "lmp"])
    assert_close(r.data.price[:, 0, 0], [0, 10])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("lmpx", "'lmpx' is not a rule"),
        ([], "rules is empty"),
        (None, "not a rule"),
        (lambda data: data.lmp, "name of its own"),
        ({"lmp": lambda data: data.lmp}, "name of its own"),
        ({"mine": lambda data: 3.0}, "must return an xarray.DataArray"),
        ({"mine": lambda data: data.offer}, "by snapshot and bus"),
        ({"mine": lambda data: data.lmp[:1]}, "no finite price at bus 'a', snapshot 2025-01-01 01"),
    ],
)
def test_bad_rules_are_refused(rules, message):
    with pytest.raises(lmpu.InputError, match=message):
        one_bus([50, 60], base=10.0).lmpu.optimize_rolling(rules=rules)
