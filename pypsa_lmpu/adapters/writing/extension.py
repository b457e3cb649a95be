"""Showing a window's model to `extra_functionality` under PyPSA's names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.selection import read_durations
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.market import Clock, Fleet, Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.solve.settings import Extension
from pypsa_lmpu.util.errors import InputError, listed


def as_extension(
    extra_functionality: Callable[[pypsa.Network, pd.Index], None], source: Source
) -> Extension:
    """Return a function that gives a model PyPSA's variables and hands it to the user."""
    if not callable(extra_functionality):
        raise InputError(
            "<<extra_functionality>> must be a function of the network and the snapshots."
        )

    def extend(market: Market, model: linopy.Model, times: Array) -> None:
        snapshots = market.clock.snapshots[times].rename("snapshot")
        aliases = dict(_aliases(market.fleet, source))
        for alias, (name, which, names) in aliases.items():
            _, dim = model[name].dims
            own = model[name].isel({"snapshot": slice(-len(times), None), dim: which})
            names = pd.Index(names, name="name")
            variable = model.add_variables(coords=[snapshots, names], name=alias)
            own = own.rename({dim: "name"}).assign_coords(name=names)
            model.add_constraints(variable == own, name=f"{alias}-definition")
        private.set_model(source.n, model)
        try:
            with _weighted_by_step(source, market.clock):
                extra_functionality(source.n, snapshots)
        except KeyError as error:
            if not re.fullmatch(r"'[A-Z][A-Za-z]+-\w+'", str(error)):
                raise
            raise InputError(
                f"<<extra_functionality>> asks for {error}, which a window's model does not have. "
                f"Its variables under PyPSA's names are {listed(aliases, 9)}."
            ) from error
        finally:
            private.set_model(source.n, None)

    return extend


@contextmanager
def _weighted_by_step(source: Source, clock: Clock) -> Iterator[None]:
    """Give the first snapshot of each day-ahead step the weightings of the whole step."""
    n, rows = source.n, clock.position
    given = n.snapshot_weightings.copy()
    one = read_durations(replace(source, rows=slice(rows[0], rows[-1] + 1)))[rows - rows[0]]
    n.snapshot_weightings.iloc[rows] *= (clock.duration / one)[:, None]
    try:
        yield
    finally:
        n.snapshot_weightings = given


def _aliases(fleet: Fleet, source: Source) -> Iterator[tuple[str, tuple[str, Array, Array]]]:
    """Yield PyPSA's name of each variable, ours, and its items and names in the network's order."""
    every = np.arange(len(fleet))
    charging, main = every[fleet.charging], every[: fleet.charging.start]
    for alias, family, activities in (
        *((f"{c}-p", "output", main) for c in ("Generator", "Link", "Process", "Store")),
        ("StorageUnit-p_dispatch", "output", main),
        ("StorageUnit-p_store", "output", charging),
        ("StorageUnit-state_of_charge", "energy", fleet.reservoirs.unit),
        ("Store-e", "energy", fleet.reservoirs.unit),
    ):
        table = source[alias.partition("-")[0]]
        own = np.flatnonzero(fleet.component[activities] == table.component)
        if len(own):
            own = own[pd.Index(fleet.name[activities[own]]).get_indexer(table.names)]
            yield alias, (family, activities[own] if family == "output" else own, table.names)
