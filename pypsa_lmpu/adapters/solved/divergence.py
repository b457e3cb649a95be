"""Telling a solve that failed from a study. PyPSA saves whatever a diverged solver returns."""

from __future__ import annotations

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.util.errors import InputError, listed

# Multiples of peak demand by which a plant may pass its size, and supply may miss its use. An edit
# after the solve, such as a removed link, leaves a gap too, but one of the system's own size.
BEYOND_SIZE, UNBALANCED = 10, 100


def refuse_failed_solve(source: Source) -> None:
    """Refuse a stored dispatch that no solution, however rough or since edited, could have."""
    plants = source["Generator"]
    if not plants.varies("p").any():
        return
    output = _injection(plants)
    if (endless := np.isinf(output).any(axis=0)).any():
        raise _failed(f"Generator {listed(plants.names[endless], 3)} has an infinite output")
    loads = source["Load"]
    asked = np.nan_to_num(loads.timed("p_set", nan=True, inf=True), posinf=0, neginf=0)
    peak = max(np.abs(each).sum(axis=1).max() for each in (_injection(loads), asked))
    if not peak:
        return
    excess = (np.abs(output) - _largest_output(plants)).max(axis=0)
    if (beyond := excess > BEYOND_SIZE * peak).any():
        raise _failed(
            f"Generator {listed(plants.names[beyond], 3)} runs up to {excess[beyond].max():,.3g} "
            f"MW beyond its capacity, where demand peaks at {peak:,.6g} MW"
        )
    if (gap := np.abs(_net_supply(source)).max()) > UNBALANCED * peak:
        raise _failed(
            f"supply misses its use by up to {gap:,.3g} MW, where demand peaks at {peak:,.6g} MW"
        )


def _injection(table: Table) -> Array:
    power = table.stored("p") * table.number("sign", nan=True, inf=True)
    return np.where(np.isnan(power), 0.0, power)


def _largest_output(plants: Table) -> Array:
    size = np.fmax(*(plants.number(attr, nan=True, inf=True) for attr in ("p_nom", "p_nom_opt")))
    share = np.ones(len(plants))
    for attr in ("p_min_pu", "p_max_pu"):
        share = np.fmax(share, np.abs(plants.timed(attr, nan=True, inf=True)).max(axis=0))
    with np.errstate(invalid="ignore"):  # no size, times a share without end
        return size * share * np.abs(plants.number("sign", nan=True, inf=True))


def _net_supply(source: Source) -> Array:
    """Return the MW that appear from nowhere in each snapshot, over all buses together."""
    one_ports = (source[c] for c in ("Generator", "Load", "StorageUnit", "Store"))
    supply = np.sum([_injection(table).sum(axis=1) for table in one_ports], axis=0)
    for component in ("Link", "Process"):
        for attr in source.n.c[component].dynamic:
            if attr[0] == "p" and attr[1:].isdigit():
                supply -= np.nansum(source[component].stored(attr), axis=1)
    return np.asarray(supply)


def _failed(sign: str) -> InputError:
    return InputError(
        f"The network holds a solve that failed: {sign}. Its capacities, storage levels and "
        "prices are no solution. Run <<n.optimize()>> again, with another solver or method if "
        "need be, and check that it ends as optimal."
    )
