"""The only use of pandapower's private names: its internal case, and the way back to the net."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_lmpu.util.errors import InputError


class InternalCase(NamedTuple):
    """A net as PYPOWER's matrices."""

    base_mva: float
    bus: np.ndarray
    branch: np.ndarray
    bus_rows: np.ndarray  # the row of `bus` at each index of net.bus
    star_rows: np.ndarray  # and that of each three-winding transformer's star point
    branch_counts: dict[str, int]  # the rows of `branch` that each table fills, in their order
    switches: pd.Index  # those that are branches, since they have an impedance


def internal_case(net: Any) -> InternalCase:
    """Let pandapower resolve switches, taps and islands as rundcopp does. It changes the net."""
    from pandapower.auxiliary import _init_rundcopp_options
    from pandapower.pd2ppc import _pd2ppc

    _init_rundcopp_options(
        net, check_connectivity=True, switch_rx_ratio=0.5, delta=0, trafo3w_losses="hv"
    )
    # The "opf" mode would build an objective too, and reject a mix of cost types.
    net._options.update(mode="dc", enforce_q_lims=False)
    try:
        ppc = _pd2ppc(net)[0]
    except (UserWarning, ValueError, LookupError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot build its model of the net: {error}") from error
    lookups = net._pd2ppc_lookups
    return InternalCase(
        base_mva=ppc["baseMVA"],
        bus=ppc["bus"],
        branch=ppc["branch"],
        bus_rows=lookups["bus"],
        star_rows=lookups["bus"][lookups["aux"].get("trafo3w", [])],
        branch_counts={kind: stop - start for kind, (start, stop) in lookups["branch"].items()},
        switches=net.switch.index[net._impedance_bb_switches.astype(bool)],
    )
