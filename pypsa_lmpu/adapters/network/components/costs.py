"""Operating costs, and what a price on emissions adds to them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.util.errors import InputError, listed, warn

CO2 = "co2_emissions"
EXPANSION_LIMITS = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


class Costs(NamedTuple):
    """The parts of a component's hourly cost."""

    linear: Array
    quadratic: Array
    no_load: Array
    kinks: Array  # for each component None, or rows of (level, rise in marginal cost)


def read_costs(table: Table) -> Costs:
    """Return the convex cost of each component."""
    linear = table.timed("marginal_cost").copy()
    quadratic = table.timed("marginal_cost_quadratic")
    table.refuse(
        quadratic < 0,
        "marginal_cost_quadratic is negative, so the cost is not convex. Use a convex cost.",
    )
    kinks = np.full(len(table), None, dtype=object)
    meaning = "an output in MW and the rise in marginal cost there"
    for index in np.flatnonzero(table.text("marginal_cost_steps") != "").tolist():
        kinks[index] = parse_pairs(table, "marginal_cost_steps", index, meaning)
    for index, curve in table.piecewise("marginal_cost").items():
        # PyPSA prices each stretch at its end point, and the curve replaces marginal_cost.
        share, slope = curve[1:].T
        linear[:, index] = slope[0]
        steps = np.column_stack([share[:-1] * table.capacity()[index], np.diff(slope)])
        kinks[index] = steps if kinks[index] is None else np.vstack([kinks[index], steps])
        if table.component == "Store" or curve[0, 0] != 0:
            table.refuse(
                np.arange(len(table)) == index,
                "a piecewise marginal_cost is modelled from zero output up, and not on a Store. "
                "Give it as marginal_cost_steps.",
            )
    table.refuse(
        np.array([k is not None and (k[:, 1] < -1e-9).any() for k in kinks], dtype=bool),
        "the piecewise marginal_cost falls with output, so the cost is not convex. "
        "Use steps that rise.",
    )
    at_zero = [0.0 if k is None else -k[:, 1] @ k[:, 0].clip(max=0) for k in kinks]
    no_load = np.nan_to_num(table.number("no_load_cost", nan=True)) + at_zero
    return Costs(linear, quadratic, no_load[None], kinks)


def parse_pairs(table: Table, attr: str, index: int, meaning: str) -> Array:
    """Return the rows of one component's list of pairs."""
    text = table.static[attr].iloc[index]
    try:
        steps = np.array(json.loads(text), dtype=float)
    except (TypeError, ValueError):
        steps = np.array(np.nan)
    pairs = steps.size == 0 or (steps.ndim == 2 and steps.shape[1] == 2)
    if not pairs or not np.isfinite(steps).all():
        table.refuse(
            np.arange(len(table)) == index,
            f"{attr} is {text!r}. Write it as text like '[[100, 5], [150, 2.5]]': "
            f"each pair is {meaning}.",
        )
    return steps.reshape(-1, 2)


def in_period(table: Table) -> Array:
    """Return which global constraints apply to the period that is run."""
    period = table.number("investment_period", nan=True)
    return np.isnan(period) | (period == table.source.period)


def check_global_constraints(source: Source) -> None:
    """Refuse, or warn of, the global constraints that neither get a price nor limit expansion."""
    table = source["GlobalConstraint"]
    applies, kind = in_period(table), table.text("type")
    table.refuse(
        applies & (kind == "operational_limit"),
        "an operational_limit spans the whole horizon and is not modelled. Remove it, and give "
        "its generators e_sum_max or e_sum_min, or add its shadow price to their marginal_cost.",
    )
    if (foreign := applies & ~np.isin(kind, ["primary_energy", *EXPANSION_LIMITS])).any():
        warn(
            f"GlobalConstraint {listed(table.names[foreign])} has a type that PyPSA leaves to "
            "<<extra_functionality>>. It does not apply here, except through the value that a "
            "solved study gives to storage."
        )


def refuse_second_co2_price(source: Source) -> None:
    """Refuse `co2_price` where a solve under the user's own CO2 limit may have priced a store."""
    limits, stores = source["GlobalConstraint"], source["Store"]
    own = ~np.isin(limits.text("type"), ["primary_energy", *EXPANSION_LIMITS]) & in_period(limits)
    own &= limits.text("carrier_attribute") == CO2
    if own.any() and has_prices(source):
        stores.refuse(
            (fuel_price(stores, {CO2: 1.0}, storage_carrier(stores)) != 0)
            & ~stores.flag("e_cyclic"),
            f"its solved value holds the price of GlobalConstraint {listed(limits.names[own])}, "
            "so <<co2_price>> would charge emissions twice. Leave <<co2_price>> out, and give the "
            "store a <<storage_value>> of minus the price.",
        )


def fuel_price(table: Table, prices: Mapping[str, float], carrier: Array) -> Array:
    """Return the emission price of one MWh of each component's carrier."""
    carriers = table.source["Carrier"]
    total = np.zeros(len(carriers) + 1)  # the last entry serves undeclared carriers
    for attribute, price in prices.items():
        if attribute not in carriers.static:
            raise InputError(f"A GlobalConstraint limits '{attribute}'. Add it to <<n.carriers>>.")
        total[:-1] += price * np.nan_to_num(carriers.number(attribute, nan=True))
    return total[carriers.static.index.get_indexer(carrier)]


def storage_carrier(table: Table) -> Array:
    """Return the carrier of what is stored. A Store without one takes its bus's."""
    carrier = table.text("carrier")
    if table.component != "Store":
        return carrier
    return np.where(carrier == "", table.source["Bus"].text("carrier")[table.bus()], carrier)


def generator_emission_cost(table: Table, prices: Mapping[str, float]) -> Array:
    """Return the emission cost of one MWh from each generator."""
    fuel = fuel_price(table, prices, table.text("carrier"))
    if not fuel.any():
        return np.zeros((1, len(table)))
    efficiency = table.timed("efficiency", nan=True)
    curved = np.isin(np.arange(len(table)), list(table.piecewise("efficiency")))
    table.refuse(
        (fuel != 0) & (~(efficiency > 0) | curved),
        "its emissions are priced, so efficiency must be one positive number a snapshot.",
    )
    weight = table.source.weighting("generators") / table.source.weighting("objective")
    return np.where(fuel != 0, ratio(fuel * weight, efficiency), 0.0)
