"""What the dispatch keeps of each window."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, batches


def _by(kind: str, dtype: type = float) -> Any:
    return field(metadata={"kind": kind, "dtype": dtype})


@dataclass
class Dispatch:
    """The binding intervals, a row each. Prices are per MWh of each item's own level."""

    level: Array = _by("activity")
    energy: Array = _by("reservoir")
    energy_value: Array = _by("reservoir")
    shortage: Array = _by("bus")
    surplus: Array = _by("bus")
    lmp: Array = _by("bus")
    flow: Array = _by("branch")  # the passive ones
    congestion_price: Array = _by("branch")  # positive where the flow to bus1 is limited
    ramp_price: Array = _by("activity")  # up less down dual of the ramp into this interval
    next_ramp_price: Array = _by("activity")  # and out of it, as this window saw it
    line_losses: Array = _by("bus")  # timed; only a stored solution has any
    scarcity: Array = _by("market", bool)

    @classmethod
    def empty(cls, market: Market, count: int) -> Dispatch:
        """Return zeros for `count` intervals."""
        sizes = {
            "activity": len(market.fleet),
            "reservoir": len(market.fleet.reservoirs),
            "bus": len(market.buses),
            "branch": len(market.grid.name),
            "market": len(market.buses.market_names),
        }
        zeros = {
            item.name: np.zeros((count, sizes[item.metadata["kind"]]), item.metadata["dtype"])
            for item in fields(cls)
        }
        return cls(**zeros | {"line_losses": np.zeros((1, sizes["bus"]))})

    def __len__(self) -> int:
        return len(self.level)

    def head(self, count: int) -> Dispatch:
        """Return the first intervals."""
        return Dispatch(*(getattr(self, item.name)[:count] for item in fields(self)))

    def rearranged(self, items: Mapping[str, Array], in_place: bool = False) -> Dispatch:
        """Return the dispatch with each kind of item in another order."""
        arrays = []
        for item in fields(self):
            array, order = getattr(self, item.name), items.get(item.metadata["kind"])
            if order is not None and (np.diff(order) < 0).any():
                array = array if in_place else array.copy()
                for rows in batches(len(array), array[:1].size):
                    array[rows] = array[rows].take(order, axis=-1)
            arrays.append(array)
        return Dispatch(*arrays)
