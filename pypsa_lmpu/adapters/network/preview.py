"""A look at a network's market ahead of its run."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pypsa

from pypsa_lmpu.adapters.network.market import read_market
from pypsa_lmpu.adapters.network.selection import select
from pypsa_lmpu.adapters.network.tables import private_copy
from pypsa_lmpu.design.reading import Reading
from pypsa_lmpu.market import Market
from pypsa_lmpu.util.errors import without_warnings


@dataclass(frozen=True)
class Preview:
    """The options of `optimize_rolling` that decide which units and offers a market has."""

    snapshots: Iterable[Any] | None = None
    period: int | None = None
    scenario: str | None = None
    electric_carriers: Iterable[str] | None = None
    co2_price: float | None = None


def without_commitment(n: pypsa.Network) -> pypsa.Network:
    """Return a copy whose committable units need no schedule, and can fall to zero."""
    n = private_copy(n)
    for c in (n.c.generators, n.c.links, n.c.processes):
        committable = c.static.committable.astype(bool)
        c.static.loc[committable & (c.static.p_min_pu > 0), "p_min_pu"] = 0.0
        c.static["committable"] = False
    return n


def preview_market(n: pypsa.Network, options: Preview) -> Market:
    """Return the market that a run with these options would read, before any commitment."""
    with without_warnings():  # the run itself gives them
        source, _ = select(
            without_commitment(n),
            options.snapshots,
            scenario=options.scenario,
            period=options.period,
            look_ahead=0,
        )
        return read_market(source, Reading(options.electric_carriers, options.co2_price))
