"""Showing a window's model to `extra_functionality` under PyPSA's names."""

from __future__ import annotations

import re
from collections.abc import Callable

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.errors import InputError, listed
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array


def as_extension(
    extra_functionality: Callable[[pypsa.Network, pd.Index], None], source: Source, market: Market
) -> Callable[[linopy.Model, Array, Array], None]:
    """Return a function that gives a window's model PyPSA's variables and hands it to the user."""
    if not callable(extra_functionality):
        raise InputError("extra_functionality must be a function of the network and the snapshots.")
    fleet = market.fleet
    is_charging = np.arange(len(fleet)) >= fleet.charging.start
    stored = fleet.component[fleet.reservoirs.unit]
    aliases = {
        **{
            f"{c}-p": ("output", fleet.component == c)
            for c in ("Generator", "Link", "Process", "Store")
        },
        "StorageUnit-p_dispatch": ("output", (fleet.component == "StorageUnit") & ~is_charging),
        "StorageUnit-p_store": ("output", is_charging),
        "StorageUnit-state_of_charge": ("energy", stored == "StorageUnit"),
        "Store-e": ("energy", stored == "Store"),
    }
    names = {"output": fleet.name, "energy": fleet.name[fleet.reservoirs.unit]}

    def extend(model: linopy.Model, slots: Array, times: Array) -> None:
        for alias, (family, which) in aliases.items():
            if which.any():
                coords = [
                    market.clock.snapshots[times],
                    pd.Index(names[family][which], name="name"),
                ]
                labels = model.variables[family].labels.to_numpy()[slots][:, which]
                terms = xr.Dataset({"vars": xr.DataArray(labels, coords), "coeffs": 1.0})
                original = linopy.LinearExpression(terms.expand_dims("_term"), model)
                variable = model.add_variables(coords=coords, name=alias)
                model.add_constraints(variable - original == 0, name=f"{alias}-definition")
        source.n._model = model
        try:
            extra_functionality(source.n, market.clock.snapshots[times])
        except KeyError as error:
            if not re.fullmatch(r"'[A-Z][A-Za-z]+-\w+'", str(error)):
                raise
            offered = [alias for alias, (_, which) in aliases.items() if which.any()]
            raise InputError(
                f"extra_functionality asks for {error}, which a window's model does not have. "
                f"Its variables under PyPSA's names are {listed(offered, 9)}."
            ) from error
        finally:
            source.n._model = None

    return extend
