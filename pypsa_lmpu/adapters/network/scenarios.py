"""One scenario of a stochastic network, with its prices freed of the weight that it had."""

from __future__ import annotations

from typing import Any

import numpy as np
import pypsa

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.margins import has_prices, room_to_move, stored_level
from pypsa_lmpu.util.errors import InputError, listed, warn

# Two weights this close, as a share of their size, are the same.
SAME = 1e-3


def one_scenario(n: pypsa.Network, scenario: Any, priced: bool = True) -> pypsa.Network:
    """Return the chosen scenario of a stochastic network, or else the network itself."""
    if not n.has_scenarios:
        if scenario is not None:
            raise InputError(
                "<<scenario>> was given, but the network has no scenarios. Leave it out."
            )
        return n
    if scenario not in list(n.scenarios):
        raise InputError(
            "The network is stochastic, and a run covers one of its scenarios "
            f"{listed(n.scenarios)}. Pass <<scenario={n.scenarios[0]!r}>>, or take "
            f"<<n.get_scenario({n.scenarios[0]!r})>> and solve that by itself."
        )
    # A solve leaves sub-networks without a scenario, which PyPSA 1.2 then fails to select from.
    areas = n.c.sub_networks
    areas.static = areas.static.iloc[:0].set_axis(n.c.buses.static.index[:0])
    chosen = n.get_scenario(scenario)
    # PyPSA stores a scenario's duals times its weight, and no dual of a global constraint.
    weight = _weight(n, scenario, chosen) if priced and n.is_solved else 1.0
    for c in chosen.components:
        for attr, table in c.dynamic.items():
            if attr == "marginal_price" or attr.startswith("mu_"):
                c.dynamic[attr] = table / (weight or np.nan)
    chosen.c.global_constraints.static["mu"] = np.nan
    chosen.name = f"{n.name}, scenario {scenario}"
    return chosen


def _weight(n: pypsa.Network, scenario: Any, chosen: pypsa.Network) -> float:
    """Return the weight of a scenario's costs at the optimum.

    It is the probability, unless the solve was risk-averse. No file records that, so the weights
    are read off the marginal generators. They add up to 1, which tells them from edited costs.
    """
    probability = n.scenario_weightings.weight
    found = {}
    for name in [scenario, *probability.index.drop(scenario)]:
        found[name] = _implied_weight(chosen if name == scenario else n.get_scenario(name))
        if not n.has_risk_preference and np.isclose(found[name], probability[name], SAME, 0):
            return probability[scenario]
    weights = np.array(list(found.values()))
    total, own = np.nansum(weights), found[scenario]
    if abs(total - 1) <= SAME and not np.isnan(own):
        return own
    if n.has_risk_preference:
        if not np.isnan(own) and total < 1:
            return own
        if np.isnan(weights).sum() == 1 and total < 1:
            return 1 - total
        if has_prices(Source(chosen, slice(0, 0))):
            warn(
                "The solve was risk-averse, and no marginal generator shows the weight that it "
                f"gave scenario {scenario!r}. Its prices are divided by its probability, and may "
                f"be off by a factor. Solve <<n.get_scenario({scenario!r})>> at the solved "
                "capacities."
            )
    return probability[scenario]


def _implied_weight(n: pypsa.Network) -> float:
    """Return the stored price over the offer of marginal generators; NaN unless most agree."""
    source = Source(n, slice(0, len(n.snapshots)))
    if not has_prices(source):
        return np.nan
    plants = source["Generator"]
    room, price = room_to_move(plants), source["Bus"].stored("marginal_price")[:, plants.bus()]
    offer = 2 * plants.timed("marginal_cost_quadratic") * stored_level(plants)
    offer = (offer + plants.timed("marginal_cost")) / plants.number("sign")
    # PyPSA-Eur gives free generators a token cost, which a solver's noise would swamp.
    marginal = room.down & room.up & (np.abs(offer) > 0.1)
    if not marginal.any():
        return np.nan
    ratios = price[marginal] / offer[marginal]
    middle = float(np.quantile(ratios, 0.5, method="lower"))
    agreed = np.isclose(ratios, middle, SAME, 0).mean() > 0.5
    return middle if agreed and middle >= 0 else np.nan
