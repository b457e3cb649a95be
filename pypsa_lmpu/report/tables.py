"""The report's tables, as text."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.settled import ALWAYS_SHOWN
from pypsa_lmpu.result.tables import binding_branches
from pypsa_lmpu.settlement.audit import Audit

MOST_ROWS, MOST_ITEMS = 12, 40


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `words` columns are not numbers."""

    head: list[str]
    rows: list[list[str]]
    words: int = 1
    caption: str = ""


def rules(summary: pd.DataFrame) -> Table:
    """Return `r.summary()`, a column a rule."""
    shown = (np.arange(summary.shape[1]) < ALWAYS_SHOWN) | summary.round().any().to_numpy()
    rows = [[name, *map(_number, summary[name])] for name in summary.columns[shown]]
    caption = "The totals of r.summary(), in the network's currency. Further rows are zero."
    return Table(["Total", *map(rule_label, summary.index)], rows, caption=caption)


def setters(run: SettledRun) -> Table:
    """Return who sets the adder, ranked by the money that it moves."""
    data = run.data
    adder, hours = data.adder.to_numpy(), data.hours.to_numpy()[:, None]
    columns = {
        "setter": quantities.setters(data, run.options["adder_floor"]),
        "market": data.market.to_numpy(),
        "hours": hours,
        "adder": adder,
        "paid": adder * quantities.served_by_market(data).to_numpy(),
    }
    flat = pd.DataFrame({k: np.broadcast_to(v, adder.shape).ravel() for k, v in columns.items()})
    flat = flat[flat.setter != ""].assign(moved=lambda f: f.paid.abs())
    totals = flat.groupby(["setter", "market"]).agg(
        hours=("hours", "sum"),
        lowest=("adder", "min"),
        highest=("adder", "max"),
        paid=("paid", "sum"),
        moved=("moved", "sum"),
    )
    totals = totals.sort_values("moved", ascending=False, kind="stable")
    kinds = quantities.unit_kinds(data)

    def row(words: list[str], part: pd.DataFrame) -> list[str]:
        span = _number(part.lowest.min(), 2), _number(part.highest.max(), 2)
        return [*words, _hours(part.hours.sum()), *span, _number(part.paid.sum())]

    rows = [
        row([name, kinds.get(name, ""), market], totals.iloc[[k]])
        for k, (name, market) in enumerate(totals.index[:MOST_ROWS])
    ]
    if len(rest := totals.iloc[MOST_ROWS:]):
        rows.append(row([f"{len(rest):,} more", "", ""], rest))
    head = ["Set by", "Carrier", "Market", "Hours", "Lowest", "Highest", "Added to demand's bill"]
    caption = "Intervals with an adder other than zero, which is in currency/MWh."
    return Table(head, rows, 3, caption)


def binding_lines(data: xr.Dataset) -> Table:
    """Return the branches that bind, ranked by their congestion rent."""
    binds, hours = binding_branches(data), data.hours.to_numpy()
    price = np.where(binds, data.congestion_price.to_numpy(), 0.0)
    rent, highest = hours @ (price * data.flow.to_numpy()), np.abs(price).max(axis=0)
    ranked = [k for k in np.argsort(-np.abs(rent), kind="stable") if binds[:, k].any()]

    def row(words: list[str], branches: list[int]) -> list[str]:
        bound = hours @ binds[:, branches].any(axis=1)
        return [
            *words,
            _hours(bound),
            _number(highest[branches].max(), 2),
            _number(rent[branches].sum()),
        ]

    names = [data[name].to_numpy() for name in ("branch", "branch_component", "bus0", "bus1")]
    rows = [row([str(column[k]) for column in names], [k]) for k in ranked[:MOST_ROWS]]
    if rest := ranked[MOST_ROWS:]:
        rows.append(row([f"{len(rest):,} more", "", "", ""], rest))
    head = ["Branch", "Type", "From", "To", "Hours", "Highest shadow price", "Rent"]
    caption = (
        "Shadow prices are in currency/MWh. Rent is the shadow price times the energy carried."
    )
    return Table(head, rows, 4, caption)


def relief(data: xr.Dataset) -> Table:
    """Return the buses that needed relief, ranked by its energy."""
    hours = data.hours.to_numpy()
    shortage, surplus = data.shortage.to_numpy(), data.surplus.to_numpy()
    used = np.maximum(shortage, surplus) > quantities.RELIEF_MW
    ranked = [k for k in np.argsort(-hours @ (shortage + surplus)) if used[:, k].any()]

    def row(name: str, buses: list[int]) -> list[str]:
        when = used[:, buses].any(axis=1)
        energy = [_number((hours @ amount[:, buses]).sum(), 3) for amount in (shortage, surplus)]
        return [name, str(data.indexes["snapshot"][when.argmax()]), f"{when.sum():,}", *energy]

    rows = [row(str(data.indexes["bus"][k]), [k]) for k in ranked[:MOST_ROWS]]
    if rest := ranked[MOST_ROWS:]:
        rows.append(row(f"{len(rest):,} more", rest))
    return Table(["Bus", "First at", "Intervals", "Shortage (MWh)", "Surplus (MWh)"], rows, 2)


def checks(audit: Audit) -> Table:
    """Return the audit, its failures first."""
    rows = [
        [check, "passed" if row.passed else f"FAILED: {row['where']}"]
        + [f"{row[name]:.1e} {row.unit}" for name in ("worst", "tolerance")]
        for check, row in audit.table.sort_values("passed", kind="stable").iterrows()
    ]
    return Table(["Check", "Verdict", "Worst violation", "Tolerance"], rows, 2)


def options(run: SettledRun) -> Table:
    """Return the options of the run."""
    given = run.options
    if given.get("forecast", "") is None:
        given["forecast"] = "None (perfect foresight)"
    rows = [[name, _option(value)] for name, value in given.items() if value is not None]
    unset = [name for name, value in given.items() if value is None]
    return Table(
        ["Option", "Value"], rows, 2, f"Left at None: {', '.join(unset)}." if unset else ""
    )


def versions(data: xr.Dataset) -> Table:
    """Return the libraries that made the result."""
    rows = [list(pair) for pair in json.loads(data.attrs["versions"]).items()]
    return Table(["Library", "Version"], rows, 2)


def _option(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {item}" for key, item in value.items()]
    if not isinstance(value, list):
        return str(value)
    more = len(value) - MOST_ITEMS
    rest = f" and {more:,} more, all in r.options" if more > 0 else ""
    return ", ".join(map(str, value[:MOST_ITEMS])) + rest if value else "(empty)"


def _number(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _hours(value: float) -> str:
    return _number(value, 2).rstrip("0").rstrip(".")
