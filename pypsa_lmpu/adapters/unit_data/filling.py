"""Filling in what a network's plants lack, scaled to its snapshots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.network.components.weather import named_for_weather
from pypsa_lmpu.adapters.network.preview import Preview, preview_market
from pypsa_lmpu.adapters.network.selection import read_durations
from pypsa_lmpu.adapters.network.tables import NOTE, SOLVED_WITHOUT_COMMITMENT, Source, private_copy
from pypsa_lmpu.adapters.unit_data.splitting import split
from pypsa_lmpu.adapters.unit_data.table import CREDIT, WITHIN_THE_HOUR, checked, kind_of
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.shedding import sheds_load
from pypsa_lmpu.util.checks import check_number, check_switch
from pypsa_lmpu.util.errors import InputError, listed, warn, without_warnings

RAMPS = {"ramp_limit_up": "ramp_limit_start_up", "ramp_limit_down": "ramp_limit_shut_down"}
SMALLEST_MW = 1.0  # a smaller plant is what a capacity expansion left of one that it did not build


def with_unit_data(
    n: pypsa.Network, committable: bool, unit_size: float | None, data: Any
) -> pypsa.Network:
    """Return a copy whose plants have ramp limits, and if they are `committable` the rest too."""
    check_switch("committable", committable)
    if unit_size not in (None, np.inf):
        check_number("unit_size", unit_size, least=SMALLEST_MW)
    if n.has_scenarios or n.has_periods:
        raise InputError("with_unit_data needs a network without scenarios or investment periods.")
    table, n = checked(data), private_copy(n)
    source = Source(n, slice(0, len(n.snapshots)))
    if committable and source.is_solved and source.stored_prices is not None:
        n.meta[SOLVED_WITHOUT_COMMITMENT] = repr(n.objective if n.is_solved else None)
    with without_warnings():
        hours, plants = read_durations(source), _plants(n, source.is_solved)
    plants["kind"] = [kind_of(carrier, table.index) for carrier in plants.carrier]
    known = plants[plants.kind.notna()]
    _warn_of_unknown(plants[plants.kind.isna()], table, any_known=len(known) > 0)
    for component, own in known.groupby("component"):
        if committable:
            own = _as_units(n, str(component), own, unit_size or np.inf, source.is_solved)
        c, typical = n.c[str(component)], table.loc[own.kind].set_axis(own.index)
        _fill_ramps(c, typical, own.kind, hours)
        if committable:
            _fill_commitment(c, typical[own.size_mw >= SMALLEST_MW], own, float(np.median(hours)))
    if len(known):
        what = (
            "Ramp limits, minimum outputs, minimum times and start-up costs"
            if committable
            else "Ramp limits"
        )
        origin = (
            "typical figures, and not the study's own"
            if data is None
            else "figures by carrier, from the table that was given"
        )
        n.meta[NOTE] = f"{what} that {listed(known.carrier.unique(), 9)} lacked are {origin}."
        if data is None and CREDIT not in n.meta.get("credit", ""):
            n.meta["credit"] = f"{n.meta.get('credit', '')} {CREDIT}".strip()
    return n


def _plants(n: pypsa.Network, is_solved: bool) -> pd.DataFrame:
    """Return the Generators and Links that supply electricity at will, with their output in MW."""
    bare = private_copy(n)
    if not is_solved:  # so that a study can still find the capacities
        for c in bare.components:
            c.static[c.static.filter(like="_nom_extendable").columns] = False
    market = preview_market(bare, Preview(n.snapshots[:2]))
    fleet, units = market.fleet, market.fleet.units
    rate = fleet.rate[0, units]
    supplies = (market.unit_market >= 0) & (rate > 0) & (fleet.lower[:, units] >= 0).all(axis=0)
    supplies &= np.isin(fleet.component[units], ["Generator", "Link"]) & ~sheds_load(fleet)[units]
    supplies &= ~fleet.weather_driven[units] | (fleet.offers.linear[0, units] > 10 * rate)
    columns = {
        "component": fleet.component[units],
        "carrier": fleet.carrier[units],
        "size_mw": np.nan_to_num(fleet.capacity[0, units] * rate, posinf=0.0),
    }
    return pd.DataFrame(columns, fleet.name[units])[supplies]


def _warn_of_unknown(plants: pd.DataFrame, table: pd.DataFrame, any_known: bool) -> None:
    plants = plants[~named_for_weather(plants.carrier.to_numpy())]
    if len(plants) or not any_known:
        found = plants.carrier.replace("", "(no carrier)").unique()
        warn(
            f"There is unit data for {listed(table.index, 9)}, but none for "
            f"{listed(found, 12) or 'any plant here'}. "
            f"Those {plants.size_mw.sum():,.0f} MW stay as they are. To change that, give a "
            "table of your own<< as data=| after --unit-data>>."
        )


def _as_units(
    n: pypsa.Network, component: str, plants: pd.DataFrame, size: float, is_solved: bool
) -> pd.DataFrame:
    """Fix the plants' capacities, and split the large ones that are not units already."""
    static = n.c[component].static
    growing = plants.index[static.p_nom_extendable[plants.index]]
    if len(growing) and not is_solved:
        raise InputError(
            f"{component} {listed(growing)} is extendable, so the size of its units is not known "
            "yet. Run <<n.optimize()>> first, or set p_nom_extendable=False."
        )
    static.loc[growing, "p_nom"] = static.p_nom_opt[growing]
    static.loc[growing, "p_nom_extendable"] = False
    static.loc[plants.index, "p_nom_mod"] = 0.0
    counts = np.ceil(plants.size_mw / size - 1e-9).clip(lower=1).astype(int)
    counts[static.committable[plants.index]] = 1
    origin = split(n, component, counts)
    origin = origin[origin.isin(plants.index)]
    units = plants.assign(size_mw=plants.size_mw / counts).loc[origin].set_axis(origin.index)
    units["was_on"] = True
    if is_solved:  # as many units as the stored dispatch needs at first
        level = n.c[component].dynamic["p0" if component == "Link" else "p"].iloc[0]
        share = (
            level.reindex(units.index, fill_value=0.0) / n.c[component].static.p_nom[units.index]
        )
        units["was_on"] = (
            origin.groupby(origin).cumcount() < share * counts[origin].to_numpy() - 0.01
        )
    return units


def _fill(c: Any, attr: str, values: pd.Series, missing: float) -> pd.Index:
    """Set an attribute where it is `missing` and has no time series, and return where."""
    present = c.static.loc[values.index, attr]
    lacking = (present.isna() | (present == missing)) & values.notna()
    names = values.index[lacking].difference(c.dynamic[attr].columns if attr in c.dynamic else [])
    c.static.loc[names, attr] = values[names].astype(c.static[attr].dtype)
    return names


def _fill_ramps(c: Any, typical: pd.DataFrame, kinds: pd.Series, hours: Array) -> None:
    by_minute = kinds.map(
        lambda kind: WITHIN_THE_HOUR.get(kind_of(kind, pd.Index(WITHIN_THE_HOUR)) or "", np.inf)
    )
    for attr in RAMPS:
        hourly = typical[attr].to_numpy()
        rate = np.where(hourly == 1, np.where(hours[:, None] < 1, 60 * by_minute, np.inf), hourly)
        shares = pd.DataFrame((rate * hours[:, None]).clip(max=1), c.n.snapshots, typical.index)
        filled = _fill(c, attr, shares.median(), np.nan)
        if np.ptp(hours) > 1e-9:
            c.dynamic[attr] = pd.concat([c.dynamic[attr], shares[filled]], axis=1).rename_axis(
                columns="name"
            )


def _fill_commitment(c: Any, typical: pd.DataFrame, units: pd.DataFrame, hours: float) -> None:
    names, static = typical.index, c.static
    new = names[~static.committable[names]]
    _fill(c, "p_min_pu", typical.p_min_pu.clip(upper=static.p_max_pu[names]), 0.0)
    _fill(c, "start_up_cost", typical.start_up_cost * units.size_mw[names], 0.0)
    for attr in ("min_up_time", "min_down_time"):
        _fill(c, attr, np.ceil(typical[attr] / hours - 1e-9), 0)
    least = c.n.get_switchable_as_dense(c.name, "p_min_pu")[names].max()
    for attr, switch in RAMPS.items():
        static.loc[new[static[switch][new] == 1], switch] = np.nan  # older files' way to set none
        ramp = static[attr][names].fillna(1.0)
        reach = typical[switch] + ramp * max(1 - 1 / hours, 0)
        # Below the minimum output it could never start, and above one more ramp it would jump.
        _fill(c, switch, reach.clip(least, least + ramp).clip(upper=1), np.nan)
    static.loc[new, "committable"] = True
    new = new[(static.up_time_before[new] == 1) & (static.down_time_before[new] == 0)]
    was_on = units.was_on[new] | static.p_init[new].gt(0)
    static.loc[new, "up_time_before"] = static.min_up_time[new].clip(lower=1) * was_on
    static.loc[new, "down_time_before"] = static.min_down_time[new].clip(lower=1) * ~was_on
