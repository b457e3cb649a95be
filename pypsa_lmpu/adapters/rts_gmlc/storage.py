"""Batteries and solar-thermal plants."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases import builder
from pypsa_lmpu.adapters.rts_gmlc import kinds
from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table
from pypsa_lmpu.adapters.rts_gmlc.grid import set_series
from pypsa_lmpu.adapters.rts_gmlc.period import REAL_TIME
from pypsa_lmpu.adapters.rts_gmlc.pointers import Pointers

# Prescient needs these, so a row with one is a battery of its own at the bus of the named unit.
_RAMPS = [
    f"Max Hourly {flow} Ramp {way} MW" for flow in ("Discharge", "Charge") for way in ("Up", "Down")
]
_NOT_MODELLED = ["Min Discharge Rate MW", "Min Charge Rate MW", "Charge Cost"]


def add_storage(
    n: pypsa.Network, folder: Folder, units: Table, reservoirs: Table, pointers: Pointers
) -> dict[str, Any]:
    """Add the StorageUnits, and return the options that steer them."""
    kind = kinds.kinds(units)
    stores = kind.isin([kinds.BATTERY, kinds.SOLAR_THERMAL])
    unit = reservoirs.text("GEN UID")
    folder.note(unit[~unit.isin(units.names)], "storage.csv names {}, which is not in gen.csv.")
    is_head = reservoirs.text("position", "head").str.lower() != "tail"
    has_ramps = pd.concat([reservoirs.text(ramp, "") != "" for ramp in _RAMPS], axis=1).any(axis=1)
    is_dam = unit.isin(units.names[kind == kinds.HYDRO]) & ~has_ramps
    rows = reservoirs.only(unit.isin(units.names) & is_head & ~is_dam)
    unit = rows.text("GEN UID")
    units.refuse(
        stores & (unit.value_counts().reindex(units.names, fill_value=0) != 1),
        "A unit that stores energy needs one row in storage.csv, a tail aside. Give it one.",
    )
    if rows.names.empty:
        return {}
    plants = Table(units.file, units.rows.loc[unit].set_axis(rows.names), units.sheet)
    is_unit = unit.isin(units.names[stores])
    names = unit.where(is_unit, rows.names.to_series())
    static = _static(folder, rows, plants, is_unit)
    target = static.pop("target")
    builder.add(n, "StorageUnit", static.rename(index=names))

    # The pointers name the inflow by the reservoir or by the unit.
    owner = {**dict(zip(names, names, strict=True)), **names.to_dict()}
    inflow = pointers.take_both("Generator", "Natural_Inflow", pd.Index(list(owner)))[REAL_TIME]
    inflow = inflow.rename(columns=owner)
    set_series(n, "storage_units", "inflow", inflow)
    is_solar = static.carrier == kinds.SOLAR_THERMAL
    folder.note(names[is_solar & ~names.isin(inflow.columns)], "{} has no 'Natural_Inflow' series.")
    options = {
        "storage_target": dict(zip(names[~is_solar], target[~is_solar].tolist(), strict=True)),
        "storage_value": dict.fromkeys(names[is_solar], 0.0),
    }
    return {option: values for option, values in options.items() if values}


def _static(folder: Folder, rows: Table, plants: Table, is_unit: pd.Series) -> pd.DataFrame:
    """Return the attributes. A unit of gen.csv has its power there, and any other in its row."""

    def of_unit(column: str, default: float | None = np.nan) -> pd.Series:
        return plants.only(is_unit).number(column, default).reindex(rows.names)

    is_solar = kinds.kinds(plants) == kinds.SOLAR_THERMAL
    is_solar &= is_unit
    p_nom = of_unit("PMax MW").fillna(rows.number("Rating MVA", np.nan))
    rows.refuse(~(p_nom > 0), "It has no power. Give 'Rating MVA', or 'PMax MW' in gen.csv.")
    charging = of_unit("Pump Load MW").fillna(1000 * rows.number("Inflow Limit GWh", np.nan))
    charging = charging.mask(is_solar, 0.0)
    rows.refuse(charging.isna(), "Give 'Inflow Limit GWh', or 'Pump Load MW' in gen.csv.")
    round_trip = of_unit("Storage Roundtrip Efficiency").mask(is_solar) / 100
    rows.refuse(
        (round_trip <= 0.01) | (round_trip > 1),
        "'Storage Roundtrip Efficiency' in gen.csv must be a percentage, such as 85.",
    )
    volume = 1000 * rows.number("Max Volume GWh")
    level = 1000 * rows.number("Initial Volume GWh", 0.0)
    floor = volume * _share(rows, "Min SoC", 0.0)
    target = (volume * _share(rows, "End State of Charge", np.nan)).fillna(level)
    rows.refuse(
        (level > volume) | (level < floor - 1e-9),
        "'Initial Volume GWh' is outside 'Min SoC' to 'Max Volume GWh'. Correct it.",
    )
    loss = 1 - _share(rows, "Hourly Retention Rate", 1.0)
    folder.note(rows.names[(loss > 0) & (floor > 0)], "{} loses no energy below its 'Min SoC'.")
    for column in _NOT_MODELLED:
        folder.note(rows.names[rows.number(column, 0.0) > 0], f"'{column}' of {{}} is left out.")
    slowest = pd.concat([rows.number(ramp, np.inf) for ramp in _RAMPS], axis=1).min(axis=1)
    hours = np.maximum(p_nom, charging) / slowest
    folder.note(rows.names[hours > 1 / 12], "The ramp limits of the storage {} are left out.")
    return pd.DataFrame(
        {
            "bus": plants.text("Bus ID"),
            "carrier": np.where(is_solar, kinds.SOLAR_THERMAL, kinds.BATTERY),
            "p_nom": p_nom,
            "p_min_pu": 0.0 - charging / p_nom,
            "max_hours": (volume - floor) / p_nom,
            "state_of_charge_initial": (level - floor).clip(lower=0),
            "target": (target - floor).clip(lower=0),
            "efficiency_store": _share(rows, "Charge Efficiency", np.nan)
            .fillna(round_trip)
            .fillna(1),
            "efficiency_dispatch": _share(rows, "Discharge Efficiency", 1.0),
            "standing_loss": loss,
            "marginal_cost": rows.number("Discharge Cost", np.nan).fillna(of_unit("VOM")).fillna(0),
        }
    )


def _share(rows: Table, column: str, default: float) -> pd.Series:
    share = rows.number(column, default)
    rows.refuse(share > 1, f"'{column}' must be a share from 0 to 1.")
    return share
