"""Time a window of optimize_rolling against one of PyPSA's own rolling horizon."""

import argparse
import time

import cases
from measure import in_own_process, measure, print_header, print_machine, print_row

CASES = {
    "three-bus": ("3 buses, 100 days", lambda: cases.three_bus(100)),
    "ieee118": ("PGLib IEEE 118, 30 days", lambda: cases.pglib("case118_ieee", 30)),
    "scigrid": ("SciGRID-DE, 24 hours", lambda: cases.from_file("scigrid-de.nc")),
    "eur335": (
        "PyPSA-Eur, 334 buses, 48 hours",
        lambda: cases.from_file("elec_s_335_ec_lv1_1H.nc"),
    ),
    "pegase2869": ("PGLib PEGASE 2869, 2 days", lambda: cases.pglib("case2869_pegase", 2)),
}
NEED_DATA = ("scigrid", "eur335")


def pypsa_ms_a_window(n, windows):
    """Run PyPSA on the first snapshots. Its last three windows are short, which favours it."""
    sample, solved = n.copy(snapshots=n.snapshots[:windows]), []
    sample.storage_units["cyclic_state_of_charge"] = False  # or each window would be a cycle

    def note(n, snapshots):
        solved.append(n.model)

    options = {"io_api": "direct", "log_to_console": False, "extra_functionality": note}
    start = time.process_time()
    sample.optimize.optimize_with_rolling_horizon(horizon=4, overlap=3, **options)
    seconds = time.process_time() - start
    if [model.termination_condition for model in solved] != ["optimal"] * windows:
        raise RuntimeError("PyPSA did not solve every window of the sample")
    return 1e3 * seconds / windows


def compare(name, windows):
    title, build = CASES[name]
    n = build()
    ours = measure(n, window=4)
    if not ours.result.audit().ok:
        raise RuntimeError(f"{title} failed its audit")
    pypsa_ms_a_window(cases.three_bus(1), 1)  # pays for PyPSA's imports on first use
    theirs = pypsa_ms_a_window(n, windows)
    return (
        title,
        f"{theirs:,.0f}",
        f"{ours.ms_a_window:.3g}",
        f"{theirs / ours.ms_a_window:,.0f}",
        f"{ours.highs_share:.0%}",
        f"{ours.peak_mb:,.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--windows", type=int, default=8, help="how many PyPSA solves")
    args = parser.parse_args()
    rows = []
    for name in args.cases or CASES:
        if name in NEED_DATA and cases.data_folder() is None:
            print(f"Skipping {name}: LMPU_TEST_DATA does not name the folder of public data.")
        else:
            rows.append(in_own_process(compare, name, args.windows))
    print_machine()
    print_header("case", "PyPSA, ms", "pypsa-lmpu, ms", "times faster", "in HiGHS", "peak MB")
    for row in rows:
        print_row(*row)


if __name__ == "__main__":
    main()
