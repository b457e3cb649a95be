"""From a network and a run's options to the market that the run dispatches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.attributes import refuse_unknown_inputs, warn_of_stray_series
from pypsa_lmpu.adapters.network.market import read_market, read_steered_market
from pypsa_lmpu.adapters.network.reserves import read_reserves, with_offline_providers
from pypsa_lmpu.adapters.network.schedule import (
    fix_commitment,
    set_all_running,
    warn_of_fractional_status,
    warn_of_switching_ramps,
    warn_of_unweighted_starts,
)
from pypsa_lmpu.adapters.network.security import read_security
from pypsa_lmpu.adapters.network.selection import read_clock, read_durations, select, sizing_model
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.network.zones import read_zones
from pypsa_lmpu.adapters.solved.limits import read_limits
from pypsa_lmpu.adapters.solved.review import Review, review_study
from pypsa_lmpu.adapters.solved.staleness import refuse_new_extendables
from pypsa_lmpu.adapters.solved.steering import is_cyclic
from pypsa_lmpu.adapters.writing.extension import as_extension
from pypsa_lmpu.design.day_ahead import DayAhead, step_hours
from pypsa_lmpu.design.options import RollingOptions, Scope
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.aggregation import Intervals
from pypsa_lmpu.market.forecast import Forecast, TableForecast
from pypsa_lmpu.run.size import check_commitment, check_outage_memory, check_window
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.stages.fast_starts import HOURS_AHEAD
from pypsa_lmpu.stages.stage import DayAheadSetup, Setup
from pypsa_lmpu.util.errors import InputError, listed, without_warnings

# Options with which a run is not meant to reproduce its study.
DEPARTURES = (
    "forecast",
    "co2_price",
    "commitment",
    "day_ahead",
    "extra_functionality",
    "storage_target",
    "storage_value",
    "reserves",
    "branch_outages",
)


def select_rows(n: pypsa.Network, scope: Scope, leads: int) -> tuple[Source, int]:
    """Return the rows to read of a private copy, and how many of them bind."""
    source, count = select(
        n, scope.snapshots, scenario=scope.scenario, period=scope.period, look_ahead=leads
    )
    refuse_unknown_inputs(source)
    warn_of_stray_series(source)
    refuse_new_extendables(source, sizing_model(n))
    return source, count


def read_run(
    n: pypsa.Network, source: Source, count: int, options: RollingOptions, was_solved: bool
) -> tuple[Source, Setup, Review | None]:
    """Return the source as scheduled, the stages' set-up, and the review of any stored study."""
    day_ahead, settings = options.day_ahead, options.settings
    if day_ahead is not None:
        source = _to_the_last_horizon(source, count, day_ahead)
        set_all_running(source)
    elif not options.commits_whole_period:
        fix_commitment(source, count, options.commitment)
        warn_of_fractional_status(source)
    market = read_steered_market(source, options.reading, planned=day_ahead is not None)
    market = _with_products(source, market, slice(0, count), options)
    check_window(market, settings.window)
    if day_ahead is not None or options.commits_whole_period:
        warn_of_switching_ramps(source)
        warn_of_unweighted_starts(market)
    settings = _completed(settings, source, market, count, options)
    review = _review(n, source, market, count, options) if was_solved else None
    market = _with_fast_starts(market, tuple(day_ahead.fast_start or ()) if day_ahead else ())
    market = with_offline_providers(market, options.reserves)
    if day_ahead is None:
        return source, Setup(market, count, settings), review

    steps, reserves = Intervals(market.clock, step_hours(day_ahead.step)), market.reserves
    if day_ahead.reserves is not None:
        reserves = None
        if products := tuple(day_ahead.reserves):
            reserves = read_reserves(source, market, products, slice(0, count), steps.of_snapshot)
            reserves = with_offline_providers(replace(market, reserves=reserves), products).reserves
            _refuse_opposed_products(market, replace(market, reserves=reserves))
    check_commitment(replace(market, reserves=reserves), _horizon(steps, day_ahead), day_ahead=True)
    zoning = None if day_ahead.zones is None else read_zones(source, market, day_ahead.zones)
    ahead = DayAheadSetup(day_ahead, steps, reserves, zoning)
    return source, Setup(market, count, settings, ahead, options.real_time), review


def _horizon(steps: Intervals, day_ahead: DayAhead) -> int:
    """Return how many steps a day-ahead market clears at once. The data may end before that."""
    forecast, most = day_ahead.forecast, min(day_ahead.horizon or len(steps), len(steps))
    if isinstance(forecast, xr.Dataset):
        return min(most, forecast.sizes.get("snapshot", most))
    return most


def _with_products(
    source: Source, market: Market, binding: slice, options: RollingOptions
) -> Market:
    """Return the market with its reserves and outages."""
    if options.reserves:
        market = replace(market, reserves=read_reserves(source, market, options.reserves, binding))
    if options.outages.branch_outages is not None:
        security = read_security(source, market, options.outages)
        check_outage_memory(len(market.grid.name), len(security.outages))
        market = replace(market, security=security)
    return market


def read_whole_period(source: Source, count: int, options: RollingOptions) -> tuple[Source, Market]:
    """Return the source's whole period, and its market with every committable unit running."""
    whole = Source(source.n, source.period_rows, source.period)
    set_all_running(whole)
    start = source.rows.start - whole.rows.start
    with without_warnings():
        # A limit without a price is judged by the outcome, as a solved study's is.
        unpriced = pd.Index([each.name for each in read_limits(whole) if np.isnan(each.price)])
        priced = {"GlobalConstraint": whole["GlobalConstraint"].static.index.difference(unpriced)}
        market = read_market(replace(whole, only=priced), options.reading)
        market = _with_products(whole, market, slice(start, start + count), options)
    check_commitment(market, len(market.clock), day_ahead=False)
    store = market.fleet.reservoirs
    cyclic = is_cyclic(whole, market.fleet.component[store.unit])
    store = replace(store, initial=np.where(cyclic, np.nan, store.initial))
    return whole, replace(market, fleet=replace(market.fleet, reservoirs=store))


def _to_the_last_horizon(source: Source, count: int, day_ahead: DayAhead) -> Source:
    """Extend the rows to all that the last day's market and fast starts look at."""
    start = source.rows.start
    with without_warnings():
        clock = read_clock(replace(source, rows=slice(start, start + count)))
    last_day = clock.duration[clock.day == clock.day[-1]].sum()
    step = max(step_hours(day_ahead.step), clock.duration[-1])
    wanted = max(
        (day_ahead.horizon or 0) * step - last_day, HOURS_AHEAD * bool(day_ahead.fast_start), step
    )
    later = read_durations(replace(source, rows=slice(start + count, source.period_rows.stop)))
    more = int((later.cumsum() - later < wanted - 1e-6).sum())
    return replace(source, rows=slice(start, max(start + count + more, source.rows.stop)))


def _with_fast_starts(market: Market, names: Sequence[str]) -> Market:
    if not len(names):
        return market
    fleet, units = market.fleet, market.commitment
    own = np.zeros(0, int) if units is None else units.activity
    labels = np.append(market.unit_labels, market.branch_labels[len(market.grid.name) :])[own]
    if units is None or (unknown := [name for name in names if name not in set(labels)]):
        raise InputError(
            f"<<fast_start>> names {listed(unknown if units else names)}, which is not an active "
            f"committable unit. The committable ones are: {listed(fleet.name[own]) or 'none'}."
        )
    return replace(market, commitment=replace(units, fast=np.isin(labels, list(names))))


def _refuse_opposed_products(real_time: Market, ahead: Market) -> None:
    products = [m.reserves.products for m in (real_time, ahead) if m.reserves is not None]
    ways = {pair for each in products for pair in zip(each.name, each.direction, strict=True)}
    if opposed := sorted(name for name, direction in ways if direction > 0 and (name, -1) in ways):
        raise InputError(
            f"The product {listed(opposed)} goes up in one market and down in the other. Products "
            "of one name are settled against each other, so give each a name of its own."
        )


def _review(
    n: pypsa.Network, source: Source, market: Market, count: int, options: RollingOptions
) -> Review | None:
    """Hold the stored solution against the market, and warn of what is not the user's edit."""
    if options.commitment is not None or options.day_ahead is not None:
        # That has replaced the study's schedule in the source, so read the study afresh.
        with without_warnings():
            try:
                scope = replace(options.scope, snapshots=source.snapshots[:count])
                source, _ = select_rows(n, scope, 0)
                fix_commitment(source, count, None)
                market = read_market(source, options.reading)
            except InputError:  # the solve is from before the units were committable
                return None
    if review := review_study(n, source, replace(market, reserves=None, security=None), count):
        given = options.by_argument()
        review.edits += [name for name in DEPARTURES if given[name] is not None]
        review.check()
    return review


def _completed(
    settings: Settings, source: Source, market: Market, count: int, options: RollingOptions
) -> Settings:
    """Complete the settings with what depends on the network."""
    forecast, extra, leads = options.forecast, options.extra_functionality, options.leads
    if isinstance(forecast, xr.Dataset):
        if options.day_ahead is not None and options.day_ahead.fast_start:
            step = step_hours(options.day_ahead.step)
            hours = np.ceil(HOURS_AHEAD / step - 1e-9) * step
            leads = max(leads, int(np.ceil(hours / market.clock.duration.min() - 1e-6)) - 1)
        forecast = TableForecast(forecast, market, count, leads)
    extension = None if extra is None else as_extension(extra, source)
    return replace(settings, forecast=forecast or Forecast(), extension=extension)
