"""A network's shift factors, labelled."""

from __future__ import annotations

from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.components.branches import read_grid
from pypsa_lmpu.adapters.network.selection import select
from pypsa_lmpu.market.market import unique_labels


def read_ptdf(n: pypsa.Network, period: Any, scenario: Any) -> xr.DataArray:
    """Return the MW on each branch for a MW sent from each bus to its area's slack bus."""
    source, _ = select(n, None, scenario=scenario, period=period, look_ahead=0)
    grid, _ = read_grid(source, rated=False)
    generators = source["Generator"]
    # PyPSA's slack is at the slack generator, else at the first generator, else the first bus.
    bus = generators.bus()
    ranked = np.concatenate(
        [bus[generators.text("control") == "Slack"], bus, np.arange(grid.bus_count)]
    )
    slack = ranked[np.unique(grid.area[ranked], return_index=True)[1]]
    factors = grid.shift_factors(np.arange(len(grid.name)))
    coords = {"branch": unique_labels(grid.name, grid.component), "bus": source["Bus"].names}
    attrs = {"units": "1", "long_name": "Shift factor"}
    return xr.DataArray(
        factors - factors[:, slack[grid.area]], coords, tuple(coords), "ptdf", attrs
    )
