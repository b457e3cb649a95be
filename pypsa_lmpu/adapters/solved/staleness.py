"""Signs that a network was edited after the solve that a run takes numbers from."""

from __future__ import annotations

import linopy
import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.adapters.solved.solution import NOISY, Study
from pypsa_lmpu.market import Fleet
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.util.errors import listed, warn


def resized(table: Table) -> Array:
    """Return the fixed assets added or resized since the solve, which copies their size."""
    attr = nominal_attrs[table.component]
    given, solved = (table.number(a, nan=True, inf=True) for a in (attr, f"{attr}_opt"))
    return ~np.isclose(given, solved) & ~table.flag(f"{attr}_extendable") & table.source.n.is_solved


def warn_of_resized(source: Source) -> None:
    """Warn of the assets that a stored dispatch did not have as they are now."""
    for component in nominal_attrs:
        if (changed := resized(table := source[component])).any():
            warn(
                f"{component} {listed(table.names[changed])} was added or resized after the "
                "solve, and the stored dispatch and prices do not show it. Run <<n.optimize()>> "
                "again."
            )


def refuse_new_extendables(source: Source, model: linopy.Model | None) -> None:
    """Refuse extendable assets that the solve's model lacks. They would run at a capacity of 0."""
    if model is None or not source.is_solved:
        return
    for component, attr in nominal_attrs.items():
        table, variable = source[component], f"{component}-{attr}"
        sized = model.variables[variable].indexes["name"] if variable in model.variables else []
        new = table.flag(f"{attr}_extendable") & ~table.static.index.isin(sized)
        table.refuse(
            new & (table.number(f"{attr}_opt", nan=True, inf=True) == 0),
            f"{attr}_extendable is set, and the last solve did not find its capacity. Run "
            f"<<n.optimize()>> first, or set {attr}_extendable=False.",
        )


def warn_of_unstudied_storage(
    source: Source, fleet: Fleet, study: Study, from_initial: Array, followed: Array
) -> None:
    """Warn of the reservoirs that follow a study in which they had other limits or no part."""
    store = fleet.reservoirs
    margin = NOISY * (1 + np.abs(study.energy).max(axis=0) + np.abs(store.initial))
    outside = (study.energy < store.lower - margin) | (study.energy > store.upper + margin)
    changed = outside[study.solved].any(axis=0)
    changed |= from_initial & (np.abs(study.carried[0] - store.initial) > margin)
    for component in ("StorageUnit", "Store"):
        changed[fleet.component[store.unit] == component] |= resized(source[component])
    if (changed := changed & followed).any():
        names = listed(fleet.name[store.unit][changed])
        warn(
            f"The size, initial level or energy limits of {names} are not those of the solve that "
            "steers it. Run <<n.optimize()>> again, or pass <<storage_value=>> or "
            "<<storage_target=>>."
        )
