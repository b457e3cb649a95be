"""Lines and transformers."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.adapters.network.tables import Source, Table
from pypsa_lmpu.market import Grid
from pypsa_lmpu.market.arrays import Array, compact, scaled, side_by_side
from pypsa_lmpu.market.grid import connected
from pypsa_lmpu.util.errors import InputError, listed, warn


class FreeBranches(NamedTuple):
    """Rated branches of infinite reactance, whose flow no angle constrains."""

    table: Table
    which: Array
    limit: Array


def read_grid(source: Source, rated: bool = True) -> tuple[Grid, list[FreeBranches]]:
    """Return the passive grid, and the branches to dispatch as links. Unrated, all limits are 0."""
    source = _with_impedances(source)
    tables = [source["Line"], source["Transformer"]]
    bus0, bus1 = (np.concatenate([t.bus(end) for t in tables]) for end in ("bus0", "bus1"))
    # As in PyPSA, the first bus of an area decides whether it is DC, where resistance rules.
    area = connected(len(source["Bus"]), bus0, bus1)
    carrier = source["Bus"].text("carrier")[np.unique(area, return_index=True)[1]][area]
    direct_current = carrier == "DC"
    by_resistance = _solved_by_resistance(tables, area, carrier) if rated else direct_current

    parts, free = [], []
    for table in tables:
        start = table.bus("bus0")
        impedance = _impedance(table, direct_current[start])
        resistance = table.number("r_pu_eff", nan=True, inf=True)
        unbound = by_resistance[start] & (resistance == 0)
        impedance = np.select([unbound, by_resistance[start]], [np.inf, resistance], impedance)
        limit = scaled(
            table.timed("s_max_pu", inf=True), table.capacity() if rated else np.zeros(len(table))
        )
        table.refuse(limit < 0, "s_max_pu is negative. Give the usable share of s_nom.")
        shift = np.radians(table.timed("phase_shift", default=0))
        centre = -shift / impedance
        swing = _angle_limit(table, direct_current[start] | np.isinf(impedance), limit)
        lower, upper = np.maximum(-limit, centre - swing), np.minimum(limit, centre + swing)
        is_free = np.isinf(impedance) & (limit > 0).any(axis=0)
        if is_free.any():
            free.append(FreeBranches(table, is_free, limit))
        if (is_open := is_free & ~unbound).any():
            warn(
                f"{table.component} {listed(table.names[is_open])} has a rating but infinite "
                "reactance (num_parallel=0?). As in <<n.optimize()>>, it carries any flow within "
                "its rating, like a link. Set active=False to open it."
            )
        component = np.full(len(table), table.component, dtype=object)
        static = (table.names, component, table.bus("bus0"), table.bus("bus1"), 1 / impedance)
        parts.append([values[..., ~is_free] for values in (*static, shift, lower, upper)])
    columns = list(zip(*parts, strict=True))
    joined = [np.concatenate(column) for column in columns[:5]]
    joined += [compact(side_by_side(list(column))) for column in columns[5:]]
    return Grid(len(source["Bus"]), *joined), free


def _solved_by_resistance(tables: list[Table], area: Array, carrier: Array) -> Array:
    """Return the buses outside DC areas where a solve split flows by resistance, and warn of it.

    `n.optimize()` does so wherever an area's carrier is not AC, and `n.lpf()` only where it is DC.
    """
    start = np.concatenate([table.bus("bus0") for table in tables])
    r, x = (
        np.concatenate([table.number(attr, nan=True, inf=True) for table in tables])
        for attr in ("r_pu_eff", "x_pu_eff")
    )
    source, followed, affected = tables[0].source, np.zeros(len(area), bool), []
    for each in np.unique(area[start[~np.isin(carrier[start], ["AC", "DC"])]]):
        inside = (area[start] == each) & np.isfinite(x) & (x != 0)
        share = r[inside] / x[inside]
        meshed = inside.sum() >= (area == each).sum()
        if meshed and not (share[0] > 0 and np.allclose(share, share[0], rtol=1e-6, atol=0)):
            affected.append(np.argmax(area == each))
            followed[area == each] = source.is_solved and len(set(share == 0)) == 1
    if affected:
        here = "as it does" if followed[affected].all() else "by reactance x, so they can differ"
        warn(
            f"The lines around bus {listed(source['Bus'].names[affected], 3)} have the bus "
            f"carrier {listed(np.unique(carrier[affected]))}, not 'AC', so <<n.optimize()>> "
            f"splits their flows by resistance r. This run splits them {here}. For an AC grid, "
            "set the buses' carrier to 'AC' and solve again."
        )
    return followed


def _angle_limit(table: Table, exempt: Array, limit: Array) -> Array:
    """Return the MW that `v_ang_max` allows on either side of the flow at no angle."""
    angle = np.where(exempt, np.inf, np.radians(table.number("v_ang_max", inf=True)))
    table.refuse(angle < 0, "v_ang_max is negative. Give the largest angle across the branch.")
    reactance = np.where(exempt, 1.0, table.number("x_pu_eff", nan=True, inf=True))
    swing = angle / np.abs(reactance)
    ignored = (table.text("carrier") != "AC") & (table.component == "Line")
    if (missed := ignored & (swing < limit).any(axis=0)).any():
        warn(
            f"Line {listed(table.names[missed])} has a v_ang_max below its rating, but not the "
            "carrier 'AC'. As in <<n.optimize()>>, it does not apply. Set the carrier to apply it."
        )
    return np.where(ignored, np.inf, swing)


def _with_impedances(source: Source) -> Source:
    """Have PyPSA work out per-unit impedances from types and taps, on the private copy."""
    for component in ("Line", "Transformer"):
        table = source[component]
        table.bus("bus0"), table.bus("bus1")
        known = source.n.c[f"{component}Type"].static.index
        types = table.text("type")
        table.refuse(
            (types != "") & ~np.isin(types, known),
            f"its type is not among the network's {component.lower()} types. Add or correct it.",
        )
    if not len(source["Line"]) and not len(source["Transformer"]):
        return source
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.simplefilter("ignore")
        try:
            source.n.calculate_dependent_values()
        except ValueError as error:
            raise InputError(f"PyPSA cannot work out the impedances: {error}.") from error
    return Source(source.n, source.rows, source.period)


def _impedance(table: Table, direct_current: Array) -> Array:
    resistance, reactance = (table.number(a, nan=True, inf=True) for a in ("r_pu_eff", "x_pu_eff"))
    impedance = np.where(direct_current, resistance, reactance)
    if table.component == "Transformer":
        base = table.number("s_nom", nan=True, inf=True)
        table.refuse(
            ~np.isfinite(base) | (base <= 0),
            "s_nom is the base of its reactance and must be finite and positive. "
            "For no limit set s_max_pu=inf; to open it set active=False.",
        )
    unusable = np.isnan(impedance) | (impedance == 0)
    remedy = "Give it one (or a type and a length), or use a Link."
    table.refuse(unusable & direct_current, f"a DC line's resistance r is zero or NaN. {remedy}")
    table.refuse(unusable, f"the reactance x is zero or NaN. {remedy}")
    return impedance
