"""Studies made of many runs: sweeps, the comparison of rules, and the bidding experiment."""

from pypsa_lmpu.studies.comparison import compare
from pypsa_lmpu.studies.offers import bidding
from pypsa_lmpu.studies.sweeps import sweep

__all__ = ["bidding", "compare", "sweep"]
