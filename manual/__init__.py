"""Builds the manual. Run `python -m manual` in the root of the repository."""
