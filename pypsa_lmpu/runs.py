"""The pipeline from a network to a result. `options` are the accessor's keyword arguments."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.attributes import refuse_unknown_inputs, warn_of_stray_series
from pypsa_lmpu.adapters.network.edits import refuse_new_extendables
from pypsa_lmpu.adapters.network.extension import as_extension
from pypsa_lmpu.adapters.network.market import Reading, read_market, read_steered_market
from pypsa_lmpu.adapters.network.review import Review, review_study
from pypsa_lmpu.adapters.network.schedule import fix_commitment, warn_of_fractional_status
from pypsa_lmpu.adapters.network.selection import select, sizing_model
from pypsa_lmpu.adapters.network.stored import read_solution
from pypsa_lmpu.adapters.network.study import noise_level
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.api import Result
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
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.forecast import Forecast, TableForecast
from pypsa_lmpu.options import check_count, check_number
from pypsa_lmpu.pricing import RE_SOLVING, Clearing, Prices, Rule, choose_rules
from pypsa_lmpu.result import events, reconciliation, record
from pypsa_lmpu.result.dataset import Basis, to_dataset
from pypsa_lmpu.result.size import check_memory

# Options with which a run is not meant to reproduce its study.
DEPARTURES = (
    "forecast",
    "co2_price",
    "commitment",
    "extra_functionality",
    "storage_target",
    "storage_value",
)


def roll(n: pypsa.Network, snapshots: Any, options: dict[str, Any]) -> Result:
    """Dispatch a network window by window, and settle it."""
    check_count("window", options["window"], least=1)
    rules = choose_rules(options["rules"], rolling=True)
    _check_pricing_options(options, rules)
    settings = Settings(**_picked(options | {"forecast": None}, Settings))
    with noting_warnings() as notes:
        source, count = _select(n, snapshots, options, len(rules))
        solved = source.is_solved
        with quiet_libraries(not settings.log_to_console):
            solver = {k: options[k] for k in ("solver_name", "solver_options", "log_to_console")}
            source = fix_commitment(source, count, options["commitment"], solver)
        warn_of_fractional_status(source)
        market = read_steered_market(source, Reading(**_picked(options, Reading)))
        settings = replace(
            settings,
            forecast=_forecast(options, market, count),
            solver_options=exact_options(settings.solver_options),
        )
        if (extra := options["extra_functionality"]) is not None:
            settings = replace(settings, extension=as_extension(extra, source))
        eligible = _eligible(options, market)
        review = _review(n, source, market, count, options) if solved else None
        run = _Run(record.ROLLING, source, market, eligible, options, notes, review)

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


def price_stored(n: pypsa.Network, snapshots: Any, options: dict[str, Any]) -> Result:
    """Settle a solved network's own dispatch."""
    rules = choose_rules(options["rules"], rolling=False)
    with noting_warnings() as notes:
        source, _ = _select(n, snapshots, options, len(rules))
        if options["tolerance"] is None:
            options = options | {"tolerance": noise_level(source)}
        _check_pricing_options(options, rules)
        reading = Reading(**_picked(options, Reading))
        study, solution = read_solution(source, reading, options["tolerance"])
        market, eligible = study.market, _eligible(options, study.market)
        run = _Run(record.STORED, source, market, eligible, options, notes, Review(n, study))
        clearing = run.clearing(replace(Dispatch.empty(market, len(source)), **solution), None)
        return run.result(clearing, {name: rule(clearing) for name, rule in rules.items()})


@dataclass(frozen=True)
class _Run:
    """What turns a dispatch into a result."""

    method: str
    source: Source
    market: Market
    eligible: Array
    options: dict[str, Any]
    notes: list[str]
    review: Review | None

    def clearing(self, dispatch: Dispatch, settings: Settings | None) -> Clearing:
        pricing = {name: self.options.get(name) for name in ("adder_floor", "lookback")}
        tolerance = self.options["tolerance"]
        return Clearing(self.market, dispatch, settings, self.eligible, tolerance, **pricing)

    def result(self, clearing: Clearing, prices: Mapping[str, Prices]) -> Result:
        market, options = clearing.market, self.options | {"rules": list(prices)}
        data = to_dataset(clearing, prices)
        if self.method == record.ROLLING:
            events.warn_of_scarcity(clearing, data)
            events.warn_of_ramps(clearing)
            events.warn_of_targets(clearing)
            options.update(shortage_price=market.shortage_price, surplus_price=market.surplus_price)
        if "lmpu" in prices:
            events.warn_of_theorem(clearing)
            events.warn_of_small_setter(clearing, data)
        events.warn_of_gaining_links(clearing)
        if self.method == record.STORED:
            events.warn_of_infeasibility(clearing, data)
        reconciled = reconciliation.reconcile(clearing, self.review)
        data.attrs = record.attributes(self.method, str(self.source.n.name), options, self.notes)
        data.attrs.update(reconciled)
        basis = Basis(market, clearing.dispatch.level, clearing.dispatch.line_losses)
        return Result(data, basis, self.source.n)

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


def _select(
    n: pypsa.Network, snapshots: Any, options: Mapping[str, Any], rules: int
) -> tuple[Source, int]:
    where = {name: options[name] for name in ("scenario", "period")}
    source, count = select(n, snapshots, look_ahead=options.get("window", 1) - 1, **where)
    refuse_unknown_inputs(source)
    warn_of_stray_series(source)
    refuse_new_extendables(source, sizing_model(n))
    check_memory(source, count, rules)
    return source, count


def _review(
    n: pypsa.Network, source: Source, market: Market, count: int, options: Mapping[str, Any]
) -> Review | None:
    """Hold the stored solution against the market, and warn of what is not the user's edit."""
    if options["commitment"] is not None:
        # That has replaced the study's schedule in the source, so read the study afresh.
        where = {name: options[name] for name in ("scenario", "period")}
        with noting_warnings(), warnings.catch_warnings():
            warnings.simplefilter("ignore", LmpuWarning)  # the first reading gave them
            try:
                source, _ = select(n, source.snapshots[:count], look_ahead=0, **where)
                source = fix_commitment(source, count, None, {})
                market = read_market(source, Reading(**_picked(options, Reading)))
            except InputError:  # the solve is from before the units were committable
                return None
    if review := review_study(n, source, market, count):
        review.edits += [name for name in DEPARTURES if options[name] is not None]
        review.check()
    return review


def _picked(options: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    """Return the options that are fields of a dataclass and were given."""
    return {f.name: options[f.name] for f in fields(kind) if options.get(f.name) is not None}


def _check_pricing_options(options: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    check_number("tolerance", options["tolerance"], least=0)
    if options["adder_floor"] is not None:
        check_number("adder_floor", options["adder_floor"])
    if options.get("lookback") is not None:
        check_count("lookback", options["lookback"], least=0)
        if "pmp" not in rules:
            raise InputError("lookback belongs to PMP. Add 'pmp' to rules, or leave it out.")


def _forecast(options: Mapping[str, Any], market: Market, count: int) -> Forecast:
    given = options["forecast"]
    if isinstance(given, xr.Dataset):
        return TableForecast(given, market, count, options["window"])
    if given is not None and not isinstance(given, Forecast):
        raise InputError(
            "forecast must be None, a model such as lmpu.forecasts.Gaussian(0.03), or an "
            f"xarray.Dataset, not {type(given).__name__}."
        )
    return given or Forecast()


def _eligible(options: Mapping[str, Any], market: Market) -> Array:
    given = options["eligible"]
    if given is None:
        return np.ones(market.fleet.unit_count, bool)
    if isinstance(given, pd.Series) and given.dtype == bool:
        given = given.index[given]
    chosen = market.find_units("eligible", [given] if isinstance(given, str) else given)
    return np.isin(np.arange(market.fleet.unit_count), chosen)
