"""The main tables as tidy CSV files."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from pypsa_lmpu.errors import InputError
from pypsa_lmpu.files import atomic
from pypsa_lmpu.market.arrays import batches

TABLES = {
    "prices": ["price"],
    "settlement": ["unit_price", "revenue", "make_whole"],
    "units": ["dispatch", "offer", "production_cost", "unit_bus", "carrier", "component"],
    "buses": ["demand", "shortage", "surplus", "lmp", "lmp_energy", "lmp_congestion"],
    "branches": ["flow", "congestion_price"],
    "storage": ["state_of_charge", "energy_value"],
    "adder": ["adder", "adder_setter", "theorem_applies", "losses", "scarcity"],
}
# A spreadsheet runs text that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_tables(data: xr.Dataset, summary: pd.DataFrame, folder: str | PathLike[str]) -> None:
    """Write a file for each table, with a row an observation."""
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"'{folder}' is a file. Give a folder for the tables.")
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / "summary.csv") as scratch:
        _as_text(summary.reset_index()).to_csv(scratch, index=False, encoding="utf-8-sig")
    for name, columns in TABLES.items():
        table, lead = data.reset_coords()[columns], data[columns[0]]
        dims = ["snapshot", *(dim for dim in lead.dims if dim != "snapshot")]
        count = lead.sizes["snapshot"]
        # The byte-order mark tells a spreadsheet that names are UTF-8.
        with (
            atomic(folder / f"{name}.csv") as scratch,
            scratch.open("w", encoding="utf-8-sig", newline="") as file,
        ):
            for times in batches(count, lead.size // count):
                rows = _as_text(table.isel(snapshot=times).to_dataframe(dims).reset_index())
                rows["snapshot"] = rows.snapshot.map(str)
                rows.to_csv(file, index=False, header=not times.start)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    for column, values in table.items():
        if len(values) and pd.api.types.is_string_dtype(values):
            table[column] = values.mask(values.str.startswith(FORMULA_STARTS), "'" + values)
    return table
