"""The optimisation problem in linopy, with one file for each family of constraints.

Equation numbers are the paper's, and `docs/model.md` has the mathematics.
"""
