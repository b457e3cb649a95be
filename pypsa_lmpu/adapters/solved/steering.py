"""Where storage starts and what it aims for: by a solved study, by the user, or by rule."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.components.budgets import out_of_reach
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.adapters.solved.pieces import initial_was_overwritten
from pypsa_lmpu.adapters.solved.solution import NOISY, Study
from pypsa_lmpu.adapters.solved.spare_energy import spare_energy, spread_of_fuel_price
from pypsa_lmpu.adapters.solved.staleness import warn_of_unstudied_storage
from pypsa_lmpu.market import Fleet, Reservoirs
from pypsa_lmpu.market.arrays import Array, at, spread
from pypsa_lmpu.market.steering import BAND, TIE_BAND, Steering
from pypsa_lmpu.util.errors import InputError, listed, warn


def steer(
    source: Source,
    fleet: Fleet,
    study: Study,
    start: int,
    priced: Array,
    values: Any,
    targets: Any,
    planned: bool = False,
) -> Steering:
    """Steer the storage of a whole period for a run that begins at its snapshot `start`.

    `priced` marks the reservoirs whose content has an emission price in the study or the run.
    `planned` storage is scheduled a day at a time, for which the rule needs no warning.
    """
    store, count = fleet.reservoirs, len(source)
    names, component = fleet.name[store.unit], fleet.component[store.unit]
    is_budget = component == "Generator"
    cyclic = is_cyclic(source, component)
    user_value = _by_reservoir("storage_value", values, source, names, component)
    user_target = _by_reservoir("storage_target", targets, source, names, component)
    by_user = ~np.isnan(user_value) | ~np.isnan(user_target)
    unsteered = by_user.sum(axis=0) == 0

    if study.solved[start]:
        from_initial = ~cyclic & (source.rows.start + start == 0)
        if from_initial.any() and initial_was_overwritten(source, fleet, study):
            from_initial &= is_budget
        warn_of_unstudied_storage(source, fleet, study, from_initial, unsteered)
        steering = _follow_study(fleet, study, start, from_initial)
        _leave_slack_alone(steering, source, fleet, study, cyclic)
        # An atmosphere only keeps count. A pull towards the study would bend the emission price.
        tally = priced & _never_limits(store, study)
        steering.target[:, tally] = steering.value[:, tally] = np.nan
    else:
        harmless = np.zeros(len(store), bool)
        harmless[is_budget] = out_of_reach(source["Generator"])
        _refuse_unplanned_budgets(source, names, is_budget & ~harmless, unsteered | (start > 0))
        steering = _without_study(store, cyclic, count)
        steering.guessed = ~by_user
        _state_the_rule(names, cyclic, unsteered & ~harmless & (not planned))
    steering.by_user = by_user
    steering.value = np.where(by_user, user_value, steering.value)
    steering.target = np.where(by_user, user_target, steering.target)
    return steering


def _refuse_unplanned_budgets(source: Source, names: Array, binds: Array, unplanned: Array) -> None:
    if (refused := binds & unplanned).any():
        raise InputError(
            f"Generator {listed(names[refused])}: e_sum_max and e_sum_min span the whole horizon, "
            "and a window cannot tell how to spend them. Run <<n.optimize()>> first, or start at "
            "the first snapshot and give each a <<storage_value>>."
        )
    if binds.any() and len(source) < len(source.n.snapshots):
        warn(
            f"e_sum_max and e_sum_min of Generator {listed(names[binds])} span all investment "
            "periods, but with no solution to share them out, this period takes them whole. Run "
            "<<n.optimize()>> first."
        )


def _follow_study(fleet: Fleet, study: Study, start: int, from_initial: Array) -> Steering:
    store, usual_price = fleet.reservoirs, 0.0
    initial = np.where(from_initial, store.initial, study.carried[start])
    value = np.full(study.energy.shape, np.nan)
    if study.energy_value is not None and study.price is not None:
        usual_price = np.abs(study.price[:, fleet.bus[store.unit]][study.solved]).mean(axis=0)
        # Energy left after a snapshot is worth what it fetches in the next.
        value = np.roll(store.keep * study.energy_value, -1, axis=0)
        last = ~np.append(study.solved[1:], False)
        value[last] = (study.energy_value + store.holding_cost)[last]
    unsolved = ~study.solved[:, None]
    target = study.energy.clip(store.lower, store.upper)
    target, value = (np.where(unsolved, np.nan, each) for each in (target, value))
    return Steering(initial, target, value, usual_price)


def _leave_slack_alone(
    steering: Steering, source: Source, fleet: Fleet, study: Study, cyclic: Array
) -> None:
    """Move the target of energy that has no worth to where the study's plan would run short."""
    spare = spare_energy(source, fleet, study, steering.value, cyclic)
    steering.at_least, steering.at_most = spare.at_least, spare.at_most
    moved = spare.at_least | spare.at_most
    steering.target = np.where(moved, spare.level, steering.target)
    steering.value = np.where(moved & ~np.isnan(steering.value), 0.0, steering.value)
    strays = spread_of_fuel_price(source, fleet, study)
    steering.band = np.where(strays < NOISY, TIE_BAND + 10 * strays, BAND)


def _never_limits(store: Reservoirs, study: Study) -> Array:
    """Return which reservoirs cost nothing to hold and stay clear of their limits in the study."""
    margin = 1e-6 * (1 + np.abs(study.energy).max(axis=0))
    clear = (study.energy > store.lower + margin) & (study.energy < store.upper - margin)
    return (clear & (store.holding_cost == 0))[study.solved].all(axis=0)


def _without_study(store: Reservoirs, cyclic: Array, count: int) -> Steering:
    lower, upper = at(store.lower, 0), at(store.upper, 0)
    half_full = np.where(np.isfinite(upper - lower), (lower.clip(-1e30) + upper) / 2, store.initial)
    initial = np.where(cyclic & (store.initial == 0), half_full, store.initial)
    target = spread(np.where(cyclic, initial.clip(store.lower, store.upper), np.nan), count)
    return Steering(initial, target, np.full(target.shape, np.nan))


def _state_the_rule(names: Array, cyclic: Array, unsteered: Array) -> None:
    rules = []
    if (drained := unsteered & ~cyclic).any():
        rules.append(
            f"{listed(names[drained], 3)} starts at its initial level and drains early, since "
            "what a window leaves behind has no value"
        )
    if (held := unsteered & cyclic).any():
        rules.append(
            f"Cyclic {listed(names[held], 3)} starts at its initial level (half full if that is "
            "0), and every window aims to end there"
        )
    if told := ", while ".join(rules).replace(", while Cyclic", ", while cyclic"):
        warn(
            f"The network holds no solution to steer storage by. {told}. Run "
            "<<n.optimize()>> first, or pass <<storage_value=>> or <<storage_target=>>."
        )


def is_cyclic(source: Source, component: Array) -> Array:
    """Return which reservoirs end the period as they began it."""
    cyclic = np.zeros(len(component), bool)
    for kind, attr in (("StorageUnit", "cyclic_state_of_charge"), ("Store", "e_cyclic")):
        per_period = source[kind].flag(f"{attr}_per_period") & (source.period is not None)
        cyclic[component == kind] = source[kind].flag(attr) | per_period
    return cyclic


def _by_reservoir(option: str, given: Any, source: Source, names: Array, component: Array) -> Array:
    """Spread a number, a mapping by name or a table over (snapshot, reservoir)."""
    values = np.full((len(source), len(names)), np.nan)
    if given is None:
        return values
    if isinstance(given, Real):
        given = dict.fromkeys(names[component != "Generator"], given)
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            f"<<{option}>> must be a number, a mapping from storage names to numbers, or a "
            "DataFrame with a row per snapshot and a column a name."
        )
    for name, value in given.items():
        which = (names == name) | (component + ":" + names == name)
        if not which.any():
            raise InputError(f"<<{option}>> names '{name}', but the storage is {listed(names)}.")
        if isinstance(value, pd.Series):
            index = source.snapshots
            labels = index if value.index.nlevels > 1 else index.get_level_values(-1)
            if not value.index.isin(labels).any():
                raise InputError(f"<<{option}>> for '{name}' must be indexed by the snapshots.")
            value = value.reindex(labels).to_numpy(float)[:, None]
        elif not isinstance(value, Real):
            raise InputError(
                f"<<{option}>> for '{name}' must be a number or a Series, not {value!r}."
            )
        values[:, which] = value
    if np.isinf(values).any():
        raise InputError(f"<<{option}>> must be finite.")
    return values
