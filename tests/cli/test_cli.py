import ast
import errno
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path
from pypsa_lmpu.adapters.profiles.selection import where_example
from pypsa_lmpu.cli import main, wording
from pypsa_lmpu.run import pipeline

pytestmark = pytest.mark.slow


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


def test_an_old_csv_folder_gets_times_and_keeps_its_series(capsys, tmp_path):
    times = pd.date_range("2030-01-01", periods=4, freq="12h", name="name")
    pd.DataFrame({"weightings": 12}, times).to_csv("snapshots.csv")
    pd.DataFrame({"homes": [10, 20, 30, 40]}, times).to_csv("loads-p_set.csv")
    (tmp_path / "buses.csv").write_text("name\ntown\n")
    (tmp_path / "loads.csv").write_text("name,bus\nhomes,town\n")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom,marginal_cost\nplant,town,50,2\n")
    assert run(capsys, "run", ".", "--days", "1", "-o", "r.nc")[0] == 0
    r = lmpu.open_result("r.nc")
    assert list(r.data.indexes["snapshot"]) == list(times[:2])
    assert r.summary().production_cost.lmp == pytest.approx(2 * 12 * (10 + 20))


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
    assert "balance at each bus" in out


def test_a_failed_window_leaves_the_finished_intervals(capsys):
    code, _, err = run(capsys, "run", "three-bus", "--ramp", "0.01", "--no-relief", "-o", "r.nc")
    assert code == 2
    assert "r.partial.nc" in err
    assert "Leave out --no-relief" in err
    partial = lmpu.open_result("r.partial.nc")
    assert partial.audit().ok
    assert "synthetic" in partial.notes[0]


def test_outputs_are_checked_before_the_run(capsys, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    monkeypatch.setattr(pipeline, "roll", lambda *_: pytest.fail("the run began"))
    for flag in ("-o", "--report", "--csv"):
        code, _, err = run(capsys, "run", "three-bus", flag, "out")
        assert code == 2
        assert "'out' cannot be written" in err


def test_one_failed_output_costs_neither_the_others_nor_the_screen(capsys, monkeypatch, tmp_path):
    def full(*_):
        raise OSError("disk full")

    monkeypatch.setattr(lmpu.Result, "to_netcdf", full)
    command = "run three-bus --freq 2h -o r.nc --csv three-bus"
    code, out, err = run(capsys, *command.split())
    assert code == 2
    assert "'r.nc' could not be written: disk full" in err
    assert "Audit passed" in out
    assert [path.name for path in tmp_path.iterdir()] == ["three-bus"]


def test_likely_slips_are_queried_once_and_then_obeyed(capsys):
    command = "run three-bus --freq 2h --ramp 6 --error 3 -o r.html"
    code, out, err = run(capsys, *command.split())
    assert code == 0
    for query in ("give --ramp 0.06", "give --error 0.03", "netCDF"):
        assert (out + err).count(query) == 1
    assert "sigma=3.0" in lmpu.open_result("r.html").options["forecast"]


def test_the_first_screen_states_the_result(capsys):
    out = run(capsys, "run", "three-bus", "-o", "r.nc")[1]
    r = lmpu.open_result("r.nc")
    paid, rows = r.summary().demand_payment, [" ".join(line.split()) for line in out.splitlines()]
    mean = paid / float((r.data.demand * r.data.hours).sum())
    assert f"Real time {mean.lmp:.2f} {mean.lmpu:.2f}" in rows
    assert f"Demand pays for energy {paid.lmp:,.0f} {paid.lmpu:,.0f}" in rows
    positive = int((r.data.adder > 1e-4).sum())
    assert f"positive in {positive} of 96 intervals" in out
    assert f"Set by G2 ({positive} times)." in out
    assert "_" not in out
    assert "power flow" not in out
    assert rows[-1].endswith("pypsa-lmpu report r.nc")
    assert "power flow" in run(capsys, "reprice", "r.nc", "--audit")[1]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass <<tz='Europe/Berlin'>> or <<gaps=>>.", "Pass --tz Europe/Berlin or --gaps."),
        (where_example("Name", "N.Y. C"), "--where 'Name=N.Y. C'"),
        ("such as <<ramp=0.06>>.", "such as --ramp 0.06."),
        ("<<window>> must be 1. The window is short.", "--window must be 1. The window is short."),
        ("The bus 'co2_price' and <<co2_price>>", "The bus 'co2_price' and --co2-price"),
        ("The bus 'a << b' has <<sigma>>", "The bus 'a << b' has sigma"),
        ("see <<r.day_ahead.data.reserve_shortfall>>.", "see day_ahead/reserves.csv from --csv."),
        ("<<r.summary(scarcity=False)>> does.", "Python's r.summary(scarcity=False) does."),
        ("Pass them as <<snapshots=>>.", "Pass them as Python's snapshots=."),
    ],
)
def test_messages_name_flags_where_there_are_any(message, expected):
    assert wording.with_flags(message) == expected


def test_a_saved_note_is_in_pythons_terms_and_the_command_still_names_flags(capsys):
    short = lmpu.examples.three_bus(ramp=0.01)
    with pytest.warns(lmpu.LmpuWarning, match="see r.data.shortage") as caught:
        short.lmpu.optimize_rolling().to_netcdf("short.nc")
    assert lmpu.open_result("short.nc").notes == [str(each.message) for each in caught]
    out = " ".join(run(capsys, "report", "short.nc")[1].split())
    assert "see buses.csv from --csv" in out
    assert "&lt;&lt;" not in Path("short.html").read_text(encoding="utf-8").partition("<script")[0]


def test_every_flag_that_messages_name_exists_and_the_manual_has_them_all(capsys):
    flags = set(re.findall(r"--[\w-]+", run(capsys, "run", "--help")[1]))
    files = Path(lmpu.__file__).parent.rglob("*.py")
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = " ".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    marks = re.findall(r"<<[^<>]+>>", texts)
    assert len(marks) > 100
    assert set(re.findall(r"--[\w-]+", wording.with_flags(" ".join(marks)))) <= flags
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    assert flags <= set(re.findall(r"--[\w-]+", manual))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("run missing.nc", "There is no 'missing.nc'"),
        ("run text.txt", "no known kind"),
        ("run text.nc", "cannot be read as a PyPSA network"),
        ("run .", "no PyPSA network|cannot be read"),
        ("run pglib:case118", "case118_ieee"),
        ("run three-bus --window 0", "--window must be"),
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
        ("run three-bus --freq 0min", "--freq must be"),
        ("run three-bus --error -1", "--error must be at least 0"),
        ("run three-bus --error 0.1 --persistence", "Give only one"),
        ("run three-bus --mip-gap 0.1", "--mip-gap belongs to --day-ahead"),
        ("run three-bus --no-settle", "--no-settle belongs to --day-ahead"),
        ("run three-bus --corrected", "--corrected belongs to --day-ahead"),
        ("run three-bus --day-ahead --step 7min", "--day-ahead-step must be"),
        ("run three-bus --day-ahead --mip-gap 5", "--mip-gap is a share"),
        ("run three-bus --day-ahead --fast-start all", "no committable generator"),
        ("run three-bus --day-ahead --committable", "is for MATPOWER"),
        ("run pglib:case5_pjm --committable", "needs --day-ahead or --commitment"),
        ("run three-bus --ramp case", "no ramp rates"),
        ("run three-bus --emergency-rating 1", "--emergency-rating belongs to --outages"),
        ("run three-bus --outages 1-4", "--outages names '1-4'"),
        ("run three-bus --ineligible G9", "--ineligible names 'G9'"),
        ("run three-bus --electric-carriers DC", "--electric-carriers names 'DC'"),
        ("run three-bus --rules lmp --adder-cap 3", "--adder-cap belongs to LMP+U"),
        ("run three-bus --reserve 10,speed=2", "'speed=2' is no setting"),
        ("run three-bus --reserve down=10", "the MW come first"),
        ("run three-bus --reserve spin=-1", "must be at least 0"),
        ("run three-bus --where Name=A", "--where belongs to --profile"),
        ("run rts-gmlc --ramp 0.1", "--ramp cannot apply"),
        ("run rts-gmlc --end 2020-07-11", "--end cannot apply"),
        ("run rts-gmlc --commitment solve", "--commitment cannot apply"),
        ("price rts-gmlc", "no solution to price"),
        ("run three-bus --csv text.txt/tables", "is a file"),
        ("run three-bus -o r.nc --csv r.nc", "named twice"),
        ("run . --csv .", "would be overwritten"),
        ("reprice text.nc -o text.nc", "would be overwritten"),
        ("run three-bus --days 50000", "4,800,000 snapshots"),
        ("run three-bus --days 1000000000", "96,000,000,000 snapshots"),
        ("run pglib:case118_ieee --days 3650", "350,400 snapshots"),
        ("run pglib:case118_ieee --days 60 --window 5000", "5,760 windows of 5,000 snapshots"),
        ("", "required"),
    ],
)
def test_an_error_is_one_line(capsys, tmp_path, args, message):
    for name in ("text.txt", "text.nc"):
        (tmp_path / name).write_text("hello")
    code, out, err = run(capsys, *args.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert any(part in err for part in message.split("|"))
