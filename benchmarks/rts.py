"""Time both markets on RTS-GMLC, and hold its day-ahead cost against the data set's own."""

import argparse
import resource
import time
from dataclasses import replace

import psutil
from cases import without_storage
from measure import in_own_process, print_header, print_machine, print_row

import pypsa_lmpu as lmpu
from pypsa_lmpu.result.layout import BASIS

WEEKS = ("2020-01-01", "2020-04-01", "2020-07-01", "2020-10-01")
PLEXOS = {"5 to 18 July": 27_012_409, "10 July": 1_921_913}


def timed(start, days):
    n, options = lmpu.from_rts_gmlc(start=start, days=days)
    before, begun = psutil.Process().memory_info().rss / 1e6, time.process_time()
    r = n.lmpu.optimize_rolling(**options, progress=False)
    seconds = time.process_time() - begun
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    if not r.audit().ok:
        raise RuntimeError(f"{start} failed its audit")
    own = sum(
        each.data.nbytes + sum(array.nbytes for _, array in BASIS.flatten(each._cleared))
        for each in (r, r.day_ahead)
    )
    gap = float(r.day_ahead.data.mip_gap.max())
    cells = f"{seconds:,.0f}", f"{seconds / days:.1f}", f"{gap:.2%}", f"{own / 1e6:,.0f}"
    return start, str(days), *cells, f"{peak - before:,.0f}"


def day_ahead_cost(storage):
    """Real time does not bear on the day-ahead market, so it runs by the hour here."""
    n, options = lmpu.from_rts_gmlc(start="2020-07-05", days=14, freq="1h")
    options["day_ahead"] = replace(options["day_ahead"], fast_start=None)
    if not storage:
        without_storage(n, options)
    ahead = n.lmpu.optimize_rolling(**options, progress=False).day_ahead
    cost, starts = ahead.data.production_cost.sum("unit"), ahead.summary().start_up_cost["lmp"]
    totals = float(cost.sum()), float(cost.sel(snapshot="2020-07-10").sum())
    pairs = zip(totals, PLEXOS.values(), strict=True)
    cells = (f"{ours:,.0f} ({ours / theirs - 1:+.1%})" for ours, theirs in pairs)
    return "all units" if storage else "without storage", *cells, f"{starts:,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="of cost, weeks and length")
    parts = parser.parse_args().parts or ["cost", "weeks", "length"]
    print_machine()
    if "cost" in parts:
        print_header("day-ahead cost", *PLEXOS, "of it, starts")
        print_row("PLEXOS", *(f"{cost:,}" for cost in PLEXOS.values()), "")
        for storage in (True, False):
            print_row(*in_own_process(day_ahead_cost, storage))
        print()
    runs = [(week, 7) for week in WEEKS] * ("weeks" in parts)
    runs += [("2020-07-10", days) for days in (1, 10)] * ("length" in parts)
    print_header("from", "days", "s", "s per day", "widest gap", "result MB", "added MB")
    for run in runs:
        print_row(*in_own_process(timed, *run))


if __name__ == "__main__":
    main()
