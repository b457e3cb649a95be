"""The money between the two markets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.cases import one_bus
from support.random_networks import committable, mixed
from support.runs import assert_audit, assert_close, failed_checks, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.forecasts import Corrected, Gaussian
from pypsa_lmpu.result.drivers import tied_buy_back

pytestmark = pytest.mark.slow

PARTS = ["make_whole_real_time", "make_whole_day_ahead", "make_whole_commitment"]


def by_step(n, variable, dim, name, values):
    table = xr.DataArray(np.array(values, float)[:, None], {"snapshot": n.snapshots, dim: [name]})
    return xr.Dataset({variable: table})


def test_by_hand():
    n = one_bus([170, 110], A=20, B={"marginal_cost": 30, "ramp_limit_down": 0.2})
    r = roll(n, day_ahead=lmpu.DayAhead(by_step(n, "p_set", "load", "d", [150, 110])), window=1)
    assert_close(r.day_ahead.data.dispatch, [[100, 50], [80, 30]])
    assert_close(r.day_ahead.data.lmp.squeeze(), [40, 20])
    assert_close(r.data.dispatch, [[100, 70], [60, 50]])
    assert_close(r.data.price.squeeze(), [[30, 20], [30, 30]])
    assert_close(r.summary().demand_payment, 8_800)
    units = r.summary(by="unit")
    assert_close(units.make_whole_real_time, [0, 200, 0, 0])
    assert_close(units.make_whole, [0, 200, 0, 0])
    assert_close(units.buy_back_loss, [0, 0, 200, 0])
    # B earns 200 on its schedule, which covers the 200 that it loses in real time.
    assert_close(r.summary(make_whole="combined").make_whole, 0)
    assert_audit(r)


def test_wind_that_fails_buys_back_at_its_own_risk():
    n = one_bus([100], wind={"p_max_pu": pd.Series([0.1], pd.DatetimeIndex(["2025-01-01"]))}, a=80)
    n.add("Generator", "b", bus="a", p_nom=30, marginal_cost=5)
    r = roll(n, day_ahead=lmpu.DayAhead(by_step(n, "p_max_pu", "generator", "wind", [0.9])))
    for netting in ("interval", "combined"):
        wind = r.summary(by="unit", make_whole=netting).loc["lmp", "wind"]
        assert_close(wind[["revenue", "make_whole", "buy_back_loss"]], [90 * 5 - 80 * 80, 0, 0])


def test_a_buy_back_loss_that_a_tie_made_is_named():
    """Each market gives the 60 MW to one farm, and a unit at its minimum sets the adder."""
    n = one_bus([80], east=0, west=0, held={"marginal_cost": 30, "p_min_pu": 0.2})
    r = roll(n, day_ahead=lmpu.DayAhead())
    data = r.data.copy(deep=True)
    data.day_ahead_dispatch[0, :2], data.dispatch[0, :2] = [60, 0], [15, 45]
    data.buy_back_loss.loc["lmpu", :, "east"] = 45 * 30
    assert "Up to 1,350 of the buy-back loss of 1,350" in tied_buy_back(data)
    data.dispatch[0, :2] = [15, 0]  # as if demand had fallen
    assert tied_buy_back(data) is None


def test_reserves_settle_their_deviations_and_others_stay_as_sold():
    n = one_bus([50], a=20)
    spin, flex = (lmpu.Reserve(name, 10, offer=offer) for name, offer in (("spin", 2), ("flex", 3)))
    more = lmpu.Reserve("spin", 15, offer=4)
    r = roll(n, reserves=[more], day_ahead=lmpu.DayAhead(reserves=[spin, flex]))
    assert_close(r.summary().reserve_payment, 10 * 2 + 10 * 3 + 5 * 4)
    assert_close(r.summary().reserve_cost, 15 * 4 + 10 * 3)
    assert_audit(r)


@pytest.fixture(scope="module", params=[0, 1])
def uncertain(request):
    n = committable(request.param, snapshots=24, freq="30min")
    ahead = lmpu.DayAhead(Gaussian(0.06, seed=request.param), fast_start=["g1", "g2", "turbine"])
    reserves = [lmpu.Reserve("spin", 12, offer=1), lmpu.RampProduct("flex", 3, 3)]
    return roll(n, day_ahead=ahead, forecast=Corrected(), reserves=reserves, rules="all")


def rent(data, price, dispatch):
    """Return what the electric buses' withdrawals pay beyond what their injections earn."""
    supply = dispatch.groupby("unit_bus").sum().rename(unit_bus="bus")
    taken = data.demand - data.shortage - supply.reindex(bus=data.bus, fill_value=0)
    return (price * taken * data.hours).where(data.bus_market != "").sum(["snapshot", "bus"])


def test_the_books_balance_under_every_rule(uncertain):
    r, ahead = uncertain.data, uncertain.day_ahead.data
    money = uncertain.summary().drop("tlmp")  # it pays each unit a price of its own
    assert len(money) == 8
    sold = ahead.drop_vars("hours").reindex(snapshot=r.snapshot, method="ffill")
    sold = sold.assign_coords(hours=r.hours)
    price = r.price.drop_sel(rule="tlmp")
    kept = rent(ahead, ahead.lmp, ahead.dispatch) + rent(r, price, r.dispatch)
    assert_close(money.merchandising_surplus, kept - rent(sold, price, sold.dispatch), atol=1e-5)
    assert_close(money.make_whole, money[PARTS].sum(axis=1))
    assert_close(money.make_whole, r.make_whole.drop_sel(rule="tlmp").sum(["snapshot", "unit"]))
    assert_close(money.make_whole_day_ahead, uncertain.day_ahead.summary().make_whole["lmp"])
    assert_audit(uncertain)


def test_lmpu_leaves_no_real_time_make_whole(uncertain):
    owed = uncertain.summary().make_whole_real_time
    assert owed["lmp"] > 1
    assert owed["lmpu"] == pytest.approx(0, abs=1e-6)


def test_combined_make_whole_leaves_no_generator_at_a_loss(uncertain):
    units = (
        uncertain.summary(by="unit", make_whole="combined").loc["lmp"].filter(regex="^g", axis=0)
    )
    assert_close(units.make_whole, (units.production_cost - units.revenue).clip(lower=0))


@pytest.mark.parametrize("seed", range(3))
def test_perfect_forecasts_leave_no_deviations(seed):
    n = committable(seed) if seed else mixed(seed)
    n.snapshot_weightings = n.snapshot_weightings**0
    r = roll(n, day_ahead=lmpu.DayAhead(horizon=8, mip_gap=0), window=8)
    assert_close(r.data.dispatch, r.day_ahead.data.dispatch, atol=1e-5)
    assert_close(r.summary().demand_payment, r.day_ahead.summary().demand_payment["lmp"], atol=1e-3)
    assert_close(r.summary()[["make_whole_real_time", "buy_back_loss"]], 0, atol=1e-3)
    assert_audit(r)


@pytest.mark.parametrize("seed", range(2))
def test_without_settlement_it_is_a_run_on_that_schedule(seed):
    n = committable(seed, snapshots=60, freq="30min", storage=False)
    options = {"forecast": Gaussian(0.02), "rules": ["lmp", "lmpu", "elmp"]}
    r = roll(n, day_ahead=lmpu.DayAhead(Gaussian(0.03), settle=False, mip_gap=0.05), **options)
    schedule = r.data.status.to_pandas().assign(cable=r.data.link_status.sel(branch="cable"))
    names = [*n.generators.query("committable").index, *n.links.index]
    given = roll(n, commitment=schedule[names], **options)
    assert_close(r.data.dispatch, given.data.dispatch, atol=1e-5)
    assert_close(r.summary(), given.summary(), atol=1e-3)


@pytest.mark.parametrize("settle", [True, False])
def test_settling_day_by_day_changes_nothing(settle, monkeypatch):
    n = committable(2, snapshots=14, freq="4h")
    ahead = lmpu.DayAhead(Gaussian(0.1, seed=1), step="8h", horizon=4, settle=settle)
    spin = lmpu.Reserve("spin", 30, offer=1)
    whole = roll(n, snapshots=n.snapshots[1:], day_ahead=ahead, reserves=[spin], rules="tlmp")
    monkeypatch.setattr("pypsa_lmpu.market.arrays.BATCH_CELLS", 1)
    assert whole.data.day.max() == 2 and whole.data.revenue.any()
    xr.testing.assert_allclose(whole.reprice().data, whole.data, atol=1e-9)


def test_it_saves_and_reopens_whole(uncertain, tmp_path):
    uncertain.to_netcdf(tmp_path / "r.nc")
    reopened = lmpu.open_result(tmp_path / "r.nc")
    xr.testing.assert_identical(reopened.data, uncertain.data)
    xr.testing.assert_identical(reopened.day_ahead.data, uncertain.day_ahead.data)
    pd.testing.assert_frame_equal(reopened.summary(), uncertain.summary())
    assert_audit(reopened)
    assert (reopened.lost_opportunity_cost() >= 0).all()
    reopened.to_csv(tmp_path)
    assert (
        len(pd.read_csv(tmp_path / "day_ahead" / "status.csv"))
        == reopened.day_ahead.data.status.size
    )


@pytest.mark.parametrize(
    ("market", "variable", "check"),
    [
        ("day_ahead", "dispatch", "day-ahead: balance at each bus"),
        ("day_ahead", "dispatch", "deviations are from the schedule"),
        ("day_ahead", "lmp", "the schedule keeps its price"),
        ("day_ahead", "revenue", "day-ahead: settlement follows the prices"),
        ("day_ahead", "status", "day-ahead: status is the dispatch's"),
        ("real_time", "status", "only fast starts change the commitment"),
        ("real_time", "day_ahead_demand", "deviations are from the schedule"),
        *(
            ("real_time", name, "settlement follows the prices")
            for name in [*PARTS, "buy_back_loss"]
        ),
    ],
)
def test_the_audit_fails_on_corruption(uncertain, market, variable, check, monkeypatch):
    holder = uncertain.day_ahead if market == "day_ahead" else uncertain
    data = holder.data.copy(deep=True)
    data[variable].values[..., 1, 4] += 1
    monkeypatch.setattr(holder, "data", data)
    assert check in failed_checks(uncertain)


def test_the_audit_sees_a_minimum_time_cut_short():
    unit = {"committable": True, "marginal_cost": 10, "min_down_time": 3}
    r = roll(one_bus([50] * 4, unit=unit), day_ahead=lmpu.DayAhead())
    r.data["status"] = r.data.status.copy(data=[[1], [0], [1], [1]])
    assert "minimum up and down times" in failed_checks(r)
