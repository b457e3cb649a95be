"""Rolling-window dispatch, LMP+U prices and settlement for PyPSA networks."""
