"""Studies made of many runs: sweeps over parameters, and the bidding experiment."""

from pypsa_lmpu.studies.offers import bidding
from pypsa_lmpu.studies.sweeps import sweep

__all__ = ["bidding", "sweep"]
