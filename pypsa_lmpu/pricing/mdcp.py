"""Maximum dispatch cost pricing."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.pricing.clearing import Clearing, Prices


def mdcp(clearing: Clearing) -> Prices:
    """Return the highest dispatched offer of each market; the LMP where there is none."""
    buses = clearing.market.buses
    highest = clearing.highest_offer(buses.market, len(buses.market_names)).value[:, buses.market]
    price = np.where(np.isfinite(highest), highest, clearing.dispatch.lmp)
    return Prices(clearing.at_electric_buses(price))
