"""Writing results and time series into copies of a network."""
