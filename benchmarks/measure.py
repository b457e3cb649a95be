"""Timing one call of optimize_rolling, in a process of its own so that its memory is its own."""

import multiprocessing
import platform
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import metadata

import highspy
import psutil
from cases import quiet, three_bus

import pypsa_lmpu as lmpu


@dataclass
class Measured:
    result: lmpu.Result
    seconds: float
    highs_share: float
    peak_mb: float
    added_mb: float

    @property
    def ms_a_window(self):
        return 1e3 * self.seconds / self.result.data.sizes["snapshot"]


def measure(n, **options):
    """Take the CPU time of the whole call, and the share of it spent in `Highs.run`.

    The share is by the wall clock, which is quick enough to read around every solve.
    """
    quiet()
    three_bus(days=1).lmpu.optimize_rolling()  # pays for linopy's imports on first use
    run, inside = highspy.Highs.run, 0.0

    def timed_run(highs):
        nonlocal inside
        start = time.perf_counter()
        status = run(highs)
        inside += time.perf_counter() - start
        return status

    before = psutil.Process().memory_info().rss / 1e6
    highspy.Highs.run = timed_run
    wall, cpu = time.perf_counter(), time.process_time()
    result = n.lmpu.optimize_rolling(progress=False, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    highspy.Highs.run = run
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6  # kilobytes on Linux
    return Measured(result, cpu, inside / wall, peak, peak - before)


def in_own_process(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=quiet) as pool:
        return pool.submit(function, *args).result()


def print_machine():
    versions = ", ".join(f"{p} {metadata.version(p)}" for p in ("pypsa", "linopy", "highspy"))
    print(f"{psutil.cpu_count()} cores, Python {platform.python_version()}, {versions}\n")


def print_header(*columns):
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)
