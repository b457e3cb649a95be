"""Every use of PyPSA's private attributes, so that an upgrade breaks in one place."""

from __future__ import annotations

import linopy
import pypsa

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
