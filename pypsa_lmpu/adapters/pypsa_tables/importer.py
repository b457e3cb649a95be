"""Handing checked tables to PyPSA, in place of those that its own importer would read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.pypsa_tables import columns
from pypsa_lmpu.adapters.pypsa_tables.series import read_series
from pypsa_lmpu.adapters.pypsa_tables.snapshots import Snapshots, read_snapshots
from pypsa_lmpu.adapters.pypsa_tables.static import read_static, warn_of_blanks, warn_of_carriers
from pypsa_lmpu.adapters.pypsa_tables.store import Page, find_pages
from pypsa_lmpu.adapters.sheets import among, heading_key, matcher, tidy
from pypsa_lmpu.util.errors import InputError, listed, warn

_OF_THE_NETWORK = ("name", "pypsa_version", "srid", "objective", "objective_constant")
_OF_PERIODS = ("period", "objective", "years")


def read_tables(path: Path) -> pypsa.Network:
    """Return the network in a CSV folder or a workbook."""
    n = pypsa.Network()
    importer = _Importer(n, path)
    private.import_tables(n, importer, path.name)
    importer.warn_of_unread()
    return n


class _Importer:
    """Answers the calls that PyPSA makes of an importer, and passes on those for other data."""

    def __init__(self, n: pypsa.Network, path: Path) -> None:
        self._n, self._pages, self._own = n, dict(find_pages(path)), private.importer(path)
        self._is_export = "network" in self._pages
        self._snapshots: Snapshots | None = None
        self._static: dict[str, tuple[Page, pd.DataFrame]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def get_attributes(self) -> dict[str, Any] | None:
        if (page := self._pages.pop("network", None)) is None:
            return None
        known = [*_OF_THE_NETWORK, *private.ATTRIBUTES]
        sheet = page.sheet(among(known))
        if sheet.cells.empty:
            return None
        # Some attributes have a leading underscore, which older versions left out.
        match = matcher({heading_key(name): name for name in known}.values(), heading_key)
        found: dict[str, object] = {}
        for at, heading in enumerate(map(tidy, sheet.headings)):
            name = heading if heading in known else match(heading)
            cell = tidy(sheet.cells[at].iloc[0])
            if name == "pypsa_version" and cell and not re.match(r"v?\d+(\.\d|$)", cell):
                raise sheet.error(sheet.cells.index[0], at, "is no version. Write one, as 1.2.4.")
            if name in ("name", "pypsa_version"):
                found |= {name: cell} if cell else {}
            elif name in ("objective", "_objective"):
                found[name] = columns.numbers(sheet, at, ()).iloc[0]
            elif name:
                found[name] = columns.inferred(sheet, at, sheet.cells).iloc[0]
        return found

    def get_snapshots(self) -> pd.DataFrame | None:
        if (page := self._pages.pop("snapshots", None)) is None:
            return None
        self._snapshots = read_snapshots(page)
        return self._snapshots.table

    def get_investment_periods(self) -> pd.DataFrame | None:
        if (page := self._pages.pop("investment_periods", None)) is None:
            return None
        sheet = page.sheet(among(_OF_PERIODS))
        if sheet.cells.empty:
            return None
        found = columns.attributes(sheet, _OF_PERIODS)
        if lacking := [name for name in _OF_PERIODS[1:] if name not in found]:
            raise InputError(f"{sheet.name} has no column {listed(lacking)}. Add it.")
        places = [found.index("period") if "period" in found else 0]
        places += [found.index(name) for name in _OF_PERIODS[1:]]
        values = [columns.numbers(sheet, at, places) for at in places]
        table = pd.concat(values, axis=1, keys=_OF_PERIODS)
        return table.astype({"period": int}).set_index("period")

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if (page := self._pages.pop(list_name, None)) is None:
            return None
        table = read_static(page, self._n.c[list_name], self._n.c.buses.static.index)
        self._static[list_name] = page, table
        if list_name in ("generators", "storage_units"):
            warn_of_carriers(page, table, self._n.c.carriers.static)
        return table

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        c, (static_page, static) = self._n.c[list_name], self._static[list_name]
        known = c.defaults.index[c.defaults.varying]
        match, varying = matcher(known, heading_key), {}
        for key in list(self._pages):
            if static.index.empty or not key.startswith(f"{list_name}-") or key.endswith("-pw"):
                continue
            page = self._pages.pop(key)
            attr = match(page.table.partition("-")[2])
            if attr in varying:
                raise InputError(f"{page.label} is a second series of {attr}. Delete one.")
            if attr not in known:
                _warn_of_unknown_series(page, attr, c)
            table = read_series(page, static.index, self._snapshots, attr in known)
            varying[attr] = table.columns
            yield attr, table
        if f"{list_name}-marginal_cost-pw" in self._pages:
            varying["marginal_cost"] = static.index
        warn_of_blanks(static_page, c, static, varying, self._is_export)

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attr, table in self._own.get_piecewise(list_name):
            page = self._pages.pop(f"{list_name}-{attr}-pw".lower())
            unknown = table.columns.unique(0).difference(self._static[list_name][1].index)
            if table.empty or len(unknown) or any(kind.kind not in "iuf" for kind in table.dtypes):
                raise InputError(
                    f"{page.label} does not hold curves of the network's {list_name}. Check its "
                    "names, and save it with commas between the columns and decimal points."
                )
            yield attr, table

    def warn_of_unread(self) -> None:
        """Name the tables that look like PyPSA's, and that nothing has read."""
        tables = [c.list_name for c in self._n.components.values()] + ["snapshots"]
        spelled = [name.replace("_", "") for name in tables]
        spelled += [c.name.lower() for c in self._n.components.values()] + ["snapshot"]
        alike = re.compile("|".join(spelled))
        unread = []
        for key, page in self._pages.items():
            stem = key.partition("-")[0]
            first_word = re.split(r"[\W_]", stem.replace("storage_unit", "storageunit"))[0]
            named = alike.fullmatch(heading_key(stem)) or columns.misspelt(stem, tables)
            # Such as "loads_p_set.csv", or a series whose components have no table.
            if named or (alike.fullmatch(first_word) and self._ends_in_an_input(key)):
                unread.append(page.label)
        if unread and len(self._n.c.buses.static):
            warn(
                f"{listed(unread)} is not read, since it belongs to no components. Add them, or "
                "name the tables as PyPSA does, such as loads.csv and its series loads-p_set.csv."
            )

    def _ends_in_an_input(self, key: str) -> bool:
        defaults = (c.defaults for c in self._n.components.values())
        inputs = (d.index[d.varying & d.status.str.startswith("Input")] for d in defaults)
        return any(key.endswith(attr) for attrs in inputs for attr in attrs if len(attr) > 2)


def _warn_of_unknown_series(page: Page, attr: str, c: Any) -> None:
    """Warn of a series that looks like an input. Others are the user's own, or further results."""
    inputs = c.defaults.index[c.defaults.varying & c.defaults.status.str.startswith("Input")]
    copied = [name for name in inputs if re.match(rf"{name}[ .(-]", attr)]
    near = next(iter(copied), None) or columns.misspelt(attr, inputs)
    if near and not re.fullmatch(r"[a-z_]+\d+", attr):
        warn(
            f"{page.label} has no effect, since PyPSA has no attribute {attr!r}. If {near!r} is "
            f"meant, name it {c.list_name}-{near}."
        )
