"""A study as one HTML file."""

from pypsa_lmpu.report.currency import check_currency
from pypsa_lmpu.report.page import write_report

__all__ = ["check_currency", "write_report"]
