"""Which generators follow the weather, as opposed to plants that are derated or out of service."""

from __future__ import annotations

import re

import numpy as np

from pypsa_lmpu.adapters.network.tables import Table
from pypsa_lmpu.market.arrays import Array

_WEATHER = re.compile(r"wind|solar|photovolt|river|tidal|(?<![a-z])(pv|csp|ror|wave)(?![a-z])")
_FUEL = re.compile(
    r"[co]cgt|coal|lignite|nuclear|uranium|biomass|biogas|thermal|diesel"
    r"|(?<![a-z])(gas|oil|waste|peat|steam|chp|ct|cc|gt|peaker)(?![a-z])"
)
LEAST_FUEL_COST = 10.0  # per MWh


def follows_weather(table: Table) -> Array:
    """Return the generators whose `p_max_pu` is a time series, and which burn no fuel.

    The column `follows_weather` decides, or else the carrier, the name, and at last the costs.
    """
    varies = table.varies("p_max_pu")
    if not varies.any():
        return varies
    carriers = table.source.n.c.carriers.static
    emits = np.isin(table.text("carrier"), carriers.index[carriers.co2_emissions > 0])
    costly = table.timed("marginal_cost", nan=True, inf=True).min(axis=0) > LEAST_FUEL_COST
    follows = ~(emits | costly | table.flag("committable"))
    for labels in (table.names, table.text("carrier")):
        for words, verdict in ((_FUEL, False), (_WEATHER, True)):
            follows[[bool(words.search(str(label).lower())) for label in labels]] = verdict
    stated = table.number("follows_weather", nan=True)
    return varies & np.where(np.isnan(stated), follows, stated != 0)


def named_for_weather(carriers: Array) -> Array:
    """Return which carriers name a source that follows the weather."""
    names = [str(carrier).lower() for carrier in carriers]
    return np.array(
        [bool(_WEATHER.search(name) and not _FUEL.search(name)) for name in names], bool
    )
