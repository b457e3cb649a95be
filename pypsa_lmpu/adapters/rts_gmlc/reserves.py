"""The reserve products of each market."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.rts_gmlc import kinds
from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table, members
from pypsa_lmpu.adapters.rts_gmlc.period import MARKETS
from pypsa_lmpu.adapters.rts_gmlc.pointers import Pointers
from pypsa_lmpu.adapters.sheets import heading_key, loosely, matcher
from pypsa_lmpu.design.products import Reserve
from pypsa_lmpu.util.errors import InputError, listed


class Terms(NamedTuple):
    """What a kind of reserve is, where reserves.csv does not say."""

    direction: Literal["up", "down"]
    minutes: float
    shortfall_price: float


# Directions and times are RTS-GMLC's. It states no prices: these let the slower product go short
# first, and all of them before load is shed or output dumped.
STANDARD = {
    "Reg_Up": Terms("up", 5, 600),
    "Spin_Up": Terms("up", 10, 500),
    "Flex_Up": Terms("up", 20, 250),
    "Reg_Down": Terms("down", 5, 100),
    "Flex_Down": Terms("down", 20, 50),
}
USUAL_MINUTES = 10  # as for a Reserve
_OTHER = {"up": STANDARD["Spin_Up"], "down": STANDARD["Reg_Down"]}
_STANDARD_NAME = re.compile(f"({'|'.join(STANDARD)})(?:_R(.+))?", re.IGNORECASE)
# RTS-GMLC's own, by which a copy of it is known. Its rules for reserve hold for no other system.
_RTS_GMLC_BUSES = {str(100 * area + bus) for area in (1, 2, 3) for bus in range(1, 25)} | {"325"}
_PROVIDER_COLUMNS = [
    "Eligible Device SubCategories",
    "Eligible Gen Categories",
    "Eligible Gen Types",
]


def read_reserves(
    n: pypsa.Network,
    folder: Folder,
    table: Table,
    units: Table,
    simulation: Table,
    pointers: Pointers,
) -> dict[str, list[Reserve]]:
    """Return each market's products: those with a series in it, or a constant that it lists."""
    names = list(dict.fromkeys([*table.names, *pointers.names("Reserve", "Requirement")]))
    rows = table.rows.reindex(names, fill_value="")
    table = replace(table, rows=rows.assign(**{heading_key("Reserve Product"): names}))
    constant = table.number("Requirement (MW)", np.nan)
    products: dict[str, list[Reserve]] = {market: [] for market in MARKETS}
    is_rts_gmlc = set(n.c.buses.static.index) >= _RTS_GMLC_BUSES
    candidates = _candidates(n, units, is_rts_gmlc)
    unused, untimed, open_to_all = [], [], []
    for name in names:
        match = _STANDARD_NAME.fullmatch(name)
        kind, area = (matcher(STANDARD)(match[1]), match[2]) if match else (name, None)
        needs = {}
        for market in MARKETS:
            series = pointers.take(market, "Reserve", "Requirement", name)
            if series is not None:
                needs[market] = series
            elif constant[name] > 0 and _is_listed(simulation, market, {name, kind}):
                needs[market] = pd.Series(constant[name], pointers.times[market])
        if not needs:
            unused += [name] if constant[name] != 0 else []
            continue
        row = table.only([name])
        terms, providers = _terms(row, kind), _providers(n, candidates, row, area)
        if not is_rts_gmlc and not row.text("Timeframe (sec)", "").iloc[0]:
            terms = terms._replace(minutes=USUAL_MINUTES)
            untimed.append(name)
        if not is_rts_gmlc and not _categories(row):
            open_to_all.append(name)
        for market, need in needs.items():
            products[market].append(Reserve(name, need, units=providers, **terms._asdict()))
    folder.note(
        untimed,
        f"{{}} has no 'Timeframe (sec)' in reserves.csv, so is due in {USUAL_MINUTES} minutes.",
    )
    folder.note(
        open_to_all,
        f"{{}} has no '{_PROVIDER_COLUMNS[0]}' in reserves.csv, so storage and all plants that do "
        "not follow the weather provide it.",
    )
    folder.note(
        unused,
        "No market buys {}: it has no requirement, or is not among the Reserve_Products of "
        "simulation_objects.csv.",
    )
    if "Reserve_Products" in simulation.names:
        listing = simulation.only(["Reserve_Products"])
        folder.note(
            (
                kind
                for market in MARKETS
                for kind in members(listing.text(market, "").iloc[0])
                if not any(loosely(name).startswith(loosely(kind)) for name in names)
            ),
            "Reserve_Products lists {}, but neither reserves.csv nor a series gives a requirement.",
        )
    return products


def _is_listed(simulation: Table, market: str, names: set[str]) -> bool:
    if "Reserve_Products" not in simulation.names:
        return True
    bought = members(simulation.text(market, "")["Reserve_Products"])
    return not set(map(loosely, names)).isdisjoint(map(loosely, bought))


def _terms(row: Table, kind: str) -> Terms:
    standard = STANDARD.get(kind)
    direction = row.text("Direction", standard.direction if standard else "").str.lower()
    row.refuse(
        ~direction.isin(list(_OTHER)),
        f"Give the product a 'Direction' of Up or Down, or a name such as {listed(STANDARD)}.",
    )
    if standard is None or standard.direction != direction.iloc[0]:
        seconds, standard = row.number("Timeframe (sec)"), _OTHER[direction.iloc[0]]
    else:
        seconds = row.number("Timeframe (sec)", 60.0 * standard.minutes)
    return standard._replace(minutes=float(seconds.iloc[0]) / 60)


def _candidates(n: pypsa.Network, units: Table, is_rts_gmlc: bool) -> pd.DataFrame:
    """Return each unit's area and category, and whether it provides where no category is named."""
    kind, storage = kinds.kinds(units), n.c.storage_units.static
    if is_rts_gmlc:
        usual = kind.isin([kinds.THERMAL, kinds.WIND, kinds.SOLAR, kinds.SOLAR_THERMAL])
        usual &= ~kinds.carriers(units).str.contains("nuclear")
    else:
        steady = ~units.names.isin(n.c.generators.dynamic.p_max_pu.columns)
        usual = kind.isin([kinds.THERMAL, kinds.BATTERY, kinds.SOLAR_THERMAL])
        usual |= (kind == kinds.HYDRO) & steady
    category = units.text("Category" if "Category" in units else "Unit Type", "")
    plants = {"bus": units.text("Bus ID"), "category": category.str.lower(), "is_usual": usual}
    # Batteries that only storage.csv names.
    batteries = storage.loc[storage.index.difference(units.names), ["bus"]]
    every = pd.concat(
        [pd.DataFrame(plants), batteries.assign(category="", is_usual=not is_rts_gmlc)]
    )
    return every.assign(area=every.bus.map(n.c.buses.static.area))


def _categories(row: Table) -> list[str]:
    cells = (row.text(column, "").iloc[0].lower() for column in _PROVIDER_COLUMNS)
    return [category for cell in cells for category in members(cell)]


def _providers(n: pypsa.Network, units: pd.DataFrame, row: Table, area: str | None) -> list[str]:
    name, areas = row.names[0], list(n.c.buses.static.area)
    regions = members(row.text("Eligible Regions", "").iloc[0]) or ([area] if area else areas)
    regions = list(map(matcher(areas), regions))
    if unknown := sorted(set(regions) - set(areas)):
        raise InputError(
            f"The reserve '{name}' is for the area {listed(unknown)}, which is not in bus.csv. "
            "Correct its name or its 'Eligible Regions'."
        )
    wanted = _categories(row)
    eligible = units.area.isin(regions) & (
        units.category.isin(wanted) if wanted else units.is_usual
    )
    if not eligible.any():
        raise InputError(
            f"No unit in gen.csv may provide the reserve '{name}'. Give it other regions or "
            "categories in reserves.csv, or delete it."
        )
    return units.index[eligible].tolist()
