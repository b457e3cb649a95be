"""Solving the model: in HiGHS, by other solvers, and the search for a commitment."""
