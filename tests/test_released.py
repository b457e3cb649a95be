"""What release 0.1.0 offered: its signatures, its flags and its result file.

The data here is that release's, and is never edited to suit a change.
"""

import inspect
import pkgutil
from pathlib import Path

import numpy as np
import pypsa
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu import cli
from pypsa_lmpu.cli.parser import parse

# fmt: off
EXPORTED = [
    "InputError", "Interrupted", "LmpuWarning", "Result", "SolveError", "examples", "forecasts",
    "from_matpower", "from_pandapower", "open_result", "read_profile", "studies",
]
# Each lambda only spells out the parameters of the callable at that path.
SIGNATURES = {
    "from_pandapower": lambda net: ...,
    "from_matpower": lambda path: ...,
    "read_profile": lambda path, column=None, freq=None, *, start=None, end=None, tz=None,
        gaps="raise", duplicates="raise", date_format=None, decimal=None, sheet=None: ...,
    "open_result": lambda path: ...,
    "examples.duck_curve": lambda days=1, freq="15min", seed=None: ...,
    "examples.three_bus": lambda demand=None, ramp=0.06, line_limit=200: ...,
    "forecasts.Gaussian": lambda sigma=0.03, seed=0, availability_sigma=0.0, correlation=1.0: ...,
    "forecasts.Persistence": lambda: ...,
    "studies.sweep": lambda build, grid, *, measure=None, folder=None, workers=None, client=None,
        progress=True: ...,
    "studies.bidding": lambda n, unit, offers, *, hours=None, by_interval=False, folder=None,
        workers=None, client=None, progress=True, **options: ...,
    "adapters.matpower.pglib_path": lambda name: ...,
    "adapters.pandapower.read_pandapower": lambda path: ...,
    "plots.style.rule_colour": lambda rule: ...,
    "plots.style.rule_label": lambda rule: ...,
    "cli.main": lambda argv=None: ...,
    "accessor.Accessor": lambda n: ...,
    "accessor.Accessor.optimize_rolling": lambda self, snapshots=None, *, window=4, forecast=None,
        rules=("lmp", "lmpu"), relief=True, shortage_price=None, surplus_price=None, eligible=None,
        adder_floor=None, tolerance=1e-06, lookback=None, true_cost=None, offer_accuracy=0.005,
        storage_value=None, storage_target=None, commitment=None, co2_price=None,
        electric_carriers=None, period=None, scenario=None, solver_name="highs",
        solver_options=None, io_api=None, extra_functionality=None, log_to_console=False,
        progress=True: ...,
    "accessor.Accessor.price": lambda self, snapshots=None, *, rules=("lmp", "lmpu"),
        eligible=None, adder_floor=None, tolerance=None, true_cost=None, offer_accuracy=0.005,
        co2_price=None, electric_carriers=None, period=None, scenario=None: ...,
    "accessor.Accessor.ptdf": lambda self, *, period=None, scenario=None: ...,
    "accessor.Accessor.with_profile": lambda self, series, ramp=0.06: ...,
    "Result.audit": lambda self, obligations=None: ...,
    "Result.distortion": lambda self, between=None: ...,
    "Result.lost_opportunity_cost": lambda self: ...,
    "Result.report": lambda self, path: ...,
    "Result.summary": lambda self, *, hours=None, by=None, make_whole="interval": ...,
    "Result.to_csv": lambda self, folder: ...,
    "Result.to_netcdf": lambda self, path: ...,
    "Result.to_network": lambda self, rule="lmpu", *, network=None: ...,
    "Result.volatility": lambda self: ...,
    "plots.Plots.adder": lambda self, *, market=None, snapshots=None, ax=None: ...,
    "plots.Plots.dispatch": lambda self, *, snapshots=None, ax=None: ...,
    "plots.Plots.distortion": lambda self, *, between=None, ax=None: ...,
    "plots.Plots.price_map": lambda self, *, rule=None, snapshots=None, ax=None: ...,
    "plots.Plots.prices": lambda self, *, bus=None, rules=None, snapshots=None, ax=None: ...,
    "plots.Plots.settlement": lambda self, *, ax=None: ...,
    "plots.Plots.volatility": lambda self, *, bus=None, ax=None: ...,
}
# fmt: on
EXCEPTIONS = {
    "InputError": ValueError,
    "SolveError": RuntimeError,
    "Interrupted": KeyboardInterrupt,
    "LmpuWarning": UserWarning,
}

# By flag: the text after it, the option that it sets, and that option's value.
REPORT_FLAGS = {
    "-o": ("a.html", "report", "a.html"),
    "--output": ("a.html", "report", "a.html"),
    "--report": ("a.html", "report", "a.html"),
    "--csv": ("tables", "csv", "tables"),
}
PRICE_FLAGS = REPORT_FLAGS | {
    "-o": ("a.nc", "output", "a.nc"),
    "--output": ("a.nc", "output", "a.nc"),
    "--rules": ("lmp,lmpu mdcp all", "rules", ["lmp", "lmpu", "mdcp", "all"]),
    "--adder-floor": ("-1.5", "adder_floor", -1.5),
    "--co2-price": ("80", "co2_price", 80.0),
    "--tolerance": ("1e-3", "tolerance", 0.001),
    "--period": ("2030", "period", 2030),
    "--scenario": ("low", "scenario", "low"),
}
RUN_FLAGS = PRICE_FLAGS | {
    "--window": ("3", "window", 3),
    "--days": ("2", "days", 2),
    "--ramp": ("0.1", "ramp", 0.1),
    "--no-relief": (None, "relief", False),
    "--shortage-price": ("900", "shortage_price", 900.0),
    "--surplus-price": ("90", "surplus_price", 90.0),
    "--commitment": ("solve", "commitment", "solve"),
    "--solver": ("cbc", "solver_name", "cbc"),
    "--error": ("0.03", "error", 0.03),
    "--persistence": (None, "persistence", True),
    "--seed": ("7", "seed", 7),
    "--profile": ("load.csv", "profile", "load.csv"),
    "--freq": ("1h", "freq", "1h"),
    "--column": ("MW", "column", "MW"),
    "--start": ("2020-01-01", "start", "2020-01-01"),
    "--end": ("2020-01-02", "end", "2020-01-02"),
    "--tz": ("UTC", "tz", "UTC"),
    "--gaps": ("keep", "gaps", "keep"),
    "--duplicates": ("mean", "duplicates", "mean"),
    "--date-format": ("%d/%m/%Y", "date_format", "%d/%m/%Y"),
    "--decimal": (",", "decimal", ","),
    "--sheet": ("2020", "sheet", "2020"),
}
FLAGS = {"run": RUN_FLAGS, "price": PRICE_FLAGS, "report": REPORT_FLAGS}

FORMAT_1 = Path(__file__).parent / "result" / "format-1.nc"
RULES = ["lmp", "lmpu", "mdcp", "emdcp", "pmp", "cmp", "tlmp"]
SUMMARY = {
    "demand_payment": [29684.21, 34684.21, 30400, 34284.21, 29684.21, 29684.21, 29684.21],
    "generator_revenue": [21684.21, 27105.26, 30294.74, 23904.40, 21684.21, 21684.21, 19206.24],
    "production_cost": [15640.05] * 7,
    "make_whole": [1552.14, 0, 0, 0, 1552.14, 1552.14, 0],
    "generator_net_revenue": [7596.30, 11465.21, 14654.69, 8264.35, 7596.30, 7596.30, 3566.19],
    "merchandising_surplus": [7200, 7178.95, -94.74, 9979.81, 7200, 7200, 9677.97],
    "adjusted_surplus": [5647.86, 7178.95, -94.74, 9979.81, 5647.86, 5647.86, 9677.97],
    "storage_revenue": [800, 400, 200, 400, 800, 800, 800],
    "storage_net_revenue": [800, 400, 200, 400, 800, 800, 800],
    "converter_revenue": [0] * 7,
    "converter_net_revenue": [0] * 7,
    "buyer_shortfall": [0, 100, 100, 100, 0, 0, 0],
    "adder_on_losses": [0, 21.05, 0, 0, 0, 0, 0],
    "relief_cost": [0] * 7,
    "emission_cost": [0] * 7,
    "no_load_cost": [0] * 7,
    "start_up_cost": [0] * 7,
}


def parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_signature_has_only_gained_optional_parameters(path):
    released = parameters(SIGNATURES[path])
    today = parameters(pkgutil.resolve_name(f"pypsa_lmpu.{path}"))
    names = {name for name, _, _ in released}
    assert [each for each in today if each[0] in names] == released
    positional = [each for each in released if each[1] is inspect.Parameter.POSITIONAL_OR_KEYWORD]
    assert today[: len(positional)] == positional
    assert all(default is not inspect.Parameter.empty for n, _, default in today if n not in names)


def test_the_names_and_exceptions_stay():
    assert set(EXPORTED) <= set(lmpu.__all__) <= set(vars(lmpu))
    assert isinstance(pypsa.Network().lmpu, lmpu.accessor.Accessor)
    for name, base in EXCEPTIONS.items():
        assert issubclass(getattr(lmpu, name), base)
    assert lmpu.SolveError().result is lmpu.Interrupted().result is None
    assert (cli.AUDIT_FAILED, cli.FAILED, cli.INTERRUPTED) == (1, 2, 130)


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_and_every_abbreviation_keeps_its_meaning(command):
    flags = FLAGS[command]
    for flag, (text, option, value) in flags.items():
        prefixes = (flag[:end] for end in range(3, len(flag)))
        unique = [p for p in prefixes if sum(other.startswith(p) for other in flags) == 1]
        for spelling in (flag, *unique):
            args = parse([command, "source", spelling, *filter(None, [text])])
            assert getattr(args, option) == value, spelling
        if text and unique:
            assert getattr(parse([command, f"{unique[0]}={text}", "source"]), option) == value


@pytest.mark.parametrize("words", ["--version", "--vers", "-h", "run --h", "price -h", "report -h"])
def test_help_and_version(words, capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(words.split())
    assert stop.value.code == 0
    assert "pypsa-lmpu" in capsys.readouterr().out


def test_its_result_file_opens_whole(tmp_path, capsys):
    r = lmpu.open_result(FORMAT_1)
    summary = r.summary()
    assert list(summary.index) == RULES
    assert list(summary.columns[: len(SUMMARY)]) == list(SUMMARY)
    np.testing.assert_allclose(summary[list(SUMMARY)].T, list(SUMMARY.values()), atol=0.01)
    assert (r.options["window"], r.options["storage_value"]) == (2, 35)
    assert isinstance(r.notes, list)
    assert isinstance(r.plot, lmpu.plots.Plots)
    audit = r.audit()
    assert audit.ok
    assert len(audit.table) >= 26

    np.testing.assert_allclose(r.reprice().summary(), summary, atol=1e-6)
    capped = r.reprice(["lmp", "lmpu"], adder_cap=0)
    assert capped.audit().ok
    np.testing.assert_allclose(capped.summary().make_whole, SUMMARY["make_whole"][0], atol=0.01)

    assert cli.main(["report", str(FORMAT_1), "-o", str(tmp_path / "r.html")]) == 0
    assert "34,684" in capsys.readouterr().out
    assert "Zürich" in (tmp_path / "r.html").read_text(encoding="utf-8")
