"""The traces that edits leave in a solved network, and those of a solve's own constraints."""

from __future__ import annotations

import re

import numpy as np
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.components.activities import port_numbers, port_rate
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.margins import stored_level

# How PyPSA names the constraints of a plain solve.
PLAIN = re.compile(
    r"-(fix|ext|com|status|start_up|shut_down|v_ang|excess)-(?!.*security)"
    r"|-(ramp_limit|loss|e_sum|maint)"
    r"|(nodal_balance|energy_balance|Voltage-Law|growth_limit|CVaR-def|_set|_modularity)$|piecewise"
)


def own_constraints(n: pypsa.Network, source: Source) -> list[str] | None:
    """Return the constraints that the solve had beyond PyPSA's; None where its model is gone."""
    if (model := private.model(n)) is None:
        return None
    known = {f"GlobalConstraint-{name}" for name in source["GlobalConstraint"].names}
    return [name for name in model.constraints if not (name in known or PLAIN.search(name))]


def lost_an_asset(n: pypsa.Network, source: Source, margin: float) -> bool:
    """Return whether the solve had an asset or a load that has been switched off or removed."""
    for component in ("Load", *nominal_attrs):
        results = source.n.c[component].dynamic
        output = results["p0" if "p0" in results else "p"].iloc[source.rows]
        of_inactive = output.drop(columns=source[component].names, errors="ignore")
        if (of_inactive.abs() > margin).any(axis=None):
            return True
    # Removing an asset drops its results too. Only the model still knows it.
    if (model := private.model(n)) is None:
        return False
    levels = {"Line": "s", "Transformer": "s", "StorageUnit": "p_dispatch"}
    for component in nominal_attrs:
        if (name := f"{component}-{levels.get(component, 'p')}") in model.variables:
            had = model.variables[name].indexes["name"]
            if len(had.difference(source.n.c[component].static.index)):
                return True
    return False


def has_other_efficiencies(source: Source, margin: float) -> bool:
    """Return whether a converter's stored ports do not fit its present efficiencies."""
    for table in (source[c] for c in ("Link", "Process") if source[c]):
        for port in port_numbers(table):
            gap = table.stored(f"p{port}") + port_rate(table, port) * stored_level(table)
            if (np.abs(gap[:, table.varies(f"p{port}")]) > margin).any():
                return True
    return False


def has_other_impedances(n: pypsa.Network, source: Source) -> bool:
    """Compare the per-unit impedances that the solve left in `n` with the source's new ones."""
    for component in () if n.has_scenarios else ("Line", "Transformer"):
        then, now = (each.c[component].static.x_pu_eff for each in (n, source.n))
        if ((then != 0) & ~np.isclose(then, now.reindex(then.index))).any():
            return True
    return False
