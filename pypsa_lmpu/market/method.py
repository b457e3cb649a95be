"""The ways in which a dispatch comes about, and what each means for its result."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Method:
    """Code that settles, checks or shows a result asks this record, and never its name."""

    name: str  # as a result records it
    market_name: str = ""  # before a title, such as that of its prices
    intervals: str = "intervals"
    span: str = "window"  # what is solved at once
    solved_here: bool = True  # if not, its duals are unknown, and its numbers may hold noise
    on_snapshots: bool = True  # the network's own, rather than longer steps
    takes_rules: bool = True  # and an adder. If not, it has the one price that it cleared at
    nets_by_day: bool = False  # whether make-whole covers all offered costs, over each day
    unused_options: tuple[str, ...] = ()  # of the run, which it records all the same


ROLLING = Method("rolling dispatch")
STORED = Method("stored solution", solved_here=False)
DAY_AHEAD = Method(
    "day-ahead market",
    market_name="Day-ahead",
    intervals="day-ahead steps",
    span="horizon",
    on_snapshots=False,
    takes_rules=False,
    nets_by_day=True,
    unused_options=(
        *("window", "forecast", "reserves", "eligible", "adder_floor", "adder_cap", "setters"),
        *("lookback", "day_ahead.fast_start"),
    ),
)


def method_of(data: xr.Dataset) -> Method:
    """Return the method that a result's dataset records."""
    return next(each for each in (ROLLING, STORED, DAY_AHEAD) if each.name == data.attrs["method"])
