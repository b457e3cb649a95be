"""The table of one kind of component, with a row for each."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.pypsa_tables import columns
from pypsa_lmpu.adapters.pypsa_tables.store import Page
from pypsa_lmpu.adapters.sheets import MISSING, Sheet, among, matcher, tidy
from pypsa_lmpu.util.errors import InputError, listed, warn

_BUS = re.compile(r"bus\d*")
_PORTS = [f"{attr}{port}" for attr in ("bus", "efficiency") for port in range(2, 10)]


def read_static(page: Page, c: Any, buses: Collection[str]) -> pd.DataFrame:
    """Return the table as PyPSA's importer hands it on. `c` is the network's component."""
    defaults = c.defaults
    known = [*defaults.index, *(_PORTS if c.name == "Link" else [])]
    sheet = page.sheet(among([*known, c.name]))
    found = columns.attributes(sheet, known)
    key = _name_column(sheet, found, known)
    numeric = [at for at, attr in enumerate(found) if defaults.typ.get(attr) in (float, int)]
    table = {}
    for at, attr in enumerate(found):
        kind = defaults.type.get(attr)
        if at == key or not attr:
            continue
        if _BUS.fullmatch(attr) and attr in known:
            table[attr] = _buses(sheet, at, buses, required=attr in ("bus", "bus0", "bus1"))
        elif kind == "boolean":
            table[attr] = columns.switches(sheet, at, bool(defaults.default[attr]))
        elif kind in ("string", "geometry"):
            table[attr] = _text(sheet.cells[at])
        elif at in numeric or attr in known:
            table[attr] = columns.numbers(sheet, at, numeric)
        else:
            table[attr] = columns.inferred(sheet, at, numeric)
    names = _names(sheet, key)
    required = [attr for attr in ("bus", "bus0", "bus1") if attr in defaults.index]
    if len(names) and (lacking := [attr for attr in required if attr not in table]):
        raise InputError(f"{sheet.name} has no column {listed(lacking)}. Add it.")
    return pd.DataFrame(table, sheet.cells.index).set_axis(names)


def _name_column(sheet: Sheet, found: list[str], known: Collection[str]) -> int:
    """Return the first column, as PyPSA does, unless that is plainly an attribute."""
    if found[0] == "name" or found[0] not in known:
        return 0
    if "name" not in found:
        raise InputError(f"{sheet.name} has no column 'name'. Add it, as the first.")
    return found.index("name")


def _names(sheet: Sheet, column: int) -> pd.Index:
    written = sheet.cells[column].map(str)
    names = written.map(tidy)
    if (names == "").any():
        raise sheet.error((names == "").idxmax(), column, "is no name. Name the row, or delete it.")
    # Names that differ only by a space are two components to PyPSA, so they keep it.
    names = names.mask(names.duplicated(keep=False), written)
    if names.duplicated().any():
        raise sheet.error(
            names.duplicated().idxmax(), column, "names an earlier row too. Give each its own."
        )
    return pd.Index(names.tolist(), name="name", dtype=object)


def _buses(sheet: Sheet, column: int, buses: Collection[str], required: bool) -> pd.Series:
    cells = sheet.cells[column].map(str).map(matcher(buses))
    cells = cells.mask(cells.isin(MISSING) & ~cells.isin(buses), "")
    if required and (cells == "").any():
        raise sheet.error((cells == "").idxmax(), column, "is no bus. Name one, or delete the row.")
    return cells


def _text(cells: pd.Series) -> pd.Series:
    """Return text. As in PyPSA, a column that is all blank gets its default."""
    cells = cells.map(tidy)
    blank = cells.isin(MISSING)
    return pd.Series(np.nan, cells.index) if blank.all() else cells.mask(blank, "")


def warn_of_blanks(
    page: Page, c: Any, table: pd.DataFrame, varying: dict[str, pd.Index], is_export: bool
) -> None:
    """Warn where PyPSA's default of 0 would take a plant, a cost or a load out of the study.

    `varying` gives the components that have a series, by attribute. An export leaves out the
    columns that hold only defaults.
    """
    size = nominal_attrs.get(c.name)
    for attr in filter(None, [size, "p_set" if c.name == "Load" else "marginal_cost"]):
        if attr not in table and (is_export or attr == "marginal_cost"):
            continue
        blank = table.reindex(columns=[attr])[attr].isna()
        blank &= ~table.index.isin(varying.get(attr, []))
        if attr == size:
            blank &= ~table.reindex(columns=[f"{size}_extendable"], fill_value=False).iloc[:, 0]
        if blank.any():
            warn(
                f"{page.label} has no {attr} for {listed(table.index[blank])}, so it is taken as "
                "0. Fill it in, or write 0 if that is meant."
            )
    for attr in table.columns.intersection(["v_nom", "x", "efficiency"]):
        blank = table[attr].isna() & ~table.index.isin(varying.get(attr, []))
        if attr == "x":  # a bus's is a coordinate, and a line's may come from its type
            blank &= (c.name != "Bus") & table.reindex(columns=["type"])["type"].fillna("").eq("")
        if blank.any() and not table[attr].isna().all():
            warn(
                f"{page.label} has no {attr} for {listed(table.index[blank])}, so it is taken as "
                f"{c.defaults.default[attr]:g}. Fill it in."
            )


def warn_of_carriers(page: Page, table: pd.DataFrame, carriers: pd.DataFrame) -> None:
    """Warn of a carrier that misses the emissions of another spelling of it."""
    if "carrier" not in table or "co2_emissions" not in carriers:
        return
    match = matcher(carriers.index[carriers.co2_emissions != 0])
    unknown = set(table.carrier.dropna()) - set(carriers.index)
    if near := {name: match(name) for name in sorted(unknown) if match(name) != name}:
        warn(
            f"{page.label}: the carrier {listed(near)} does not get the emissions of "
            f"{listed(near.values())}. Spell them alike."
        )
