"""Schedulers, consoles and memory limits."""

import io
import os
import signal
import sys

import pandas as pd
import pytest
from support.cases import one_bus
from support.runs import assert_audit, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main, outputs, synthetic
from pypsa_lmpu.run import size
from pypsa_lmpu.solve.scarcity import ScarcityGuard
from pypsa_lmpu.stages.day_ahead import DayAheadMarket
from pypsa_lmpu.studies import sweep

pytestmark = pytest.mark.slow

needs_sigterm = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot catch SIGTERM")


def terminate():
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL, "this would end the tests"
    os.kill(os.getpid(), signal.SIGTERM)


def before_call(monkeypatch, owner, name, number, action):
    """Do something just before one call of a function."""
    function, calls = getattr(owner, name), []

    def counted(*args, **kwargs):
        calls.append(None)
        if len(calls) == number:
            action()
        return function(*args, **kwargs)

    monkeypatch.setattr(owner, name, counted)


def committable(hours):
    n = one_bus([50] * hours, x=20.0, y=50.0)
    n.generators.loc["x", ["committable", "p_min_pu"]] = True, 0.1
    return n


@needs_sigterm
def test_sigterm_leaves_the_finished_intervals_even_if_it_comes_twice(monkeypatch, tmp_path):
    one_bus([50] * 9, x=20.0).export_to_netcdf(tmp_path / "n.nc")
    before_call(monkeypatch, ScarcityGuard, "solve", 6, terminate)
    before_call(monkeypatch, outputs, "save_partial", 1, terminate)
    assert main(["run", str(tmp_path / "n.nc"), "-o", str(tmp_path / "r.nc")]) == 143
    assert lmpu.open_result(tmp_path / "r.partial.nc").data.sizes["snapshot"] == 5
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@needs_sigterm
def test_sigterm_lets_a_finished_run_be_written(monkeypatch, tmp_path):
    one_bus([50] * 9, x=20.0).export_to_netcdf(tmp_path / "n.nc")
    before_call(monkeypatch, outputs, "write", 1, terminate)
    assert main(["run", str(tmp_path / "n.nc"), "-o", str(tmp_path / "r.nc")]) == 0
    assert lmpu.open_result(tmp_path / "r.nc").data.sizes["snapshot"] == 9


@needs_sigterm
def test_sigterm_in_a_day_ahead_market_keeps_the_days_before(monkeypatch):
    before_call(monkeypatch, DayAheadMarket, "clear", 3, terminate)
    with pytest.raises(lmpu.Interrupted) as stop:
        roll(committable(72), day_ahead=lmpu.DayAhead())
    assert 24 <= stop.value.result.data.sizes["snapshot"] < 48
    assert_audit(stop.value.result)


@needs_sigterm
def test_sigterm_keeps_the_finished_runs_of_a_sweep():
    def build(cost):
        if cost == 30:
            terminate()
        return one_bus([10], x=float(cost)), {}

    with pytest.raises(lmpu.Interrupted, match="after 2 of 3 runs") as stop:
        sweep(build, {"cost": [10, 20, 30]}, workers=1)
    assert stop.value.result.production_cost.sel(rule="lmp")[:2].values.tolist() == [100, 200]


@needs_sigterm
def test_a_program_keeps_its_own_handler(monkeypatch, request):
    heard = []
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, before))
    before_call(monkeypatch, ScarcityGuard, "solve", 1, terminate)
    assert roll(one_bus([10, 10], x=20.0)).data.sizes["snapshot"] == 2
    assert heard == [True]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_lacks_a_letter_gets_its_code(monkeypatch, tmp_path, encoding):
    n = one_bus([80, 20], **{"Bełchatów": 60.0, "wind": 0.0})
    n.generators.loc["Bełchatów", "p_min_pu"] = 0.01
    n.export_to_netcdf(tmp_path / "n.nc")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["run", str(tmp_path / "n.nc")]) == 0
    console.flush()
    assert rb"Set by Be\u0142chat" in console.buffer.getvalue()


def test_a_commitment_that_would_not_fit_is_refused(monkeypatch):
    n = committable(2000)
    day = n.snapshots[:24]
    monkeypatch.setattr(size, "free_memory", lambda: 5e6)
    with pytest.raises(MemoryError, match=r"1,500 steps at once.*1 committable.*horizon="):
        roll(n, day, day_ahead=lmpu.DayAhead(horizon=1500))
    with pytest.raises(MemoryError, match=r"2,000 steps at once.*a day at a time"):
        roll(n, day, commitment="solve")
    assert_audit(roll(n, day, day_ahead=lmpu.DayAhead()))
    # A horizon counts only as far as the data goes.
    assert_audit(roll(committable(24), day_ahead=lmpu.DayAhead(horizon=10**6)))


def test_too_many_outages_are_refused_before_a_day_is_fitted(monkeypatch, tmp_path, capsys):
    n, ring = one_bus([50], x=20.0), pd.Index([f"b{i}" for i in range(400)])
    n.add("Bus", ring)
    n.add("Line", ring, bus0=ring, bus1=[*ring[1:], ring[0]], x=0.1, s_nom=100)
    n.add("Line", "spur", bus0=n.buses.index[0], bus1="b0", x=0.1, s_nom=100)
    n.export_to_netcdf(tmp_path / "n.nc")
    monkeypatch.setattr(size, "free_memory", lambda: 2e6)
    monkeypatch.setattr(synthetic, "fit_day", None)
    assert main(["run", str(tmp_path / "n.nc"), "--freq", "1h", "--outages", "all"]) == 2
    assert "400 outages on 401 branches" in capsys.readouterr().err


@pytest.mark.parametrize(
    "error", [MemoryError(), lmpu.SolveError("No commitment was found (memory limit reached).")]
)
def test_memory_that_runs_out_in_a_solve_gets_advice_that_fits(monkeypatch, error):
    def fail():
        raise error

    before_call(monkeypatch, DayAheadMarket, "clear", 1, fail)
    with pytest.raises(type(error), match=r"The memory ran out.*a longer step="):
        roll(committable(24), day_ahead=lmpu.DayAhead())
