"""Temporal locational marginal prices (Guo, Chen and Tong 2021)."""

from __future__ import annotations

from pypsa_lmpu.pricing.clearing import Clearing, Prices


def tlmp(clearing: Clearing) -> Prices:
    """Return the LMP for demand, and for each unit its ramp and state-of-charge terms too."""
    dispatch = clearing.dispatch
    ramp_term = dispatch.next_ramp_price - dispatch.ramp_price
    return Prices(dispatch.lmp, premium=ramp_term - clearing.stored_energy_cost)
