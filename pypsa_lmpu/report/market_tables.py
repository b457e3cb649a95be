"""The tables of the sections that only some runs have."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array, spread
from pypsa_lmpu.market.scheduling import status_of
from pypsa_lmpu.plots import quantities, stacks
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.report.currency import Currency
from pypsa_lmpu.report.tables import MOST_ROWS, NO_VALUE, Row, Table, evenly, number
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.tables import NEGLIGIBLE_PRICE
from pypsa_lmpu.settlement.demand import paid_day_ahead

RECONCILED = {
    "cost": ("Cost", "currency"),
    "demand payment": ("Demand at the LMP", "currency"),
    "energy": ("Energy", "MWh"),
    "shortage": ("Shortage", "MWh"),
    "surplus": ("Surplus", "MWh"),
    "emissions": ("Emissions", "tonnes"),
    "final storage": ("Final storage", "MWh"),
}


def schedule(run: SettledRun) -> list[Table]:
    """Return the mean LMP in both markets, and then demand and each carrier's energy."""
    data = quantities.with_schedule(run)
    hours, buses = data.hours.to_numpy(), quantities.electric(data)

    def row(name: str, ahead: float, real: float, decimals: int = 0) -> list[str]:
        return [name, *(number(each, decimals) for each in (ahead, real, real - ahead))]

    served = data.day_ahead_demand, data.demand - data.shortage
    rows = [row("Demand served (MWh)", *((hours @ v.to_numpy())[buses].sum() for v in served))]
    weights = data.demand.to_numpy().clip(min=0) * buses
    weights = (weights if weights.any() else weights + buses) * hours[:, None]
    means = [
        np.average(np.where(weights > 0, price, 0.0), weights=weights)
        for price in (data.day_ahead_price, data.lmp)
    ]
    head, per = ["", "Day-ahead", "Real time", "Change"], Currency.of(data).per()
    weighted = "Both mean prices are weighted by real-time demand."
    prices = Table(head, [row(f"Mean LMP ({per})", means[0], means[1], 2)], caption=weighted)
    energy = pd.DataFrame(
        {k: hours @ data[k].to_numpy() for k in ("day_ahead_dispatch", "dispatch")}
    )
    energy = energy.set_axis(quantities.unit_kinds(data))[quantities.electric_units(data)]
    energy, merit = energy.groupby(level=0).sum(), stacks.merit_order(data)
    for carrier in sorted(energy.index, key=lambda name: merit.get(name, np.inf)):
        if energy.loc[carrier].round().any():
            rows.append(row(f"Output: {carrier} (MWh)", *energy.loc[carrier]))
    caption = "Only electricity is counted."
    if "redispatch" in data:
        caption += " The day-ahead output is that after redispatch."
    return [prices, Table(head, rows, caption=caption)]


def demand_by_market(data: xr.Dataset, summary: pd.DataFrame) -> Table:
    """Return what demand pays for energy in each market, a row for each rule."""
    ahead = paid_day_ahead(data).sum()
    rows = [
        [rule_label(rule), number(ahead), number(paid - ahead), number(paid)]
        for rule, paid in summary.demand_payment.items()
    ]
    caption = "This is what demand pays for energy. A negative amount is paid to demand."
    caption += Currency.of(data).caption
    return Table(["Rule", "For the schedule", "For deviations", "In all"], rows, caption=caption)


def day_ahead_rules(ahead: SettledRun) -> Table:
    """Return what demand pays under each day-ahead rule, and what units are left short of."""
    summary, lost = ahead.summary(), ahead.lost_opportunity_cost().sum("unit").to_pandas()
    columns = {
        "Energy": summary.demand_payment,
        "Reserves": summary.reserve_payment,
        "Make-whole": summary.make_whole,
    }
    if "redispatch_cost" in summary:
        columns["Redispatch"] = summary.redispatch_cost
    columns |= {"Whole bill": sum(columns.values()), "Lost opportunity cost": lost}
    rows = [
        [rule_label(rule), *(number(each[rule]) for each in columns.values())]
        for rule in summary.index
    ]
    caption = "The whole bill is what demand pays if it bears all that comes before it."
    return Table(["Rule", *columns], rows, caption=caption + Currency.of(ahead.data).caption)


def commitment(run: SettledRun) -> Table:
    """Return the starts, hours and costs of the committable units of each carrier."""
    market = run._cleared.market
    assert market.commitment is not None
    fleet, own, hours = market.fleet, market.commitment.activity, market.clock.hours
    status, before = market.commitment.schedule(status_of(market))

    def timed(values: Array) -> Array:
        return spread(values, len(hours))[:, own]

    columns = {
        "Units": np.ones(len(own)),
        "Ever on": (status > 0).any(axis=0),
        "Starts": (status - before).clip(min=0).sum(axis=0),
        "Unit-hours on": hours @ status,
    }
    if run.day_ahead is not None and market.commitment.fast.any():
        ahead = status_of(run.day_ahead._cleared.market)[quantities.day_ahead_steps(run)]
        columns["On, though scheduled off"] = hours @ (status - ahead).clip(min=0)
        columns["Off, though scheduled on"] = hours @ (ahead - status).clip(min=0)
    if "reliability_status" in (ahead_data := (run.day_ahead or run).data):
        added = (ahead_data.reliability_status * ahead_data.hours).sum("snapshot").to_numpy()
        columns["Added for reliability"] = np.pad(added, (0, len(fleet) - len(added)))[own]
    costs = {
        "Cost of starts and stops": timed(fleet.offers.start_up).sum(axis=0),
        "No-load cost": hours @ timed(fleet.offers.no_load),
    }
    kinds = np.where(fleet.carrier == "", fleet.component, fleet.carrier)[own]
    totals = pd.DataFrame(columns | costs, dtype=float).groupby(kinds).sum()
    totals = totals.sort_values("Unit-hours on", ascending=False, kind="stable")
    if len(totals) > 1:
        totals = pd.concat([totals, totals.sum().to_frame("All").T])
    whole = {"Units", "Ever on", *costs}
    rows: list[Row] = [
        [str(carrier), *(number(v) if k in whole else v for k, v in row.items())]
        for carrier, row in totals.iterrows()
    ]
    caption = "Departures from the schedule are in unit-hours." if len(columns) > 4 else ""
    caption = (caption + Currency.of(run.data).caption).strip()
    return Table(["Technology", *totals.columns], evenly(rows), caption=caption)


def reserves(data: xr.Dataset, title: str) -> Table:
    """Return each product's requirement, price and shortfall in one market."""
    hours = data.hours.to_numpy()
    rows: list[Row] = []
    for name in data.indexes["product"]:
        needed, price, short = (
            data[f"reserve_{each}"].sel(product=name).to_numpy()
            for each in ("requirement", "price", "shortfall")
        )
        figures = [
            number(np.average(needed, weights=hours), 1),
            number(np.average(price, weights=hours), 2),
            number(price.max(), 2),
            hours @ (short > quantities.RELIEF_MW),
            number(short.max(), 1),
        ]
        rows.append([name, *figures])
    head = ["Mean requirement (MW)", "Mean price", "Highest price", "Hours short"]
    caption = f"Prices are {Currency.of(data).per('MW')} for an hour. Means are over time."
    return Table(["Product", *head, "Largest shortfall (MW)"], evenly(rows), 1, caption, title)


def outages(data: xr.Dataset) -> Table:
    """Return the limits that bind after an outage, ranked by shadow price times hours."""
    hours, overload = data.hours.to_numpy(), data.overload.to_numpy()
    price = np.abs(data.outage_price.to_numpy())
    over = overload > quantities.RELIEF_MW
    binds = (price > NEGLIGIBLE_PRICE) | over
    ranked = [k for k in np.argsort(-hours @ price, kind="stable") if binds[:, k].any()]

    def row(words: list[str], limits: list[int]) -> Row:
        return [
            *words,
            hours @ binds[:, limits].any(axis=1),
            number(price[:, limits].max(), 2),
            hours @ over[:, limits].any(axis=1),
            number(overload[:, limits].max(), 1),
        ]

    names = data.limit_branch.to_numpy(), data.limit_outage.to_numpy()
    rows = [row([str(column[k]) for column in names], [k]) for k in ranked[:MOST_ROWS]]
    if rest := ranked[MOST_ROWS:]:
        rows.append(row([f"{len(rest):,} more", ""], rest))
    head = ["Branch", "After the loss of", "Hours", "Highest shadow price", "Hours overloaded"]
    caption = f"Shadow prices are {Currency.of(data).per()}."
    return Table([*head, "Largest overload (MW)"], evenly(rows), 2, caption)


def reconciliation(table: pd.DataFrame, money: Currency) -> Table:
    """Return `r.reconcile()`, less the rows that are zero on both sides."""
    rows = []
    for name, row in table.iterrows():
        quantity, colon, item = name.partition(": ")
        words, unit = RECONCILED.get(quantity, (quantity, ""))
        if quantity == "cost" or row[["run", "study"]].round().any():
            # Another limited attribute than CO2 has a unit of its own.
            unit = "" if quantity == "emissions" and item else unit
            unit = (money.name or unit) if unit == "currency" else unit
            amounts = [NO_VALUE if np.isnan(v) else number(v) for v in row.iloc[:3]]
            share = f"{number(100 * row.share, 1)}%" if abs(row.study) >= 0.5 else NO_VALUE
            rows.append([f"{words}{colon}{item}" + f" ({unit})" * bool(unit), *amounts, share])
    caption = "Rows that are zero on both sides are left out."
    return Table(["", "This run", "The study", "Difference", "Share"], rows, caption=caption)
