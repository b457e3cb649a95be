"""The options of the day-ahead market."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd
import xarray as xr

from pypsa_lmpu.design.products import RampProduct, Reserve, as_products
from pypsa_lmpu.design.zones import Zones
from pypsa_lmpu.forecasts import Gaussian
from pypsa_lmpu.pricing import DAY_AHEAD_RULES
from pypsa_lmpu.util.checks import as_names, check_count, check_number, check_switch
from pypsa_lmpu.util.errors import InputError, listed


@dataclass(frozen=True)
class DayAhead:
    """A day-ahead market, which commits units and sells a schedule before each local day.

    Parameters
    ----------
    forecast : Gaussian or xarray.Dataset, optional
        What the market expects. None is each step's true mean. A dataset holds any of
        `p_set(snapshot, load)`, `p_max_pu(snapshot, generator)` and `p_min_pu`, labelled by the
        start of each step. A `Gaussian`'s error accumulates by step from the start of the day.
    step : str
        The length of a step: a whole number of snapshots that divides the day. Under the default,
        a snapshot of more than an hour is a step of its own.
    horizon : int or None
        The steps cleared at once. Those of the first day bind. None clears all of the run's
        snapshots as one problem.
    pricing : {"fixed", "elmp", "relaxed", "hull", "lmpu_day"}
        The rule that settles the market. Prices come from the problem with its commitment fixed,
        with the running units' status relaxed, with every status relaxed, or from its convex hull.
        "lmpu_day" adds to the first the cheapest uniform adders that make every unit whole.
    reserves : list of Reserve and RampProduct, optional
        The products to buy. The default is the run's own, and `[]` is none.
    fast_start : list of str, optional
        Committable units to commit again each hour, three hours ahead.
    mip_gap : float
        The share by which a commitment may cost more than the proven least cost.
    time_limit : float, optional
        The seconds that one commitment may take.
    settle : bool
        False keeps the commitment, and settles everything in real time.
    seed : int
        Varies the search for a commitment. Commitments of nearly the same cost can need very
        different make-whole payments, and a sweep over the seed shows that range.
    rules : list of str, optional
        More of those rules, to compare on the same schedule. The market's result then has a row
        for each, under its own name. Without them its one rule is called "lmp".
    demand_share : float
        The share of its forecast that demand buys day-ahead. It buys the rest in real time.
    reliability : bool
        After the market, commit further units until the whole forecast and the reserves can be
        met, at the least start-up and no-load cost. No energy is bought from them.
    margin_assurance : bool
        Repay what a unit loses in buying back its schedule, as make-whole.
    zones : Zones, optional
        Clear the market by bidding zone, and then redispatch its schedule on the real grid.
    """

    forecast: Gaussian | xr.Dataset | None = None
    step: str = "1h"
    horizon: int | None = 36
    pricing: str = "fixed"
    reserves: Iterable[Reserve | RampProduct] | None = None
    fast_start: Iterable[str] | None = None
    mip_gap: float = 0.01
    time_limit: float | None = None
    settle: bool = True
    seed: int = 0
    rules: Iterable[str] | None = None
    demand_share: float = 1.0
    reliability: bool = False
    margin_assurance: bool = False
    zones: Zones | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.forecast, Gaussian | xr.Dataset | None):
            raise InputError(
                "The day-ahead forecast must be None, a lmpu.forecasts.Gaussian or an "
                f"xarray.Dataset, not {type(self.forecast).__name__}."
            )
        if not isinstance(self.zones, Zones | None):
            raise InputError(
                f"zones must be a lmpu.Zones, such as lmpu.Zones('country'), not {self.zones!r}."
            )
        step_hours(self.step)
        if self.horizon is not None:
            check_count("horizon", self.horizon, least=1)
        check_count("The day-ahead seed", self.seed, least=0)
        check_day_ahead_rule("<<pricing>>", self.pricing)
        if self.rules is not None:
            names = as_names("The day-ahead rules", self.rules)
            names = tuple(DAY_AHEAD_RULES) if names == ("all",) else names
            for name in names:
                check_day_ahead_rule("Each of <<DayAhead(rules=)|--day-ahead-rules>>", name)
            object.__setattr__(self, "rules", tuple(dict.fromkeys(names)))
        if self.reserves is not None:
            object.__setattr__(self, "reserves", as_products("Day-ahead reserves", self.reserves))
        if self.fast_start is not None:
            object.__setattr__(self, "fast_start", as_names("fast_start", self.fast_start))
        check_number("mip_gap", self.mip_gap, least=0)
        if self.mip_gap >= 1:
            raise InputError(f"<<mip_gap>> is a share, such as 0.01 for 1%, not {self.mip_gap!r}.")
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, least=0)
        for name in ("settle", "reliability", "margin_assurance"):
            check_switch(name, getattr(self, name))
        check_margin_assurance(self.margin_assurance, self.settle)
        check_number("demand_share", self.demand_share)
        if not 0 <= self.demand_share <= 1:
            raise InputError(
                f"<<demand_share>> is a share, such as 0.95, not {self.demand_share!r}."
            )


def check_day_ahead_rule(what: str, name: object) -> None:
    """Refuse anything but the name of a day-ahead rule."""
    if not isinstance(name, str) or name not in DAY_AHEAD_RULES:
        raise InputError(f"{what} must be one of {listed(DAY_AHEAD_RULES, 9)}, not {name!r}.")


def check_margin_assurance(wanted: bool, settle: bool) -> None:
    """Refuse it where no schedule is bought back."""
    if wanted and not settle:
        raise InputError(
            "<<margin_assurance>> repays the buying back of a schedule, and with "
            "<<settle=False|--no-settle>> there is none. Leave out one of the two."
        )


def rules_in_use(pricing: str, rules: Iterable[str] | None) -> list[str]:
    """Return the day-ahead rules of a result: those to compare, after the one that settles."""
    return [pricing] * (pricing not in (rules or ())) + list(rules or ())


def step_hours(step: object) -> float:
    """Return the length of a step, which must divide the day."""
    try:
        text = f"1{step}" if isinstance(step, str) and step.isalpha() else step
        length = pd.Timedelta(text) if isinstance(text, str | timedelta) else pd.NaT
    except ValueError:
        length = pd.NaT
    if not length >= pd.Timedelta(seconds=1) or pd.Timedelta(days=1) % length:
        raise InputError(
            f"<<step>> must be a time that divides the day, such as '1h' or '15min', not {step!r}."
        )
    return length / pd.Timedelta(hours=1)
