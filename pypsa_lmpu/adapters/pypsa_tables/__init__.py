"""A PyPSA network saved as CSV files or as a workbook, checked before PyPSA takes it in."""

from pypsa_lmpu.adapters.pypsa_tables.importer import read_tables

__all__ = ["read_tables"]
