"""Showing a window's model to `extra_functionality` under PyPSA's names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.market import Fleet, Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.util.errors import InputError, listed


def as_extension(
    extra_functionality: Callable[[pypsa.Network, pd.Index], None], source: Source
) -> Callable[[Market, linopy.Model, Array, Array], None]:
    """Return a function that gives a window's model PyPSA's variables and hands it to the user."""
    if not callable(extra_functionality):
        raise InputError("extra_functionality must be a function of the network and the snapshots.")

    def extend(market: Market, model: linopy.Model, slots: Array, times: Array) -> None:
        aliases = dict(_aliases(market.fleet, source))
        for alias, (family, which, names) in aliases.items():
            coords = [market.clock.snapshots[times], pd.Index(names, name="name")]
            labels = model.variables[family].labels.to_numpy()[slots][:, which]
            terms = xr.Dataset({"vars": xr.DataArray(labels, coords), "coeffs": 1.0})
            original = linopy.LinearExpression(terms.expand_dims("_term"), model)
            variable = model.add_variables(coords=coords, name=alias)
            model.add_constraints(variable - original == 0, name=f"{alias}-definition")
        private.set_model(source.n, model)
        try:
            extra_functionality(source.n, market.clock.snapshots[times])
        except KeyError as error:
            if not re.fullmatch(r"'[A-Z][A-Za-z]+-\w+'", str(error)):
                raise
            raise InputError(
                f"extra_functionality asks for {error}, which a window's model does not have. "
                f"Its variables under PyPSA's names are {listed(aliases, 9)}."
            ) from error
        finally:
            private.set_model(source.n, None)

    return extend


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
