"""The pipeline from a network to a result."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.attributes import refuse_unknown_inputs
from pypsa_lmpu.adapters.network.commitment import fix_commitment
from pypsa_lmpu.adapters.network.extension import as_extension
from pypsa_lmpu.adapters.network.market import Reading, read_steered_market
from pypsa_lmpu.adapters.network.selection import select
from pypsa_lmpu.adapters.network.stored import read_solution
from pypsa_lmpu.adapters.network.study import noise_level
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.api import Result
from pypsa_lmpu.dispatch import Dispatch, Dispatcher, Settings
from pypsa_lmpu.dispatch.quiet import quiet_libraries
from pypsa_lmpu.errors import InputError, Interrupted, SolveError, listed, noting_warnings
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.outlook import Forecast, TableForecast
from pypsa_lmpu.options import check_count, check_number
from pypsa_lmpu.pricing import RE_SOLVING, Clearing, Prices, Rule, choose_rules
from pypsa_lmpu.result import events
from pypsa_lmpu.result.dataset import Basis, to_dataset

LIBRARIES = ("pypsa-lmpu", "pypsa", "linopy", "highspy", "xarray", "numpy", "scipy", "pandas")


def roll(n: pypsa.Network, snapshots: Any, options: dict[str, Any]) -> Result:
    """Dispatch a network window by window and settle it; `options` are `optimize_rolling`'s."""
    check_count("window", options["window"], least=1)
    rules = choose_rules(options["rules"], rolling=True)
    _check_pricing_options(options, rules)
    settings = Settings(**_picked(options, Settings, but="forecast"))
    with noting_warnings() as notes:
        source, count = select(
            n,
            snapshots,
            scenario=options["scenario"],
            period=options["period"],
            look_ahead=settings.window - 1,
        )
        refuse_unknown_inputs(source)
        _check_memory(source, count, len(rules))
        with quiet_libraries(not settings.log_to_console):
            solver = {k: options[k] for k in ("solver_name", "solver_options", "log_to_console")}
            source = fix_commitment(source, options["commitment"], solver)
        market = read_steered_market(source, Reading(**_picked(options, Reading)))
        settings = replace(
            settings, forecast=_forecast(options["forecast"], market, count, settings.window)
        )
        if options["extra_functionality"] is not None:
            extension = as_extension(options["extra_functionality"], source, market)
            settings = replace(settings, extension=extension)
        run = _Run("rolling dispatch", source, market, options, notes)

        dispatcher, prices = Dispatcher(market, count, settings), {}
        run.clearing(dispatcher.finished, settings)  # refuses a bad `eligible` before the long part
        try:
            dispatcher.run()
            clearing = run.clearing(dispatcher.finished, settings)
            for name, rule in rules.items():
                prices[name] = rule(clearing)
        except (SolveError, KeyboardInterrupt) as stop:
            error = (
                stop if isinstance(stop, SolveError) else Interrupted("The run was interrupted.")
            )
            if len(dispatcher.finished):
                error.result = run.salvage(dispatcher.finished, count, rules, prices)
                error.add_note(
                    f"The {len(dispatcher.finished):,} finished intervals are in the exception's .result."
                )
            raise error.with_traceback(stop.__traceback__) from None
        return run.result(clearing, prices)


def price_stored(n: pypsa.Network, snapshots: Any, options: dict[str, Any]) -> Result:
    """Settle a solved network's own dispatch; `options` are `price`'s."""
    rules = choose_rules(options["rules"], rolling=False)
    with noting_warnings() as notes:
        source, count = select(
            n, snapshots, scenario=options["scenario"], period=options["period"], look_ahead=0
        )
        if options["tolerance"] is None:
            options = options | {"tolerance": noise_level(source)}
        _check_pricing_options(options, rules)
        refuse_unknown_inputs(source)
        _check_memory(source, count, len(rules))
        market, solution = read_solution(
            source, Reading(**_picked(options, Reading)), options["tolerance"]
        )
        run = _Run("stored solution", source, market, options, notes)
        clearing = run.clearing(Dispatch(**solution), None)
        return run.result(clearing, {name: rule(clearing) for name, rule in rules.items()})


@dataclass(frozen=True)
class _Run:
    """What turns a dispatch into a result."""

    method: str
    source: Source
    market: Market
    options: dict[str, Any]
    notes: list[str]

    def clearing(self, dispatch: Dispatch, settings: Settings | None) -> Clearing:
        options = self.options
        eligible = _eligible(self.market, options["eligible"])
        pricing = options["tolerance"], options["adder_floor"], options.get("lookback")
        return Clearing(self.market, dispatch, settings, eligible, *pricing)

    def result(self, clearing: Clearing, prices: Mapping[str, Prices]) -> Result:
        if self.method == "rolling dispatch":
            events.warn_of_relief(clearing)
            events.warn_of_ramps(clearing)
        if "lmpu" in prices:
            events.warn_of_theorem(clearing)
        data, market = to_dataset(clearing, prices), clearing.market
        relief = {
            k: getattr(market, k) for k in ("shortage_price", "surplus_price") if k in self.options
        }
        options = self.options | relief | {"rules": list(prices)}
        data.attrs = {
            "method": self.method,
            "network": str(self.source.n.name),
            "options": json.dumps({name: _recorded(value) for name, value in options.items()}),
            "versions": _versions(),
            "notes": json.dumps(self.notes),
        }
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


def _picked(options: Mapping[str, Any], record: type, but: str = "") -> dict[str, Any]:
    """Return the options that are fields of a dataclass and were given."""
    names = set(record.__annotations__) - {but}
    return {name: value for name, value in options.items() if name in names and value is not None}


def _check_pricing_options(options: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    check_number("tolerance", options["tolerance"], least=0)
    if options["adder_floor"] is not None:
        check_number("adder_floor", options["adder_floor"])
    if options.get("lookback") is not None:
        check_count("lookback", options["lookback"], least=0)
        if "pmp" not in rules:
            raise InputError("lookback belongs to PMP. Add 'pmp' to rules, or leave it out.")


def _forecast(given: Any, market: Market, count: int, window: int) -> Forecast:
    if isinstance(given, xr.Dataset):
        return TableForecast(given, market, count, window)
    if given is not None and not isinstance(given, Forecast):
        raise InputError(
            "forecast must be None, a model such as lmpu.forecasts.Gaussian(0.03), or an "
            f"xarray.Dataset, not {type(given).__name__}."
        )
    return given or Forecast()


def _eligible(market: Market, given: Iterable[str] | None) -> np.ndarray:
    if given is None:
        return np.ones(market.fleet.unit_count, bool)
    if isinstance(given, pd.Series) and given.dtype == bool:
        given = given.index[given]
    chosen = market.find_units("eligible", [given] if isinstance(given, str) else given)
    return np.isin(np.arange(market.fleet.unit_count), chosen)


def _check_memory(source: Source, count: int, rules: int) -> None:
    """Refuse a run whose result would not fit, before any time is spent on it."""
    units = sum(len(source[c]) for c in ("Generator", "StorageUnit", "Store", "Link", "Process"))
    buses, branches = len(source["Bus"]), len(source["Line"]) + len(source["Transformer"])
    needed = 8 * count * ((12 + 3 * rules) * units + (7 + 2 * rules) * buses + 2 * branches)
    free = _free_memory()
    if needed > free:
        raise MemoryError(
            f"The result of {count:,} snapshots and {rules} rules needs about {needed / 1e9:,.1f} GB, "
            f"and {free / 1e9:,.1f} GB are free. Run up to {int(count * free / needed / 2):,} "
            "snapshots at a time with snapshots=, or ask for fewer rules."
        )


def _free_memory() -> float:
    free = psutil.virtual_memory().available
    try:  # a container's limit, which psutil does not see
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def _recorded(value: Any) -> Any:
    """Return an option as JSON can hold it. Tables and functions are described, not copied."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, pd.DataFrame | xr.Dataset):
        return f"the user's own {type(value).__name__}"
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _recorded(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return [_recorded(item) for item in value]
    return getattr(value, "__name__", repr(value))


@cache
def _versions() -> str:
    return json.dumps({name: metadata.version(name) for name in LIBRARIES})
