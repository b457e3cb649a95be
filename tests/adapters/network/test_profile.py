import numpy as np
import pandas as pd
import pytest
from support.cases import two_buses
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu


@pytest.fixture
def n():
    n = two_buses([0])
    n.loads_t.p_set.pop("d")
    n.loads["p_set"] = 60.0
    return n


def quarters(values, start="2025-06-01", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="15min", **options))


def test_loads_follow_the_profile_and_missing_ramps_are_filled(n):
    n.add("Load", "leak", bus="a", p_set=2, carrier="shunt")
    n.generators.loc["dear", "ramp_limit_up"] = 0.5
    shaped = n.lmpu.with_profile(quarters([1, 0.5, 0.8]), ramp=0.1)
    assert_close(shaped.loads_t.p_set, [[60, 2], [30, 2], [48, 2]])
    assert_close(shaped.snapshot_weightings, 0.25)
    assert_close(shaped.generators[["ramp_limit_up", "ramp_limit_down"]], [[0.1, 0.1], [0.5, 0.1]])
    assert len(n.snapshots) == 1
    assert n.generators.ramp_limit_down.isna().all()
    assert n.lmpu.with_profile(quarters([1, 2]), ramp=None).generators.ramp_limit_down.isna().all()


@pytest.mark.parametrize(("start", "count"), [("2021-03-14", 92), ("2021-11-07", 100)])
def test_local_days_and_hours_hold_across_a_clock_change(n, start, count):
    profile = quarters(np.ones(count + 96), start, tz="America/Los_Angeles")
    data = roll(n.lmpu.with_profile(profile)).data
    assert np.bincount(data.day).tolist() == [count, 96]
    assert_close(data.hour_of_day, profile.index.hour + profile.index.minute / 60)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (quarters([1, np.nan]), "NaN or infinite at '2025-06-01 00:15"),
        (quarters([1, 1, 1, 1]).iloc[[0, 1, 3]], "spacing breaks"),
        (quarters([1, 1])[::-1], "spacing breaks"),
        (quarters([1, 1]).iloc[[0, 0]], "repeats"),
        (quarters(["a"]), "Series of numbers"),
        ([1, 2], "Series of numbers"),
    ],
)
def test_faulty_profiles_are_refused(n, profile, message):
    with pytest.raises(lmpu.InputError, match=message):
        n.lmpu.with_profile(profile)


def test_time_series_on_other_snapshots_are_refused():
    with pytest.raises(lmpu.InputError, match="Load 'd': p_set is a time series on other"):
        two_buses([80, 40]).lmpu.with_profile(quarters([1, 1]))
