"""Run every PGLib base case up to a size by the bare command, and show what demand pays."""

import argparse
import contextlib
import io
import re
import sys
import tempfile
import time
from pathlib import Path

import pypsa_lmpu as lmpu
from pypsa_lmpu import cli
from pypsa_lmpu.adapters.matpower import pglib_path

HEADER = (
    f"{'case':18} {'trough':>6} {'cost':>8} {'LMP':>8} {'LMP+U':>8} {'make-whole':>10} "
    f"{'shortage':>9} {'surplus':>9} {'scarce':>6} {'seconds':>7}"
)


def case_names(most_buses):
    files = pglib_path("case5_pjm").parent.glob("pglib_opf_case*.m")
    names = (file.stem.removeprefix("pglib_opf_") for file in files)
    sized = sorted((int(re.match(r"case(\d+)", name)[1]), name) for name in names)
    return [name for buses, name in sized if buses <= most_buses]


def run_case(name, source, flags):
    """Print a case's row, and return whether its audit passed and demand paid under each rule."""
    with tempfile.TemporaryDirectory() as folder:
        saved, start = Path(folder) / "result.nc", time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            code = cli.main(["run", source, *flags, "-o", str(saved)])
        seconds = time.perf_counter() - start
        if code == cli.FAILED:
            print(f"{name:18} did not run", flush=True)
            return False
        if code == cli.INTERRUPTED:
            sys.exit(code)
        r = lmpu.open_result(saved)
    demand = r.data.demand.sum("bus")
    money = r.summary() / float((demand * r.data.hours).sum())
    shortage, surplus = (float((r.data[x] * r.data.hours).sum()) for x in ("shortage", "surplus"))
    paid, scarce = money.demand_payment, int(r.data.scarcity.any("market").sum())
    faults = ["audit failed"] * bool(code) + ["payment not positive"] * bool((paid <= 0).any())
    print(
        f"{name:18} {float(demand.min() / demand.max()):6.0%} {money.production_cost['lmp']:8.3f} "
        f"{paid['lmp']:8.3f} {paid['lmpu']:8.3f} {money.make_whole['lmp']:10.3f} "
        f"{shortage:9.1f} {surplus:9.1f} {scarce:6} {seconds:7.1f}",
        *faults,
        flush=True,
    )
    return not faults


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags, such as --error 0.03, go to the command."
    )
    parser.add_argument("--buses", type=int, default=3000)
    args, flags = parser.parse_known_args()
    print(
        "Cost, payments and LMP's make-whole are per MWh of demand. Relief is in MWh.\n"
        "The column scarce counts the intervals whose window used or expected relief.",
        HEADER,
        sep="\n",
    )
    passed = [run_case(name, f"pglib:{name}", flags) for name in case_names(args.buses)]
    print(f"{sum(passed)} of {len(passed)} cases passed their audit with a positive demand payment")
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
