"""The report's section on bidding zones and redispatch."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.plots.over_space import redispatch_map
from pypsa_lmpu.report.currency import Currency
from pypsa_lmpu.report.figures import from_map
from pypsa_lmpu.report.sections import Block, Section
from pypsa_lmpu.report.tables import MOST_ROWS, Table, number
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.regions import NO_REGION, usual_column
from pypsa_lmpu.util.errors import InputError

AIMS = {"volume": "moves as few MWh as it can", "cost": "finds the cheapest schedule"}


def section(run: SettledRun) -> Section | None:
    """Return the day-ahead market's results by zone, and what redispatch had to do."""
    ahead = run.day_ahead or run
    if "redispatch_limit" not in (data := ahead.data):
        return None
    terms, money = ahead.options["day_ahead"], Currency.of(data)
    rule = terms["pricing"] if terms["pricing"] in data.indexes["rule"] else "lmp"
    total = ahead.summary().loc[rule]
    blocks: list[Block] = [
        "The day-ahead market has one price for each bidding zone, and ignores the lines within a "
        "zone. The operator then changes the schedule until the real grid can carry it. That is "
        f"called redispatch, and here it {AIMS[terms['zones']['redispatch']]}. It raises and "
        f"lowers units by {number(total.redispatch_volume)} MWh in all. They are paid the change "
        f"in their offered costs, which comes to {money.amount(total.redispatch_cost)}.",
        _by_region(ahead, rule, data.bus_zone.to_series().rename("zone")),
    ]
    if (column := usual_column(data)) and column != terms["zones"]["by"]:
        blocks.append(_by_region(ahead, rule, column))
    try:
        blocks += [from_map(redispatch_map(ahead))] if data.redispatch.any() else []
    except InputError:
        blocks.append("There is no map, since the buses have no coordinates.")
    blocks += [_borders(data)] if data.sizes.get("border") else []
    blocks += [_lines(data)] if data.redispatch_limit.any() else []
    return Section("zones", "Zones and redispatch", "Bidding zones and redispatch", blocks)


def _by_region(ahead: SettledRun, rule: str, by: str | pd.Series) -> Table:
    table, money = ahead.summary(by=by).loc[rule], Currency.of(ahead.data)
    kind, totals = (
        table.index.name,
        ("demand_payment", "make_whole", "redispatch_cost", "redispatch_volume"),
    )
    rows = [
        [
            "Other carriers" if name == NO_REGION and kind == "zone" else str(name),
            number(row.demand_payment / row.demand if row.demand else 0, 2),
            *(number(row[k]) for k in totals),
        ]
        for name, row in table.iterrows()
        if row[list(totals)].round().any()
    ]
    head = [
        "Mean price",
        "Demand pays for energy",
        "Make-whole",
        "Redispatch payments",
        "Redispatch (MWh)",
    ]
    caption = (
        f"Prices are {money.per()}. Make-whole and redispatch are counted where the units stand. A "
        f"negative payment is what lowered units pay back. Make-whole is that of the whole "
        f"schedule, and real time pays less where some of it does not take place.{money.caption}"
    )
    return Table(
        [kind.capitalize(), *head], rows, caption=caption, title=f"Day-ahead results by {kind}"
    )


def _borders(data: xr.Dataset) -> Table:
    capacity, exchange = data.transfer_capacity.to_numpy(), data.exchange.to_numpy()
    hours = data.hours.to_numpy() @ (exchange >= capacity - 1e-6)
    ranked = np.argsort(-hours, kind="stable")[:MOST_ROWS]
    figures = capacity.mean(axis=0), exchange.mean(axis=0), hours
    rows = [[str(data.indexes["border"][k]), *(number(v[k]) for v in figures)] for k in ranked]
    head = ["Border", "Mean capacity (MW)", "Mean exchange (MW)", "Hours full"]
    caption = "These capacities are an assumption, which decides both prices and redispatch."
    if len(rows) < len(hours):
        caption += f" The table has the {len(rows):,} of {len(hours):,} that are full the longest."
    return Table(head, rows, 1, caption, "Exchange over lines between zones")


def _lines(data: xr.Dataset) -> Table:
    binds, weight = data.redispatch_limit.to_numpy(), data.hours.to_numpy()
    before, after = (np.abs(data[name].to_numpy()) for name in ("flow", "redispatch_flow"))
    hours, count = weight @ binds, binds.any(axis=0).sum()
    ranked = np.lexsort((-hours, -weight @ (binds * after)))[: min(MOST_ROWS, count)]
    names = [data[name].to_numpy() for name in ("branch", "bus0", "bus1")]
    figures = hours, before.max(axis=0), after.max(axis=0)
    rows = [[*(str(v[k]) for v in names), *(number(v[k]) for v in figures)] for k in ranked]
    head = ["Branch", "From", "To", "Hours", "Highest flow before (MW)", "Highest flow after (MW)"]
    idle = not before[:, ranked].any(axis=0).all()
    caption = "The market does not schedule a link within a zone, so it has no flow before." * idle
    if count > len(rows):
        caption += f" The table has the {len(rows):,} of {count:,} that carry most at their limit."
    return Table(head, rows, 3, caption.strip(), "Branches that call for redispatch")
