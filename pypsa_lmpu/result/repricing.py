"""Pricing a finished dispatch again, under rules that need no solve."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.audit.verdict import Stated
from pypsa_lmpu.market.arrays import Array, total_by
from pypsa_lmpu.pricing import RULES, Clearing, Prices, Rule, choose_rules
from pypsa_lmpu.pricing.lmpu import uniform_adder
from pypsa_lmpu.pricing.options import Pricing
from pypsa_lmpu.result import events, record
from pypsa_lmpu.result.dataset import to_dataset
from pypsa_lmpu.settlement.demand import bought_in_real_time
from pypsa_lmpu.settlement.selection import Selection
from pypsa_lmpu.settlement.two_settlements import accounts_of
from pypsa_lmpu.util.checks import check_number, check_switch
from pypsa_lmpu.util.errors import InputError, listed, warn, without_warnings

FRONTIER_POINTS = 21
# How the notes on prices open. A saved result may hold them in an earlier release's words.
_ON_PRICES = re.compile(
    r"The dispatch (needed relief|is not secure)|Reserve .* fell short in|Scarcity prices hold"
    r"|One unit, '|In [\d,]+ intervals the market of bus"
)


class _Same:
    def __repr__(self) -> str:
        return "SAME"


SAME: Any = _Same()  # an option that stays as the result has it


def reprice(
    run: Stated, rules: Any, changes: Mapping[str, Any], ahead: Clearing | None, settle: bool
) -> xr.Dataset:
    """Return the dataset under other rules, and with the options that are not `SAME` changed."""
    data, before, _ = run
    if not (method := before.method).takes_rules:
        raise InputError(f"The {method.name} has one rule. Reprice the real-time result.")
    options = json.loads(data.attrs["options"])
    told = {name: options.get(name, usual) for name, usual in record.WITHOUT_ADDER_OPTIONS.items()}
    told |= {name: value for name, value in changes.items() if value is not SAME}
    pricing = Pricing(_rules(run, options, rules), **told, tolerance=before.tolerance)
    clearing = pricing.clearing(method, before.market, before.dispatch)
    if settle is not SAME:
        check_switch("settle", settle)
        if ahead is None:
            raise InputError("settle belongs to a run with a day-ahead market. Leave it out.")
        options["day_ahead"]["settle"] = bool(settle)
    if ahead is not None:
        clearing = clearing.after(ahead, options["day_ahead"]["settle"])
    repriced = to_dataset(clearing, {name: rule(clearing) for name, rule in pricing.rules.items()})

    def notes_on_prices(stated: Stated) -> None:
        if method.solved_here:
            events.warn_of_scarcity(stated.clearing, stated.data)
        events.warn_of_adder(stated.clearing, stated.data)

    with without_warnings() as outdated:
        notes_on_prices(run)
    kept = record.read_notes(data)
    outdated += [note for note in kept if _ON_PRICES.match(note)]
    with without_warnings() as fresh:
        notes_on_prices(Stated(repriced, clearing, {}))
    for note in (added := [note for note in fresh if note not in kept]):
        warn(note)
    notes = [note for note in kept if note in fresh or note not in outdated] + added
    options |= {name: getattr(pricing, name) for name in told} | {"rules": list(pricing.rules)}
    if "lookback" in options and not pricing.takes("lookback"):
        options["lookback"] = None
    written = record.attributes(data.attrs["method"], data.attrs["network"], options, notes)
    repriced.attrs = data.attrs | {k: written[k] for k in written if k != "versions"}
    return record.marking_own_rules(repriced, pricing.rules)


def settled_again(run: Stated) -> xr.Dataset:
    """Return a day-ahead market's dataset with its money worked out anew from its own prices."""
    fresh = to_dataset(run.clearing, run.prices)
    return run.data.assign({name: fresh.variables[name] for name in fresh.data_vars})


def _rules(run: Stated, options: Mapping[str, Any], given: Any) -> dict[str, Rule]:
    """Choose the rules. Those that need a solve keep the prices that the result has for them."""
    solving = {name: rule for name, rule in RULES.items() if rule.needs == "solver"}
    held = {k: replace(rule, real_time=partial(_held, run, k)) for k, rule in solving.items()}
    if given is SAME:
        if own := record.own_rules(run.data):
            raise InputError(
                f"The result holds prices of your own rule {listed(own)}, but not its function. "
                "Name the rules to apply with <<rules=>>, that one among them if you want it."
            )
        return {name: held.get(name, RULES[name]) for name in run.prices}
    energy_only = not any(options.get(k) for k in ("reserves", "branch_outages", "day_ahead"))
    chosen = choose_rules(given, run.clearing.method.solved_here, energy_only)
    listlike = isinstance(given, list | tuple | set)
    named = [item for item in (given if listlike else [given]) if isinstance(item, str)]
    if refused := [name for name in solving if name in named]:
        raise InputError(
            f"The rule {listed(refused)} solves the windows again, which reprice does not. Put it "
            "into <<the rules of optimize_rolling; reprice without rules=|the --rules of run; "
            "reprice without --rules>> then keeps its prices."
        )
    return {k: rule for k, rule in chosen.items() if rule.needs != "solver"}


def _held(run: Stated, name: str, _: Clearing) -> Prices:
    return run.prices[name]


def frontier(run: Stated, caps: Iterable[float] | None, scarcity: bool | None) -> pd.DataFrame:
    """Return the make-whole left and demand's extra payment, for adders held within each cap."""
    data, clearing, _ = run
    if not clearing.method.takes_rules:
        raise InputError(f"The {clearing.method.name} has no adder. Ask the real-time result.")
    market, lmp = clearing.market, clearing.dispatch.lmp
    buses, chosen = market.buses, Selection.of(market, data, scarcity=scarcity)
    adder, accounts = uniform_adder(replace(clearing, adder_cap=None)).value, accounts_of(clearing)
    exposed = total_by(bought_in_real_time(data) * chosen.buses, buses.market, adder.shape[1])
    rows = {}
    for cap in _caps(caps, adder * chosen.at(buses.one_in_market)):
        capped = adder.clip(-cap, cap)
        price = clearing.at_electric_buses(lmp + capped[:, buses.market])
        make_whole = (accounts.settle(Prices(price)).make_whole * chosen.units).sum()
        rows[cap] = {"make_whole": make_whole, "extra_payment": (capped * exposed).sum() + 0.0}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("adder_cap")


def _caps(given: Iterable[float] | None, adder: Array) -> list[float]:
    if given is None:
        sizes = np.abs(adder[adder != 0])
        inner = np.quantile(sizes, np.linspace(0, 1, FRONTIER_POINTS)[1:]) if len(sizes) else []
        return sorted({0.0, *map(float, inner)})
    caps = list(given) if isinstance(given, Iterable) else [given]
    if not caps:
        raise InputError("caps is empty. Give caps per MWh, or leave it out.")
    for cap in caps:
        if cap != np.inf:
            check_number("Each of caps", cap, least=0)
    return sorted(set(map(float, caps)))
