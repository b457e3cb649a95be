"""Totals that a few intervals or one small unit made, in words."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, total_by
from pypsa_lmpu.settlement.selection import Selection

NOTABLE_SHARE = 0.05  # of a total, made in scarcity
SMALL_SUPPLIER = 0.01  # of demand
NOTABLE_EXTRA = 0.01  # of what demand pays under the LMP
MOST_RULES = 3


def scarcity_share(market: Market, data: xr.Dataset) -> str | None:
    """Give the totals with and without scarcity, where it makes a notable share of any."""
    scarce = data.scarcity.to_numpy()
    if not scarce.any():
        return None
    calm, served = Selection.of(market, data, scarcity=False), _served(data)
    totals = {
        "demand pays": (data.price.to_numpy(), served, calm.buses),
        "make-whole is": (data.make_whole.to_numpy(), np.ones((1, 1)), calm.units),
    }
    figures = []
    for words, (values, weight, kept) in totals.items():
        whole, rest = (np.einsum("rti,ti->r", values, each) for each in (weight, weight * kept))
        notable = np.abs(whole - rest) > np.maximum(NOTABLE_SHARE * np.abs(whole), 0.5)
        if notable.any():
            # The LMP and LMP+U lead the usual lists, and their difference is what gets quoted.
            shown = np.flatnonzero(notable | data.rule.isin(["lmp", "lmpu"]) & (whole != 0))
            shown = shown[np.argsort(~notable[shown], kind="stable")][:MOST_RULES]
            rules = (
                f"{whole[i]:,.0f} with them and {rest[i]:,.0f} without under {data.rule.values[i]}"
                for i in np.sort(shown)
            )
            figures.append(f"{words} {', '.join(rules)}")
    if not figures:
        return None
    return (
        f"Scarcity prices hold in {scarce.any(axis=1).sum():,} of {len(scarce):,} intervals, where "
        f"a window paid or expected a penalty: {'; '.join(figures)}. r.summary(scarcity=False) "
        "leaves them out."
    )


def small_setter(market: Market, data: xr.Dataset) -> str | None:
    """Name a small unit that makes most of what LMP+U adds to demand's payment."""
    served = _served(data)
    by_market = total_by(served, market.buses.market, data.sizes["market"])
    extra = (data.adder.to_numpy() * by_market).clip(0)
    if "lmpu" not in data.indexes["rule"] or not extra.any():
        return None
    time, place = np.nonzero(extra)
    setter = data.adder_setter.to_numpy()[time, place]
    made = pd.Series(extra[time, place]).groupby(setter).sum()
    name, paid = made.idxmax(), abs(np.einsum("tb,tb", data.lmp.to_numpy(), served))
    if name not in data.indexes["unit"] or made[name] <= max(made.sum() / 2, NOTABLE_EXTRA * paid):
        return None
    time, place = time[setter == name], place[setter == name]
    supplied = (data.dispatch.sel(unit=name) * data.hours).to_numpy()[time].sum()
    share = supplied / by_market[time, place].sum()
    if share >= SMALL_SUPPLIER:
        return None
    return (
        f"One unit, '{name}', sets {made[name]:,.0f} of the {made.sum():,.0f} that positive adders "
        f"cost demand, while it supplies {100 * share:.2g}% of demand. Leave it out of eligible= "
        "to pay it make-whole instead."
    )


def _served(data: xr.Dataset) -> Array:
    return (data.demand.to_numpy() - data.shortage.to_numpy()) * data.hours.to_numpy()[:, None]
