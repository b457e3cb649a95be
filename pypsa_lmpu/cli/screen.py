"""What a command prints of its result."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.audit.verdict import Audit
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.result.day_ahead import with_rule
from pypsa_lmpu.result.drivers import adder_is_noise
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.settlement.demand import bought_in_real_time

MOST_SETTERS, WIDEST = 3, 100
# The summary's columns in the order shown. An indented one is a part of the one above.
ROWS = {
    "demand_payment": "Demand pays for energy",
    "flexible_demand_payment": "Demand that bids pays",
    "reserve_payment": "Demand pays for reserves",
    "redispatch_cost": "Demand pays for redispatch",
    "redispatch_volume": "  MWh that it moves",
    "generator_revenue": "Generators' market revenue",
    "storage_revenue": "Storage's market revenue",
    "converter_revenue": "Converters' market revenue",
    "production_cost": "Production cost",
    "no_load_cost": "  of which no-load",
    "start_up_cost": "  of which start-up",
    "emission_cost": "  of which emissions",
    "reserve_cost": "  of which reserves",
    "make_whole": "Make-whole payments",
    "make_whole_day_ahead": "  on the day-ahead schedule",
    "make_whole_real_time": "  on real-time output",
    "make_whole_commitment": "  on real-time starts",
    "make_whole_reliability": "  on the reliability commitment",
    "make_whole_margin_assurance": "  as margin assurance",
    "generator_net_revenue": "Generators' net revenue",
    "storage_net_revenue": "Storage's net revenue",
    "converter_net_revenue": "Converters' net revenue",
    "merchandising_surplus": "Merchandising surplus",
    "adjusted_surplus": "Surplus after make-whole",
    "adder_on_losses": "Adder paid on lost energy",
    "buy_back_loss": "Buy-back loss",
    "buyer_shortfall": "Buyers' loss above their bids",
    "relief_cost": "Penalties for relief",
}
ALWAYS_SHOWN = ("demand_payment", "production_cost", "make_whole", "merchandising_surplus")

Row = tuple[str, Sequence[str]]


def first_screen(result: Result, audit: Audit, notes: Iterable[str], whole_audit: bool) -> str:
    """Return the prices, the adder, the totals, the audit's verdict and the notes."""
    data, summary = result.data, result.summary()
    rules = [rule_label(rule) for rule in data.indexes["rule"]]
    prices: list[Row] = [("Mean price per MWh of demand", rules), *_price_rows(result)]
    totals: list[Row] = [("Totals", rules), *_total_rows(summary, data)]
    lines = aligned([*prices, *totals])
    verdict = repr(audit) if whole_audit or not audit.ok else repr(audit).partition("\n")[0]
    remarks = _on_lmpu(summary), _on_totals(summary, data), _on_shedding(result)
    parts = [
        wrapped(result._heading()),
        "\n".join(lines[: len(prices)]),
        "\n".join(
            map(
                wrapped,
                [*_on_adder(result), *_on_day_adder(result), *_on_reserves(data), *_on_gap(result)],
            )
        ),
        "\n".join(lines[len(prices) :]),
        "\n".join(map(wrapped, filter(None, remarks))),
        _day_ahead_rules(result.day_ahead),
        verdict,
        *(wrapped(f"Note: {note}") for note in notes),
    ]
    return "\n\n".join(filter(None, parts))


def _day_ahead_rules(ahead: Result | None) -> str:
    if ahead is None or ahead.data.sizes["rule"] < 2:
        return ""
    summary = ahead.summary()
    rows: list[Row] = [("The day-ahead schedule alone", [*map(rule_label, summary.index)])]
    for column in ("demand_payment", "reserve_payment", "make_whole"):
        rows.append((ROWS[column], [f"{total:z,.0f}" for total in summary[column]]))
    return "\n".join(aligned(rows))


def _on_day_adder(result: Result) -> Iterable[str]:
    for data in (
        each.data for each in (result.day_ahead, result) if each and "day_adder" in each.data
    ):
        adder, name = data.day_adder.to_numpy(), method_of(data).market_name.lower()
        yield (
            f"The {name or 'daily'} adder is positive in {(adder > 0).any(axis=1).sum():,} of "
            f"{_intervals(len(adder))}, up to {_price(adder.max())} per MWh."
            f"{_setters(data.day_adder_setter.to_numpy().ravel())}"
        )


def _price_rows(result: Result) -> Iterable[Row]:
    data, ahead = result.data, result.day_ahead
    yield from _market_rows(_market_name(data), data)
    if ahead is not None:
        name = "Day-ahead" if "day_ahead_price" in data else "Day-ahead, not settled"
        settling = with_rule(ahead._stated(), None).data
        for label, price in _market_rows(name, settling):
            yield label, [*price] * data.sizes["rule"]


def _market_name(data: xr.Dataset) -> str:
    method = method_of(data)
    return method.market_name or ("Real time" if method.solved_here else "As solved")


def _market_rows(name: str, data: xr.Dataset) -> Iterable[Row]:
    yield name, _mean_prices(data)
    scarce = data.scarcity.to_numpy().any(axis=1)
    if scarce.any() and not scarce.all():
        yield f"  without {_intervals(scarce.sum())} of scarcity", _mean_prices(data, ~scarce)


def _mean_prices(data: xr.Dataset, kept: Array | None = None) -> list[str]:
    """Weight each electric bus by the MWh that it is served, or all alike if none is."""
    counted = np.outer(data.hours * (1 if kept is None else kept), data.bus_market != "")
    served = counted * (data.demand - data.shortage).to_numpy().clip(0)
    weight = served if served.any() else counted
    means = np.einsum("rtb,tb->r", data.price.to_numpy(), weight) / weight.sum()
    return [_price(mean) for mean in means]


def _total_rows(summary: pd.DataFrame, data: xr.Dataset) -> Iterable[Row]:
    if "day_ahead_demand" not in data:  # make-whole then has one part
        summary = summary.drop(columns=summary.filter(like="make_whole_").columns)
    places = 0 if summary.abs().max(axis=None) >= 1000 else 2
    summary = summary.round(places) + 0.0
    for column in [*ROWS, *summary.columns.difference(list(ROWS))]:
        if column in ALWAYS_SHOWN or (column in summary and summary[column].any()):
            label = ROWS.get(column, column.replace("_", " ").capitalize())
            yield label, [f"{total:,.{places}f}" for total in summary[column]]


def _on_lmpu(summary: pd.DataFrame) -> str:
    if not {"lmp", "lmpu"} <= set(summary.index):
        return ""
    change, paid = summary.loc["lmpu"] - summary.loc["lmp"], summary.demand_payment["lmp"]
    if abs(extra := change.demand_payment) < 0.5:
        return ""
    share = f" ({abs(extra / paid):.2%})" if paid > 0 else ""
    return (
        f"Under LMP+U, demand pays {abs(extra):,.0f} {'more' if extra > 0 else 'less'}{share}, and "
        f"make-whole payments {'rise' if change.make_whole >= 0.5 else 'fall'} by "
        f"{abs(change.make_whole):,.0f}."
    )


def _on_shedding(result: Result) -> str:
    """Tell of the load that the network's own generators shed, which no total shows."""
    data, fleet = result.data, result._cleared.market.fleet
    sheds = sheds_load(fleet)[fleet.units]
    shed = np.where(data.supplying[:, sheds], data.dispatch[:, sheds], 0.0)
    if not shed.any():
        return ""
    return (
        f"Generators that stand for shed load supply {(data.hours.to_numpy() @ shed).sum():,.0f} "
        f"MWh in {_intervals(shed.any(axis=1).sum())}, at offers of up to "
        f"{data.offer.to_numpy()[:, sheds][shed > 0].max():,.0f} per MWh. They count as ordinary "
        "units, so the prices and totals include those assumed offers."
    )


def _on_totals(summary: pd.DataFrame, data: xr.Dataset) -> str:
    """Give the cause where the totals do not follow from the prices above them."""
    if "day_ahead_demand" in data:
        deviation = bought_in_real_time(data)[:, data.bus_market != ""].sum(axis=1)
        return (
            "Only deviations from the day-ahead schedule pay real-time prices: demand bought "
            f"{deviation.clip(0).sum():,.0f} MWh there, and sold "
            f"{(-deviation).clip(0).sum():,.0f} MWh back."
        )
    fixed_costs = summary.no_load_cost + summary.start_up_cost
    at_a_loss = ((summary.generator_net_revenue < 0) & (fixed_costs > 0)).any()
    if at_a_loss and not method_of(data).nets_by_day:
        return "Without a settled day-ahead market, make-whole covers no no-load or start-up cost."
    return ""


def _on_adder(result: Result) -> list[str]:
    data = result.data
    if "lmpu" not in data.indexes["rule"]:
        return []
    adder, setter = data.adder.to_numpy(), data.adder_setter.to_numpy()
    subject = f"The adder{_restrictions(result.options)}"
    lines: list[str] = []
    for sign, side, extreme in ((1, "positive", "up to"), (-1, "negative", "down to")):
        if not (on_side := (sign * adder > 0) & ~adder_is_noise(data)).any():
            continue
        sizes, time = np.abs(adder[on_side]), np.nonzero(on_side)[0]
        mean = np.average(sizes, weights=data.hours.to_numpy()[time])
        lines.append(
            f"{'It' if lines else subject} is {side} in {on_side.any(axis=1).sum():,} of "
            f"{_intervals(len(adder))}: {_price(sign * mean)} per MWh on average in those, "
            f"{extreme} {_price(sign * sizes.max())}.{_setters(setter[on_side])}"
        )
    if not lines and (largest := np.abs(adder).max(initial=0)) > 0:
        return [f"{subject} stays within {largest:.2g} per MWh of 0, as small as a solver's noise."]
    return lines or [f"{subject} is 0 in every interval, so LMP+U is the LMP."]


def _restrictions(options: Mapping[str, object]) -> str:
    limits = {"floor": options.get("adder_floor"), "cap": options.get("adder_cap")}
    found = [f"{name} {limit:g}" for name, limit in limits.items() if limit is not None]
    found += ["eligible units only"] * (options.get("eligible") is not None)
    found += ["setters above their minimum"] * (options.get("setters") == "above_minimum")
    return f" ({', '.join(found)})" if found else ""


def _setters(names: Array) -> str:
    counts = pd.Series(names[names != ""]).value_counts()
    if counts.empty:
        return ""
    found = [f"{name} ({_times(count)})" for name, count in counts.head(MOST_SETTERS).items()]
    if len(rest := counts.iloc[MOST_SETTERS:]):
        found.append(f"{len(rest):,} more ({_times(rest.sum())} in all)")
    return f" Set by {', '.join(found)}."


def _on_reserves(data: xr.Dataset) -> list[str]:
    if "reserve_price" not in data:
        return []
    means = data.reserve_price.weighted(data.hours).mean("snapshot").to_series()
    prices = ", ".join(f"{product} {_price(mean)}" for product, mean in means.items())
    market = method_of(data).market_name.lower() or "real-time"
    return [f"Mean {market} reserve prices, per MW and hour: {prices}."]


def _on_gap(result: Result) -> list[str]:
    ahead = (result.day_ahead or result).data
    if "mip_gap" not in ahead or not (gap := float(ahead.mip_gap.max())) >= 5e-5:
        return []
    return [f"The day-ahead commitment is within {gap:.2%} of the least cost."]


def _price(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"


def _intervals(count: int) -> str:
    return f"{count:,} interval{'s' * int(count != 1)}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def aligned(rows: Sequence[Row]) -> list[str]:
    """Return labels and their cells as the lines of a table."""
    left = max(len(label) for label, _ in rows)
    width = 2 + max(len(cell) for _, cells in rows for cell in cells)
    return [label.ljust(left) + "".join(c.rjust(width) for c in cells) for label, cells in rows]


def wrapped(text: str) -> str:
    """Wrap for a terminal. In a file or a pipe a note stays one line, where a search finds it."""
    if not sys.stdout.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, WIDEST)
    return textwrap.fill(
        text, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
