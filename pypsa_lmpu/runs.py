"""The pipeline from a network to a result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.attributes import refuse_unknown_inputs, warn_of_stray_series
from pypsa_lmpu.adapters.network.market import read_market, read_steered_market
from pypsa_lmpu.adapters.network.reserves import read_reserves
from pypsa_lmpu.adapters.network.schedule import fix_commitment, warn_of_fractional_status
from pypsa_lmpu.adapters.network.security import read_security
from pypsa_lmpu.adapters.network.selection import select, sizing_model
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.review import Review, review_study
from pypsa_lmpu.adapters.solved.solution import noise_level
from pypsa_lmpu.adapters.solved.staleness import refuse_new_extendables
from pypsa_lmpu.adapters.solved.stored import read_solution
from pypsa_lmpu.adapters.writing.extension import as_extension
from pypsa_lmpu.dispatch import Dispatch, Dispatcher, Settings
from pypsa_lmpu.dispatch.accuracy import exact_options
from pypsa_lmpu.dispatch.quiet import quiet_libraries
from pypsa_lmpu.errors import (
    InputError,
    Interrupted,
    LmpuWarning,
    SolveError,
    listed,
    noting_warnings,
)
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.forecast import Forecast, TableForecast
from pypsa_lmpu.pricing import RE_SOLVING, Clearing, Prices, Rule
from pypsa_lmpu.public_result import Result
from pypsa_lmpu.result import events, reconciliation, record
from pypsa_lmpu.result.dataset import ClearedMarket, to_dataset
from pypsa_lmpu.result.size import check_memory, check_outage_memory
from pypsa_lmpu.run_options import RollingOptions, Scope, StoredOptions

# Options with which a run is not meant to reproduce its study.
DEPARTURES = (
    "forecast",
    "co2_price",
    "commitment",
    "extra_functionality",
    "storage_target",
    "storage_value",
    "reserves",
    "branch_outages",
)


def roll(n: pypsa.Network, options: RollingOptions) -> Result:
    """Dispatch a network window by window, and settle it."""
    rules, settings = options.pricing.rules, options.settings
    with noting_warnings() as notes:
        source, count = _select(n, options.scope, options.leads)
        check_memory(source, count, len(rules), len(options.reserves))
        solved = source.is_solved
        with quiet_libraries(not settings.log_to_console):
            solver = {
                k: getattr(settings, k) for k in ("solver_name", "solver_options", "log_to_console")
            }
            source = fix_commitment(source, count, options.commitment, solver)
        warn_of_fractional_status(source)
        market = _read(source, count, options)
        settings = _settings(source, market, count, options)
        review = _review(n, source, market, count, options) if solved else None
        run = _Run(source, market, options, notes, review)

        dispatcher, prices = Dispatcher(market, count, settings), {}
        try:
            clearing = run.clearing(dispatcher.run(), settings)
            for name, rule in rules.items():
                prices[name] = rule(clearing)
            return run.result(clearing, prices)
        except (SolveError, KeyboardInterrupt) as stop:
            error = stop if isinstance(stop, SolveError) else Interrupted("The run was stopped.")
            if len(done := dispatcher.finished()):
                error.result = run.salvage(done, count, rules, prices)
                error.add_note(f"The exception's .result holds {len(done):,} finished intervals.")
            raise error.with_traceback(stop.__traceback__) from None


def price_stored(n: pypsa.Network, options: StoredOptions) -> Result:
    """Settle a solved network's own dispatch."""
    rules, tolerance = options.pricing.rules, options.pricing.tolerance
    with noting_warnings() as notes:
        source, count = _select(n, options.scope, leads=0)
        check_memory(source, count, len(rules))
        tolerance = noise_level(source) if tolerance is None else tolerance
        options = replace(options, pricing=replace(options.pricing, tolerance=tolerance))
        study, solution = read_solution(source, options.reading, tolerance)
        market = study.market
        run = _Run(source, market, options, notes, Review(n, study))
        clearing = run.clearing(Dispatch.empty(market, count).with_arrays(solution), None)
        return run.result(clearing, {name: rule(clearing) for name, rule in rules.items()})


class _Run:
    """What turns a dispatch into a result."""

    def __init__(
        self,
        source: Source,
        market: Market,
        options: RollingOptions | StoredOptions,
        notes: list[str],
        review: Review | None,
    ) -> None:
        self.source, self.market, self.options, self.notes = source, market, options, notes
        self.review = review
        self.method = record.ROLLING if isinstance(options, RollingOptions) else record.STORED
        self.eligible = np.full(market.fleet.unit_count, options.pricing.eligible is None)
        self.eligible[market.find_units("eligible", options.pricing.eligible or ())] = True

    def clearing(self, dispatch: Dispatch, settings: Settings | None) -> Clearing:
        pricing = self.options.pricing
        assert pricing.tolerance is not None
        told = self.eligible, pricing.tolerance, pricing.adder_floor, pricing.lookback
        return Clearing(self.market, dispatch, settings, *told)

    def result(self, clearing: Clearing, prices: Mapping[str, Prices]) -> Result:
        market, options = clearing.market, {**self.options.by_argument(), "rules": list(prices)}
        data = to_dataset(clearing, prices)
        if self.method == record.ROLLING:
            events.warn_of_scarcity(clearing, data)
            events.warn_of_ramps(clearing)
            events.warn_of_targets(clearing)
            options.update(shortage_price=market.shortage_price, surplus_price=market.surplus_price)
        if market.security is not None:
            options.update(overload_price=market.security.overload_price)
        if "lmpu" in prices:
            events.warn_of_theorem(clearing)
            events.warn_of_small_setter(clearing, data)
        events.warn_of_gaining_links(clearing)
        if self.method == record.STORED:
            events.warn_of_infeasibility(clearing, data)
        reconciled = reconciliation.reconcile(clearing, self.review)
        data.attrs = record.attributes(self.method, str(self.source.n.name), options, self.notes)
        data.attrs.update(reconciled)
        cleared = ClearedMarket(market, clearing.dispatch.level, clearing.dispatch.line_losses)
        return Result(data, cleared, self.source.n)

    def salvage(
        self,
        dispatch: Dispatch,
        count: int,
        rules: Mapping[str, Rule],
        priced: Mapping[str, Prices],
    ) -> Result:
        """Settle a stopped run under the rules that are done or need no solver."""
        clearing = self.clearing(dispatch, None)
        kept = {k: rule for k, rule in rules.items() if k in priced or k not in RE_SOLVING}
        left_out = [name for name in rules if name not in kept]
        self.notes.append(
            f"The run stopped after dispatching {len(dispatch):,} of {count:,} intervals"
            + (f", before pricing them under {listed(left_out)}." if left_out else ".")
        )
        prices = {name: priced.get(name) or rule(clearing) for name, rule in kept.items()}
        return self.result(clearing, prices or {"lmp": Prices(dispatch.lmp)})


def _select(n: pypsa.Network, scope: Scope, leads: int) -> tuple[Source, int]:
    source, count = select(
        n, scope.snapshots, scenario=scope.scenario, period=scope.period, look_ahead=leads
    )
    refuse_unknown_inputs(source)
    warn_of_stray_series(source)
    refuse_new_extendables(source, sizing_model(n))
    return source, count


def _read(source: Source, count: int, options: RollingOptions) -> Market:
    """Return the market with its reserves and outages."""
    market = read_steered_market(source, options.reading)
    if options.reserves:
        market = replace(market, reserves=read_reserves(source, market, options.reserves, count))
    if options.outages.branch_outages is not None:
        security = read_security(source, market, options.outages)
        check_outage_memory(len(market.grid.name), len(security.outages))
        market = replace(market, security=security)
    return market


def _review(
    n: pypsa.Network, source: Source, market: Market, count: int, options: RollingOptions
) -> Review | None:
    """Hold the stored solution against the market, and warn of what is not the user's edit."""
    if options.commitment is not None:
        # That has replaced the study's schedule in the source, so read the study afresh.
        with noting_warnings(), warnings.catch_warnings():
            warnings.simplefilter("ignore", LmpuWarning)  # the first reading gave them
            try:
                source, _ = _select(
                    n, replace(options.scope, snapshots=source.snapshots[:count]), 0
                )
                source = fix_commitment(source, count, None, {})
                market = read_market(source, options.reading)
            except InputError:  # the solve is from before the units were committable
                return None
    if review := review_study(n, source, replace(market, reserves=None, security=None), count):
        given = options.by_argument()
        review.edits += [name for name in DEPARTURES if given[name] is not None]
        review.check()
    return review


def _settings(source: Source, market: Market, count: int, options: RollingOptions) -> Settings:
    """Complete the settings with what depends on the network."""
    forecast, extra = options.forecast, options.extra_functionality
    if isinstance(forecast, xr.Dataset):
        forecast = TableForecast(forecast, market, count, options.leads)
    return replace(
        options.settings,
        forecast=forecast or Forecast(),
        solver_options=exact_options(options.settings.solver_options),
        extension=None if extra is None else as_extension(extra, source),
    )
