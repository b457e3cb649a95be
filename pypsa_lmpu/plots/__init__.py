"""Plots of a settled run, and the numbers behind them."""
