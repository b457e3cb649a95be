"""What kind of plant each row of gen.csv is."""

from __future__ import annotations

import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import Table

THERMAL, CONDENSER = "thermal", "synchronous condenser"
BATTERY, SOLAR_THERMAL = "battery", "solar thermal"
WIND, SOLAR, ROOFTOP, HYDRO = "wind", "solar", "rooftop solar", "hydro"

_BY_UNIT_TYPE = {
    "WIND": WIND,
    "PV": SOLAR,
    "RTPV": ROOFTOP,
    "HYDRO": HYDRO,
    "ROR": HYDRO,
    "CSP": SOLAR_THERMAL,
    "STORAGE": BATTERY,
    "SYNC_COND": CONDENSER,
}
_FUELS = {"ng": "gas", "g": "gas", "c": "coal", "o": "oil", "n": "nuclear"}


def kinds(units: Table) -> pd.Series:
    """Return each unit's kind. As in Prescient, any unit type that is not known is thermal."""
    kind = units.text("Unit Type").str.upper().map(_BY_UNIT_TYPE).astype(object).fillna(THERMAL)
    return kind.mask(units.text("Fuel", "").str.lower() == "storage", BATTERY)


def carriers(units: Table) -> pd.Series:
    """Return the kind, or for a thermal unit its fuel and type, such as "gas CT"."""
    fuels = units.text("Fuel", "").str.lower().replace(_FUELS)
    types = (name if len(name) <= 4 else name.lower() for name in units.text("Unit Type"))
    thermal = [
        fuel if fuel == name.lower() else f"{fuel} {name}".strip()
        for fuel, name in zip(fuels, types, strict=True)
    ]
    kind = kinds(units)
    return kind.mask(kind == THERMAL, pd.Series(thermal, units.names, dtype=object))
