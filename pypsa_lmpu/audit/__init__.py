"""Checks of a result that take nothing from the solver on trust."""
