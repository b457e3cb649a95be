"""Physical rules that the day-ahead market, commitment and real time must all read alike."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.cases import one_bus, ramp, spaced
from support.runs import assert_audit, assert_close, roll, total_cost

import pypsa_lmpu as lmpu

EXACT = lmpu.DayAhead(mip_gap=0)
BOTH = pytest.mark.parametrize("how", [{"day_ahead": EXACT}, {"commitment": "solve"}])
SLOW = ramp(0.1) | {"ramp_limit_start_up": 0.3, "ramp_limit_shut_down": 0.3}


def plant(demand, freq="h", other=60, **attributes):
    """Return the committable `unit`, of 30 to 100 MW at 10, beside `other`."""
    series = {k: v for k, v in attributes.items() if isinstance(v, list)}
    static = {k: v for k, v in attributes.items() if k not in series}
    unit = {"committable": True, "p_min_pu": 0.3, "marginal_cost": 10} | static
    n = spaced(one_bus(demand, unit=unit, other={"marginal_cost": other, "p_nom": 300}), freq)
    for attr, values in series.items():
        n.generators_t[attr]["unit"] = np.array(values, float)
    return n


def output(r):
    return r.data.dispatch.sel(unit="unit")


def expecting_availability(n, shares):
    steps = pd.date_range(n.snapshots[0], periods=len(shares), freq="h")
    values = ("snapshot", "generator"), np.array(shares, float)[:, None]
    return lmpu.DayAhead(
        xr.Dataset({"p_max_pu": values}, {"snapshot": steps, "generator": ["unit"]})
    )


@BOTH
def test_an_outage_ends_the_minimum_run_that_a_unit_brings_along(how):
    n = plant([70] * 4, p_max_pu=[1, 0.2, 1, 1], min_up_time=5, min_down_time=2, up_time_before=1)
    r = roll(n, **how)
    assert_close(output(r), [70, 0, 0, 70])
    assert_audit(r)


def test_an_outage_within_a_step_keeps_the_unit_off_for_that_step():
    r = roll(plant([70] * 4, "30min", p_max_pu=[1, 1, 1, 0]), day_ahead=EXACT)
    assert_close(output(r.day_ahead), [70, 0])
    assert_close(output(r), [70, 70, 0, 0])


@pytest.mark.slow
def test_an_outage_that_was_not_expected_trips_the_unit_and_it_returns_when_it_may():
    n = plant([70] * 5, p_max_pu=[1, 0, 1, 1, 1], min_down_time=2)
    r = roll(n, day_ahead=expecting_availability(n, [1] * 5))
    assert_close(output(r.day_ahead), 70)
    assert_close(output(r), [70, 0, 0, 70, 70])
    assert_audit(r)


def test_an_outage_that_is_only_expected_keeps_the_unit_off():
    n = plant([70] * 3)
    assert_close(output(roll(n, day_ahead=expecting_availability(n, [1, 0.25, 1]))), [70, 0, 70])


def test_a_schedule_that_runs_a_unit_in_its_outage_is_refused():
    n = plant([70] * 2, p_max_pu=[1, 0])
    with pytest.raises(lmpu.InputError, match=r"'unit'.*01:00.*has it on"):
        roll(n, commitment=pd.DataFrame({"unit": 1}, n.snapshots))


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"p_max_pu": [1, 0.6, 0.6], "p_init": 100}, [90, 60, 60]),
        ({"p_max_pu": [1, 0, 0], "p_init": 100}, [90, 0, 0]),
        ({"p_min_pu": [0.3, 0.9, 0.9], "p_init": 50, "min_up_time": 9}, [60, 90, 100]),
        ({"p_set": [80, np.nan, np.nan], "up_time_before": 0}, [80, 90, 100]),
    ],
)
def test_a_ramp_yields_where_no_schedule_could_keep_it(how, limits, expected):
    r = roll(plant([100] * 3, **SLOW, **limits), **how)
    assert_close(output(r), expected)
    assert_audit(r)


@BOTH
def test_a_ramp_does_not_yield_where_the_unit_can_stop(how):
    n = plant([100], p_max_pu=[0.5], p_init=90, ramp_limit_down=0.1, ramp_limit_shut_down=1)
    assert_close(output(roll(n, **how)), 0)


@pytest.mark.parametrize(("p_init", "steps_on"), [(30, 0), (45, 1), (70, 1), (71, 2)])
def test_the_first_step_ramps_from_the_initial_level_itself(p_init, steps_on):
    r = roll(plant([100] * 12, "15min", other=1, p_init=p_init, **SLOW), day_ahead=EXACT)
    assert r.day_ahead.data.status[:, 0].sum() == steps_on
    assert not r.notes


def test_a_unit_that_cannot_start_within_a_snapshot_cannot_within_a_step():
    n = plant([100] * 8, "15min", up_time_before=0, **SLOW | {"ramp_limit_start_up": 0.25})
    assert_close(output(roll(n, day_ahead=EXACT)), 0)


def test_set_points_within_a_step_switch_the_unit():
    n = plant([100] * 4, "15min", other=1, p_set=[np.nan, 50, 0, np.nan], up_time_before=0)
    r = roll(n, day_ahead=EXACT)
    assert_close(output(r), [30, 50, 0, 30])
    assert_audit(r)


@pytest.mark.parametrize("how", [{"day_ahead": EXACT}, {}])
def test_a_store_is_filled_in_time_through_a_slow_link(how):
    n = spaced(one_bus([50] * 4, a=20), "30min")
    n.add("Bus", "tank", carrier="heat")
    n.add("Link", "heater", bus0="a", bus1="tank", p_nom=8)
    n.add("Store", "tank", bus="tank", e_nom=12, e_min_pu=np.array([0, 0, 1.0, 0]))
    r = roll(n, window=1, **how)
    assert_close(r.data.state_of_charge.squeeze(), [4, 8, 12, 12])
    assert not how or r.day_ahead.data.state_of_charge[-1] == pytest.approx(12)


@pytest.mark.slow
def test_storage_backs_an_award_for_one_snapshot_in_both_markets():
    n = spaced(one_bus([50] * 2, a=20), "30min")
    n.add("StorageUnit", "s", bus="a", p_nom=100, p_min_pu=0, state_of_charge_initial=15)
    r = roll(n, day_ahead=EXACT, reserves=[lmpu.Reserve("spin", 50, units=["s"])])
    for market in (r, r.day_ahead):
        assert_close(market.data.reserve.sel(unit="s"), 30)
    assert_audit(r)


@pytest.mark.slow
def test_a_start_and_a_stop_limit_awards_alike_in_both_markets():
    switching = {"ramp_limit_start_up": 0.5, "ramp_limit_shut_down": 0.4, "up_time_before": 0}
    n = plant([30] * 5, p_max_pu=[1, 1, 1, 1, 0], **ramp(0.25), **switching)
    r = roll(n, day_ahead=EXACT, reserves=[lmpu.Reserve("spin", 100, minutes=None, units=["unit"])])
    for market in (r, r.day_ahead):
        assert_close(
            output(market) + market.data.reserve.sel(unit="unit")[:, 0], [50, 90, 65, 40, 0]
        )
    assert_audit(r)


@pytest.mark.parametrize("window", [1, 2, 3, 5])
def test_energy_is_stored_for_after_midnight(window):
    n = one_bus([100, 60, 190, 190], base=15, mid={"marginal_cost": 70, "p_nom": 50}, peak=400)
    demand, n.snapshots = n.loads_t.p_set, pd.date_range("2025-01-01 23:00", periods=4, freq="h")
    n.loads_t.p_set = demand.set_axis(n.snapshots)
    n.add("StorageUnit", "s", bus="a", p_nom=45, max_hours=2)
    r = roll(n, day_ahead=EXACT, window=window)
    assert total_cost(r) == pytest.approx(400 * 15 + 140 * 70)


@pytest.mark.slow
def test_representative_days_keep_their_hours_and_their_weights():
    n = plant([80] * 96, start_up_cost=100)
    days = [pd.date_range(day, periods=48, freq="30min") for day in ("2025-02-03", "2025-08-04")]
    n.snapshots = days[0].append(days[1])
    n.loads_t.p_set["d"] = 80.0
    n.snapshot_weightings["objective"] = np.repeat([100, 82.5], 48)
    r = roll(n, day_ahead=lmpu.DayAhead(fast_start=["unit"]))
    assert_close(r.day_ahead.data.hours, np.repeat([200, 165], 24))
    assert total_cost(r) == pytest.approx(8760 * 80 * 10)
    assert "a start or a stop is charged once" in r.notes[0]
    assert_audit(r)


@pytest.mark.slow
@pytest.mark.parametrize("io_api", [None, "direct"])
def test_the_gap_leaves_out_the_worth_of_stored_energy(io_api):
    unit = {"committable": True, "up_time_before": 0}
    large = unit | {"p_nom": 500, "marginal_cost": 10, "start_up_cost": 10_000}
    n = one_bus([100], large=large, small=unit | {"marginal_cost": 30, "start_up_cost": 1_000})
    n.add("StorageUnit", "lake", bus="a", p_nom=1e-3, max_hours=1e10, state_of_charge_initial=1e7)
    r = roll(n, day_ahead=lmpu.DayAhead(), storage_value=90, io_api=io_api)
    assert total_cost(r.day_ahead) == pytest.approx(4_000)


def test_a_fast_start_with_an_outage_series_is_not_taken_for_must_take():
    n = plant([50, 320, 50], other=5, p_max_pu=[1, 1, 0.9], up_time_before=0)
    steps = {"snapshot": n.snapshots.rename("snapshot"), "load": ["d"]}
    expected = xr.Dataset({"p_set": (("snapshot", "load"), np.full((3, 1), 50.0))}, steps)
    ahead = lmpu.DayAhead(expected, fast_start=["unit"])
    r = roll(n, day_ahead=ahead, forecast=lmpu.forecasts.Persistence())
    assert_close(output(r), [0, 30, 0])
    assert_audit(r)
