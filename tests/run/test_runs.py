"""Runs that fail, are interrupted or are too large."""

import pickle

import highspy
import numpy as np
import pytest
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.run import size
from pypsa_lmpu.solve import rolling


@pytest.fixture(scope="module")
def n():
    return lmpu.examples.three_bus()


@pytest.fixture(scope="module")
def whole(n):
    return n.lmpu.optimize_rolling()


def on_each_solve(monkeypatch, action):
    """Call `action(highs, number)` before each HiGHS solve, counted from 0."""
    run, count = highspy.Highs.run, iter(range(10**6))

    def patched(highs):
        action(highs, next(count))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", patched)


def interrupt_at(solve):
    def action(highs, number):
        if number == solve:
            raise KeyboardInterrupt

    return action


def test_a_failed_warm_solve_is_retried_from_scratch(n, whole, monkeypatch):
    cold = []

    def cripple_warm_solves(highs, number):
        warm = highs.getBasis().valid
        cold.append(not warm)
        highs.setOptionValue("simplex_iteration_limit", 0 if warm else 10_000)

    on_each_solve(monkeypatch, cripple_warm_solves)
    result = n.lmpu.optimize_rolling()
    assert sum(cold) > 5
    assert result.audit().ok
    np.testing.assert_allclose(result.data.dispatch, whole.data.dispatch, atol=1e-6)


def test_ctrl_c_leaves_the_finished_intervals(n, whole, monkeypatch, tmp_path):
    on_each_solve(monkeypatch, interrupt_at(40))
    with pytest.raises(KeyboardInterrupt) as stop:
        n.lmpu.optimize_rolling()
    part = stop.value.result
    count = part.data.sizes["snapshot"]
    assert 35 < count <= 40
    assert part.audit().ok
    assert f"{count} of 96" in part.notes[0]
    xr.testing.assert_equal(part.data, whole.data.isel(snapshot=slice(count)))
    part.to_netcdf(tmp_path / "part.nc")
    assert lmpu.open_result(tmp_path / "part.nc").audit().ok


def test_ctrl_c_during_a_pricing_solve_keeps_the_other_rules(n, monkeypatch):
    on_each_solve(monkeypatch, interrupt_at(120))
    with pytest.raises(lmpu.Interrupted) as stop:
        n.lmpu.optimize_rolling(rules=["lmp", "pmp", "lmpu"])
    part = stop.value.result
    assert list(part.summary().index) == ["lmp", "lmpu"]
    assert part.data.sizes["snapshot"] == 96
    assert "'pmp'" in part.notes[0]


def test_a_failed_window_leaves_the_finished_intervals(n):
    n = n.copy()
    n.loads_t.p_set.iloc[20] = 2000
    with pytest.raises(lmpu.SolveError, match="04:15") as stop:
        n.lmpu.optimize_rolling(relief=False)
    part = pickle.loads(pickle.dumps(stop.value)).result
    assert part.data.sizes["snapshot"] == 17
    assert part.audit().ok


def test_a_result_too_large_for_memory_is_refused_before_any_solve(n, monkeypatch):
    monkeypatch.setattr(size, "free_memory", lambda: 10_000)
    on_each_solve(monkeypatch, lambda *_: pytest.fail("a window was solved"))
    with pytest.raises(MemoryError, match=r"96 snapshots.*needs about.*snapshots="):
        n.lmpu.optimize_rolling()


def test_the_memory_estimate_covers_the_result(n, whole, monkeypatch):
    monkeypatch.setattr(size, "free_memory", lambda: whole.data.nbytes)
    with pytest.raises(MemoryError):
        n.lmpu.optimize_rolling()
    monkeypatch.setattr(size, "free_memory", lambda: 2 * whole.data.nbytes)
    assert n.lmpu.optimize_rolling().audit().ok


def test_only_a_long_run_shows_a_progress_bar(n, monkeypatch, capsys):
    n.lmpu.optimize_rolling(n.snapshots[:4])
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(rolling, "SECONDS_BEFORE_PROGRESS", 0)
    n.lmpu.optimize_rolling(n.snapshots[:4], progress=False)
    assert capsys.readouterr().err == ""
    n.lmpu.optimize_rolling(n.snapshots[:4])
    assert "Dispatch" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("snapshots", "count"),
    [
        ("2025-04-01", 96),
        ("2025-04-01 06:00", 1),
        (slice("2025-04-01 06:00", "2025-04-01 07:00"), 5),
    ],
)
def test_snapshots_are_read_as_loc_reads_them(n, snapshots, count):
    assert n.lmpu.optimize_rolling(snapshots).data.sizes["snapshot"] == count


def test_snapshots_may_be_a_mask(n):
    result = n.lmpu.optimize_rolling(n.snapshots.hour == 2)
    assert list(result.data.hour_of_day) == [2, 2.25, 2.5, 2.75]


@pytest.mark.parametrize(
    "options",
    [{"snapshots": "2030-01-01"}, {"relief": "no"}, {"solver_options": ["a"]}, {"io_api": "x"}],
    ids=lambda options: next(iter(options)),
)
def test_a_bad_option_is_named(n, options):
    with pytest.raises(lmpu.InputError, match=next(iter(options))):
        n.lmpu.optimize_rolling(**options)


@pytest.mark.parametrize("threads", [2, 1])
def test_threads_may_differ_from_an_earlier_solve_s(n, whole, threads):
    result = n.lmpu.optimize_rolling(solver_options={"threads": threads})
    xr.testing.assert_equal(result.data, whole.data)
