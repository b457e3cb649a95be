"""Errors, checks of options, files and signals: what every other part needs."""
