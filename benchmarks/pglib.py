"""Run every PGLib base case up to a size for 8 intervals with forecast error, and audit it."""

import argparse
import re
import sys
import time

from cases import pglib, quiet

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path

EVENING_RAMP = slice(72, 80)


def case_names(most_buses):
    files = pglib_path("case5_pjm").parent.glob("pglib_opf_case*.m")
    names = (file.stem.removeprefix("pglib_opf_") for file in files)
    sized = sorted((int(re.match(r"case(\d+)", name)[1]), name) for name in names)
    return [name for buses, name in sized if buses <= most_buses]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=3000)
    quiet()
    audits = []
    for name in case_names(parser.parse_args().buses):
        n = pglib(name, days=1)
        start = time.perf_counter()
        r = n.lmpu.optimize_rolling(
            n.snapshots[EVENING_RAMP], forecast=lmpu.forecasts.Gaussian(0.03), progress=False
        )
        seconds = time.perf_counter() - start
        audits.append(r.audit())
        relief = float(((r.data.shortage + r.data.surplus) * r.data.hours).sum())
        verdict = "passed" if audits[-1].ok else audits[-1]
        print(f"{name:20} {seconds:6.2f} s  relief {relief:8.1f} MWh  {verdict}", flush=True)
    print(f"{sum(audit.ok for audit in audits)} of {len(audits)} cases passed their audit")
    return not all(audits)


if __name__ == "__main__":
    sys.exit(main())
