"""What demand pays, from a result's dataset."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pypsa_lmpu.market.arrays import Array


def bought_in_real_time(data: xr.Dataset) -> Array:
    """Return the MWh by (snapshot, bus) that pay a rule's price: all served, less the schedule."""
    megawatts = data.demand.to_numpy() - data.shortage.to_numpy()
    if "day_ahead_demand" in data:
        megawatts = megawatts - data.day_ahead_demand.to_numpy()
    return megawatts * data.hours.to_numpy()[:, None]


def paid_day_ahead(data: xr.Dataset) -> Array:
    """Return the day-ahead payment by (snapshot, bus), or zeros that broadcast to that."""
    if "day_ahead_demand" not in data:
        return np.zeros((1, 1))
    return (data.day_ahead_demand * data.day_ahead_price * data.hours).to_numpy()


def demand_payment(data: xr.Dataset, counted: Array) -> Array:
    """Return each rule's payment in both markets, over what is counted by (snapshot, bus)."""
    real_time = np.einsum("rtb,tb->r", data.price.to_numpy(), bought_in_real_time(data) * counted)
    return real_time + (paid_day_ahead(data) * counted).sum()
