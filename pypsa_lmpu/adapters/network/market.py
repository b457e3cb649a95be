"""A PyPSA network as a market."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.components.activities import has_budget
from pypsa_lmpu.adapters.network.components.branches import read_grid
from pypsa_lmpu.adapters.network.components.buses import electric_buses, read_buses
from pypsa_lmpu.adapters.network.components.commitment import read_commitment
from pypsa_lmpu.adapters.network.components.costs import (
    check_global_constraints,
    refuse_second_co2_price,
)
from pypsa_lmpu.adapters.network.components.fleet import read_fleet
from pypsa_lmpu.adapters.network.periods import whole_period
from pypsa_lmpu.adapters.network.selection import read_clock
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.firm import allowance
from pypsa_lmpu.adapters.solved.limits import emission_prices, study_prices, warn_of_limits
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.adapters.solved.pieces import with_resets
from pypsa_lmpu.adapters.solved.solution import Study, noise_level, read_study, stored_levels
from pypsa_lmpu.adapters.solved.steering import steer
from pypsa_lmpu.design.reading import Reading
from pypsa_lmpu.market import Fleet, Loads, Market
from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.market.reservoirs import as_connected, cannot_start, within_reach
from pypsa_lmpu.market.shedding import prices_of_shedding, shedding_price, shedding_threshold
from pypsa_lmpu.market.steering import Penalties
from pypsa_lmpu.market.tie_breaking import break_ties
from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import InputError, listed, warn

LEAST_RELIEF_PRICE = 10_000.0


def read_market(source: Source, reading: Reading) -> Market:
    """Return the market, with storage unsteered at its initial level."""
    grid, free = read_grid(source)
    electric = electric_buses(source, grid, reading.electric_carriers)
    prices = emission_prices(source, reading.co2_price)
    fleet = read_fleet(source, electric, free, prices, reading.offer_accuracy)
    if not fleet.unit_count:
        raise InputError("The network has nothing to dispatch. Add a generator.")
    _check_unmodelled(source, fleet, reading)
    table = source["Load"]
    loads = Loads(table.names, table.bus(), table.number("sign"), table.timed("p_set"))
    buses = read_buses(source["Bus"], electric, grid, fleet)
    market = Market(read_clock(source), buses, grid, loads, fleet, np.nan, np.nan)
    market = replace(market, commitment=read_commitment(source, fleet))
    market = _with_true_costs(market, reading.true_cost)
    return _with_relief_prices(market, reading, _largest_offer(market))


def read_steered_market(source: Source, reading: Reading, planned: bool = False) -> Market:
    """Return the market for a rolling run, with its storage steered; `planned` a day ahead."""
    market = _held_to_emission_limits(source, read_market(source, reading), reading)
    store = market.fleet.reservoirs
    if not len(store):
        if reading.storage_value is not None or reading.storage_target is not None:
            raise InputError(
                "<<storage_value>> and <<storage_target>> need storage. Leave them out."
            )
        return market
    rows, tolerance = within_period(source), noise_level(source)
    period, fleet, study = read_storage_study(source, market, reading, tolerance)
    if (reset := with_resets(period, fleet, study, rows)) is not fleet:
        fleet, study = reset, read_study(period, reset, tolerance)
    priced = fleet.holds_emissions | market.fleet.holds_emissions
    steering = steer(
        period,
        fleet,
        study,
        rows.start,
        priced,
        reading.storage_value,
        reading.storage_target,
        planned,
    )
    if study.price is None and study.solved[rows.start]:
        shedders = market.fleet.name[np.isfinite(shedding_price(market.fleet))]
        steering.ease(allowance(period, fleet, study, shedders))
    # Stored energy is an offer too, and relief must stay dearer than all of them.
    worth = np.abs(np.nan_to_num(steering.value[rows])).max(initial=0.0)
    largest = max(_largest_offer(market), worth)
    market = _with_relief_prices(market, reading, largest)
    steered = steering.reservoirs(fleet, rows, _penalties(market, reading, largest, worth))
    steered = replace(steered, unit=store.unit)
    fleet = replace(market.fleet, reservoirs=steered)
    if (stuck := cannot_start(fleet)).any():
        unit = store.unit[stuck]
        raise InputError(
            f"{fleet.component[unit[0]]} {listed(fleet.name[unit])} cannot get from its initial "
            "level to its energy limits, set points or budget at any output. Correct one of them."
        )
    market = replace(market, fleet=fleet)
    if steered.limits_vary:  # the storage alone does not know how fast its links can fill it
        reachable = within_reach(as_connected(market), len(source))
        market = replace(market, fleet=replace(fleet, reservoirs=reachable))
    return market


def _held_to_emission_limits(source: Source, market: Market, reading: Reading) -> Market:
    """Where a limit's shadow price makes offers tie, prefer the stored dispatch."""
    if not market.fleet.offers.emission.any() or not has_prices(source):
        return market
    prices = emission_prices(source, reading.co2_price)
    if not prices or prices != study_prices(source, reading.co2_price):
        return market
    level, price = stored_levels(source, market.fleet), source["Bus"].stored("marginal_price")
    return replace(market, fleet=break_ties(market.fleet, level, price, noise_level(source)))


def _penalties(market: Market, reading: Reading, largest: float, worth: float) -> Penalties:
    asks, (any_kind, relief) = shedding_price(market.fleet), prices_of_shedding(market)
    if reading.shortage_price is None:  # the default lies far above every worth
        relief = np.full(len(relief), np.inf)
    firm = min(_relief_price(largest) / 4, market.shortage_price / 2)
    # Enough to refill at any offer, through losses.
    mild = min(firm, 2 * max(_largest_offer(market, np.isinf(asks)), worth, 1.0))
    return Penalties(firm, mild, *(shedding_threshold(market, each) for each in (any_kind, relief)))


def within_period(source: Source) -> slice:
    """Return the source's rows, counted from the start of its period."""
    start = source.rows.start - source.period_rows.start
    return slice(start, start + len(source))


def read_storage_study(
    source: Source, market: Market, reading: Reading, tolerance: float
) -> tuple[Source, Fleet, Study]:
    """Read the storage alone over the whole period, since its value reaches beyond any run."""
    generators = source["Generator"]
    nothing = pd.Index([])
    only = {"Generator": generators.static.index[has_budget(generators)]}
    period = whole_period(source, only | dict.fromkeys(("Link", "Process"), nothing))
    # The study's own emission price explains its dispatch, whatever the run will use.
    prices = study_prices(source, reading.co2_price)
    fleet = read_fleet(period, market.buses.electric, [], prices, reading.offer_accuracy)
    return period, fleet, read_study(period, fleet, tolerance)


def _check_unmodelled(source: Source, fleet: Fleet, reading: Reading) -> None:
    check_global_constraints(source)
    warn_of_limits(source, reading.co2_price)
    if reading.co2_price is not None:
        refuse_second_co2_price(source)
    shunts = source["ShuntImpedance"]
    if (lossy := shunts.number("g") != 0).any():
        warn(
            f"ShuntImpedance {listed(shunts.names[lossy])} has a conductance g. As in "
            "<<n.optimize()>>, it draws nothing here. Add a Load of g * v_nom**2 MW to count it."
        )
    if reading.co2_price and not fleet.offers.emission.any():
        warn(
            "<<co2_price>> changes no offer: no unit's carrier has co2_emissions in <<n.carriers>>."
        )
    transformers = source["Transformer"]
    transformers.refuse(
        transformers.number("phase_shift_min", nan=True)
        < transformers.number("phase_shift_max", nan=True),
        "a phase shift to be optimised is not modelled. Fix phase_shift (at phase_shift_opt of a "
        "solve, say) and set phase_shift_min and phase_shift_max to 0.",
    )


def _with_true_costs(market: Market, true_cost: Mapping[str, float] | None) -> Market:
    if true_cost is None:
        return market
    if not isinstance(true_cost, Mapping | pd.Series):
        raise InputError("<<true_cost>> must map the names of units to their true marginal_cost.")
    offers = market.fleet.offers
    markup = np.zeros(offers.linear.shape)
    for name, cost in true_cost.items():
        check_number(f"<<true_cost>> of '{name}'", cost)
        unit = market.find_units("true_cost", [name])
        markup[:, unit] = (offers.linear - offers.emission)[: len(markup), unit] - cost
    return replace(market, fleet=replace(market.fleet, offers=replace(offers, markup=markup)))


def _largest_offer(market: Market, among: Array | bool = True) -> float:
    """Return the largest price per MWh, of either sign, that an activity of any size asks."""
    fleet = market.fleet
    peak = np.abs(market.loads.p_set).sum(axis=1).max(initial=0.0)
    top: Array = np.where(np.isfinite(fleet.upper), fleet.upper, peak).max(axis=0)
    rows = max(len(fleet.offers.linear), len(fleet.offers.quadratic))
    price = fleet.offers.marginal(np.broadcast_to(top * (1 - 1e-9), (rows, len(fleet))))
    sized = ((fleet.upper != 0) | (fleet.lower != 0)).any(axis=0) & among
    rate = np.abs(fleet.rate).max(axis=0)
    offer = np.where(sized, ratio(np.abs(price).max(axis=0), rate, 0.0), 0.0)
    # A converter also pays for its fuel, at most the dearest offer where it takes it.
    fuel_price = np.zeros((1, len(market.buses)))
    np.maximum.at(fuel_price[0], fleet.bus, offer * ~market.buses.electric[fleet.bus])
    fuel = (-fleet.side_earnings(fuel_price)).clip(0).max(axis=0)
    supplies = sized & market.buses.electric[fleet.bus] & (fleet.rate > 0).any(axis=0)
    return float((offer + supplies * ratio(fuel, rate, 0.0)).max(initial=0.0))


def _relief_price(largest_offer: float) -> float:
    return max(LEAST_RELIEF_PRICE, 10 * largest_offer)


def _with_relief_prices(market: Market, reading: Reading, largest_offer: float) -> Market:
    shortage, surplus = (
        _relief_price(largest_offer) if given is None else float(given)
        for given in (reading.shortage_price, reading.surplus_price)
    )
    return replace(market, shortage_price=shortage, surplus_price=surplus)
