"""Totals that a few intervals, one small unit or a tie made, in words."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, ratio, total_by
from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.pricing import EVERY_RULE
from pypsa_lmpu.settlement.demand import bought_in_real_time, demand_payment, paid_day_ahead
from pypsa_lmpu.settlement.selection import Selection
from pypsa_lmpu.solve.scarcity import TIE

NOTABLE_SHARE = 0.05  # of a total, made in scarcity
SMALL_SUPPLIER = 0.01  # of demand
NOTABLE_EXTRA = 0.01  # of what demand pays under the LMP
MUCH_SHARE = 0.25  # of the buy-back loss
NOTABLE_TIE = 0.001  # of what demand pays day-ahead
MOST_RULES = 2
WITHOUT_SCARCITY = "<<r.summary(scarcity=False)>> leaves them out"
HALF_A_CENT = 0.005  # per MWh; a smaller adder is written as 0.00
# Of the setter's offer or the typical LMP. Studies are often saved from an interior-point solve.
STORED_PRICE_NOISE = 1e-3


def adder_is_noise(data: xr.Dataset) -> Array:
    """Return where the adder is too small to tell from a solver's noise, by (snapshot, market)."""
    size = np.abs(data.adder.to_numpy())
    if method_of(data).solved_here:
        return size < HALF_A_CENT
    setter = data.indexes["unit"].get_indexer(data.adder_setter.to_numpy().ravel())
    setter = setter.reshape(len(size), -1)  # the dataset may be of one market alone
    offer = np.where(setter < 0, 0.0, np.take_along_axis(data.offer.to_numpy(), setter, axis=1))
    scale = np.fmax(np.abs(offer), np.nanmedian(np.abs(data.lmp))).reshape(size.shape)
    return size < np.maximum(HALF_A_CENT, STORED_PRICE_NOISE * scale)


def scarcity_share(
    market: Market, data: xr.Dataset, label: Callable[[str], str] | None = None
) -> str | None:
    """Give the totals with and without scarcity, where it makes a notable share of any."""
    if not (figures := _with_and_without(market, data, label or _marked, MOST_RULES)):
        return None
    told = ". ".join([figures[0], *(each[0].upper() + each[1:] for each in figures[1:])])
    return (
        f"Scarcity prices hold in {_scarce_intervals(data)}, where a window paid or expected a "
        f"penalty: {told}. {WITHOUT_SCARCITY}."
    )


def scarcity_in_brief(market: Market, data: xr.Dataset) -> str:
    """Give the first total of `scarcity_share` as a clause, for a note that names the penalty."""
    first = _with_and_without(market, data, _marked, 1)[0]
    return f"scarcity prices hold in {_scarce_intervals(data)}: {first}"


def _scarce_intervals(data: xr.Dataset) -> str:
    scarce = data.scarcity.to_numpy().any(axis=1)
    return f"{scarce.sum():,} of {len(scarce):,} intervals"


def _with_and_without(
    market: Market, data: xr.Dataset, label: Callable[[str], str], most_rules: int
) -> list[str]:
    if not data.scarcity.any():
        return []
    calm, everything = Selection.of(market, data, scarcity=False), np.ones((1, 1))
    make_whole = data.make_whole.to_numpy()
    totals = {
        "demand pays": [demand_payment(data, kept) for kept in (everything, calm.buses)],
        "make-whole is": [np.einsum("rti,ti->r", make_whole, k) for k in (everything, calm.units)],
    }
    figures, names = [], [label(rule) for rule in data.indexes["rule"]]
    for words, (whole, rest) in totals.items():
        notable = np.abs(whole - rest) > np.maximum(NOTABLE_SHARE * np.abs(whole), 0.5)
        if notable.any():
            # The LMP and LMP+U lead the usual lists, and their difference is what gets quoted.
            shown = np.flatnonzero(notable | data.rule.isin(["lmp", "lmpu"]) & (whole != 0))
            shown = shown[np.argsort(~notable[shown], kind="stable")][:most_rules]
            rules = (
                f"{whole[i]:,.0f} with them and {rest[i]:,.0f} without under {names[i]}"
                for i in np.sort(shown)
            )
            figures.append(f"{words} {', and '.join(rules)}")
    return figures


def _marked(rule: str) -> str:
    return f"<<{rule}|{EVERY_RULE[rule].label}>>" if rule in EVERY_RULE else rule


def tied_buy_back(data: xr.Dataset) -> str | None:
    """Say where much of the buy-back loss comes from a solver's choice among equal offers."""
    if "day_ahead_dispatch" not in data or not data.buy_back_loss.any():
        return None
    loss = data.buy_back_loss.to_numpy()
    rule = loss.sum(axis=(1, 2)).argmax()
    whole, tied = loss[rule].sum(), (loss[rule] * swapped_share(data)).sum()
    if tied < max(MUCH_SHARE * whole, NOTABLE_TIE * abs(paid_day_ahead(data).sum()), 0.5):
        return None
    return (
        f"Up to {tied:,.0f} of the buy-back loss of {whole:,.0f} under "
        f"{_marked(data.indexes['rule'][rule])} arises where real time swaps output between units "
        "with equal offers. The solver's choice then decides which of them gains. Give them "
        "slightly different offers."
    )


def swapped_share(data: xr.Dataset) -> Array:
    """Return by (snapshot, unit) the share of a fall that others at the same offer take over."""
    offer, change = data.offer.to_numpy(), (data.dispatch - data.day_ahead_dispatch).to_numpy()
    lmp = data.lmp.sel(bus=data.unit_bus).to_numpy()
    marginal = (np.abs(offer - lmp) < TIE) & (data.component == "Generator").to_numpy()
    time, unit = np.nonzero(marginal & (change != 0))
    moves = pd.DataFrame(
        {"up": change[time, unit].clip(0), "down": -change[time, unit].clip(max=0)}
    )
    totals = moves.groupby([time, lmp[time, unit].round(6)]).transform("sum")
    share = np.zeros(change.shape)
    share[time, unit] = ratio(totals.up.to_numpy(), totals.down.to_numpy(), 0.0).clip(max=1)
    return share


def small_setters(market: Market, data: xr.Dataset) -> list[str]:
    """Name any small unit that makes most of what a rule's adder costs demand."""
    held = {"adder": "lmpu" in data.indexes["rule"], "day_adder": "day_adder" in data}
    found = (_small_setter(market, data, name) for name in held if held[name])
    return [each for each in found if each]


def _small_setter(market: Market, data: xr.Dataset, adder: str) -> str | None:
    bought, served = bought_in_real_time(data), (data.demand - data.shortage) * data.hours
    exposed, by_market = (
        total_by(each, market.buses.market, data.sizes["market"])
        for each in (bought, served.to_numpy())
    )
    extra = (data[adder].to_numpy().clip(0) * exposed).clip(0)
    if not extra.any():
        return None
    time, place = np.nonzero(extra)
    setter = data[f"{adder}_setter"].to_numpy()[time, place]
    made = pd.Series(extra[time, place]).groupby(setter).sum()
    name, paid = made.idxmax(), abs((data.lmp.to_numpy() * bought + paid_day_ahead(data)).sum())
    if name not in data.indexes["unit"] or made[name] <= max(made.sum() / 2, NOTABLE_EXTRA * paid):
        return None
    time, place = time[setter == name], place[setter == name]
    supplied = (data.dispatch.sel(unit=name) * data.hours).to_numpy()[time].sum()
    share = supplied / by_market[time, place].sum()
    if share >= SMALL_SUPPLIER:
        return None
    kind = "positive" if adder == "adder" else "the day's"
    return (
        f"One unit, '{name}', sets {made[name]:,.0f} of the {made.sum():,.0f} that {kind} "
        f"adders cost demand, while it supplies {100 * share:.2g}% of demand. <<Leave it out of "
        "eligible=|Name it in --ineligible>> to pay it make-whole instead."
    )
