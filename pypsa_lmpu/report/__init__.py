"""A study as one HTML file."""

from pypsa_lmpu.report.page import write_report

__all__ = ["write_report"]
