"""Refusing a run whose result cannot fit in memory."""

from __future__ import annotations

from pathlib import Path

import psutil

from pypsa_lmpu.adapters.network.tables import Source

# A container's limit, which psutil does not see.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(
    source: Source, count: int, rules: int, products: int = 0, day_ahead: bool = False
) -> None:
    """Raise, before any time is spent, if `count` intervals under some rules would not fit."""
    units = sum(len(source[c]) for c in ("Generator", "StorageUnit", "Store", "Link", "Process"))
    buses, branches = len(source["Bus"]), len(source["Line"]) + len(source["Transformer"])
    needed = (
        8
        * count
        * (
            (12 + 3 * rules + 4 * products + day_ahead * (20 + 4 * rules)) * units
            + (7 + 2 * rules) * buses
            + 2 * branches
        )
    )
    free = free_memory()
    if needed > free:
        raise MemoryError(
            f"The result of {count:,} snapshots and {rules} rules needs about "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. Run up to "
            f"{max(int(count * free / needed / 2), 1):,} snapshots at a time with snapshots=, "
            "or ask for fewer rules."
        )


def check_outage_memory(branches: int, outages: int) -> None:
    """Raise if the outage distribution factors would not fit."""
    needed, free = 8 * branches * outages, free_memory()
    if needed > free / 2:
        raise MemoryError(
            f"{outages:,} outages on {branches:,} branches need about {needed / 1e9:,.1f} GB, and "
            f"{free / 1e9:,.1f} GB are free. Name fewer in branch_outages."
        )


def free_memory() -> float:
    """Return the bytes that this process can still take."""
    free = psutil.virtual_memory().available
    for path in CGROUP_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return free
