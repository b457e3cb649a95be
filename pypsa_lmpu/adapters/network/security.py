"""The outages to withstand, and the branches' emergency ratings."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.design.reading import Outages
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, compact, scaled
from pypsa_lmpu.market.security import Security, bridges
from pypsa_lmpu.util.errors import InputError, listed, warn


def read_security(source: Source, market: Market, options: Outages) -> Security:
    """Return the outages that leave the grid in one piece, and the ratings after them."""
    grid, given = market.grid, options.branch_outages
    islanding = bridges(grid)
    if given == "all":
        lost = (grid.susceptance != 0) & ~islanding
        if not len(grid.name):
            raise InputError("<<branch_outages>> needs lines or transformers. Leave it out.")
        if islanding.any():
            warn(
                f"The loss of {listed(grid.name[islanding], 3)} would island a bus, so "
                f"<<branch_outages='all'>> covers the other {lost.sum():,} of {len(lost):,} "
                "branches."
            )
    else:
        lost = _named(market, [given] if isinstance(given, str) else given)
        if (lost & islanding).any():
            raise InputError(
                f"The outage of {listed(grid.name[lost & islanding])} would island a bus, and no "
                "dispatch withstands that. Leave it out of <<branch_outages>>."
            )
    _warn_of_parallel_circuits(source, market, lost)
    price = market.shortage_price / 2 if options.overload_price is None else options.overload_price
    rating = _ratings(source, market, options.emergency_rating)
    return Security(np.flatnonzero(lost & (grid.susceptance != 0)), rating, float(price))


def _warn_of_parallel_circuits(source: Source, market: Market, lost: Array) -> None:
    grid, several = market.grid, []
    for component in ("Line", "Transformer"):
        table = source[component]
        parallel = table.names[table.number("num_parallel", nan=True, inf=True) > 1]
        several += list(
            grid.name[lost & (grid.component == component) & np.isin(grid.name, parallel)]
        )
    if several:
        warn(
            f"{len(several):,} of the {lost.sum():,} outages ({listed(several, 3)}) take out all "
            "circuits of a branch whose num_parallel is above 1, as PyPSA's own N-1 does. That is "
            "stricter than losing one circuit, so costs and congestion come out higher. To lose "
            "one at a time, give each circuit a line of its own."
        )


def _named(market: Market, names: Any) -> Array:
    """Find branches by their labels, or by (component, name) as PyPSA takes them."""
    grid = market.grid
    pairs = zip(grid.component, grid.name, strict=True)
    place: dict[Any, int] = {pair: index for index, pair in enumerate(pairs)}
    # As in PyPSA, a bare name that a line and a transformer share means the line.
    place |= {name: index for index, name in reversed(list(enumerate(grid.name)))}
    place |= {name: index for index, name in enumerate(market.branch_labels[: len(grid.name)])}
    keys = [tuple(name) if isinstance(name, list | tuple) else name for name in names]
    if unknown := [key for key in keys if key not in place]:
        raise InputError(
            f"<<branch_outages>> names {listed(unknown)}, which is no active line or transformer. "
            f"Choose from {listed(grid.name)}, or pass 'all'."
        )
    return np.isin(np.arange(len(grid.name)), [place[key] for key in keys])


def _ratings(source: Source, market: Market, factor: float) -> Array:
    grid = market.grid
    rating = np.empty((len(source), len(grid.name)))
    for component in np.unique(grid.component):
        table, own = source[component], grid.component == component
        stated = table.number("s_nom_emergency", nan=True, inf=True)
        table.refuse(stated < 0, "s_nom_emergency is negative. Give MW, or NaN for none.")
        limit = scaled(
            np.asarray(factor), scaled(table.timed("s_max_pu", inf=True), table.capacity())
        )
        limit = np.where(np.isnan(stated), limit, stated)
        rating[:, own] = limit[:, table.static.index.get_indexer(grid.name[own])]
    return compact(rating)
