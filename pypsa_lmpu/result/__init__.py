"""The result's dataset, its methods and its files."""

from pypsa_lmpu.result.settled import SettledRun

__all__ = ["SettledRun"]
