"""Warnings about what happened in a run, each given once with its totals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from pypsa_lmpu.audit.verdict import audit_stored_dispatch
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import scaled, total_by
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.pricing import Clearing
from pypsa_lmpu.pricing.lmpu import uniform_adder
from pypsa_lmpu.result import drivers
from pypsa_lmpu.util.errors import listed, warn

MARGIN_MW = 1e-5
NOTABLE_MWH = 1e-3
NOTABLE_SHARE = 0.05  # of the cost of redispatch
DAY_AHEAD = "In the day-ahead market: "


class Penalty(NamedTuple):
    """The three sentences on a penalty that was paid, without their full stops."""

    event: str
    effect: str
    remedy: str

    def __str__(self) -> str:
        return ". ".join(self) + "."


def warn_of_dispatch(clearing: Clearing, data: xr.Dataset) -> None:
    """Tell of all that a rolling dispatch had to give way on."""
    warn_of_scarcity(clearing, data)
    _warn_of_ramps(clearing)
    _warn_of_targets(clearing)


def warn_of_adder(clearing: Clearing, data: xr.Dataset) -> None:
    """Tell where LMP+U has no adder, and where a small unit or a tie makes much of a total."""
    if "lmpu" in data.indexes["rule"]:
        _warn_of_theorem(clearing)
    if clearing.method.takes_rules:
        for found in drivers.small_setters(clearing.market, data):
            warn(found)
        if tie := drivers.tied_buy_back(data):
            warn(tie)


def warn_of_scarcity(clearing: Clearing, data: xr.Dataset) -> None:
    """Tell of each kind of penalty that was paid, and once of the totals that penalties made."""
    relief, shortfalls = _relief(clearing), _shortfalls(data)
    causes = [cause for find in (_pinned, _switched_off, _outbid) if (cause := find(clearing))]
    share = drivers.scarcity_share(clearing.market, data)
    if share and (first := relief or shortfalls):
        first = first._replace(
            effect=f"{first.effect}, and {drivers.scarcity_in_brief(clearing.market, data)}",
            remedy=f"{drivers.WITHOUT_SCARCITY}; see {first.remedy.partition('; see ')[2]}",
        )
        relief, shortfalls = (first, shortfalls) if relief else (None, first)
        share = None
    if relief and causes:
        relief = relief._replace(remedy=causes.pop(0))
    further = " ".join(f"{cause}." for cause in causes)
    for found in filter(None, (relief, further, shortfalls, _overloads(clearing, data), share)):
        warn(str(found))


def warn_of_day_ahead(clearing: Clearing, data: xr.Dataset, result: str) -> None:
    """Tell of each kind of penalty that the day-ahead market paid. `result` is its Python name."""
    for found in filter(None, (_relief(clearing), _shortfalls(data), _overloads(clearing, data))):
        remedy = found.remedy.replace("<<r.", f"<<{result}.").replace(" r.", f" {result}.")
        warn(f"{DAY_AHEAD}{found._replace(remedy=remedy)}")
    warn_of_day_ahead_adder(clearing.market, data)
    if clearing.redispatched is not None:
        _warn_of_redispatch(clearing.redispatched, data)
        _warn_of_energy_left(clearing, clearing.redispatched, data)
        _warn_of_paid_shedding(clearing.market, data)
    _warn_of_targets(clearing)


def _warn_of_redispatch(moved: Clearing, data: xr.Dataset) -> None:
    """Name the lines whose overload no unit could remove."""
    run, hours, scarce = moved.dispatch, data.hours.to_numpy(), moved.dispatch.scarcity.any(axis=1)
    pairs, binding = run.post_outage, data.redispatch_limit.to_numpy()[scarce].sum(axis=0)
    binding[pairs.branch[(pairs.overload > 1e-6).any(axis=0)]] += len(run)
    amounts = {
        "sheds {} MWh of load": run.shortage,
        "dumps {} MWh of output": run.surplus,
        "leaves {} MWh of overloads after outages": pairs.overload,
    }
    done = [
        text.format(_figure(hours @ mw.sum(axis=1)))
        for text, mw in amounts.items()
        if (mw > 1e-6).any()
    ]
    if done and binding.any():
        lines = data.indexes["branch"][np.argsort(-binding, kind="stable")[: (binding > 0).sum()]]
        warn(
            f"Redispatch cannot relieve {listed(lines, 3)} with the units that there are, so it "
            f"{' and '.join(done)}. Those {scarce.sum():,} of {len(run):,} steps count as "
            "scarce, and the cost of redispatch leaves that out. Check those lines' ratings; see "
            "<<r.data.redispatch_limit>>."
        )


def _warn_of_energy_left(ahead: Clearing, moved: Clearing, data: xr.Dataset) -> None:
    """Say where the cost of redispatch misleads, since it ends with other energy in storage."""
    run, cost = ahead.under("fixed").dispatch, float(data.redispatch_payment.sum())
    worth = float((run.energy[-1] - moved.dispatch.energy[-1]) @ run.energy_value[-1])
    if abs(worth) > max(NOTABLE_SHARE * abs(cost), 1e-3):
        warn(
            f"Redispatch ends the run with {'less' if worth > 0 else 'more'} energy in storage "
            f"than the market does. At the market's value that is worth {abs(worth):,.0f}, which "
            f"its cost of {cost:,.0f} leaves out. {'Add' if worth > 0 else 'Subtract'} that when "
            "you compare market designs."
        )


def _warn_of_paid_shedding(market: Market, data: xr.Dataset) -> None:
    """Say how much of the cost of redispatch is the assumed cost of the network's own shedding."""
    sheds = data.isel(unit=sheds_load(market.fleet)[market.fleet.units])
    shed = (sheds.redispatch.clip(0) * sheds.hours).sum("snapshot")
    if shed.any():
        warn(
            f"Redispatch sheds {_figure(float(shed.sum()))} MWh of load at the bus "
            f"{listed(shed.unit_bus[shed > 0].to_numpy(), 3)}, through the network's own shedding "
            f"generators. Their assumed offers make {float(sheds.redispatch_payment.sum()):,.0f} "
            f"of its cost of {float(data.redispatch_payment.sum()):,.0f}. Check the lines there, "
            "or narrow <<mip_gap>>, since another commitment may shed less."
        )


def warn_of_day_ahead_adder(market: Market, data: xr.Dataset) -> None:
    """Tell where one small unit makes most of what the day-ahead market's adder costs."""
    for found in drivers.small_setters(market, data):
        warn(DAY_AHEAD + found)


def warn_of_time_limit(gaps: Sequence[float], option: str) -> None:
    """Tell of the commitments that were not proven within their gap."""
    if gaps:
        warn(
            f"The time limit ended {len(gaps):,} commitment solves early, with a gap of up to "
            f"{max(gaps):.2%}. Raise {option}, or ask for a wider gap."
        )


def _relief(clearing: Clearing) -> Penalty | None:
    market, run, uses = clearing.market, clearing.dispatch, {}
    for kind, amount, price in (
        ("shortage", run.shortage, market.shortage_price),
        ("surplus", run.surplus, -market.surplus_price),
    ):
        if amount.max() > 1e-6:
            total = (market.clock.hours @ amount).sum()
            uses[kind] = f"{_figure(total)} MWh of {kind} at {_figure(price)} per MWh"
    if not uses:
        return None
    used = np.maximum(run.shortage, run.surplus)
    energy = market.clock.hours @ used
    worst = np.argsort(-energy)[: (used > 1e-6).any(axis=0).sum()]
    return Penalty(
        f"The dispatch needed relief: {' and '.join(uses.values())} in "
        f"{(used > 1e-6).any(axis=1).sum():,} of {len(run):,} intervals, at bus "
        f"{listed(market.buses.name[worst], 3)}",
        "Prices there follow " + " and ".join(f"<<{kind}_price>>" for kind in uses),
        "If that is not meant, check the limits of units and lines; see "
        f"<<{' and '.join(f'r.data.{kind}' for kind in uses)}>>",
    )


def _outbid(clearing: Clearing) -> str | None:
    """Name the products that relief made room for, since missing them would cost more."""
    market, run = clearing.market, clearing.dispatch
    if market.reserves is None:
        return None
    products, curves = market.reserves.products, market.reserves.curves
    upward = products.direction > 0
    dearest = np.maximum.reduceat(curves.price, np.flatnonzero(curves.start == 0))
    dearer = dearest > np.where(upward, market.shortage_price, market.surplus_price)
    relief = np.where(upward, *(each.max(axis=1)[:, None] for each in (run.shortage, run.surplus)))
    if not (served := dearer & ((relief > 1e-6) & (run.reserve_price > 1e-6)).any(axis=0)).any():
        return None
    return (
        f"The <<shortfall_price|shortfall price>> of {listed(products.name[served])} is above "
        "the price of relief, so lower it unless relief should make room for reserve"
    )


def _shortfalls(data: xr.Dataset) -> Penalty | None:
    if "reserve" not in data or not (short := data.reserve_shortfall > 1e-6).any():
        return None
    return Penalty(
        f"Reserve {listed(data.indexes['product'][short.any('snapshot')])} fell short in "
        f"{int(short.any('product').sum()):,} of {len(short):,} intervals, by up to "
        f"{_figure(float(data.reserve_shortfall.max()), 4)} MW",
        "Prices there follow <<shortfall_price|the product's shortfall price>>",
        "If that is not meant, lower the requirement or add providers; see "
        "<<r.data.reserve_shortfall>>",
    )


def _overloads(clearing: Clearing, data: xr.Dataset) -> Penalty | None:
    if "overload" not in data or not (over := data.overload > 1e-6).any():
        return None
    assert clearing.market.security is not None
    price = clearing.market.security.overload_price
    worst = data.overload.max("snapshot").to_series()
    energy = float((data.overload * data.hours).sum())
    return Penalty(
        f"The dispatch is not secure in {int(over.any('limit').sum()):,} of {len(over):,} "
        f"intervals: it exceeds {int(over.any('snapshot').sum()):,} of the post-outage limits, "
        f"most of all '{worst.idxmax()}' by {_figure(worst.max(), 4)} MW",
        f"The overloads add up to {_figure(energy)} MWh, which at {_figure(price)} per MWh is a "
        f"penalty of {_figure(energy * price)}",
        "Prices there follow <<overload_price>>, so check it and the emergency ratings; see "
        "<<r.binding_limits()>>",
    )


def _figure(value: float, digits: int = 6) -> str:
    """Write a number with some significant digits, but a large one whole and never as 1e+06."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:,.{digits}g}"


def _pinned(clearing: Clearing) -> str | None:
    """Name the generators that set points kept from closing the gap."""
    fleet, run = clearing.market.fleet, clearing.dispatch
    short, over = (each.max(axis=1)[:, None] > 1e-6 for each in (run.shortage, run.surplus))
    if not (fleet.fixed.any() and (short | over).any()):
        return None
    could_rise = run.level < scaled(fleet.availability, fleet.capacity) - MARGIN_MW
    pinned = fleet.fixed & ((short & could_rise) | (over & (run.level > MARGIN_MW)))
    if not (pinned := pinned.any(axis=0) & (fleet.component == "Generator")).any():
        return None
    return (
        f"Generator {listed(fleet.name[pinned], 3)} could not help, since p_set fixes its output, "
        "so set p_set to NaN unless that is meant"
    )


def _switched_off(clearing: Clearing) -> str | None:
    """Name the suppliers that the commitment kept from closing a shortage."""
    fleet, short = clearing.market.fleet, clearing.dispatch.shortage.max(axis=1) > 1e-6
    off = ((fleet.status == 0) & (fleet.rate > 0) & short[:, None]).any(axis=0)
    if not off.any():
        return None
    return (
        f"The commitment had {listed(fleet.name[off], 3)} off during shortage, since it meets "
        "only expected demand, so add reserves for a margin"
    )


def warn_of_gaining_links(clearing: Clearing) -> None:
    """Tell where a lossy link ran backwards, which turns its loss into a gain."""
    market, fleet, level = clearing.market, clearing.market.fleet, clearing.dispatch.level
    if not (level[:, fleet.links] < -clearing.tolerance).any():
        return
    electric = market.buses.electric[fleet.ports.bus]
    kept = total_by(fleet.ports.rate * electric, fleet.ports.activity, len(fleet))[:, fleet.links]
    gained = market.clock.hours @ (kept.clip(max=0) * level[:, fleet.links].clip(max=0))
    if (gaining := gained > NOTABLE_MWH).any():
        warn(
            f"Link {listed(fleet.name[fleet.links][gaining], 3)} ran backwards with an efficiency "
            f"below 1, which made {gained.sum():,.6g} MWh from nothing, as in <<n.optimize()>>. "
            "Give each direction a link of its own with p_min_pu=0."
        )


def _warn_of_ramps(clearing: Clearing) -> None:
    """Tell where a unit's limits moved faster than its ramp allows."""
    fleet, ramped = clearing.market.fleet, clearing.market.fleet.ramped
    level, down, up, switch = (
        a[:, ramped]
        for a in (clearing.dispatch.level, fleet.ramp_down, fleet.ramp_up, fleet.switch)
    )
    before = np.vstack([fleet.initial[ramped], level[:-1]])
    out_of_reach = before - down - fleet.upper[:, ramped], fleet.lower[:, ramped] - before - up
    yielded = np.fmax(*out_of_reach) > MARGIN_MW
    for event, attr, at_switch in (
        ("start-up", "ramp_limit_start_up", yielded & (switch > 0)),
        ("shut-down", "ramp_limit_shut_down", yielded & (switch < 0)),
    ):
        if at_switch.any():
            warn(
                f"The schedule's {event} of {listed(fleet.name[ramped][at_switch.any(axis=0)])} "
                f"needs more than {attr} allows, so the ramp yielded {at_switch.sum():,} times. "
                f"Raise {attr} to at least p_min_pu."
            )
    if (yielded := yielded & (switch == 0)).any():
        warn(
            f"The availability of {listed(fleet.name[ramped][yielded.any(axis=0)])} moved faster "
            f"than the ramp limit allows, so the ramp yielded in {yielded.any(axis=1).sum():,} "
            "intervals. Set ramp_limit_down to NaN where output simply follows the weather."
        )
    elif len(fleet.availability) > 1:
        available = np.where(fleet.has_profile, fleet.availability, 0.0)[:, ramped]
        fall = -np.diff(available, axis=0, prepend=available[:1])
        too_steep = fall * np.nan_to_num(fleet.capacity[:, ramped], posinf=0) > down + MARGIN_MW
        too_steep &= fall > 0
        if (held_back := (too_steep & (before - level > down - MARGIN_MW)).any(axis=0)).any():
            warn(
                f"The availability of {listed(fleet.name[ramped][held_back])} falls faster than "
                "the ramp limit allows, so output was held back ahead of it. Set ramp_limit_down "
                "to NaN where output simply follows the weather."
            )


def _warn_of_targets(clearing: Clearing) -> None:
    """Tell where the penalty on a storage target, rather than any offer, valued the energy."""
    market, store = clearing.market, clearing.market.fleet.reservoirs
    penalty = np.where(store.firm, store.value_below, 0.0).max(axis=0)
    penalised = (penalty > 0) & (clearing.dispatch.energy_value > 0.75 * penalty)
    penalised &= clearing.dispatch.scarcity.any(axis=1, keepdims=True)
    if penalised.any():
        names = market.unit_labels[store.unit][penalised.any(axis=0)]
        kind = clearing.method.intervals
        warn(
            f"In {penalised.any(axis=1).sum():,} of {len(penalised):,} {kind} the energy of "
            f"{listed(names, 3)} was valued by the penalty on its target, {penalty.max():,.6g} "
            "per MWh, which can set prices. Pass <<storage_value=>> to value it yourself."
        )


def _warn_of_theorem(clearing: Clearing) -> None:
    """Tell where a market trades but Theorem 1 does not apply."""
    market = clearing.market
    count = len(market.buses.market_names)
    trades = total_by(np.abs(clearing.output), market.unit_market, count) > clearing.tolerance
    flagged = trades & ~uniform_adder(clearing).applies
    if flagged.any():
        free = total_by(clearing.flexible, market.unit_market, count)
        pinned = (
            " The output of all its units is fixed by p_set. If that is left from a power flow or "
            "an import, set p_set to NaN."
        )
        warn(
            f"In {flagged.any(axis=1).sum():,} intervals the market of bus "
            f"{listed(market.buses.market_names[flagged.any(axis=0)])} has no eligible supplier "
            "or no positive net demand, so its adder is 0; see <<r.data.theorem_applies>>."
            + pinned
            * bool((flagged & (free == 0)).any())
        )


def warn_of_infeasibility(clearing: Clearing, data: xr.Dataset) -> None:
    """Tell where a stored solution is not one that its network allows."""
    checks = audit_stored_dispatch(clearing, data).table
    if len(failed := checks[~checks.passed]):
        found = " and ".join(
            f"{row.Index} by {row.worst:,.4g} {row.unit} ({row.where})"
            for row in failed[:2].itertuples()
        )
        found += f", and {len(failed) - 2} more of its rules" * (len(failed) > 2)
        warn(
            f"The stored solution breaks the network's {found}. It is settled as it stands. If "
            "the network or its results changed after the solve, run <<n.optimize()>> again."
        )
