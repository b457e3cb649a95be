"""A solved network as a market with its dispatch, for pricing with no new solve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network.market import read_market, read_storage_study, within_period
from pypsa_lmpu.adapters.network.schedule import fix_commitment
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.margins import has_prices
from pypsa_lmpu.adapters.solved.mismatches import imbalance, is_material, mispriced
from pypsa_lmpu.adapters.solved.pieces import with_resets
from pypsa_lmpu.adapters.solved.reference import Reference, read_reference
from pypsa_lmpu.adapters.solved.solution import read_study, solved_snapshots, stored_branches
from pypsa_lmpu.adapters.solved.staleness import warn_of_resized
from pypsa_lmpu.design.reading import Reading
from pypsa_lmpu.market.arrays import Array, compact, during
from pypsa_lmpu.util.errors import InputError, listed, warn


def read_solution(
    source: Source, reading: Reading, tolerance: float
) -> tuple[Reference, dict[str, Array]]:
    """Return the study with its market, and its solution under the names of `Dispatch`."""
    _check_solved(source)
    fix_commitment(source, len(source), None)
    market = read_market(source, reading)
    fleet, grid, store = market.fleet, market.grid, market.fleet.reservoirs
    energy = value = np.zeros((len(source), 0))
    if len(store):
        period, storage, study = read_storage_study(source, market, reading, tolerance)
        rows = within_period(source)
        if (reset := with_resets(period, storage, study, rows)) is not storage:
            study, jumping = read_study(period, reset, tolerance), during(reset.reservoirs, rows)
            store = replace(store, keep=jumping.keep, inflow=jumping.inflow)
        assert study.energy_value is not None
        energy, value = study.energy[rows], study.energy_value[rows]
        store = replace(store, initial=study.carried[rows.start])
    initial = fleet.initial if source.rows.start == 0 else np.full(len(fleet), np.nan)
    market = replace(market, fleet=replace(fleet, reservoirs=store, initial=initial))

    reference = read_reference(source, market)
    level, price = reference.level, reference.price
    assert price is not None
    _check_balance(reference, tolerance)
    _check_prices(reference, tolerance)
    warn_of_resized(source)
    if any(source[c].flag(f"{attr}_extendable").any() for c, attr in nominal_attrs.items()):
        warn(
            "These are the prices of a capacity-expansion solve. Their scarcity rents pay for "
            "capacity, and a negative adder removes them; <<adder_floor=0>> forbids that."
        )
    unknown = np.full(level.shape, np.nan)
    return reference, {
        "level": level,
        "energy": energy,
        "energy_value": value,
        "shortage": np.zeros(price.shape),
        "surplus": np.zeros(price.shape),
        "lmp": price,
        "flow": reference.flow,
        "congestion_price": stored_branches(source, grid.component, grid.name)[2],
        "ramp_price": unknown,
        "next_ramp_price": unknown.copy(),
        "line_losses": compact(reference.line_losses),
    }


def _check_solved(source: Source) -> None:
    if not source.is_solved:
        raise InputError(
            "The network holds no solution to price. Run <<n.optimize()>> first, or dispatch it "
            "with <<n.lmpu.optimize_rolling()>>."
        )
    if not has_prices(source):
        raise InputError(
            "The solution holds no marginal prices, as after a MILP (committable or modular "
            "units). <<n.lmpu.optimize_rolling()>> keeps its commitment and finds prices."
        )
    if not (solved := solved_snapshots(source)).all():
        raise InputError(
            f"The solution does not cover snapshot {listed(source.snapshots[~solved], 3)}. Pass "
            "the solved ones as <<snapshots=>>."
        )


def _check_balance(study: Reference, tolerance: float) -> None:
    market = study.market
    gap = imbalance(replace(study, p_set=market.loads.p_set), max(10 * tolerance, 1e-3))
    if gap.any():
        time, bus = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            f"The stored solution misses the demand at bus '{market.buses.name[bus]}' by "
            f"{gap.max():,.4g} MW at snapshot {market.clock.snapshots[time]}. The network has "
            "changed since it was solved: run <<n.optimize()>> again."
        )


def _check_prices(study: Reference, tolerance: float) -> None:
    """Compare prices with the offers of all that was free to move."""
    gap, gain = mispriced(study, 10 * tolerance)
    if not is_material(study, gain):
        return
    worst = np.argsort(-gain.sum(axis=0), kind="stable")[: gain.any(axis=0).sum()]
    found = (
        f"The stored prices differ from the offers of {listed(study.market.fleet.name[worst], 3)} "
        f"by up to {np.abs(gap).max():,.4g} per MWh"
    )
    if " - Scenario '" in study.source.n.name:
        raise InputError(
            f"{found}: PyPSA weights a scenario's prices by its probability. Call "
            "<<price(scenario=...)>> on the stochastic network itself."
        )
    warn(
        f"{found}. Costs have changed since the solve, or it had constraints that the network "
        "does not hold. The adder takes up the difference."
    )
