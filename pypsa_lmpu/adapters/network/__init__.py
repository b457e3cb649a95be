"""Reading a `pypsa.Network` as a market."""
