"""Refusing a run that is too large, before any time is spent on it."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.dispatch.families.near_offers import LONG_CURVE
from pypsa_lmpu.market import Market

# A container's limit, which psutil does not see.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# For a variable or a constraint of a window, in linopy and HiGHS together. Measured on IEEE 118.
BYTES_PER_ENTRY = 1200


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
        raise MemoryError(
            f"The result of {count:,} snapshots and {rules} rules needs about "
            f"{gigabytes(needed)}, and {gigabytes(free)} are free. Run up to "
            f"{max(int(count * free / needed / 2), 1):,} snapshots at a time with snapshots=, "
            "or ask for fewer rules."
        )


def check_window(market: Market, window: int) -> None:
    """Raise if a window of a market would not fit."""
    fleet, slots = market.fleet, min(window, len(market.clock))
    awards = 0 if market.reserves is None else (market.reserves.providers.limit != 0).sum()
    steps = np.bincount(fleet.offers.steps.activity).clip(max=LONG_CURVE).sum()
    # A unit has an output, a ramp and a share of an injection; a bus has its relief.
    entries = 3 * len(fleet) + steps + 2 * awards + len(market.buses)
    needed, free = BYTES_PER_ENTRY * slots * int(entries), free_memory()
    if needed > free:
        raise MemoryError(
            f"A window of {slots:,} snapshots and {len(fleet):,} units needs about "
            f"{gigabytes(needed)}, and {gigabytes(free)} are free. Shorten it with window=."
        )


def check_outage_memory(branches: int, outages: int) -> None:
    """Raise if the outage distribution factors would not fit."""
    needed, free = 8 * branches * outages, free_memory()
    if needed > free / 2:
        raise MemoryError(
            f"{outages:,} outages on {branches:,} branches need about {gigabytes(needed)}, and "
            f"{gigabytes(free)} are free. Name fewer in branch_outages."
        )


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
