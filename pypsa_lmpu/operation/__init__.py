"""A market as operators run it: a day ahead, then in real time with hourly fast starts."""

from pypsa_lmpu.operation.sequence import TwoMarkets

__all__ = ["TwoMarkets"]
