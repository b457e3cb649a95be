"""Capacities and statuses that are only what an interior-point solve leaves in place of zero."""

from __future__ import annotations

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.tables import Table
from pypsa_lmpu.adapters.solved.solution import NOISE, noise_level
from pypsa_lmpu.market.arrays import Array, scaled

# A status this close to 0 or 1 stands for it.
STATUS_NOISE = 1e-3
# A solver's noise does not scale with the system. An extendable asset is noise below the stored
# solution's noise level, held within these MW. One that has since been fixed is noise below these.
EXTENDABLE_MW, FIXED_MW = (0.1, 10.0), 0.01
# Neither is above this share of peak supply.
LARGEST_SHARE = 1e-3


def is_unbuilt(table: Table, rate: Array) -> Array:
    """Return the assets whose solved capacity is noise, at `rate` MW for each unit of it."""
    source, attr = table.source, nominal_attrs[table.component]
    if not len(table) or not source.is_solved:
        return np.zeros(len(table), bool)
    capacity = table.capacity()
    size = scaled(np.abs(rate).max(axis=0), capacity)
    # Capacity that the user demanded is real, however small.
    chosen = table.flag(f"{attr}_extendable")
    chosen &= capacity > 2 * np.nan_to_num(table.number(f"{attr}_min", nan=True, inf=True))
    small = (capacity > 0) & (size <= np.where(chosen, EXTENDABLE_MW[1], FIXED_MW))
    if not small.any():
        return small
    noise = noise_level(source.whole)
    return small & (size <= min(max(noise, EXTENDABLE_MW[0]), LARGEST_SHARE * noise / NOISE))


def is_residue(table: Table, megawatts: Array) -> Array:
    """Return the outputs that are noise, as where a minimum is an earlier solve's dispatch."""
    small = (megawatts > 0) & (megawatts <= FIXED_MW)
    if not small.any() or not table.source.is_solved:
        return np.zeros((1, len(table)), bool)
    return small & (megawatts <= LARGEST_SHARE * noise_level(table.source.whole) / NOISE)
