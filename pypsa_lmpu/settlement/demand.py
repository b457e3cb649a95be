"""What demand pays, from a result's dataset."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pypsa_lmpu.market.arrays import Array, total_by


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
    return payment_by_bus(data, counted).sum(axis=1)


def payment_by_bus(data: xr.Dataset, counted: Array) -> Array:
    """Return the same by (rule, bus)."""
    real_time = np.einsum("rtb,tb->rb", data.price.to_numpy(), bought_in_real_time(data) * counted)
    return real_time + (paid_day_ahead(data) * counted).sum(axis=0)


def flexible_payment(data: xr.Dataset, counted: Array, tolerance: float) -> Array:
    """Return what generators pay for the energy that they take in both markets, by (rule, unit).

    A generator with a negative range is how PyPSA models demand that bids.
    """
    weight = counted * data.hours.to_numpy()[:, None] * (data.component == "Generator").to_numpy()

    def taken(output: xr.DataArray) -> Array:
        return np.where(output < -tolerance, -output, 0.0) * weight

    energy, paid_ahead = taken(data.dispatch), 0.0
    if "day_ahead_dispatch" in data:
        bought = taken(data.day_ahead_dispatch)
        paid_ahead = (bought * data.day_ahead_price.sel(bus=data.unit_bus).to_numpy()).sum(axis=0)
        energy -= bought
    time, unit = np.nonzero(energy)
    paid = data.unit_price.to_numpy()[:, time, unit] * energy[time, unit]
    return total_by(paid, unit, energy.shape[1]) + paid_ahead
