"""The flags of the markets give what the same options give in Python."""

import shlex
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main
from pypsa_lmpu.run import pipeline, size

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pypsa_lmpu.LmpuWarning")]

CASE = """function mpc = c
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 150 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 120 0 0 0 0 0 0 0 0.3 0 0 0 0;
           2 0 0 0 0 1 100 1 100 20 0 0 0 0 0 0 1 0 0 0 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 300 0 2 40 0];
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(command, file="r.nc"):
    assert main([*shlex.split(command), "-o", file]) == 0
    return lmpu.open_result(file)


@pytest.fixture
def asked(monkeypatch):
    """Return the network and the options that a command would run, without the run."""

    class ReachedError(Exception):
        pass

    def stop(n, options):
        raise ReachedError(n, options)

    def asked(command):
        monkeypatch.setattr(pipeline, "roll", stop)
        with pytest.raises(ReachedError) as reached:
            main(shlex.split(command))
        return reached.value.args

    return asked


@pytest.fixture
def five_bus(data_folder):
    return shlex.quote(str(data_folder / "prescient-5bus"))


def test_all_markets_at_once_equal_python_s(capsys):
    n = lmpu.examples.three_bus(500 * lmpu.examples.duck_curve(freq="1h"), ramp=0.3)
    n.add("StorageUnit", "a, b", bus="3", p_nom=20, max_hours=4)
    n.export_to_netcdf("n.nc")
    r = saved(
        "run n.nc --day-ahead --step 2h --pricing ELMP --day-ahead-error 0.01 --seed 2 --corrected "
        "--mip-gap 0.1 --time-limit 50 --reserve 40 --reserve 'reg=9,direction=down,offer=2,"
        "units=G1+G2' --ramp-product 10,down=5 --branch-outages 1-2 --emergency-rating 1.2 "
        """--overload-price 900 --storage-value '"a, b=31"' --electric-carriers AC """
        "--eligible G2,G3 --adder-cap 4 --setters above-minimum --rules 'lmp,LMP+U,Max TLMP'"
    )
    forecast = lmpu.forecasts.Gaussian(0.01, 2)
    expected = n.lmpu.optimize_rolling(
        day_ahead=lmpu.DayAhead(forecast, "2h", 18, "elmp", mip_gap=0.1, time_limit=50),
        forecast=lmpu.forecasts.Corrected(),
        reserves=[
            lmpu.Reserve("spin", 40),
            lmpu.Reserve("reg", 9, "down", offer=2, units=["G1", "G2"]),
            lmpu.RampProduct("flex", 10, 5),
        ],
        branch_outages=["1-2"],
        emergency_rating=1.2,
        overload_price=900,
        storage_value={"a, b": 31},
        electric_carriers=["AC"],
        eligible=["G2", "G3"],
        adder_cap=4,
        setters="above_minimum",
        rules=["lmp", "lmpu", "mtlmp"],
        progress=False,
    )
    assert r.options == expected.options
    np.testing.assert_allclose(r.summary(), expected.summary(), atol=1e-6)
    ahead = r.day_ahead.data
    mean = float((ahead.lmp * ahead.demand).sum() / ahead.demand.sum())
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["Day-ahead", *[f"{mean:.2f}"] * 3] in rows


def test_reprice_changes_what_is_given_and_keeps_the_rest():
    first = saved("run three-bus --freq 1h --adder-cap 2 --ineligible G1")
    assert first.options["eligible"] == ["G2", "G3"]
    kept = saved("reprice r.nc --rules lmp+u,e-mdcp", "kept.nc")
    assert list(kept.data.rule) == ["lmpu", "emdcp"]
    assert kept.data.adder.max() == pytest.approx(2)
    lifted = saved("reprice r.nc --adder-cap none --eligible all --ineligible G3", "lifted.nc")
    expected = first.reprice(adder_cap=None, eligible=["G1", "G2"])
    assert lifted.data.adder.max() > 2
    np.testing.assert_allclose(lifted.summary(), expected.summary())


def test_a_matpower_case_commits_and_ramps_at_its_own_rates(tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    r = saved("run case.m --freq 1h --committable --ramp case --commitment solve")
    assert set(r.data.status.sel(unit="gen 2").values) == {0, 1}
    assert r.summary().start_up_cost.lmp >= 300
    moves = np.diff(r.data.dispatch.sel(unit="gen 1"))
    assert abs(moves).max() == pytest.approx(60 * 0.3)


def test_where_sums_the_labels_given(tmp_path, asked):
    rows = [
        f"2024-01-13 0{h}:00,{z},{mw + h}"
        for h in (0, 1)
        for z, mw in zip("ABC", (1, 3, 50), strict=True)
    ]
    (tmp_path / "load.csv").write_text("\n".join(["time,Zone,MW", *rows]))
    n, _ = asked("run three-bus --profile load.csv --where Zone=A --where Zone=B")
    np.testing.assert_allclose(n.loads_t.p_set.demand, [400, 600])


def test_a_folder_in_the_rts_gmlc_format_runs_with_its_own_options(five_bus, data_folder):
    r = saved(f"run {five_bus} --start 2020-03-02 --freq 1h")
    n, options = lmpu.from_rts_gmlc(data_folder / "prescient-5bus", "2020-03-02", freq="1h")
    np.testing.assert_allclose(r.summary(), n.lmpu.optimize_rolling(**options).summary(), atol=1e-6)


def test_a_long_horizon_gets_its_data_and_every_unit_can_start_fast(five_bus, asked):
    n, options = asked(f"run {five_bus} --freq 1h --horizon 60 --fast-start all")
    assert set(options.day_ahead.fast_start) == set(n.generators.index[n.generators.committable])
    assert (len(options.scope.snapshots), len(n.snapshots)) == (24, 60)


def test_flags_override_the_options_of_rts_gmlc(asked):
    pytest.importorskip("dispatches_data")
    _, options = asked(
        "run rts-gmlc --start 2020-01-05 --freq 1h --mip-gap 0.2 --no-settle --persistence "
        "--shortage-price 2000 --reserve 100 --storage-value 313_STORAGE_1=25"
    )
    ahead, reading = options.day_ahead, options.reading
    assert options.scope.snapshots[0] == pd.Timestamp("2020-01-05")
    assert (ahead.mip_gap, ahead.settle, len(ahead.fast_start)) == (0.2, False, 39)
    assert options.forecast == lmpu.forecasts.Persistence()
    assert options.reserves == ahead.reserves == (lmpu.Reserve("spin", 100),)
    assert (reading.shortage_price, reading.surplus_price) == (2000, 150)
    assert reading.storage_value == {"212_CSP_1": 0, "313_STORAGE_1": 25}
    assert reading.storage_target is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--step 2h", "does not fit the source's day-ahead forecast"),
        ("--outages all --emergency-rating 1.2", "a rating of its own"),
    ],
)
def test_a_flag_that_the_source_s_data_would_void_is_refused(five_bus, capsys, flags, message):
    assert main(shlex.split(f"run {five_bus} --freq 1h {flags}")) == 2
    assert message in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_free_memory_is_within_the_limit_on_address_space(monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 10**8}
    monkeypatch.setattr(
        resource, "getrlimit", lambda k: (limits.get(k, resource.RLIM_INFINITY),) * 2
    )
    assert size.free_memory() == pytest.approx(10**8, rel=0.2)


def test_python_callers_are_refused_a_window_that_is_too_large(monkeypatch):
    n = lmpu.examples.three_bus()
    monkeypatch.setattr(size, "free_memory", lambda: 500_000)
    with pytest.raises(MemoryError, match="window of 96 snapshots and 3 units"):
        n.lmpu.optimize_rolling(window=96)


def test_a_synthetic_profile_past_the_calendar_blames_the_days():
    with pytest.raises(lmpu.InputError, match="days=1000000000 runs past"):
        lmpu.examples.duck_curve(10**9)
