"""Plots of a settled run, and the numbers behind them."""

from pypsa_lmpu.plots.methods import Plots

__all__ = ["Plots"]
