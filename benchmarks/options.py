"""Time what reserves, outages and quadratic costs add to a run."""

import argparse
import math
import statistics
import time

import cases
import networkx as nx
import pandas as pd
from measure import in_own_process, measure, print_header, print_machine, print_row

import pypsa_lmpu as lmpu

WINDOW = 4


def audited(n, **options):
    run = measure(n, window=WINDOW, **options)
    if not run.result.audit().ok:
        raise RuntimeError(f"A run with {list(options)} failed its audit")
    return run


def median_ms_a_window(runs, repeats):
    """Take turns among (network, options), so that a busy spell slows them alike."""
    rounds = [[audited(n, **options).ms_a_window for n, options in runs] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def products(n):
    demand = n.loads_t.p_set.sum(axis=1)
    return [
        lmpu.Reserve("spin", 0.03 * demand),
        lmpu.Reserve("supplemental", 0.06 * demand, minutes=30, counts=["spin"]),
        lmpu.RampProduct("flex", up=0.01 * demand, down=0.01 * demand),
    ]


def outages_without_islands(n):
    branches = n.passive_branches()
    ends = list(zip(branches.bus0, branches.bus1, strict=True))
    bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(ends))}
    return pd.MultiIndex.from_tuples(branches.index[[frozenset(e) not in bridges for e in ends]])


def pypsa_secure_window(n):
    """Return the milliseconds and the cost of PyPSA's optimum for all of a network's snapshots."""
    n, outages = n.copy(), outages_without_islands(n)
    start = time.process_time()
    _, condition = n.optimize.optimize_security_constrained(
        branch_outages=outages, io_api="direct", log_to_console=False
    )
    seconds = time.process_time() - start
    if condition != "optimal":
        raise RuntimeError("PyPSA did not solve its window")
    return 1e3 * seconds, n.objective


def reserves_and_outages(repeats):
    n = cases.pglib("case118_ieee", 30)
    runs = [(n, {}), (n, {"reserves": products(n)}), (n, {"branch_outages": "all"})]
    plain, reserves, outages = median_ms_a_window(runs, repeats)

    first = n.copy(snapshots=n.snapshots[:WINDOW])
    alone = audited(first, branch_outages="all")
    pypsa_secure_window(first.copy(snapshots=n.snapshots[:1]))  # pays for imports on first use
    theirs, cost = pypsa_secure_window(first)
    if not math.isclose(alone.result.summary().production_cost.iloc[0], cost, rel_tol=1e-6):
        raise RuntimeError("PyPSA's secure dispatch has another cost")
    cold = 1e3 * alone.seconds
    return [
        ("plain, a window", f"{plain:.2f}", ""),
        (
            "two reserves and a ramping product, a window",
            f"{reserves:.2f}",
            f"{reserves / plain:.1f} times the plain one",
        ),
        (
            "all outages, a window",
            f"{outages:.2f}",
            f"{theirs / outages:,.0f} times faster than PyPSA",
        ),
        (
            "all outages, a whole call on four snapshots",
            f"{cold:,.0f}",
            f"{theirs / cold:,.0f} times faster than PyPSA",
        ),
        ("all outages, PyPSA on those four", f"{theirs:,.0f}", ""),
    ]


def large_grid(_repeats):
    """Run once, since a process's peak memory would hold an earlier run's audit too."""
    run = audited(cases.pglib("case2869_pegase", 1), branch_outages="all")
    figures = f"{run.seconds:.1f}", f"{run.highs_share:.0%}", f"{run.peak_mb:,.0f}"
    return [("a day with all outages", *figures)]


def quadratic_costs(repeats):
    runs = [(cases.many_units(200, quadratic), {}) for quadratic in (False, True)]
    linear, quadratic = median_ms_a_window(runs, repeats)
    return [("a window", f"{linear:.2f}", f"{quadratic:.1f}", f"{quadratic / linear:.1f}")]


TABLES = {
    "ieee118": (reserves_and_outages, ("PGLib IEEE 118", "ms", "which is")),
    "pegase2869": (large_grid, ("PGLib PEGASE 2869", "s", "in HiGHS", "peak MB")),
    "quadratic": (quadratic_costs, ("200 units", "linear, ms", "quadratic, ms", "times as long")),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--repeats", type=int, default=3, help="how many runs a median is of")
    args = parser.parse_args()
    print_machine()
    for name in args.tables or TABLES:
        function, columns = TABLES[name]
        rows = in_own_process(function, args.repeats)
        print_header(*columns)
        for row in rows:
            print_row(*row)
        print()


if __name__ == "__main__":
    main()
