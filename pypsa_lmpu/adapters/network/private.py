"""Every use of PyPSA's private attributes, so that an upgrade breaks in one place."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import linopy
import pypsa
from pypsa.network import io

# A test looks for each of these on a solved network.
ATTRIBUTES = ("_model", "_multi_invest", "_linearized_uc", "_objective", "_objective_constant")


def model(n: pypsa.Network) -> linopy.Model | None:
    """Return the last solve's model. A network read from a file has none."""
    return n._model


def set_model(n: pypsa.Network, model: linopy.Model | None) -> None:
    """Make `n.model` the given model."""
    n._model = model


def solved_across_periods(n: pypsa.Network) -> bool:
    """Return whether the last solve weighted the investment periods."""
    return bool(n._multi_invest)


def solved_linearised(n: pypsa.Network) -> bool:
    """Return whether the last solve relaxed the commitment."""
    return bool(getattr(n, "_linearized_uc", False))  # only a solve sets it


def objective(n: pypsa.Network) -> float | None:
    """Return the last solve's objective, without the log line of `n.objective` if there is none."""
    return n._objective


def set_objective(n: pypsa.Network, value: float) -> None:
    """Mark a network as solved, at this objective."""
    n._objective, n._objective_constant = value, 0.0


def importer(path: Path) -> Any:
    """Return PyPSA's reader of a CSV folder or a workbook."""
    if path.is_dir():
        return io._ImporterCSV(path, encoding=None, quotechar='"')
    return io._ImporterExcel(path, engine="openpyxl")


def import_tables(n: pypsa.Network, importer: Any, name: str) -> None:
    """Fill an empty network from an importer."""
    pypsa.Network._import_from_importer(n, importer, basename=name)


def table_of_sheet(title: str) -> str:
    """Return the table that a sheet holds. PyPSA shortens the names that Excel finds too long."""
    return str(max(title, io._get_safe_excel_sheet_name(title), key=len))
