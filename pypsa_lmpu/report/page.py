"""Putting the report together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.plots import by_rule, over_space, over_time, quantities
from pypsa_lmpu.plots.style import counted, rule_colour, rule_label
from pypsa_lmpu.plots.timeline import MOST_STEPS
from pypsa_lmpu.report import assumptions, sections, tables, wording
from pypsa_lmpu.report.figures import Figure, from_bars, from_chart, from_map
from pypsa_lmpu.report.headline import headline
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.record import own_rules
from pypsa_lmpu.util import files
from pypsa_lmpu.util.errors import InputError

MOST_MARKETS = 3  # with a plot of their adder

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pypsa_lmpu.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals["PART"] = wording.PART


def write_report(run: SettledRun, path: str | PathLike[str]) -> None:
    """Write a run as one HTML file that needs no network."""
    with files.atomic(path) as scratch:
        page = _TEMPLATES.get_template("page.html.jinja").render(_contents(run))
        scratch.write_text(page, encoding="utf-8")


def _contents(run: SettledRun) -> dict[str, Any]:
    data, summary, audit = run.data, run.summary(), run.audit().table
    has_adder = method_of(data).takes_rules
    pricing = None if has_adder else run.options["day_ahead"]["pricing"]
    return {
        "network": data.attrs["network"],
        "scope": _scope(run),
        "accent": rule_colour("lmpu" if has_adder else "lmp"),
        "headline": headline(run, summary),
        "explained": [
            (rule_label(rule), rule_colour(rule), wording.rule(rule, own_rules(data), pricing))
            for rule in summary.index
        ],
        "rules": tables.rules(data, summary),
        "settlement": from_bars(by_rule.settlement(run, summary)),
        "comparisons": _comparisons(run),
        "adder": _adder(run) if has_adder else None,
        "dispatch": from_chart(over_time.dispatch(run)),
        "lines": tables.binding_lines(data),
        "lines_unknown": int(np.isnan(data.congestion_price.to_numpy()).any(axis=0).sum()),
        "has_outages": "outage_price" in data,
        "map": _if_possible(lambda: from_map(over_space.price_map(run)), "Price map"),
        "frontier": sections.frontier(run),
        "sections": sections.optional(run, summary),
        "notes": run.notes,
        "relief": tables.relief(data),
        "check_count": len(audit),
        "failed": assumptions.checks(run, audit[~audit.passed]),
        "passed": assumptions.checks(run, audit[audit.passed]),
        "options": assumptions.options(run),
        "products": assumptions.products(run),
        "versions": assumptions.versions(data),
        "plotly": get_plotlyjs(),
    }


def _comparisons(run: SettledRun) -> list[Figure]:
    steady = "Zero: each hour has the same price on every day."
    figures = [
        from_chart(over_time.prices(run)),
        _if_possible(lambda: from_chart(by_rule.volatility(run), steady), "Price volatility"),
    ]
    if list(run.data.indexes["rule"]) != ["lmp"]:
        kept = "Zero: every rule here keeps the LMP's price spreads between buses."
        figures.append(from_chart(by_rule.distortion(run), kept))
    return figures


def _adder(run: SettledRun) -> dict[str, Any]:
    remarks = [f"Here {limit}." for limit in wording.adder_limits(run.options)]
    if (floor := run.options["adder_floor"]) is not None:
        remarks.append(f"It is at least {floor:,g} per MWh.")
    if "reserve_price" in run.data:
        remarks.append("It is not negative while upward reserve has a price.")
    if "lmpu" not in run.data.indexes["rule"]:
        remarks.append(
            "This run was not settled under LMP+U; these are the adders that it would charge."
        )
    return {
        "remarks": remarks,
        "setters": tables.setters(run),
        "figures": _adders(run),
        "close_up": _close_up(run),
    }


def _scope(run: SettledRun) -> str:
    sizes, snapshots = run.data.sizes, run.data.indexes["snapshot"]
    markets = f" in {sizes['market']:,} markets" if sizes["market"] > 1 else ""
    after = ", after a day-ahead market" * (run.day_ahead is not None)
    return (
        f"{run.data.attrs['method'].capitalize()} of {counted(sizes['bus'], 'bus', 'buses')}"
        f"{markets} and {counted(sizes['unit'], 'unit')}{after}; "
        f"{counted(len(snapshots), 'interval')} "
        f"from {snapshots[0]} to {snapshots[-1]}, weighted to {run.data.hours.sum().item():,g} h. "
        "Money is in the network's currency."
    )


def _if_possible(make: Callable[[], Figure], title: str) -> Figure:
    """Return the figure, or in its place the reason why this run has none."""
    try:
        return make()
    except InputError as reason:
        return Figure(f"{title}: not shown", [str(reason)], [], {})


def _adders(run: SettledRun) -> list[Figure]:
    """Plot the markets in which the adder moves the most money."""
    data = run.data
    if data.sizes["market"] == 1:
        return [from_chart(over_time.adder(run))]
    moved = quantities.adder_payment(data).abs().sum()
    active = moved[(quantities.setters(data, {}) != "").any(axis=0)].sort_values(ascending=False)
    figures = [from_chart(over_time.adder(run, market)) for market in active.index[:MOST_MARKETS]]
    if len(active) > MOST_MARKETS:
        note = (
            f"The adder moves less money in {counted(len(active) - MOST_MARKETS, 'other market')}."
        )
        figures[-1] = replace(figures[-1], notes=[*figures[-1].notes, note])
    return figures


def _close_up(run: SettledRun) -> list[Figure]:
    """Where plots show means, show one day as it was: that on which the adder moves the most."""
    data = run.data
    day = data.day.to_numpy()
    if len(day) <= MOST_STEPS or day[0] == day[-1]:
        return []
    moved = quantities.adder_payment(data).abs().groupby(day).sum()
    if not moved.any(axis=None):
        return []
    chosen = moved.sum(axis=1).idxmax()
    snapshots = pd.Series(day == chosen, data.indexes["snapshot"])
    market = moved.loc[chosen].idxmax() if data.sizes["market"] > 1 else None
    charts = over_time.prices(run, snapshots=snapshots), over_time.adder(run, market, snapshots)
    return [from_chart(chart) for chart in charts]
