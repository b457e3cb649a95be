"""Time and memory on long runs and large grids."""

import argparse

import cases
from measure import in_own_process, measure, print_header, print_machine, print_row

# PGLib case, days, spacing, rules
RUNS = {
    "length": [
        ("case118_ieee", 30, "15min", "lmp lmpu"),
        ("case118_ieee", 300, "15min", "lmp lmpu"),
        ("case118_ieee", 3, "15min", "lmp lmpu pmp"),
        ("case118_ieee", 30, "15min", "lmp lmpu pmp"),
        ("case118_ieee", 365, "5min", "lmp lmpu"),
    ],
    "size": [
        ("case500_goc", 20, "15min", "lmp lmpu"),
        ("case588_sdet", 20, "15min", "lmp lmpu"),
        ("case1354_pegase", 20, "15min", "lmp lmpu"),
        ("case2869_pegase", 20, "15min", "lmp lmpu"),
        ("case9241_pegase", 1, "15min", "lmp lmpu"),
        ("case13659_pegase", 1, "15min", "lmp lmpu"),
    ],
}


def run(case, days, freq, rules):
    measured = measure(cases.pglib(case, days, freq), rules=rules.split())
    data = measured.result.data
    row = (
        case,
        f"{data.sizes['snapshot']:,}",
        rules.replace(" ", ", "),
        f"{measured.seconds:.1f}",
        f"{measured.highs_share:.0%}",
        f"{data.nbytes / 1e6:,.0f}",
        f"{measured.added_mb:,.0f}",
        f"{measured.peak_mb:,.0f}",
        "passed" if measured.result.audit().ok else "FAILED",
    )
    return row, measured.result.notes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS)
    only, notes = parser.parse_args().only, []
    print_machine()
    print_header(
        "case", "intervals", "rules", "s", "in HiGHS", "result MB", "added MB", "peak MB", "audit"
    )
    for group in [only] if only else RUNS:
        for settings in RUNS[group]:
            row, warned = in_own_process(run, *settings)
            print_row(*row)
            notes += [f"{settings[0]}, {settings[1]} days: {note}" for note in warned]
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
