import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.cases import one_bus
from support.random_networks import committable, mesh
from support.runs import assert_audit, assert_close, failed_checks, price, roll, solve

import pypsa_lmpu as lmpu
from pypsa_lmpu.forecasts import Gaussian

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_lmpu.LmpuWarning")
CHANGES = [
    {"rules": ["lmpu", "mdcp", "emdcp", "tlmp", "mtlmp"], "adder_cap": 5.0},
    {"setters": "above_minimum", "adder_floor": 0.0},
    {"eligible": ["g1", "g3", "g5"]},
]
RUNS = {
    "one settlement": (lambda: mesh(2, minimum=True, storage=True), {}),
    "two": (lambda: committable(1), {"day_ahead": lmpu.DayAhead(Gaussian(0.05))}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_a_reopened_result_is_repriced_as_a_fresh_run(kind, tmp_path):
    build, options = RUNS[kind]
    n, options = build(), {"forecast": Gaussian(0.05), **options}
    roll(n, **options).to_netcdf(tmp_path / "r.nc")
    reopened = lmpu.open_result(tmp_path / "r.nc")
    for change in CHANGES:
        again, fresh = reopened.reprice(**change), roll(n, **options, **change)
        xr.testing.assert_allclose(again.data, fresh.data, atol=1e-8)
        assert again.options == fresh.options
        assert sorted(again.notes) == sorted(fresh.notes)
        assert_audit(again)


@pytest.mark.slow
def test_the_same_dispatch_is_settled_in_real_time_alone():
    n, forecast = committable(1), Gaussian(0.05)
    two, one = (roll(n, day_ahead=lmpu.DayAhead(forecast, settle=each)) for each in (True, False))
    xr.testing.assert_allclose(two.reprice(settle=False).data, one.data, atol=1e-8)
    xr.testing.assert_allclose(one.reprice(settle=True).data, two.data, atol=1e-8)
    assert_audit(two.reprice(settle=False))


def test_format_1_is_repriced():
    old = lmpu.open_result(Path(__file__).parent / "format-1.nc")
    pd.testing.assert_frame_equal(old.reprice().summary(), old.summary())
    capped = old.reprice(["lmp", "lmpu"], adder_cap=1)
    assert old.data.adder.max() > 1
    assert_close(capped.data.adder, old.data.adder.clip(max=1))
    assert_audit(capped)


def held_at_minimum():
    held = {"marginal_cost": 50, "p_min_pu": 0.1}
    return one_bus([60, 100], cheap=20, held=held)


@pytest.mark.slow
def test_the_cap_and_the_setters_by_hand():
    r = roll(held_at_minimum())
    assert_close(r.data.adder, 30)
    capped, above = r.reprice(adder_cap=10), r.reprice(setters="above_minimum")
    assert_close(capped.summary().loc["lmpu", ["demand_payment", "make_whole"]], [160 * 30, 400])
    assert_close(above.data.adder, 0)
    assert_close(above.summary().make_whole, 600)
    assert_close(capped.reprice(setters="dispatched").data.adder, 10)
    assert_close(capped.reprice(adder_cap=None).data.adder, 30)
    assert_close(price(solve(held_at_minimum()), adder_cap=10).data.adder, 10)
    capped.data.attrs["options"] = r.data.attrs["options"]
    assert "LMP+U covers every offer" in failed_checks(capped)


def test_the_frontier_by_hand():
    table = roll(held_at_minimum()).frontier([0, 10, 30, np.inf])
    assert_close(table, [[600, 0], [400, 1600], [0, 4800], [0, 4800]])


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.parametrize("scarcity", [None, False])
def test_the_frontiers_ends_are_the_lmp_and_lmpu(kind, scarcity):
    build, options = RUNS[kind]
    r = roll(build(), forecast=Gaussian(0.05), **options)
    table, money = r.frontier(scarcity=scarcity), r.summary(scarcity=scarcity)
    assert len(table) > 2
    assert_close(table.make_whole.iloc[[0, -1]], money.make_whole)
    assert_close(
        table.extra_payment.iloc[[0, -1]], money.demand_payment - money.demand_payment["lmp"]
    )


def test_rules_that_need_a_solve_are_kept_or_refused():
    r = roll(mesh(0), rules=["lmpu", "pmp"])
    assert_close(r.reprice(adder_cap=0).data.price.sel(rule="pmp"), r.data.price.sel(rule="pmp"))
    assert list(r.reprice("all").data.rule) == ["lmp", "lmpu", "mdcp", "emdcp", "tlmp"]
    for rule in ("pmp", "cmp", "elmp"):
        with pytest.raises(lmpu.InputError, match=f"'{rule}' solves .* optimize_rolling"):
            r.reprice(rule)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"adder_cap": -1}, "at least 0"),
        ({"adder_cap": 1, "adder_floor": 2}, "below adder_floor"),
        ({"setters": "all"}, "setters must be"),
        ({"eligible": ["x"]}, "names 'x'"),
        ({"settle": False}, "belongs to a run with a day-ahead market"),
    ],
)
def test_bad_options_are_refused(change, message):
    with pytest.raises(lmpu.InputError, match=message):
        roll(held_at_minimum()).reprice(**change)


@pytest.mark.slow
def test_a_rule_of_the_users_own_must_be_given_again():
    own = {"flat": lambda data: data.lmp * 0 + 40}
    r = roll(held_at_minimum(), rules=["lmp", own])
    with pytest.raises(lmpu.InputError, match="'flat', but not its function"):
        r.reprice(adder_cap=1)
    assert_close(r.reprice(own).data.price, 40)


@pytest.mark.parametrize("name", ["mtlmp", "elmp"])
def test_an_own_rule_is_not_taken_for_the_built_in_one_of_its_name(name, tmp_path):
    own = {name: lambda data: data.lmp + 7}
    roll(one_bus([50, 60], a=20), rules=["lmp", own]).to_netcdf(tmp_path / "r.nc")
    r = lmpu.open_result(tmp_path / "r.nc")
    with pytest.raises(lmpu.InputError, match=f"your own rule '{name}'"):
        r.reprice(adder_cap=1)
    r.reprice(own).report(tmp_path / "r.html")
    assert "A rule of your own" in (tmp_path / "r.html").read_text("utf-8")
    assert_close(r.reprice("mtlmp").reprice().data.price, 20)


def test_a_rule_that_format_1_calls_mtlmp_is_the_users_own(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format-1.nc"), tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file["rule"][list(file["rule"][:]).index("mdcp")] = "mtlmp"
    with pytest.raises(lmpu.InputError, match="your own rule 'mtlmp'"):
        lmpu.open_result(path).reprice()
