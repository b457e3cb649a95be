"""Read one file's times and values, each beside its text and place for messages."""

from __future__ import annotations

import pandas as pd

from pypsa_lmpu.adapters.profiles.axis import find_axis, holds_dates, tells_when
from pypsa_lmpu.adapters.profiles.clock_changes import Zone
from pypsa_lmpu.adapters.profiles.columns import choose_column
from pypsa_lmpu.adapters.profiles.daily import is_caiso, refuse_second_day, with_dates
from pypsa_lmpu.adapters.profiles.labels import PREFIX, holds_labels
from pypsa_lmpu.adapters.profiles.operators import CAISO, Convention, convention_of
from pypsa_lmpu.adapters.profiles.selection import Choices
from pypsa_lmpu.adapters.profiles.spellings import ZONE, ZONE_HOURS, squashed, words
from pypsa_lmpu.adapters.profiles.stamps import read_stamps
from pypsa_lmpu.adapters.profiles.table import Table
from pypsa_lmpu.adapters.profiles.values import read_values
from pypsa_lmpu.adapters.profiles.zones import with_offsets

_ZONE_HEADINGS = {"timezone", "tz", "utcoffset"}


def read_table(
    table: Table,
    column: str | None,
    tz: Zone | None,
    date_format: str | None,
    decimal: str | None,
    choices: Choices,
) -> pd.DataFrame:
    """Add to the stamps each row's `value`, `cell`, `place`, `heading`, `zone` and labels."""
    dated = any(map(holds_dates, table.columns))
    caiso = not dated and is_caiso(table)
    table = table if dated else with_dates(table)
    axis = find_axis(table, prefer_utc=tz is not None)
    convention = CAISO if caiso else convention_of(table, axis.heading)
    zone = (convention.zone or tz) if tz or convention.always_zoned else None
    stamps = read_stamps(table, axis, date_format if dated else None, zone, convention.ends)
    if not dated:
        refuse_second_day(table, stamps)
    if stamps["offset"].isna().any() and stamps["offset"].notna().any():
        zone = zone or convention.zone

    selected = set(map(squashed, choices))
    others = [each for each in table.columns if not any(each is used for used in axis.columns)]
    series = [each for each in others if not tells_when(each)]
    if column is None:
        series = [each for each in series if squashed(each.heading) not in selected]
    chosen = choose_column(table, series, column)
    labels = {
        PREFIX + each.heading: each.cells
        for each in others
        if each.cells is not chosen.cells
        and (squashed(each.heading) in selected or holds_labels(each))
        and (holds_dates(each) or not tells_when(each))
    }
    rows = stamps.assign(
        value=read_values(table, chosen, decimal),
        cell=list(map(str, chosen.cells)),
        place=table.places,
        heading=chosen.heading,
        zone=zone,
        lacking="",
        **labels,
    )
    placed = rows if zone is None else with_offsets(rows, zone)
    caution = convention.caution
    if tz is not None and stamps["offset"].isna().all():
        caution = caution or _zone_caution(axis.heading, convention, placed, tz)
    if zone is None and stamps["offset"].isna().all():
        caution = caution or _unread_zones(table)
    return placed.assign(caution=caution) if caution else placed


def _unread_zones(table: Table) -> str:
    """Name the cell that keeps a column of time zones from being used."""
    for column in table.columns:
        if squashed(column.heading) in _ZONE_HEADINGS and any(column.cells):
            for place, cell in zip(table.places, column.cells, strict=True):
                if not ZONE.fullmatch(cell):
                    return (
                        f"{place}: {cell!r} under {column.heading!r} is not a zone such as 'EDT' "
                        "or '-04:00', so no time is given a zone. Correct it, or pass <<tz=>>."
                    )
    return ""


def _zone_caution(heading: str, convention: Convention, rows: pd.DataFrame, tz: Zone) -> str:
    """Query a `tz` that differs from a heading's "EST", which may or may not hold all year."""
    for name in map(str.upper, words(heading)):
        hours = ZONE_HOURS.get(name)
        if hours and not convention.zone and (rows["offset"] != 60 * hours).any():
            return (
                f"The times are headed {name}, but are read as the clock times of {tz}. If they "
                f"keep {name} all year, pass <<tz='{hours:+03}:00'>> and convert the result."
            )
    return ""
