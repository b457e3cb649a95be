"""This code beside an earlier commit: python benchmarks/release.py [COMMIT] [windows fixed rts].

The two take turns, each in processes of its own. Times are CPU time, and the least of the repeats.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RTS_DAYS = ("2020-01-10", "2020-04-10", "2020-07-10", "2020-10-10")


def seconds(n, snapshots=None, **options):
    start = time.process_time()
    n.lmpu.optimize_rolling(snapshots, progress=False, **options)
    return time.process_time() - start


def windows():
    """Milliseconds for each further window: a long run less a short one, once both have run."""
    from cases import pglib, three_bus

    import pypsa_lmpu as lmpu

    spin = {"reserves": [lmpu.Reserve("spin", 200), lmpu.RampProduct("flex", 50, 50)]}
    found = {}
    for name, n, options in (
        ("3 buses", three_bus(days=60), {}),
        ("IEEE 118", pglib("case118_ieee", days=20), {}),
        ("IEEE 118 with reserves", pglib("case118_ieee", days=8), spin),
        ("IEEE 118 with PMP", pglib("case118_ieee", days=2), {"rules": "pmp"}),
    ):
        short, long = (
            min(seconds(n, snapshots, **options) for _ in range(3))
            for snapshots in (n.snapshots[:96], None)
        )
        found[f"{name}, ms for each further window"] = (
            1e3 * (long - short) / (len(n.snapshots) - 96)
        )
    return found


def fixed():
    """Seconds for the first call of a process, on four snapshots."""
    from cases import pglib

    n = pglib("case118_ieee", days=1)
    return {"IEEE 118, s for a first call": seconds(n, n.snapshots[:4])}


def rts(day):
    """Seconds for a day with both markets and fast starts, as the first call of a process."""
    import pypsa_lmpu as lmpu

    n, options = lmpu.from_rts_gmlc(start=day, days=1)
    return {f"RTS-GMLC on {day}, s": seconds(n, **options)}


def measured(package_folder, *job):
    command = [sys.executable, "-W", "ignore", __file__, "--measure", *job]
    env = os.environ | {"PYTHONPATH": str(package_folder)}
    return json.loads(subprocess.run(command, env=env, capture_output=True, check=True).stdout)


def compare(commit="7c655f1", *parts):
    from measure import print_header, print_machine, print_row

    jobs = {
        "windows": [["windows"]] * 2,
        "fixed": [["fixed"]] * 3,
        "rts": [["rts", day] for day in RTS_DAYS],
    }
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    print_machine()
    print_header("case", commit, "now", "ratio")
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        for part in parts or jobs:
            times = {}
            for job in jobs[part]:
                before, now = measured(earlier, *job), measured(ROOT, *job)
                for name in now:
                    times.setdefault(name, []).append((before[name], now[name]))
            for name, pairs in times.items():
                before, now = map(min, zip(*pairs, strict=True))
                print_row(name, f"{before:.3g}", f"{now:.3g}", f"{now / before:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(
            json.dumps({"windows": windows, "fixed": fixed, "rts": rts}[sys.argv[2]](*sys.argv[3:]))
        )
    else:
        compare(*sys.argv[1:])
