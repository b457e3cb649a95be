"""The numbers behind the plots of prices, the adder and dispatch."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_lmpu.errors import InputError
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Chart, Series
from pypsa_lmpu.plots.lines import coinciding, rule_line, scaled
from pypsa_lmpu.plots.style import ALARM, FAINT, INK, MUTED, carrier_colours, counted
from pypsa_lmpu.plots.timeline import Timeline, during
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.dataset import SHORTAGE

MOST_SETTERS, MOST_CARRIERS = 8, 12
SURPLUS, LOSSES, REMAINDER = "(surplus)", "(losses)", "(not attributed)"
NOT_UNITS = {
    SHORTAGE: ALARM,
    SURPLUS: "#f08fc0",
    LOSSES: MUTED,
    REMAINDER: "#e8e0d0",
    quantities.FLOOR: MUTED,
}


def prices(run: SettledRun, bus: Any = None, rules: Any = None, snapshots: Any = None) -> Chart:
    """Return each rule's price at a bus, or its mean weighted by demand."""
    data = during(run.data, snapshots)
    if rules is None:
        rules = data.indexes["rule"]
    rules = [
        quantities.find(data, "rule", rule)
        for rule in ([rules] if isinstance(rules, str) else rules)
    ]
    if not rules:
        raise InputError("rules is empty. Name at least one, or leave it out for all.")
    time = Timeline(data)
    weights, where = quantities.bus_weights(data, bus)
    demand = weights.sum(axis=1)
    weights[demand == 0] = weights.sum(axis=0)  # an interval with no demand takes the run's mix
    shares = weights / weights.sum(axis=1, keepdims=True)
    lines = []
    for rule in rules:
        price = np.where(shares > 0, data.price.sel(rule=rule).to_numpy(), 0.0)
        lines.append(rule_line(rule, time.mean((price * shares).sum(axis=1), demand)))
    notes = [where, *time.notes, *coinciding(lines)]
    notes += ["TLMP is the price that demand pays."] if "tlmp" in rules else []
    notes += quantities.relief_note(data) if time.averaged else []
    chart = Chart("Prices", notes, time.axis, f"Price ({data.price.units})", lines)
    return scaled(chart, quantities.ordinary_price(data))


def adder(run: SettledRun, market: Any = None, snapshots: Any = None) -> Chart:
    """Return a market's adder, split by who sets it."""
    data, markets, notes = during(run.data, snapshots), run.data.sizes["market"], []
    if market is None:
        market = quantities.served_by_market(run.data).sum().idxmax()
        notes += [f"Market {market}, the largest of {markets:,} by demand."] if markets > 1 else []
    else:
        notes += [f"Market {market}."]
    own = data.sel(market=quantities.find(data, "market", market))
    time, value = Timeline(data), own.adder.to_numpy()
    setter, by = quantities.setters(own, run.options["adder_floor"]), "unit"
    names = pd.unique(setter[setter != ""])
    kinds = quantities.unit_kinds(data)
    if len(names) > MOST_SETTERS and kinds.reindex(names).nunique() > 1:
        kind_of = kinds.to_dict()
        setter, by = np.array([kind_of.get(name, name) for name in setter], object), "carrier"
        names = pd.unique(setter[setter != ""])
    parts = {name: value * (setter == name) for name in names}
    up = {name: part.clip(min=0) for name, part in parts.items()}
    down = {name: part.clip(max=0) for name, part in parts.items()}
    above, below = _stacks(up, down, time, MOST_SETTERS, by, kinds.index if by == "unit" else kinds)

    notes += time.notes
    if time.averaged and above and below:
        notes += ["Positive and negative adders are averaged apart."]
    if idle := int((~own.theorem_applies.to_numpy()).sum()):
        notes += [f"No supplier or no net demand in {counted(idle, 'interval')}: the adder is 0."]
    notes += [] if parts else ["The adder is zero throughout."]
    notes += quantities.relief_note(data) if time.averaged else []
    title, label = f"The adder, by the {by} that sets it", f"Adder ({data.adder.units})"
    chart = Chart(title, notes, time.axis, label, above=above, below=below)
    return scaled(chart, quantities.ordinary_price(data), from_zero=True)


def dispatch(run: SettledRun, snapshots: Any = None) -> Chart:
    """Return output and consumption at electric buses by carrier, with demand."""
    data = during(run.data, snapshots)
    time, buses = Timeline(data), quantities.electric(data)
    units = np.isin(data.unit_bus, data.bus[buses])
    output, kinds = (
        data.dispatch.to_numpy()[:, units],
        quantities.unit_kinds(data).to_numpy()[units],
    )
    demand, shortage, surplus = (
        data[name].to_numpy()[:, buses].sum(axis=1) for name in ("demand", "shortage", "surplus")
    )
    losses = data.losses.to_numpy().sum(axis=1)
    # Zero in a sound result. One that does not balance must not look as if it did.
    remainder = demand + surplus + losses - shortage - output.sum(axis=1)

    # Split by sign before adding up, so that one battery's charging does not hide another's output.
    flows = {kind: output[:, kinds == kind] for kind in pd.unique(kinds)}
    others = {SHORTAGE: shortage, SURPLUS: -surplus, LOSSES: -losses, REMAINDER: remainder}
    flows |= {name: values[:, None] for name, values in others.items()}
    noise = max(run.options["tolerance"], 1e-6 * np.abs(output).sum(axis=1).max())
    up = {name: values.clip(min=0).sum(axis=1) for name, values in flows.items()}
    down = {name: values.clip(max=0).sum(axis=1) for name, values in flows.items()}
    up, down = ({k: v for k, v in side.items() if np.abs(v).max() > noise} for side in (up, down))
    above, below = _stacks(up, down, time, MOST_CARRIERS, "carrier", quantities.unit_kinds(data))

    notes = [] if buses.all() else ["Electric buses only."]
    notes += ["Consumption other than demand is below zero."] if below else []
    line = Series("Demand", INK, time.mean(demand))
    label = f"Power ({data.dispatch.units})"
    return Chart("Dispatch", notes + time.notes, time.axis, label, [line], above, below)


def _stacks(
    up: dict[str, Array],
    down: dict[str, Array],
    time: Timeline,
    most: int,
    noun: str,
    possible: Iterable[str],
) -> tuple[list[Series], list[Series]]:
    """Return the layers above and below zero, with the smallest joined where there are many."""
    size = {name: np.abs(up.get(name, 0) - down.get(name, 0)) for name in up | down}
    ranked = sorted(size.keys() - NOT_UNITS, key=lambda name: (-time.hours @ size[name], name))
    kept = ranked if len(ranked) <= most else ranked[: most - 1]
    # The steadiest go next to the axis, where they do not make the others wobble.
    kept = sorted(kept, key=lambda name: (size[name].std() / size[name].mean(), name))
    rest = [name for name in ranked if name not in kept]
    # Where there are colours enough for all, a name keeps its own whichever others show.
    colours = carrier_colours(
        sorted(set(possible) if len(set(possible)) <= MOST_CARRIERS else kept)
    )
    groups = [(name, colours[name], [name]) for name in kept]
    groups += [(f"{len(rest):,} other {noun}s", FAINT, rest)]
    groups += [(name, colour, [name]) for name, colour in NOT_UNITS.items()]

    def layers(side: dict[str, Array]) -> list[Series]:
        found = []
        for label, colour, members in groups:
            total = np.sum([side[name] for name in members if name in side], axis=0)
            if total.any():
                found.append(Series(label, colour, time.mean(total)))
        return found

    return layers(up), layers(down)
