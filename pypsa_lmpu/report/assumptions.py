"""The report's tables of the audit, the options and the libraries."""

from __future__ import annotations

import json
import re
from typing import Any

import pandas as pd
import xarray as xr

from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.pricing import RULES
from pypsa_lmpu.report import wording
from pypsa_lmpu.report.currency import Currency
from pypsa_lmpu.report.tables import Table
from pypsa_lmpu.result import SettledRun

MOST_ITEMS = 8
NO_EFFECT = ("progress", "log_to_console")
WHEN_UNSET = {
    "forecast": "perfect foresight",
    "day_ahead.forecast": "true means",
    "day_ahead.horizon": "all",
}
WORDS = {
    "above_minimum": "those above their minimum output",
    "<lambda>": "the study's own function",
}


def checks(run: SettledRun, audit: pd.DataFrame) -> Table:
    """Return rows of the audit's table."""
    reworded = {}
    if quantities.settles_twice(run.data):
        reworded["LMP+U pays no make-whole"] = "LMP+U pays no make-whole above the schedule"
    limited = ("LMP+U covers every offer", "LMP+U pays no make-whole")
    rows = []
    for check, row in audit.iterrows():
        name = wording.capitalised(reworded.get(check, check))
        if check in limited and wording.adder_limits(run.options):
            name += ", as far as the adder's options allow"
        verdict = "passed" if row.passed else f"FAILED: {row['where']}"
        worst = f"{row.worst:.1e}"
        unit = (Currency.of(run.data).name or row.unit) if row.unit == "currency" else row.unit
        rows.append([name, verdict, unit, worst, f"{row.tolerance:.1e}"])
    head = ["Check", "Verdict", "Measured in", "Worst violation", "Tolerance"]
    return Table(head, rows, 3, "A figure such as 1.0e-06 stands for 0.000001.")


def options(run: SettledRun) -> Table:
    """Return the options of the run, each with its meaning."""
    given = _given(run)
    if (zones := given.get("day_ahead.zones")) and zones["transfer"] is None:
        zones["transfer"] = "until the first line is full"
    for name, meaning in WHEN_UNSET.items():
        if given.get(name, "") is None:
            given[name] = meaning
    given["rules"] = ", ".join(map(rule_label, run.data.indexes["rule"]))
    place = {name: k for k, name in enumerate(wording.OPTIONS)}
    names = sorted(given, key=lambda name: place.get(name, len(place)))
    labels = {name: wording.OPTIONS.get(name, name.replace("_", " ")) for name in names}
    rows = [[labels[name], _value(given[name])] for name in names if given[name] is not None]
    unset = [labels[name].partition(", ")[0].lower() for name in names if given[name] is None]
    caption = f"These options were not set: {'; '.join(unset)}." if unset else ""
    caption = caption.replace("intervals that pmp looks back", "how far a pricing rule looks back")
    caption = (caption + Currency.of(run.data).caption).strip()
    return Table(["Option", "Value"], rows, 2, caption)


def products(run: SettledRun) -> Table:
    """Return the terms of each reserve product."""
    given = _given(run)
    real_time, ahead = (given.get(name) or [] for name in ("reserves", "day_ahead.reserves"))
    rows = []
    for product in real_time + [each for each in ahead if each not in real_time]:
        name = product["name"]
        if run.day_ahead is not None and (product in real_time) != (product in ahead):
            name += " (real time)" if product in real_time else " (day-ahead)"
        terms = {k: v for k, v in product.items() if k not in ("kind", "name")}
        if terms["shortfall_price"] is None:
            terms["shortfall_price"] = "none, since no shortfall is allowed"
        terms |= {name: terms.get(name) or None for name in ("shares_ramp", "offline")}
        if terms.get("units") is not None:
            terms["units"] = f"{len(terms['units']):,} named"
        words = [
            f"{k.replace('_', ' ')}: {_value(v)}" for k, v in terms.items() if v not in (None, [])
        ]
        rows.append([name, "; ".join(words).replace("the study's own table", "by interval")])
    return Table(["Product", "Terms"], rows, 2)


def versions(data: xr.Dataset) -> Table:
    """Return the libraries that made the result."""
    rows = [list(pair) for pair in json.loads(data.attrs["versions"]).items()]
    return Table(["Library", "Version"], rows, 2)


def _given(run: SettledRun) -> dict[str, Any]:
    """Return the options that bear on the result, with the day-ahead market's among them."""
    given = run.options
    if given.get("day_ahead"):
        given |= {f"day_ahead.{name}": value for name, value in given.pop("day_ahead").items()}
        if given["day_ahead.reserves"] is None:
            given["day_ahead.reserves"] = given.get("reserves")
    unused = [*NO_EFFECT, *method_of(run.data).unused_options]
    if "day_adder" in run.data:
        unused = [name for name in unused if name not in RULES["lmpu_day"].options]
    unused += [] if given.get("branch_outages") else ["emergency_rating", "overload_price"]
    return {name: value for name, value in given.items() if name not in unused}


def _value(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_value(item)}" for key, item in value.items()]
    if isinstance(value, float):
        return f"{value:,.10g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, list):
        return _in_words(str(value))
    items = [str(v.get("name", v) if isinstance(v, dict) else v) for v in value]
    more = len(items) - MOST_ITEMS
    rest = f" and {more:,} more" if more > 0 else ""
    return ", ".join(items[:MOST_ITEMS]) + rest if items else "none"


def _in_words(text: str) -> str:
    """Reword what a result records in Python's terms, such as `Gaussian(sigma=0.02)`."""
    if call := re.fullmatch(r"(\w+)\((.*)\)", text, re.DOTALL):
        terms = re.sub(r"(\w+)=", lambda name: f"{name[1].replace('_', ' ')} ", call[2])
        terms = re.sub(r"\bNone\b", "not set", terms.replace("()", "").replace("(", " ("))
        return f"{call[1]}, with {terms}" if terms else call[1]
    if re.fullmatch("the user's own (DataFrame|Dataset|Series)", text):
        return "the study's own table"
    return WORDS.get(text, text)
