"""Build a network from the tables of a power-flow case.

Each function takes a table indexed by component name and adds all its rows at once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases.costs import cost_columns
from pypsa_lmpu.util.errors import InputError, listed, warn

FLEXIBLE_DEMAND = "flexible demand"

# Per unit on 1 MVA: 1,000 MW then opens an angle of a microradian.
_TIE_REACTANCE = 1e-9
# No share of an infinite p_nom states a finite minimum, so such a unit gets this base in MW.
_STAND_IN_CAPACITY = 1e6


def refuse(faulty: pd.Series, problem: str) -> None:
    """Raise an InputError if any element is faulty, with their names in place of `{}`."""
    if faulty.any():
        raise InputError(problem.format(listed(faulty.index[faulty])))


def note(affected: pd.Series, assumption: str) -> None:
    """Warn if any element is affected, with their names in place of `{}`."""
    if affected.any():
        warn(assumption.format(listed(affected.index[affected])))


def add(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    """Add a table whose columns are PyPSA attributes, and any carriers that it brings."""
    if table.empty:
        return
    if "carrier" in table:
        carriers = sorted(set(table.carrier) - set(n.c.carriers.static.index))
        if carriers:
            n.add("Carrier", carriers)
    columns: dict[str, Any] = {str(name): table[name].to_numpy() for name in table}
    n.add(component, table.index.tolist(), **columns)


def voltages(n: pypsa.Network, buses: pd.Series) -> pd.Series:
    """Return the nominal voltage of each named bus, as numbers even where there is none."""
    return buses.map(n.c.buses.static.v_nom).astype(float)


def add_loads(n: pypsa.Network, loads: pd.DataFrame) -> None:
    """Add Loads from the columns bus, p_set and carrier."""
    refuse(~np.isfinite(loads.p_set), "The active power of {} is not finite. Set it.")
    add(n, "Load", loads)


def add_branches(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Add Lines and Transformers.

    The columns are bus0, bus1, r and x (per unit on `base_mva`), rating (MW, inf for none),
    emergency_rating (MW, 0 or NaN for none), tap_ratio, phase_shift and v_ang_max (degrees), and
    is_transformer.
    """
    refuse(
        ~np.isfinite(branches[["x", "tap_ratio", "phase_shift"]]).all(axis=1),
        "The reactance, tap ratio or phase shift of {} is not finite. Set it.",
    )
    refuse(branches.tap_ratio <= 0, "The tap ratio of {} is not positive. Correct it.")
    refuse(~(branches.rating > 0), "The rating of {} is negative or missing. Correct it.")
    looped = branches.bus0 == branches.bus1
    note(
        looped & (branches.phase_shift != 0),
        "Left out {}: both ends are one node, so the flow that the phase shift drives reaches "
        "no other branch. It is not checked against the rating.",
    )
    branches = branches[~looped]
    note(
        branches.x == 0,
        "The reactance of {} is zero. It is set to 1e-7 per unit on 100 MVA, which ties the "
        "angles at both ends and keeps the rating.",
    )
    branches = branches.assign(
        r=branches.r / base_mva, x=(branches.x / base_mva).where(branches.x != 0, _TIE_REACTANCE)
    )
    branches = _angle_limits_as_ratings(branches)
    # A copy of the normal rating says nothing new, and would override `emergency_rating=`.
    emergency = branches.emergency_rating
    stated = (emergency > 0) & (emergency != branches.rating)
    branches = branches.assign(s_nom_emergency=emergency.where(stated))
    ends = ["bus0", "bus1", "v_ang_max", "s_nom_emergency"]

    lines = branches[~branches.is_transformer]
    ohms = voltages(n, lines.bus0) ** 2
    add(
        n,
        "Line",
        lines[ends].assign(r=lines.r * ohms, x=lines.x * ohms, s_nom=lines.rating, carrier="AC"),
    )

    transformers = branches[branches.is_transformer]
    rated = np.isfinite(transformers.rating)
    # s_nom is also the base of a Transformer's impedance, so it has to stay finite.
    s_nom = transformers.rating.where(rated, base_mva)
    add(
        n,
        "Transformer",
        transformers[[*ends, "tap_ratio", "phase_shift"]].assign(
            r=transformers.r * s_nom,
            x=transformers.x * s_nom,
            s_nom=s_nom,
            s_max_pu=np.where(rated, 1.0, np.inf),
            model="pi",
        ),
    )


def _angle_limits_as_ratings(branches: pd.DataFrame) -> pd.DataFrame:
    """Restate angle limits at negative reactances, where PyPSA's bounds for them cross."""
    limited = (branches.x < 0) & np.isfinite(branches.v_ang_max)
    mw_per_degree = np.deg2rad(1) / (branches.x.abs() * branches.tap_ratio)
    tighter_side = (branches.v_ang_max - branches.phase_shift.abs()) * mw_per_degree
    # With a phase shift the limit allows more flow one way than the other, unlike a rating.
    restated = limited & ((branches.phase_shift == 0) | (branches.rating <= tighter_side))
    note(
        limited & ~restated,
        "The angle limit of {} holds here, but with its negative reactance and phase shift "
        "PyPSA's own n.optimize() may find no solution. For that, set its v_ang_max to inf.",
    )
    return branches.assign(
        rating=branches.rating.mask(restated, np.minimum(branches.rating, tighter_side)),
        v_ang_max=branches.v_ang_max.mask(restated, np.inf),
    )


def add_units(n: pypsa.Network, component: str, units: pd.DataFrame) -> None:
    """Add Generators or Links from the columns p_min and p_max (MW), cost, and attributes."""
    if units.empty:
        return
    refuse(
        ~(units.p_min <= units.p_max) | (units.p_min == np.inf) | (units.p_max == -np.inf),
        "The power limits of {} leave no output: the minimum is above the maximum, or one is "
        "not a number. Correct them.",
    )
    attributes = units.drop(columns=["p_min", "p_max", "cost"])
    limits = _limits_per_unit(units.p_min.to_numpy(float), units.p_max.to_numpy(float))
    add(n, component, attributes.assign(**limits, **cost_columns(units.cost.tolist())))


def add_dc_lines(n: pypsa.Network, lines: pd.DataFrame) -> None:
    """Add Links as `add_units` does, with the column fixed_loss (MW) as a Load at bus1."""
    refuse(
        ~(lines.efficiency > 0) | ~np.isfinite(lines.efficiency + lines.fixed_loss),
        "The losses of {} are not finite or take the whole flow. Correct them.",
    )
    add_units(n, "Link", lines.drop(columns="fixed_loss").assign(carrier="DC"))
    lossy = lines[lines.fixed_loss != 0]
    losses = pd.DataFrame({"bus": lossy.bus1, "p_set": lossy.fixed_loss, "carrier": "losses"})
    add_loads(n, losses.rename(index="{} losses".format))


def _limits_per_unit(p_min: np.ndarray, p_max: np.ndarray) -> dict[str, np.ndarray]:
    """State limits in MW as shares of a capacity, which is also the base of ramp limits."""
    p_nom = np.maximum(np.abs(p_min), np.abs(p_max))
    p_nom = np.where((p_min == -np.inf) & (p_max > 0), p_max, p_nom)
    limits = np.array([p_min, p_max])
    has_finite_limit = (np.isfinite(limits) & (limits != 0)).any(axis=0)
    p_nom = np.where(np.isinf(p_nom) & has_finite_limit, _STAND_IN_CAPACITY, p_nom)
    shares = np.divide(limits, p_nom, out=np.sign(limits), where=np.isfinite(p_nom) & (p_nom > 0))
    return {"p_nom": p_nom, "p_min_pu": shares[0], "p_max_pu": shares[1]}
