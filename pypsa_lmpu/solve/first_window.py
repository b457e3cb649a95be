"""A run's first window as a linopy model that a user can read, extend and solve."""

from __future__ import annotations

from dataclasses import replace

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.labelled import linear_model
from pypsa_lmpu.solve.rolling import Roll
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.solve.watchlist import Watchlist
from pypsa_lmpu.util.errors import warn

# Each flow limit has a shift factor for every bus and snapshot, so a large grid has too many.
MOST_SHIFT_FACTORS = 5_000_000


def first_window(market: Market, settings: Settings) -> linopy.Model:
    """Return the window with relief at every bus, and with every flow limit if they all fit."""
    roll = Roll(market, settings, Dispatch.empty(market, 1))
    problem, window = roll.problem, next(roll.windows("Model"))
    limits = np.concatenate([family.finite() for family in problem.screened])
    if len(limits) * len(market.buses) * problem.window > MOST_SHIFT_FACTORS:
        quick = Roll(market, replace(settings, extension=None), Dispatch.empty(market, 1))
        needed = quick.solver.solve(next(quick.windows("Model"))).limits
        warn(
            f"All {len(limits):,} flow limits would make the model too large, so it holds the "
            f"{len(needed):,} that this window needs. If you change the model, its solution may "
            "overload other branches. Pass your changes to optimize_rolling as "
            "<<extra_functionality>>, which checks every limit."
        )
        limits = needed
    watch = Watchlist(problem)
    watch.add(limits)
    model = linear_model(problem, window, watch, settings, settings.relief)
    model.constraints.sanitize_infinities()
    return model
