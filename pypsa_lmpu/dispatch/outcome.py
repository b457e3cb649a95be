"""A window's solution, and what the dispatch keeps of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array


class Solution(NamedTuple):
    """An optimal window. Duals and prices are in the objective's units."""

    columns: Array
    duals: Array
    price: Array  # (slot, bus)
    limits: Array  # the watched flow limits
    limit_duals: Array  # (slot, watched limit)
    overload: Array | None  # likewise
    relieved: Array  # buses
    relief: Array | None  # (shortage or surplus, slot, relieved bus)


def _by(kind: str, dtype: type = float) -> dict[str, Any]:
    return {"kind": kind, "dtype": dtype}


@dataclass
class Dispatch:
    """The binding intervals, a row each. Prices are per MWh of each item's own level."""

    level: Array = field(metadata=_by("activity"))
    energy: Array = field(metadata=_by("reservoir"))
    energy_value: Array = field(metadata=_by("reservoir"))
    shortage: Array = field(metadata=_by("bus"))
    surplus: Array = field(metadata=_by("bus"))
    lmp: Array = field(metadata=_by("bus"))
    flow: Array = field(metadata=_by("branch"))  # the passive ones
    congestion_price: Array = field(metadata=_by("branch"))  # positive towards bus1
    ramp_price: Array = field(metadata=_by("activity"))  # up less down dual of the ramp in
    next_ramp_price: Array = field(metadata=_by("activity"))  # and out, as this window saw it
    line_losses: Array = field(metadata=_by("bus"))  # timed; only a stored solution has any
    scarcity: Array = field(metadata=_by("market", bool))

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

    def rearranged(self, items: Mapping[str, Array]) -> Dispatch:
        """Return the dispatch with each kind of item in another order."""
        arrays = []
        for item in fields(self):
            array, order = getattr(self, item.name), items.get(item.metadata["kind"])
            if order is not None and (np.diff(order) < 0).any():
                array = array.take(order, axis=-1)
            arrays.append(array)
        return Dispatch(*arrays)
