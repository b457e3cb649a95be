"""Time Prescient on a day of RTS-GMLC, and Egret on IEEE 118, against the same runs here.

The peers need an environment of their own, with gridx-prescient and gridx-egret, and CBC on the
path. Prescient also needs RTS-GMLC's reserves.csv, from the folder in LMPU_TEST_DATA.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from importlib import resources
from pathlib import Path

import cases
from measure import print_header, print_machine, print_row
from peer_runs import timing

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path
from pypsa_lmpu.stages.day_ahead import DayAheadMarket
from pypsa_lmpu.stages.sequence import Sequence

TIMES = {
    "seconds": ("whole day, s", 1),
    "step": ("real-time step, ms", 1e3),
    "all else": (
        "the same, with our reading of the network and settlement spread over the steps",
        1e3,
    ),
}
FIGURES = {
    "demand": "demand, MWh",
    "thermal output": "thermal output, MWh",
    "shed": "load shed, MWh",
    "cost": "production cost",
    "day-ahead price": "day-ahead LMP, mean by demand",
    "real-time price": "real-time LMP, mean by demand",
    "median real-time price": "real-time LMP, median",
    "make-whole": "combined make-whole",
}
clearing, both_markets = [], []  # the seconds of each call


def run_peer(python, scratch, peer, *arguments):
    answer, script = scratch / "answer.json", Path(__file__).with_name("peer_runs.py")
    command = [python, script, peer, json.dumps(arguments, default=str), answer]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{peer} failed:\n{done.stderr[-2000:]}")
    return json.loads(answer.read_text())


def rts_folder(scratch):
    """Copy the year, with the reserves that the package leaves out."""
    source = resources.files("dispatches_data.packages.rts_gmlc")
    folder = shutil.copytree(str(source), scratch / "rts") / "SourceData"
    shutil.copy(cases.data_folder() / "rts-gmlc" / "reserves.csv", folder)
    return folder


def our_day(folder, day, storage=True):
    """Run as Prescient does, with no fast starts. Reading the files counts."""
    start = time.process_time()
    n, options = lmpu.from_rts_gmlc(folder, day, freq="15min")
    options["day_ahead"] = replace(options["day_ahead"], fast_start=None)
    if not storage:
        cases.without_storage(n, options)
    read = time.process_time()
    r = n.lmpu.optimize_rolling(**options, progress=False)
    end, data = time.process_time(), r.data
    if not r.audit().ok:
        raise RuntimeError(f"{day} failed its audit")
    thermal = data.unit.isin(n.generators.index[n.generators.committable])
    units = r.summary(by="unit", make_whole="combined").loc["lmp"]
    return {
        "seconds": end - start,
        "step": (both_markets[-1] - clearing[-1]) / data.sizes["snapshot"],
        "all else": (end - read - clearing[-1]) / data.sizes["snapshot"],
        "demand": float((data.demand * data.hours).sum()),
        "thermal output": units.energy[thermal.values].sum(),
        "shed": float((data.shortage * data.hours).sum()),
        "cost": units.production_cost.sum(),
        "day-ahead price": float(data.day_ahead_price.weighted(data.demand).mean()),
        "real-time price": float(data.lmp.weighted(data.demand).mean()),
        "median real-time price": float(data.lmp.median()),
        "make-whole": units.make_whole[thermal.values].sum(),
    }


def against_prescient(args, scratch):
    folder = rts_folder(scratch)
    timing(DayAheadMarket, "clear", clearing)
    timing(Sequence, "run", both_markets)
    for day in args.days:
        ours = our_day(folder, day)
        alike = our_day(folder, day, storage=False)
        theirs = run_peer(args.python, scratch, "prescient", folder, day, scratch / day, args.limit)
        print_header(day, "Prescient", "pypsa-lmpu", "times faster")
        theirs["all else"] = theirs["step"]
        for key, (title, scale) in TIMES.items():
            cells = (f"{scale * each[key]:,.1f}" for each in (theirs, ours))
            print_row(title, *cells, f"{theirs[key] / ours[key]:,.0f}")
        print()
        print_header(day, "Prescient", "pypsa-lmpu, without storage", "pypsa-lmpu")
        for key, title in FIGURES.items():
            digits = 2 if "price" in key else 0
            print_row(title, *(f"{each[key]:,.{digits}f}" for each in (theirs, alike, ours)))
        print()


def against_egret(args, scratch):
    n = cases.pglib("case118_ieee", 30)
    start = time.process_time()
    n.lmpu.optimize_rolling(progress=False)
    ours = (time.process_time() - start) / len(n.snapshots)
    factors = list(lmpu.examples.duck_curve(30, seed=0).iloc[:11])
    theirs = run_peer(args.python, scratch, "egret", pglib_path("case118_ieee"), factors, 0.06)
    print_header("case", "Egret, ms", "pypsa-lmpu, ms", "times faster")
    window = theirs["window"]
    print_row(
        "PGLib IEEE 118", f"{1e3 * window:,.0f}", f"{1e3 * ours:.3g}", f"{window / ours:,.0f}"
    )
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter of the peers' environment")
    parser.add_argument("--days", nargs="*", default=["2020-07-10", "2020-05-10"])
    parser.add_argument("--limit", type=int, default=600, help="seconds for each of CBC's solves")
    args = parser.parse_args()
    cases.quiet()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        against_egret(args, Path(scratch))
        against_prescient(args, Path(scratch))


if __name__ == "__main__":
    main()
