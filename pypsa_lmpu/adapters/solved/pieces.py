"""Storage in a study that was solved piece by piece, as PyPSA's rolling horizon does.

Such a study keeps only its last piece's objective, which tells it from one that the user edited.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.adapters.network.periods import whole_period
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.solution import NOISY, Study
from pypsa_lmpu.market import Fleet
from pypsa_lmpu.market.arrays import Array, compact, ratio, spread
from pypsa_lmpu.util.errors import listed, warn


def initial_was_overwritten(source: Source, fleet: Fleet, study: Study) -> bool:
    """Return whether the initial levels are those that the last piece started from."""
    store = fleet.reservoirs
    margin = 1e-6 * (1 + np.abs(store.initial))
    moved = np.abs(study.carried[0] - store.initial) > margin
    moved &= fleet.component[store.unit] != "Generator"
    matches = (np.abs(study.energy - store.initial) <= margin)[:-1, moved].sum(axis=1)
    if not matches.any():
        return False
    return _objective_starts_at(source, 1 + np.flatnonzero(matches == matches.max()))


def with_resets(source: Source, fleet: Fleet, study: Study, rows: slice) -> Fleet:
    """Return the fleet with the jumps that its stored levels make between pieces.

    A rise is an inflow. A fall is the loss of a share, which any level can bear.
    """
    store, count = fleet.reservoirs, len(source)
    keep, size = spread(store.keep, count), 1 + np.abs(study.energy).max(axis=0)
    before = np.roll(study.energy, 1, axis=0)
    jump = study.carried - keep * before
    follows = study.solved & np.append(False, study.solved[:-1])
    jump = np.where(follows[:, None] & (np.abs(jump) > 1e-5 * size), jump, 0.0)
    starts = np.flatnonzero(jump.any(axis=1))
    # Pieces are of one length. An edited loss or efficiency shows wherever storage runs.
    if not len(starts) or np.gcd.reduce(starts) < 2:
        return fleet
    if not _objective_starts_at(source, np.arange(starts[-1], count)):
        return fleet
    share = ratio(study.carried, before)
    lost = (jump < 0) & (before > 0) & (share >= -1e-9)
    inflow = store.inflow + np.where(lost, 0.0, jump)
    keep = np.where(lost, share.clip(0), keep)
    # PyPSA skips the standing loss at the start of each piece. That is not worth a word.
    notable = (np.abs(jump) > NOISY * size) & (np.abs(study.carried - before) > NOISY * size)
    if (notable := notable[rows]).any():
        warn(
            f"The stored level of {listed(fleet.name[store.unit][notable.any(axis=0)], 3)} jumps "
            f"between the pieces of a rolling solve, by {jump[rows][notable].sum():+,.0f} MWh in "
            "all. The run gets each rise for free and loses the same share at each fall, so its "
            "cost can differ. Solve in one piece, or in pieces that carry their levels on."
        )
    return replace(fleet, reservoirs=replace(store, keep=compact(keep), inflow=compact(inflow)))


def _objective_starts_at(source: Source, starts: Array) -> bool:
    """Return whether the objective is nearer the cost from one of `starts` on than the whole."""
    if source.n.objective is None:
        return True
    whole, cost = whole_period(source), np.zeros(len(source))
    for component, attr in (("Generator", "p"), ("Link", "p0"), ("Store", "p")):
        table = whole[component]
        level = np.nan_to_num(table.stored(attr))
        offer = table.timed("marginal_cost") + table.timed("marginal_cost_quadratic") * level
        cost += (offer * level * whole.weighting("objective")).sum(axis=1)
    rest = cost[::-1].cumsum()[::-1]
    objective = source.n.objective / source.period_weighting("objective")
    return bool(np.abs(objective - rest[starts]).min() <= abs(objective - rest[0]))
