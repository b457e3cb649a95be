"""Read a time series from CSV or Excel files."""

from pypsa_lmpu.adapters.profiles.reader import read_profile

__all__ = ["read_profile"]
