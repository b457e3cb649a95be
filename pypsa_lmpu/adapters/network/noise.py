"""Capacities and statuses that are only what an interior-point solve leaves in place of zero."""

from __future__ import annotations

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.study import NOISE, noise_level
from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market.arrays import Array, scaled

# A status this close to 0 or 1 stands for it.
STATUS_NOISE = 1e-3
# A solver's noise does not shrink with the system. So up to these MW are noise too, for an
# extendable asset and for one since fixed, unless they exceed this share of peak supply.
EXTENDABLE_MW, FIXED_MW, LARGEST_SHARE = 0.1, 0.01, 1e-3


def is_unbuilt(table: Table, rate: Array) -> Array:
    """Return the assets whose solved capacity is noise, at `rate` MW for each unit of it."""
    source, attr = table.source, nominal_attrs[table.component]
    if not len(table) or not source.is_solved:
        return np.zeros(len(table), bool)
    noise = noise_level(Source(source.n, source.period_rows, source.period))
    capacity, most = table.capacity(), LARGEST_SHARE * noise / NOISE
    # Capacity that the user demanded is real, however small.
    chosen = table.flag(f"{attr}_extendable")
    chosen &= capacity > 2 * np.nan_to_num(table.number(f"{attr}_min", nan=True, inf=True))
    limit = np.where(chosen, max(noise, min(EXTENDABLE_MW, most)), min(FIXED_MW, most))
    return (capacity > 0) & (scaled(np.abs(rate).max(axis=0), capacity) <= limit)
