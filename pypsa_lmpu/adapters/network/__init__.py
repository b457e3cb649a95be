"""A `pypsa.Network` to a market and back."""
