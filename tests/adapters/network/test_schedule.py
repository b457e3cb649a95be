import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus
from support.runs import assert_audit, assert_close, price, roll, solve

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


def slow_block(demand=(80,) * 8):
    block = {
        "marginal_cost": 10.0,
        "committable": True,
        "p_min_pu": 0.1,
        "start_up_cost": 100.0,
        "ramp_limit_down": 0.2,
        "ramp_limit_shut_down": 0.2,
    }
    return one_bus(demand, block=block, peak=50.0)


def schedule(n, *status):
    return pd.DataFrame({"block": status}, n.snapshots[: len(status)])


@pytest.mark.parametrize("count", [8, 4])
def test_a_unit_gets_ready_for_a_shut_down_beyond_the_window_and_the_run(count):
    n = slow_block()
    r = roll(n, n.snapshots[:count], window=1, commitment=schedule(n, 1, 1, 1, 1, 1, 0, 0, 0))
    assert_close(r.data.dispatch.sel(unit="block"), [80, 80, 60, 40, 20, 0, 0, 0][:count])
    assert_audit(r)


def test_the_end_of_a_partial_solve_is_no_shut_down():
    n = slow_block()
    solve(n, snapshots=n.snapshots[:4])
    with pytest.warns(lmpu.LmpuWarning, match="past the commitment schedule of Generator 'block'"):
        r = n.lmpu.optimize_rolling(n.snapshots[:4])
    assert_close(r.data.dispatch.sel(unit="block"), 80)
    with pytest.raises(lmpu.InputError, match=r"'block' .*2025-01-01 04:00.*does not cover"):
        roll(n)


@pytest.mark.parametrize("method", [roll, price])
def test_the_start_of_a_partial_solve_is_no_start_up(method):
    n = slow_block()
    solve(n, snapshots=n.snapshots[2:5], linearized_unit_commitment=True)
    r = method(n, n.snapshots[2:5])
    assert_close(r.data.dispatch.sel(unit="block"), n.generators_t.p["block"].iloc[2:5])
    assert_close(r.summary().start_up_cost, 0)
    assert_audit(r)


def test_a_solved_snapshot_may_hold_only_zeros():
    r = roll(solve(slow_block([20, 0, 20, 0])))
    assert_close(r.data.dispatch.sel(unit="block"), [20, 0, 20, 0])
    free = solve(one_bus([20, 0, 20], wind=0.0, peak=50.0))
    free.buses_t.marginal_price.iloc[0] = 1e-3  # a solution without any price counts as a MILP's
    assert_close(price(free).data.dispatch.sel(unit="wind"), [20, 0, 20])


def test_the_users_schedule_need_not_cover_the_look_ahead():
    n = slow_block()
    r = roll(n, n.snapshots[:3], commitment=schedule(n, 1, 1, 1))
    assert_close(r.data.dispatch.sel(unit="block"), 80)
    assert "expect the last status to hold" in r.notes[0]


@pytest.mark.parametrize(
    ("status", "message"),
    [
        ((1, 1), "does not cover"),
        ((1, np.nan, 1), "does not cover"),
        ((1, 1, 1, 1, 1, 1, 1, 2), "other values for 'block'"),
        ((1, 0.5, 1), "other values for 'block'"),
        ((1, 1, "on"), "other values for 'block'"),
    ],
)
def test_a_bad_schedule_is_refused(status, message):
    n = slow_block()
    with pytest.raises(lmpu.InputError, match=message):
        roll(n, n.snapshots[:3], commitment=schedule(n, *status))


def test_only_a_table_of_committable_units_or_solve_is_taken():
    n = slow_block()
    with pytest.raises(lmpu.InputError, match="'peak', which is not"):
        roll(n, commitment=pd.DataFrame({"block": 1, "peak": 1}, n.snapshots))
    with pytest.raises(lmpu.InputError, match="must be 'solve'"):
        roll(n, commitment="guess")


def test_a_fractional_status_is_named():
    block = {"marginal_cost": 10.0, "committable": True, "stand_by_cost": 5.0}
    n = solve(one_bus([40, 60], block=block, peak=50.0), linearized_unit_commitment=True)
    assert_close(n.generators_t.status["block"], [0.4, 0.6])
    with pytest.warns(lmpu.LmpuWarning, match="Generator 'block' lies between 0 and 1"):
        n.lmpu.optimize_rolling()
    assert not roll(n, commitment="solve").notes
