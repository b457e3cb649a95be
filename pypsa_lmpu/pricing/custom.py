"""A user's own rule, which works on labelled arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pypsa_lmpu.market.schema import labelled
from pypsa_lmpu.pricing.clearing import Clearing, Prices
from pypsa_lmpu.pricing.lmpu import uniform_adder
from pypsa_lmpu.util.errors import InputError

UserRule = Callable[[xr.Dataset], xr.DataArray]


@dataclass(frozen=True)
class OwnRule:
    """A function from a dataset of the dispatch to prices by snapshot and bus."""

    name: str
    function: UserRule

    def __call__(self, clearing: Clearing) -> Prices:
        """Return its prices."""
        dispatch = clearing.dispatch
        given = {
            "lmp": dispatch.lmp,
            "adder": uniform_adder(clearing).value,
            "dispatch": clearing.output,
            "offer": clearing.offer,
            "supplying": clearing.supplying,
            "demand": clearing.demand,
            "shortage": dispatch.shortage,
            "surplus": dispatch.surplus,
        }
        data = labelled(clearing.market, {key: values.copy() for key, values in given.items()})
        price = self.function(data)
        if not isinstance(price, xr.DataArray) or not set(price.dims) <= {"snapshot", "bus"}:
            raise InputError(
                f"The rule '{self.name}' must return an xarray.DataArray by snapshot and bus, "
                "or by one of them."
            )
        price = price.reindex_like(data.lmp).broadcast_like(data.lmp).transpose("snapshot", "bus")
        values = clearing.at_electric_buses(price.to_numpy().astype(float))
        if len(gaps := np.argwhere(~np.isfinite(values))):
            t, bus = gaps[0]
            raise InputError(
                f"The rule '{self.name}' gave no finite price at bus '{data.bus.values[bus]}', "
                f"snapshot {data.indexes['snapshot'][t]}. Fill such places, for example with "
                "data.lmp."
            )
        return Prices(values)
