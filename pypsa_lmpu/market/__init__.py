"""A network as frozen, validated arrays."""

from pypsa_lmpu.market.fleet import Fleet, Ports, Reservoirs
from pypsa_lmpu.market.grid import Grid
from pypsa_lmpu.market.market import Buses, Clock, Loads, Market
from pypsa_lmpu.market.offers import Offers, Steps

__all__ = [
    "Buses",
    "Clock",
    "Fleet",
    "Grid",
    "Loads",
    "Market",
    "Offers",
    "Ports",
    "Reservoirs",
    "Steps",
]
