import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path
from pypsa_lmpu.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, *args):
    try:
        code = main([str(arg) for arg in args])
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()


def test_the_installed_command_prints_only_its_result():
    command = [sys.executable, "-m", "pypsa_lmpu", "run", "three-bus"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Rolling dispatch")
    assert "Audit passed" in done.stdout
    assert done.stderr == ""


def test_version(capsys):
    assert run(capsys, "--version")[:2] == (0, f"pypsa-lmpu {lmpu.__version__}\n")


def test_three_bus_is_the_library_s_example(capsys):
    assert run(capsys, "run", "three-bus", "-o", "r.nc")[0] == 0
    n = lmpu.examples.three_bus()
    expected = n.lmpu.optimize_rolling(shortage_price=1000, surplus_price=150).summary()
    pd.testing.assert_frame_equal(
        lmpu.open_result("r.nc").summary(), expected, check_index_type=False
    )


@pytest.mark.parametrize(
    "source", ["pglib:case118_ieee", pglib_path("case118_ieee")], ids=["pglib", "file"]
)
def test_a_case_without_time_series_gets_a_profile_and_says_so(capsys, source):
    code, out, _ = run(capsys, "run", source, "-o", "r.nc")
    result = lmpu.open_result("r.nc")
    assert code == 0
    assert "synthetic daily profile" in out
    assert "6% of their capacity" in result.notes[0]
    assert result.data.sizes["snapshot"] == 96
    assert result.data.congestion_price.any()


def test_a_pandapower_file_runs(capsys):
    pandapower = pytest.importorskip("pandapower")
    pandapower.to_json(pytest.importorskip("pandapower.networks").case5(), "case.json")
    assert "5 buses" in run(capsys, "run", "case.json", "--freq", "1h", "--ramp", "0.5")[1]


@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")  # in PyPSA's CSV export
@pytest.mark.parametrize("name", ["n.nc", "folder"])
def test_a_pypsa_network_keeps_its_own_snapshots_and_takes_the_options(capsys, name):
    n = lmpu.examples.three_bus(500 * lmpu.examples.duck_curve(2, "1h"), ramp=None)
    n.export_to_netcdf(name) if name.endswith(".nc") else n.export_to_csv_folder(name)
    options = "--days 1 --ramp 0.3 --window 2 --error 0.05 --seed 3 --rules lmp,pmp -o r.nc"
    code, out, _ = run(capsys, "run", name, *options.split())
    n.generators[["ramp_limit_up", "ramp_limit_down"]] = 0.3
    expected = n.lmpu.optimize_rolling(
        n.snapshots[:24], window=2, forecast=lmpu.forecasts.Gaussian(0.05, 3), rules=["lmp", "pmp"]
    )
    assert code == 0
    assert "synthetic" not in out
    np.testing.assert_allclose(lmpu.open_result("r.nc").data.price, expected.data.price)


def test_a_profile_is_scaled_to_the_case(capsys, tmp_path):
    (tmp_path / "load.csv").write_text("time;MW\n2024-01-13 00:00;39,5\n2024-01-13 01:00;40,5\n")
    assert run(capsys, "run", "three-bus", "--profile", "load.csv", "-o", "r.nc")[0] == 0
    np.testing.assert_allclose(lmpu.open_result("r.nc").data.demand.sum("bus"), [493.75, 506.25])


def test_price_then_report(capsys, tmp_path):
    n = lmpu.examples.three_bus()
    n.optimize(include_objective_constant=False, progress=False, log_to_console=False)
    n.export_to_netcdf("solved.nc")
    assert "Stored solution" in run(capsys, "price", "solved.nc", "-o", "r.nc")[1]
    assert lmpu.open_result("r.nc").summary().production_cost["lmp"] == pytest.approx(n.objective)
    assert run(capsys, "report", "r.nc", "--csv", "tables")[0] == 0
    assert "LMP+U" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (tmp_path / "tables" / "prices.csv").exists()


def test_a_failed_audit_is_a_failed_command(capsys):
    result = lmpu.examples.three_bus().lmpu.optimize_rolling()
    result.data["dispatch"][5, 0] += 1
    result.to_netcdf("r.nc")
    code, out, _ = run(capsys, "report", "r.nc")
    assert code == 1
    assert "Audit FAILED" in out


def test_a_failed_window_leaves_the_finished_intervals(capsys):
    code, _, err = run(capsys, "run", "three-bus", "--ramp", "0.01", "--no-relief", "-o", "r.nc")
    assert code == 2
    assert "r.partial.nc" in err
    assert lmpu.open_result("r.partial.nc").audit().ok


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("run missing.nc", "There is no 'missing.nc'"),
        ("run text.txt", "no known kind"),
        ("run text.nc", "cannot be read as a PyPSA network"),
        ("run .", "no PyPSA network|cannot be read"),
        ("run pglib:case118", "case118_ieee"),
        ("run three-bus --window 0", "window must be"),
        ("run three-bus --window x", "invalid int"),
        ("run three-bus --days 0", "--days must be"),
        ("run three-bus --freq often", "freq"),
        ("run three-bus --rules lmq", "'lmq' is not a rule"),
        ("run three-bus --seed 1", "--seed belongs to --error"),
        ("run three-bus --column MW", "--column belongs to --profile"),
        ("run three-bus -o nowhere/r.nc", "does not exist"),
        ("run three-bus --csv text.txt", "is a file"),
        ("run text.nc -o text.nc", "would be overwritten"),
        ("report text.nc", "cannot be read as a result"),
        ("", "required"),
    ],
)
def test_an_error_is_one_line(capsys, tmp_path, args, message):
    for name in ("text.txt", "text.nc"):
        (tmp_path / name).write_text("hello")
    code, out, err = run(capsys, *args.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert any(part in err for part in message.split("|"))
