"""Warnings about what happened in a run, each given once with its totals."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pypsa_lmpu.errors import listed, warn
from pypsa_lmpu.market.arrays import total_by
from pypsa_lmpu.pricing import Clearing
from pypsa_lmpu.pricing.lmpu import uniform_adder
from pypsa_lmpu.settlement.audit import audit_stored_dispatch

MARGIN_MW = 1e-5


def warn_of_relief(clearing: Clearing) -> None:
    """Tell of any shortage and surplus."""
    market, run, uses = clearing.market, clearing.dispatch, []
    for kind, amount, price in (
        ("shortage", run.shortage, market.shortage_price),
        ("surplus", run.surplus, -market.surplus_price),
    ):
        if (intervals := (amount.max(axis=1) > 1e-6).sum()) > 0:
            energy = market.clock.hours @ amount
            worst = np.argsort(-energy)[: (energy > 0).sum()]
            uses.append(
                f"{energy.sum():,.6g} MWh of {kind} at {price:,.6g} a MWh in {intervals:,} of "
                f"{len(run):,} intervals, at bus {listed(market.buses.name[worst], 3)}"
            )
    if uses:
        warn(
            f"The dispatch needed relief: {'; '.join(uses)}. Prices there follow shortage_price "
            "and surplus_price; see r.data.shortage and r.data.surplus."
        )


def warn_of_ramps(clearing: Clearing) -> None:
    """Tell where a unit's limits moved faster than its ramp allows."""
    fleet, ramped = clearing.market.fleet, clearing.market.fleet.ramped
    level, down, up = (
        a[:, ramped] for a in (clearing.dispatch.level, fleet.ramp_down, fleet.ramp_up)
    )
    before = np.vstack([fleet.initial[ramped], level[:-1]])
    out_of_reach = before - down - fleet.upper[:, ramped], fleet.lower[:, ramped] - before - up
    yielded = np.fmax(*out_of_reach) > MARGIN_MW
    if yielded.any():
        warn(
            f"The availability of {listed(fleet.name[ramped][yielded.any(axis=0)])} moved faster "
            f"than the ramp limit allows, so the ramp yielded in {yielded.any(axis=1).sum():,} "
            "intervals. Set ramp_limit_down to NaN where output simply follows the weather."
        )
    elif len(fleet.availability) > 1:
        available = np.where(fleet.weather_driven, fleet.availability, 0.0)[:, ramped]
        fall = -np.diff(available, axis=0, prepend=available[:1])
        too_steep = fall * np.nan_to_num(fleet.capacity[:, ramped], posinf=0) > down + MARGIN_MW
        if (held_back := (too_steep & (before - level > down - MARGIN_MW)).any(axis=0)).any():
            warn(
                f"The availability of {listed(fleet.name[ramped][held_back])} falls faster than "
                "the ramp limit allows, so output was held back ahead of it. Set ramp_limit_down "
                "to NaN where output simply follows the weather."
            )


def warn_of_targets(clearing: Clearing) -> None:
    """Tell where the penalty on a storage target, rather than any offer, valued the energy."""
    market, store = clearing.market, clearing.market.fleet.reservoirs
    penalty = np.where(store.firm, store.value_below, 0.0).max(axis=0)
    penalised = (penalty > 0) & (clearing.dispatch.energy_value > 0.75 * penalty)
    if penalised.any():
        names = market.unit_labels[store.unit][penalised.any(axis=0)]
        warn(
            f"In {penalised.any(axis=1).sum():,} of {len(penalised):,} intervals the energy of "
            f"{listed(names, 3)} was valued by the penalty on its target, {penalty.max():,.6g} a "
            "MWh, which can set prices. Pass storage_value= to value it yourself."
        )


def warn_of_theorem(clearing: Clearing) -> None:
    """Tell where a market trades but Theorem 1 does not apply."""
    market = clearing.market
    count = len(market.buses.market_names)
    trades = total_by(np.abs(clearing.output), market.unit_market, count) > clearing.tolerance
    flagged = trades & ~uniform_adder(clearing).applies
    if flagged.any():
        warn(
            f"In {flagged.any(axis=1).sum():,} intervals the market of bus "
            f"{listed(market.buses.market_names[flagged.any(axis=0)])} has no eligible supplier or "
            "no positive net demand, so its adder is 0; see r.data.theorem_applies."
        )


def warn_of_infeasibility(clearing: Clearing, data: xr.Dataset) -> None:
    """Tell where a stored solution is not one that its network allows."""
    checks = audit_stored_dispatch(clearing, data).table
    if len(failed := checks[~checks.passed]):
        found = "; ".join(
            f"{row.Index} by {row.worst:,.4g} {row.unit} ({row.where})"
            for row in failed.itertuples()
        )
        warn(
            f"The stored solution breaks the network's {found}. It is settled as it stands. If "
            "the network or its results changed after the solve, run n.optimize() again."
        )
