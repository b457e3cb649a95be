"""The optimisation problem in linopy, with one file for each family of constraints."""
