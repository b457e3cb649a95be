"""The command `pypsa-lmpu`."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd
import pypsa

import pypsa_lmpu as lmpu
from pypsa_lmpu import synthetic
from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.adapters.network.preview import preview_market
from pypsa_lmpu.adapters.sources import SOURCES, open_network
from pypsa_lmpu.adapters.writing.time_series import fill_ramps
from pypsa_lmpu.dispatch.quiet import quiet_libraries
from pypsa_lmpu.errors import warn
from pypsa_lmpu.files import writable
from pypsa_lmpu.options import check_count

FAILED, AUDIT_FAILED, INTERRUPTED = 2, 1, 130
THREE_BUS_MEAN_MW = 500
PROFILE_OPTIONS = (
    "column",
    "start",
    "end",
    "tz",
    "gaps",
    "duplicates",
    "date_format",
    "decimal",
    "sheet",
)
PRICING_OPTIONS = ("rules", "adder_floor", "co2_price", "tolerance", "period", "scenario")
ROLLING_OPTIONS = (
    "window",
    "relief",
    "shortage_price",
    "surplus_price",
    "commitment",
    "solver_name",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(FAILED, f"{self.prog}: error: {message}. See --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    args = _parser().parse_args(argv)
    if args.command is _report and not args.report:
        args.report = str(Path(args.source).with_suffix(".html"))
    try:
        for target in (args.output, args.report):
            _check_target(target, args)
        with warnings.catch_warnings(record=True) as caught, quiet_libraries(True):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", lmpu.LmpuWarning)
            result = args.command(args)
        # Warnings from reading the source belong with the result too.
        result.data.attrs["notes"] = _joined_notes([str(w.message) for w in caught], result.notes)
        return _deliver(result, args)
    except KeyboardInterrupt as stop:
        return _stopped(stop, "interrupted.", args, INTERRUPTED)
    except (lmpu.InputError, lmpu.SolveError, ImportError, OSError, MemoryError) as error:
        return _stopped(error, str(error), args, FAILED)


def _run(args: argparse.Namespace) -> lmpu.Result:
    if args.days is not None:
        check_count("--days", args.days, least=1)
    forecast: Any = None
    if args.persistence:
        forecast = lmpu.forecasts.Persistence()
    elif args.error is not None:
        forecast = lmpu.forecasts.Gaussian(args.error, **_given(args, ["seed"]))
    if args.seed is not None and args.error is None:
        raise lmpu.InputError("--seed belongs to --error. Give both.")
    n, options = _network_in_time(args, _given(args, [*PRICING_OPTIONS, *ROLLING_OPTIONS]))
    return Accessor(n).optimize_rolling(
        _first_days(n, args.days), forecast=forecast, progress=sys.stderr.isatty(), **options
    )


def _price(args: argparse.Namespace) -> lmpu.Result:
    return Accessor(open_network(args.source)).price(**_given(args, PRICING_OPTIONS))


def _report(args: argparse.Namespace) -> lmpu.Result:
    return lmpu.open_result(args.source)


def _network_in_time(
    args: argparse.Namespace, options: dict[str, Any]
) -> tuple[pypsa.Network, dict[str, Any]]:
    """Return the network with time series and ramps, and the options to run it with."""
    if not args.profile and (unused := _given(args, PROFILE_OPTIONS)):
        raise lmpu.InputError(
            f"--{next(iter(unused)).replace('_', '-')} belongs to --profile. Give both."
        )
    if args.source == "three-bus":
        return _synthetic_study(None, args, options)
    n = open_network(args.source)
    if len(n.snapshots) == 1 or args.profile:
        return _synthetic_study(n, args, options)
    if args.freq:
        raise lmpu.InputError("--freq spaces a profile, and the network has snapshots of its own.")
    if args.ramp is not None:
        fill_ramps(n, args.ramp, weather_too=False)
        warn(
            f"Generators without a ramp limit get {args.ramp * 100:g}% of their capacity per "
            "snapshot, except those whose p_max_pu is a time series."
        )
    return n, options


def _synthetic_study(
    case: pypsa.Network | None, args: argparse.Namespace, options: dict[str, Any]
) -> tuple[pypsa.Network, dict[str, Any]]:
    """Give a case, or else the paper's three buses, a profile, ramps and prices of relief."""
    profile, origin = _profile(args)
    ramp, on_ramps = synthetic.ramp_limit(profile, args.ramp)
    if case is None:
        n = lmpu.examples.three_bus(THREE_BUS_MEAN_MW * profile / profile.mean(), ramp)
        notes = [f"Demand follows {origin}, scaled to a mean of {THREE_BUS_MEAN_MW} MW."]
    else:
        shape, on_trough = profile / profile.max(), ""
        if not args.profile:
            shape, on_trough = synthetic.fit_day(case, shape, options)
        n = Accessor(case).with_profile(shape, ramp)
        notes = [f"The case has no time series. Its demand is the peak of {origin}.", on_trough]
    market = preview_market(n, options)
    notes += [synthetic.below_minimum(market), on_ramps]
    if args.relief:
        prices, on_prices = synthetic.relief_prices(market, options)
        options, notes = options | prices, [*notes, on_prices]
    warn(" ".join(filter(None, notes)))
    return n, options


def _first_days(n: pypsa.Network, days: int | None) -> pd.Index | None:
    if days is None:
        return None
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        raise lmpu.InputError("--days needs snapshots that are times. Leave it out.")
    return n.snapshots[n.snapshots < n.snapshots[0] + pd.Timedelta(days=days)]


def _profile(args: argparse.Namespace) -> tuple[pd.Series, str]:
    if not args.profile:
        shape = lmpu.examples.duck_curve(args.days or 1, args.freq or "15min")
        return shape, "a synthetic daily profile"
    profile = lmpu.read_profile(args.profile, freq=args.freq, **_given(args, PROFILE_OPTIONS))
    if not profile.mean() > 0:
        raise lmpu.InputError(
            f"'{profile.name}' of {args.profile} has no positive mean to scale by."
        )
    return profile, f"'{profile.name}' of {Path(args.profile).name}"


def _given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _check_target(target: str | None, args: argparse.Namespace) -> None:
    """Refuse a file that cannot or must not be written, before the run rather than after it."""
    if target is None:
        return
    taken = [args.source, getattr(args, "profile", None), args.output, args.report]
    same = [name for name in taken if name and Path(name).resolve() == writable(target).resolve()]
    if len(same) > 1:
        raise lmpu.InputError(
            f"'{target}' is named twice, and would be overwritten. Choose another."
        )


def _joined_notes(first: list[str], second: list[str]) -> str:
    return json.dumps(list(dict.fromkeys([*first, *second])))


def _deliver(result: lmpu.Result, args: argparse.Namespace) -> int:
    audit = result.audit()
    for path, write in (
        (args.output, result.to_netcdf),
        (args.report, result.report),
        (args.csv, result.to_csv),
    ):
        if path:
            write(path)
    print(result, audit, sep="\n\n")
    for path in filter(None, (args.output, args.report, args.csv)):
        print(f"Wrote {path}")
    return 0 if audit.ok else AUDIT_FAILED


def _stopped(error: BaseException, message: str, args: argparse.Namespace, code: int) -> int:
    finished = getattr(error, "result", None)
    if finished is not None and args.output:
        partial = Path(args.output).with_suffix(".partial.nc")
        finished.to_netcdf(partial)
        message += f" The finished intervals are in {partial}."
    print(f"pypsa-lmpu: error: {' '.join(message.split())}", file=sys.stderr)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pypsa-lmpu", description="Real-time market studies with LMP+U.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {lmpu.__version__}")
    commands = parser.add_subparsers(required=True, metavar="{run,price,report}")

    run = commands.add_parser("run", help="dispatch a network in rolling windows and settle it")
    run.set_defaults(command=_run)
    run.add_argument("source", metavar="SOURCE", help=SOURCES)
    _add_outputs_and_pricing(run)
    add = run.add_argument_group("dispatch").add_argument
    add("--window", type=int, help="snapshots in a window (default 4)")
    add("--days", type=int, help="run the first days only; the length of a synthetic profile")
    add("--ramp", type=float, help="share of capacity per snapshot, for generators without a limit")
    add("--no-relief", dest="relief", action="store_false", help="stop at an infeasible window")
    add("--shortage-price", type=float, help="cost of a MWh not served")
    add("--surplus-price", type=float, help="cost of a MWh dumped")
    add("--commitment", choices=["solve"], help="have PyPSA schedule committable units first")
    add("--solver", dest="solver_name", help="a solver that linopy knows (default highs)")
    forecast = run.add_argument_group("forecast (default: perfect)")
    kind = forecast.add_mutually_exclusive_group()
    kind.add_argument("--error", type=float, help="Gaussian error a step, as a share of demand")
    kind.add_argument(
        "--persistence", action="store_true", help="expect things to stay as they are"
    )
    forecast.add_argument("--seed", type=int, help="of the Gaussian error (default 0)")
    add = run.add_argument_group("demand profile, with the options of read_profile").add_argument
    add("--profile", metavar="FILE", help="a CAISO, CSV or Excel file, or a folder of days")
    for name in ("freq", *PROFILE_OPTIONS):
        add(f"--{name.replace('_', '-')}")

    price = commands.add_parser("price", help="settle a solved PyPSA network with no new solve")
    price.set_defaults(command=_price)
    price.add_argument("source", metavar="SOURCE", help="a solved PyPSA file or folder")
    _add_outputs_and_pricing(price)

    report = commands.add_parser("report", help="write the HTML report of a saved result")
    report.set_defaults(command=_report, output=None)
    report.add_argument("source", metavar="RESULT", help="a file that -o or to_netcdf wrote")
    report.add_argument(
        "-o",
        "--output",
        "--report",
        dest="report",
        metavar="FILE.html",
        help="default: beside the result",
    )
    report.add_argument("--csv", metavar="FOLDER", help="write tidy CSV tables too")
    return parser


def _add_outputs_and_pricing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE.nc", help="save the result")
    add("--report", metavar="FILE.html", help="write the report")
    add("--csv", metavar="FOLDER", help="write tidy CSV tables")
    add = parser.add_argument_group("market").add_argument
    add(
        "--rules",
        type=lambda text: text.replace(",", " ").split(),
        help="such as lmp,lmpu,pmp, or all",
    )
    add("--adder-floor", type=float, help="the least adder; 0 forbids a negative one")
    add("--co2-price", type=float, help="per tonne, in place of a solved limit's shadow price")
    add("--tolerance", type=float, help="MW above which a unit counts as dispatched")
    add("--period", type=int, help="of a multi-period network")
    add("--scenario", help="of a stochastic network")
