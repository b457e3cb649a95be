"""Thermal units, plants that follow the weather, and synchronous condensers."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases import builder
from pypsa_lmpu.adapters.cases.ramps import switching_ramp
from pypsa_lmpu.adapters.rts_gmlc import fuel, kinds
from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table
from pypsa_lmpu.adapters.rts_gmlc.grid import set_series
from pypsa_lmpu.adapters.rts_gmlc.initial_state import initial_state
from pypsa_lmpu.adapters.rts_gmlc.period import DAY_AHEAD, MARKETS, REAL_TIME, Period
from pypsa_lmpu.adapters.rts_gmlc.pointers import ByMarket, Pointers

_ROUNDED_MW = 1e-3


def add_generators(
    n: pypsa.Network, folder: Folder, every: Table, period: Period, pointers: Pointers
) -> dict[str, pd.DataFrame]:
    """Add the units that store nothing, and return the day-ahead forecast of their limits."""
    units = every.only(~kinds.kinds(every).isin([kinds.BATTERY, kinds.SOLAR_THERMAL]))
    kind = kinds.kinds(units)
    units.require("PMax MW", "PMin MW")
    upper = pointers.take_both("Generator", "PMax MW", units.names)
    lower = pointers.take_both("Generator", "PMin MW", units.names)
    p_nom, p_min = _capacity(units, upper), units.number("PMin MW", 0.0)
    units.refuse(p_min > p_nom, "'PMin MW' is above 'PMax MW'. Correct it.")
    is_thermal = (kind == kinds.THERMAL) & (units.number("PMax MW", np.nan) != 0)
    units.refuse(
        (kind == kinds.THERMAL) & ~is_thermal & (p_nom > 0),
        "'PMax MW' is 0, but the fuel curve is in shares of it. Give the unit's capacity.",
    )
    folder.note(
        units.names[(kind != kinds.THERMAL) & (p_nom > 0)].difference(upper[REAL_TIME].columns),
        "{} has no 'PMax MW' series, so it can give its full capacity throughout.",
    )
    for market in MARKETS:
        lower[market] = _minimum(units.only(~is_thermal), lower[market], upper[market], p_nom)
    base = p_nom.where(p_nom > 0, 1.0)
    static = pd.DataFrame(
        {
            "bus": units.text("Bus ID"),
            "carrier": _add_carriers(n, units, is_thermal),
            "p_nom": p_nom,
            "p_min_pu": p_min / base,
            "marginal_cost": units.number("VOM", 0.0, least=-np.inf),
            "no_load_cost": 0.0,
            "marginal_cost_steps": "",
            "start_up_cost_steps": "",
        }
    )
    builder.add(n, "Generator", static)
    if is_thermal.any():
        highest = pd.concat(lower.values()).max().reindex(units.names).fillna(p_min)
        thermal = _thermal(folder, units.only(is_thermal), every.names, period, highest / base)
        for column in thermal:
            n.c.generators.static.loc[thermal.index, column] = thermal[column]
    forecast = {}
    for attr, limit in (("p_max_pu", upper), ("p_min_pu", lower)):
        shares = {market: mw / base[mw.columns] for market, mw in limit.items()}
        set_series(n, "generators", attr, shares[REAL_TIME])
        forecast[attr] = shares[DAY_AHEAD]
    return forecast


def _capacity(units: Table, upper: ByMarket) -> pd.Series:
    """Return 'PMax MW', or where that is blank or 0 the peak of the unit's series."""
    both = pd.concat(upper.values())
    units.refuse((both < 0).any(), "Its 'PMax MW' series falls below 0. Correct the series.")
    stated = units.number("PMax MW", np.nan)
    p_nom = stated.where(stated > 0).fillna(both.max()).fillna(stated)
    units.refuse(p_nom.isna(), "'PMax MW' is blank and has no series. Fill it in.")
    return p_nom


def _minimum(
    always_on: Table, lower: pd.DataFrame, upper: pd.DataFrame, p_nom: pd.Series
) -> pd.DataFrame:
    """Return the minimum series, kept within what a unit that cannot stop has available."""
    constant = always_on.number("PMin MW", 0.0)
    capped = constant[constant > 0].index.intersection(upper.columns).difference(lower.columns)
    lower = lower.assign(**constant[capped])
    names = lower.columns.intersection(always_on.names)
    available = upper.reindex(columns=names).to_numpy()
    available = np.where(np.isnan(available), p_nom[names].to_numpy(), available)
    always_on.refuse(
        (lower[names] > available + _ROUNDED_MW).any().drop(capped),
        "Its 'PMin MW' series rises above its 'PMax MW'. Correct the series.",
    )
    return pd.concat([lower.drop(columns=names), np.minimum(lower[names], available)], axis=1)


def _add_carriers(n: pypsa.Network, units: Table, is_thermal: pd.Series) -> pd.Series:
    """Add the carriers with their emissions, and return each unit's."""
    carrier, rate = kinds.carriers(units), fuel.emission_rates(units).where(is_thermal, 0.0)
    # PyPSA has one emission rate for a carrier, so each further rate needs another.
    variant = rate.groupby(carrier).rank(method="dense").astype(int)
    carrier = carrier.where(variant == 1, carrier + " " + variant.astype(str).astype(object))
    builder.add(n, "Carrier", rate.groupby(carrier).first().to_frame("co2_emissions"))
    return carrier


def _thermal(
    folder: Folder, units: Table, every: pd.Index, period: Period, p_min_pu: pd.Series
) -> pd.DataFrame:
    units.require("Min Up Time Hr", "Min Down Time Hr", "Ramp Rate MW/Min")
    up, down = (
        period.in_snapshots(units.number(f"Min {way} Time Hr", 0.0)) for way in ("Up", "Down")
    )
    # A share above 1 stays, since it also limits the reserve that is due within a snapshot.
    ramp = units.number("Ramp Rate MW/Min", np.nan) * period.minutes / units.number("PMax MW")
    folder.note(
        units.names[(ramp == 0) & (p_min_pu[units.names] < 1)],
        "'Ramp Rate MW/Min' of {} is 0, so its output cannot move. Leave it blank for no limit.",
    )
    switch = switching_ramp(p_min_pu[units.names], ramp)
    limits = {
        "committable": True,
        "min_up_time": up,
        "min_down_time": down,
        "ramp_limit_up": ramp,
        "ramp_limit_down": ramp,
        "ramp_limit_start_up": switch,
        "ramp_limit_shut_down": switch,
    }
    parts = [
        pd.DataFrame(limits),
        fuel.running_costs(folder, units),
        fuel.switching_costs(folder, units, period, down),
        initial_state(folder, units, every, period, up),
    ]
    return pd.concat(parts, axis=1)
