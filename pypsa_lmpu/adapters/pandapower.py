"""Convert a pandapower net to a PyPSA network."""

from __future__ import annotations

import copy
import json
import os
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases import builder
from pypsa_lmpu.adapters.cases.pandapower_internals import InternalCase, internal_case
from pypsa_lmpu.adapters.cases.pandapower_units import add_elements, numbers
from pypsa_lmpu.util.errors import InputError, warn

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_RATED = ("line", "trafo", "trafo3w")
_AFTER_OUTAGE = "max_loading_percent_nminus1"  # as in pandapower's contingency analysis
_INJECTIONS = ("ext_grid", "gen", "sgen", "load", "motor", "storage", "shunt", "ward", "xward")
_CONVERTED = {"bus", "switch", "dcline", *_BRANCHES, *_INJECTIONS}
_REACTIVE_ONLY = {"svc", "ssc"}
_REMEDIES = {
    "asymmetric_load": "Replace it with a load of the three phases' total.",
    "asymmetric_sgen": "Replace it with an sgen of the three phases' total.",
    "tcsc": "Replace it with an impedance.",
    **dict.fromkeys(
        ["vsc", "vsc_stacked", "vsc_bipolar", "line_dc"], "Replace the DC system with a dcline."
    ),
}
# pandapower's optimal power flow reads a rating from here upwards as no limit.
_NO_RATING = 1e10


def from_pandapower(net: Any) -> pypsa.Network:
    """Convert a pandapower net to the network of its DC optimal power flow.

    Parameters
    ----------
    net : pandapower.pandapowerNet, str or path-like
        The net, which is left unchanged, or its `.json` or `.xlsx` file. Pickles are refused.
        pandapower's reader imports the modules that a file names, so read only files that you
        trust.

    Returns
    -------
    pypsa.Network
        A network with one snapshot. Every bus in service is named by its index, and other
        components by table and index: "gen 0", "line 7". What is out of service is left out.

    Raises
    ------
    ImportError
        If the `pandapower` extra is not installed.
    InputError
        If the file is missing or damaged, or the net holds something that bears on the dispatch
        and is not modelled.
    """
    if isinstance(net, str | os.PathLike):
        return read_pandapower(net)
    if not isinstance(net, _import_pandapower().pandapowerNet):
        raise InputError(f"Expected a pandapower net, not a {type(net).__name__}.")
    net = copy.deepcopy(net)
    _set_aside_other_tables(net)
    _check_references(net)
    for kind in _RATED:
        # Without this column the power-flow mode would invent ratings.
        net[kind]["max_loading_percent"] = numbers(net[kind], "max_loading_percent")
    emergency = _emergency_ratings(net)
    ppc = internal_case(net)
    n = pypsa.Network(name=str(net.name or ""))
    nodes, supplied = _add_buses(n, net, ppc)
    _add_branches(n, net, ppc, nodes, emergency)
    _add_shunts(n, ppc, nodes)
    _join_fused_buses(n, supplied)
    add_elements(n, net, supplied)
    return n


def read_pandapower(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a `.json` or `.xlsx` file and convert it with `from_pandapower`."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no pandapower file at {str(path)!r}.")
    if path.suffix.lower() not in (".json", ".xlsx"):
        raise InputError(
            f"{path.name} is not a .json or .xlsx file. Save the net with pandapower.to_json."
        )
    pandapower = _import_pandapower()
    read = pandapower.from_json if path.suffix.lower() == ".json" else pandapower.from_excel
    try:
        net = read(str(path))
    except Exception as error:  # The readers raise whatever a damaged file trips over.
        raise InputError(f"{path.name} cannot be read as a pandapower net: {error}") from error
    if isinstance(net, str):  # JSON that holds only text must not be taken for another path
        raise InputError(f"{path.name} holds no pandapower net. Save one with pandapower.to_json.")
    return from_pandapower(net)


def _import_pandapower() -> ModuleType:
    try:
        import pandapower
    except ImportError as error:
        raise ImportError(
            'pandapower is not installed. Run pip install ".[pandapower]" in the clone.'
        ) from error
    return pandapower


def _set_aside_other_tables(net: Any) -> None:
    """Empty the tables of elements that are not converted, refusing any that carry power."""
    if net.controller.in_service.any():
        warn("The net's controllers are not run. Taps and set points are taken as they stand.")
    for kind, table in list(net.items()):
        if kind in _CONVERTED or not isinstance(table, pd.DataFrame) or "in_service" not in table:
            continue
        if kind not in _REACTIVE_ONLY and any("bus" in str(column) for column in table):
            builder.refuse(
                table.in_service.astype(bool).rename(f"{kind} {{}}".format),
                "{} cannot be converted. " + _REMEDIES.get(kind, "Set in_service to False."),
            )
        net[kind] = table.iloc[:0]


def _check_references(net: Any) -> None:
    for kind in sorted(_CONVERTED):
        table = net[kind].rename(index=f"{kind} {{}}".format)
        builder.refuse(
            table.index.to_series().duplicated(), "{} appears twice. Give each its own index."
        )
        for end in table.filter(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            builder.refuse(
                ~table[end].isin(net.bus.index), f"{end} of {{}} is not in net.bus. Correct it."
            )
    slacks = pd.concat(
        [
            net.ext_grid.bus[net.ext_grid.in_service.astype(bool)],
            net.gen.bus[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)],
        ]
    )
    if not net.bus.in_service[slacks].any():
        raise InputError(
            "The net has no slack in service, so pandapower supplies none of it. Add an ext_grid "
            "or set slack=True on a gen."
        )


def _add_buses(n: pypsa.Network, net: Any, ppc: InternalCase) -> tuple[pd.Series, pd.Series]:
    """Add the buses, and return the name of each live node by its row and by pandapower bus."""
    from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, NONE

    is_live = ppc.bus[:, BUS_TYPE] != NONE
    buses = net.bus[net.bus.in_service.astype(bool)].sort_index()
    rows = pd.Series(ppc.bus_rows[buses.index], index=buses.index)
    builder.note(
        pd.Series(~is_live[rows], index=buses.index),
        "The buses {} have no AC path to an ext_grid or a slack gen. As in pandapower, all that "
        "stands at them is left out, so their prices mean nothing. Set slack=True on a gen there "
        "to keep an island.",
    )
    rows = rows[is_live[rows]]
    names = {row: str(bus) for bus, row in rows.drop_duplicates().items()}
    table = pd.DataFrame(map(_coordinates, buses.geo), index=buses.index, columns=["x", "y"])
    table = table.assign(v_nom=buses.vn_kv, carrier="AC").rename(index=str)
    builder.refuse(~(table.v_nom > 0), "vn_kv of the buses {} is not positive. Correct it.")
    builder.add(n, "Bus", table)

    stars = net.trafo3w.assign(row=ppc.star_rows)[is_live[ppc.star_rows]]
    stars = stars.rename(index="trafo3w {} star".format)
    names.update(zip(stars.row, stars.index, strict=True))
    places = table.reindex(stars.hv_bus.astype(str))[["x", "y"]].fillna(0).set_axis(stars.index)
    builder.add(n, "Bus", places.assign(v_nom=ppc.bus[stars.row, BASE_KV], carrier="AC"))
    return pd.Series(names), rows.map(names)


def _coordinates(geo: Any) -> tuple[float, float]:
    """Read a GeoJSON point, or give PyPSA's default where there is none."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return 0.0, 0.0


def _branch_names(net: Any, ppc: InternalCase, kind: str) -> list[str]:
    if kind == "trafo3w":
        return [f"{kind} {i} {side}" for side in ("hv", "mv", "lv") for i in net.trafo3w.index]
    indices = ppc.switches if kind == "switch" else net[kind].index
    return [f"{kind} {i}" for i in indices]


def _emergency_ratings(net: Any) -> np.ndarray | float:
    """Return the MW that each row of the internal case may carry after an outage."""
    from pandapower.pypower.idx_brch import RATE_A

    if not any(_AFTER_OUTAGE in net[kind] for kind in _RATED):
        return np.nan
    net = copy.deepcopy(net)
    for kind in _RATED:
        net[kind]["max_loading_percent"] = numbers(net[kind], _AFTER_OUTAGE)
    rating = internal_case(net).branch[:, RATE_A].real
    return np.where(rating >= _NO_RATING, np.inf, rating)


def _add_branches(
    n: pypsa.Network, net: Any, ppc: InternalCase, nodes: pd.Series, emergency: np.ndarray | float
) -> None:
    from pandapower.pypower import idx_brch as column

    names, kinds = [], []
    for kind, count in ppc.branch_counts.items():
        names += _branch_names(net, ppc, kind)
        kinds += [kind] * count
    rows = pd.DataFrame(ppc.branch.real, index=names).assign(kind=kinds, emergency=emergency)
    # An unnamed node is dead, or the loose end of an open branch or an xward: no power flows.
    ends = rows[[column.F_BUS, column.T_BUS]].astype(int)
    rows = rows[(rows[column.BR_STATUS] > 0) & ends.isin(nodes.index.tolist()).all(axis=1)]
    if rows.empty:
        return
    rating = rows[column.RATE_A]
    unset = rating.isna() | (rating == 0)
    builder.note(
        unset & (rows.kind != "switch"),
        "As in rundcopp, flow has no limit on {}: max_loading_percent or the rating is missing "
        "or zero.",
    )
    builder.note(
        (rows.kind == "impedance") & (rows[column.BR_X_ASYM] != 0),
        "xtf_pu of {} differs from xft_pu. As in rundcopp, xft_pu holds in both directions.",
    )
    branches = pd.DataFrame(
        {
            "bus0": rows[column.F_BUS].astype(int).map(nodes),
            "bus1": rows[column.T_BUS].astype(int).map(nodes),
            "r": rows[column.BR_R],
            "x": rows[column.BR_X],
            "rating": rating.mask(unset | (rating >= _NO_RATING), np.inf),
            "emergency_rating": rows.emergency,
            "tap_ratio": rows[column.TAP],
            "phase_shift": rows[column.SHIFT],
            "v_ang_max": np.inf,
            "is_transformer": rows.kind.isin(["trafo", "trafo3w"]),
        }
    )
    builder.add_branches(n, branches, ppc.base_mva)


def _add_shunts(n: pypsa.Network, ppc: InternalCase, nodes: pd.Series) -> None:
    """Add what shunts and the impedance parts of wards draw at rated voltage."""
    from pandapower.pypower.idx_bus import GS

    shunts = pd.DataFrame({"bus": nodes, "p_set": ppc.bus[nodes.index, GS], "carrier": "shunt"})
    shunts = shunts.set_axis([f"shunts at {bus}" for bus in nodes])
    builder.add_loads(n, shunts[shunts.p_set != 0])


def _join_fused_buses(n: pypsa.Network, supplied: pd.Series) -> None:
    """Hang each fused bus on the bus that stands for its node, which gives it the same price."""
    fused = supplied.rename(str)
    fused = fused[fused != fused.index]
    # These lines are radial and carry nothing, so their reactance is immaterial.
    ohms = 1e-4 * builder.voltages(n, fused) ** 2
    lines = pd.DataFrame(
        {"bus0": fused, "bus1": fused.index, "x": ohms, "s_nom": np.inf, "carrier": "AC"}
    )
    builder.add(n, "Line", lines.rename(index="fused bus {}".format))
