"""Refusing a run that is too large, before any time is spent on it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.market import Market
from pypsa_lmpu.model.families.near_offers import LONG_CURVE
from pypsa_lmpu.util.errors import SolveError, Worded
from pypsa_lmpu.util.messages import Message

# A container's limit, which psutil does not see.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# For a variable or a constraint of a window, in linopy and HiGHS together. Measured on IEEE 118.
BYTES_PER_ENTRY = 1200
# RTS-GMLC's commitment takes 1,450 for each that we count. Less is assumed, since presolve can
# shrink another system more, and a run that would fit must not be refused.
BYTES_PER_COMMITMENT_ENTRY = 800
# A committable unit has a status, a start and a stop, and six rows that tie them to its output.
ENTRIES_PER_COMMITTABLE = 9
# The factor of a pair of a branch and an outage is held twice: for the dispatch and for the audit.
BYTES_PER_OUTAGE_PAIR = 16


class TooLarge(Worded, MemoryError):
    """A request does not fit in memory. The message says how to make it smaller."""


@dataclass(frozen=True)
class Extent:
    """How many things of each kind a run holds."""

    units: int
    buses: int
    branches: int

    @classmethod
    def of(cls, count: Callable[[str], int]) -> Extent:
        """Add up the components, which `count` counts by name."""
        units = sum(map(count, ("Generator", "StorageUnit", "Store", "Link", "Process")))
        return cls(units, count("Bus"), count("Line") + count("Transformer"))

    def result_bytes(
        self, count: int, rules: int, products: int = 0, day_ahead: bool = False
    ) -> int:
        """Return the memory that `count` intervals take while they are settled."""
        per_unit = 12 + 3 * rules + 4 * products + day_ahead * (20 + 4 * rules)
        per_bus = 7 + 2 * rules
        return 8 * count * (per_unit * self.units + per_bus * self.buses + 2 * self.branches)


def check_memory(
    source: Source, count: int, rules: int, products: int = 0, day_ahead: bool = False
) -> None:
    """Raise if the result of a source would not fit."""
    extent = Extent.of(lambda component: len(source[component]))
    check_result(extent.result_bytes(count, rules, products, day_ahead), count, rules)


def check_result(needed: int, count: int, rules: int) -> None:
    """Raise if the `needed` bytes, for `count` intervals under some rules, are not free."""
    free = free_memory()
    if needed > free:
        raise TooLarge(
            f"The result of {count:,} snapshots and {rules} rules needs about "
            f"{gigabytes(needed)}, and {gigabytes(free)} are free. Run up to "
            f"{max(int(count * free / needed / 2), 1):,} snapshots <<at a time with "
            "snapshots=|with fewer --days>>, or ask for fewer rules."
        )


def check_window(market: Market, window: int) -> None:
    """Raise if a window of a market would not fit."""
    slots = min(window, len(market.clock))
    needed, free = BYTES_PER_ENTRY * slots * _entries(market, LONG_CURVE), free_memory()
    if needed > free:
        raise TooLarge(
            f"A window of {slots:,} snapshots and {len(market.fleet):,} units needs about "
            f"{gigabytes(needed)}, and {gigabytes(free)} are free. Shorten it with <<window=>>."
        )


def check_commitment(market: Market, steps: int, day_ahead: bool) -> None:
    """Raise if some steps of a market could not be committed and scheduled as one problem.

    The flow limits are left out, since only the solve shows how many it needs.
    """
    units = 0 if market.commitment is None else len(market.commitment)
    entries = _entries(market, None) + ENTRIES_PER_COMMITTABLE * units
    needed, free = BYTES_PER_COMMITMENT_ENTRY * steps * entries, free_memory()
    if needed > free:
        remedy = (
            "Shorten <<horizon=>>, with a longer <<step=>> if it would not cover the day."
            if day_ahead
            else "Pass <<day_ahead=lmpu.DayAhead()|--day-ahead>> to commit a day at a time."
        )
        raise TooLarge(
            f"Scheduling {steps:,} steps at once, with {units:,} committable units, needs at least "
            f"{gigabytes(needed)}, and {gigabytes(free)} are free. {remedy}"
        )


def _entries(market: Market, longest_curve: int | None) -> int:
    """Count the variables and constraints of one snapshot."""
    fleet = market.fleet
    awards = 0 if market.reserves is None else (market.reserves.providers.limit != 0).sum()
    steps = np.bincount(fleet.offers.steps.activity).clip(0, longest_curve).sum()
    # A unit has an output, a ramp and a share of an injection; a bus has its relief.
    return int(3 * len(fleet) + steps + 2 * awards + len(market.buses))


def check_outage_memory(branches: int, outages: int) -> None:
    """Raise if the outage distribution factors would not fit."""
    needed, free = BYTES_PER_OUTAGE_PAIR * branches * outages, free_memory()
    if needed > free:
        raise TooLarge(
            f"{outages:,} outages on {branches:,} branches need about {gigabytes(needed)}, and "
            f"{gigabytes(free)} are free. Name fewer in <<branch_outages>>."
        )


@contextmanager
def explaining_lack_of_memory(day_ahead: bool, commitment: bool, outages: bool) -> Iterator[None]:
    """Say how to make a run smaller if it passed the estimates, and the memory still ran out."""
    try:
        yield
    except TooLarge:
        raise
    except (MemoryError, SolveError) as error:
        if isinstance(error, SolveError) and "memory limit" not in str(error):  # a solver's ending
            raise
        if day_ahead:
            ways = ["clear fewer steps at once, with a longer <<step=>> and a shorter <<horizon=>>"]
        elif commitment:
            ways = ["pass <<day_ahead=lmpu.DayAhead()|--day-ahead>> to commit a day at a time"]
        else:
            ways = ["run fewer <<snapshots|--days>>", "shorten <<window=>>"]
        ways += ["name fewer in <<branch_outages>>"] * outages
        message = (
            "The memory ran out. Give the run more, within any limit of `ulimit -v` or of a "
            f"container, or make it smaller: {', or '.join(ways)}."
        )
        if isinstance(error, MemoryError):
            raise TooLarge(message) from error
        error.args = (Message(message),)  # it holds the finished intervals
        raise


def gigabytes(size: float) -> str:
    """Write a number of bytes for a message."""
    return f"{size / 1e9:,.1f} GB"


def free_memory() -> float:
    """Return the bytes that this process can still take."""
    free, used = psutil.virtual_memory().available, psutil.Process().memory_info()
    for path in CGROUP_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()) - used.rss)
        except (OSError, ValueError):
            continue
    if sys.platform == "linux":  # where `ulimit -v` and `ulimit -d` are enforced
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free = min(free, limit - taken)
    return max(free, 0)
