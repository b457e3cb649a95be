"""The worth of stored energy at which a window would shed load to keep it."""

from __future__ import annotations

import re

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.market.fleet import Fleet
from pypsa_lmpu.market.market import Market

_WORDS = re.compile(
    r"(?<![a-z])((load)?shed(ding)?|voll|unserved|unmet|lost.?load|no[tn].?served)(?![a-z])"
)
# Without those words, shedding asks at least this much, and is dearest or a leap above the rest.
LEAST_PRICE, LEAP = 1_000.0, 3.0
KILOWATT = 1e-3  # the sign of PyPSA's own shedding generators


def sheds_load(fleet: Fleet) -> Array:
    """Return the generators that stand for shed load, by their labels or by their price."""
    return np.isfinite(shedding_price(fleet)) | named_as_shedding(fleet)


def named_as_shedding(fleet: Fleet) -> Array:
    """Return the generators whose name, carrier or sign says that they shed load."""
    candidate = (fleet.component == "Generator") & ~fleet.offers.emission.any(axis=0)
    named = candidate & np.isclose(fleet.rate.max(axis=0), KILOWATT)
    for index in np.flatnonzero(candidate):
        name, carrier = str(fleet.name[index]).lower(), str(fleet.carrier[index]).lower()
        named[index] |= carrier == "load" or bool(_WORDS.search(f"{name} {carrier}"))
    return named


def shedding_price(fleet: Fleet) -> Array:
    """Return what each activity asks per MWh of load that it sheds; infinite if it sheds none."""
    rate = fleet.rate.max(axis=0)
    offer = ratio(fleet.offers.linear.min(axis=0), rate, 0.0)
    supplies = (fleet.upper > 0).any(axis=0) & (rate > 0) & (offer > 0)
    candidate = supplies & (fleet.component == "Generator") & ~fleet.offers.emission.any(axis=0)
    sheds = candidate & named_as_shedding(fleet)
    ladder = np.unique(np.append(offer[supplies & ~sheds], 0.0))
    leaps = ladder[1:][(ladder[1:] >= LEAST_PRICE) & (ladder[1:] >= LEAP * ladder[:-1])]
    if len(ladder) > 2 and ladder[1] >= LEAST_PRICE:
        leaps = leaps[1:]  # thousands are the usual price, as in yen
    elif ladder[-1] >= LEAST_PRICE and not sheds.any():
        leaps = np.append(leaps, ladder[-1])
    sheds |= candidate & (offer >= leaps.min(initial=np.inf))
    return np.where(sheds, offer, np.inf)


def prices_of_shedding(market: Market) -> tuple[Array, Array]:
    """Return the least price by bus of shedding of any kind, and that of shortage alone."""
    demand = (market.demand(market.loads.p_set) > 0).any(axis=0)
    shortage = np.where(demand, market.shortage_price, np.inf)
    any_kind = shortage.copy()
    np.minimum.at(any_kind, market.fleet.bus, shedding_price(market.fleet))
    return any_kind, shortage


def shedding_threshold(market: Market, price: Array) -> Array:
    """Return the least worth per MWh of each reservoir that outbids a price of shedding by bus.

    Stored energy reaches a load through conversions, so it is worth less than the load.
    """
    fleet, store = market.fleet, market.fleet.reservoirs
    at_bus = _through_converters(fleet, market.grid.area, price)[fleet.bus[store.unit]]
    if not np.isfinite(at_bus).any():
        return at_bus
    earned = at_bus * np.abs(fleet.rate[:, store.unit]) - fleet.offers.linear[:, store.unit]
    draw = fleet.draw[:, store.unit]
    worth = ratio(earned * market.clock.hours[:, None], draw + np.zeros(earned.shape), at_bus)
    return worth.min(axis=0).clip(0)


def _through_converters(fleet: Fleet, node: Array, price: Array) -> Array:
    """Return each bus's least price, after the losses on the way to any bus that has one."""
    ports, count = fleet.ports, node.max() + 1
    side = np.arange(len(fleet), len(ports.bus))
    activity = ports.activity[side]
    own, other = fleet.rate[:, activity], ports.rate[:, side]
    converts = (own * other < 0) & ((fleet.upper != 0) | (fleet.lower != 0))[:, activity]
    loss = np.where(converts, np.abs(np.log(np.abs(ratio(own, other, 1.0)).clip(1e-9))), -1.0)
    ends = np.sort([node[fleet.bus[activity]], node[ports.bus[side]]], axis=0)
    pairs, pair = np.unique(ends[0] * count + ends[1], return_inverse=True)
    # Of converters side by side the worst counts, since the better ones may be full.
    worst = np.full(len(pairs), -1.0)
    np.maximum.at(worst, pair, loss.max(axis=0))
    used = worst >= 0
    edges = tuple(each.astype(np.int32) for each in np.divmod(pairs[used], count))
    graph = sparse.csr_array((worst[used] + 1e-12, edges), (count, count))
    at_node = np.full(count, np.inf)
    np.minimum.at(at_node, node, price)
    homes = np.unique(node[fleet.bus[fleet.reservoirs.unit]])
    least = np.full(count, np.inf)
    for home in homes:
        lost = dijkstra(graph, directed=False, indices=home)
        reached = np.isfinite(lost) & np.isfinite(at_node)
        least[home] = (at_node[reached] * np.exp(-lost[reached])).min(initial=np.inf)
    return least[node]
