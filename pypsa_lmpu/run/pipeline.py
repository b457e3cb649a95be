"""The pipeline from a network to a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pypsa

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.review import Review
from pypsa_lmpu.adapters.solved.solution import noise_level
from pypsa_lmpu.adapters.solved.stored import read_solution
from pypsa_lmpu.design.options import RollingOptions, StoredOptions
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.schema import described
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.pricing import RE_SOLVING, Clearing, Prices
from pypsa_lmpu.result import events, reconciliation, record
from pypsa_lmpu.result.dataset import ClearedMarket, to_dataset
from pypsa_lmpu.run.reading import prepare, select_rows
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.run.size import check_memory, explaining_lack_of_memory
from pypsa_lmpu.solve.rolling import Dispatcher
from pypsa_lmpu.solve.settings import Settings
from pypsa_lmpu.stages.sequence import TwoMarkets
from pypsa_lmpu.util.errors import Interrupted, SolveError, listed, noting_warnings
from pypsa_lmpu.util.stopping import sigterm_as_interrupt


def roll(n: pypsa.Network, options: RollingOptions) -> Result:
    """Dispatch a network window by window, and settle it."""
    rules = options.pricing.rules
    explaining = explaining_lack_of_memory(
        day_ahead=options.day_ahead is not None,
        commitment=isinstance(options.commitment, str),
        outages=options.outages.branch_outages is not None,
    )
    with noting_warnings() as notes, sigterm_as_interrupt(), explaining:
        source, count = select_rows(n, options.scope, options.leads)
        check_memory(
            source, count, len(rules), len(options.reserves), options.day_ahead is not None
        )
        run, prices = _Rolling(*prepare(n, source, count, options), options, notes), {}
        try:
            clearing = run.dispatch()
            for name, rule in rules.items():
                prices[name] = rule(clearing)
            return run.result(clearing, prices)
        except (SolveError, KeyboardInterrupt) as stop:
            error = stop if isinstance(stop, SolveError) else Interrupted("The run was stopped.")
            if (done := run.finished()) is not None:
                error.result, finished = run.salvage(done, count, prices), len(done.dispatch)
                error.add_note(f"The exception's .result holds {finished:,} finished intervals.")
            raise error.with_traceback(stop.__traceback__) from None


def price_stored(n: pypsa.Network, options: StoredOptions) -> Result:
    """Settle a solved network's own dispatch."""
    rules, tolerance = options.pricing.rules, options.pricing.tolerance
    with noting_warnings() as notes:
        source, count = select_rows(n, options.scope, leads=0)
        check_memory(source, count, len(rules))
        tolerance = noise_level(source) if tolerance is None else tolerance
        options = replace(options, pricing=replace(options.pricing, tolerance=tolerance))
        study, solution = read_solution(source, options.reading, tolerance)
        market = study.market
        run = _Run(source, market, options, notes, Review(n, study))
        dispatch = Dispatch.empty(market, count).with_arrays(solution)
        clearing = options.pricing.clearing(market, dispatch, None)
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
        self.source, self.options, self.notes, self.review = source, options, notes, review
        self.method = record.ROLLING if isinstance(options, RollingOptions) else record.STORED
        self.day_ahead: Result | None = None
        self._cut_short: list[float] = []
        options.pricing.eligible_units(market)  # an unknown name is refused before the run

    def _recorded(self, market: Market, rules: list[str]) -> dict[str, object]:
        """Return the options with their defaults worked out."""
        options = {**self.options.by_argument(), "rules": rules}
        if self.method == record.ROLLING:
            options.update(shortage_price=market.shortage_price, surplus_price=market.surplus_price)
        if market.security is not None:
            options.update(overload_price=market.security.overload_price)
        return options

    def result(self, clearing: Clearing, prices: Mapping[str, Prices]) -> Result:
        data = to_dataset(clearing, prices)
        if self.day_ahead is not None:
            events.warn_of_time_limit(self._cut_short, "time_limit")
            events.warn_of_day_ahead(self.day_ahead._stated().clearing, self.day_ahead.data)
        if self.method == record.ROLLING:
            events.warn_of_dispatch(clearing, data)
        events.warn_of_adder(clearing, data)
        events.warn_of_gaining_links(clearing)
        if self.method == record.STORED:
            events.warn_of_infeasibility(clearing, data)
        reconciled = reconciliation.reconcile(clearing, self.review)
        options = self._recorded(clearing.market, list(prices))
        data.attrs = record.attributes(self.method, str(self.source.n.name), options, self.notes)
        data.attrs.update(reconciled)
        data = record.marking_own_rules(data, self.options.pricing.rules)
        return Result(data, ClearedMarket.of(clearing), self.source.n, self.day_ahead)


class _Rolling(_Run):
    """A run that makes its own dispatch."""

    options: RollingOptions

    def __init__(
        self,
        source: Source,
        dispatcher: Dispatcher | TwoMarkets,
        review: Review | None,
        options: RollingOptions,
        notes: list[str],
    ) -> None:
        super().__init__(source, dispatcher.market, options, notes, review)
        self._dispatcher = dispatcher
        self._clearing: Clearing | None = None

    def dispatch(self) -> Clearing:
        """Dispatch every interval."""
        self._clearing = self._cleared(self._dispatcher.run(), self._dispatcher.settings)
        del self._dispatcher  # its copies of the market would last through the settlement
        return self._clearing

    def finished(self) -> Clearing | None:
        """Return the intervals dispatched before the run was stopped, if there are any."""
        if self._clearing is None and len(done := self._dispatcher.finished()):
            return self._cleared(done, None)
        return self._clearing

    def _cleared(self, dispatch: Dispatch, settings: Settings | None) -> Clearing:
        """Return the clearing of the intervals dispatched, and keep any day-ahead result."""
        dispatcher = self._dispatcher
        clearing = self.options.pricing.clearing(dispatcher.market, dispatch, settings)
        if not isinstance(dispatcher, TwoMarkets):
            return clearing
        assert self.options.day_ahead is not None
        market, schedule, gap = dispatcher.day_ahead(len(dispatch))
        eligible, tolerance = clearing.eligible | True, clearing.tolerance
        ahead = Clearing(market, schedule, None, eligible, tolerance, is_day_ahead=True)
        data = to_dataset(ahead, {"lmp": Prices(schedule.lmp)})
        data["mip_gap"] = described("mip_gap", gap)
        given = self._recorded(market, ["lmp"]) | record.WITHOUT_ADDER_OPTIONS
        given["window"] = self.options.day_ahead.horizon
        data.attrs = record.attributes(record.DAY_AHEAD, str(self.source.n.name), given, [])
        self.day_ahead = Result(data, ClearedMarket.of(ahead))
        self._cut_short = dispatcher.cut_short
        return clearing.after(ahead, self.options.day_ahead.settle)

    def salvage(self, clearing: Clearing, count: int, priced: Mapping[str, Prices]) -> Result:
        """Settle a stopped run under the rules that are done or need no solver."""
        rules = self.options.pricing.rules
        kept = {k: rule for k, rule in rules.items() if k in priced or k not in RE_SOLVING}
        left_out = [name for name in rules if name not in kept]
        self.notes.append(
            f"The run stopped after dispatching {len(clearing.dispatch):,} of {count:,} intervals"
            + (f", before pricing them under {listed(left_out)}." if left_out else ".")
        )
        prices = {name: priced.get(name) or rule(clearing) for name, rule in kept.items()}
        return self.result(clearing, prices or {"lmp": Prices(clearing.dispatch.lmp)})
