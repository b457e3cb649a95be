"""What an operator's headings imply about its times, though the file does not say it."""

from __future__ import annotations

from typing import NamedTuple

from pypsa_lmpu.adapters.profiles.spellings import squashed, words
from pypsa_lmpu.adapters.profiles.table import Table


class Convention(NamedTuple):
    """The clock that times are in, whether they end intervals, and what stays in doubt."""

    zone: str | None = None
    ends: bool = False
    always_zoned: bool = False
    caution: str = ""


CAISO = Convention("America/Los_Angeles", always_zoned=True)

_AEMO = Convention("+10:00", ends=True)
_AEMO_HEADINGS = {"regionid", "totaldemand", "rrp", "operationaldemand"}
_EIA = Convention(
    "UTC",
    caution="EIA's periods are read as the starts of hours, but EIA reports by hour ending. To "
    "move them back an hour, head their column 'Hour ending', and add '(UTC)' if they have no "
    "offset.",
)
_PJM_LOCAL = Convention(
    "America/New_York",
    caution="The times are those of 'datetime_beginning_ept', which stands before PJM's UTC "
    "column, and have no zone. Pass <<tz='America/New_York'>> or <<tz='UTC'>> to "
    "give them one.",
)
# Only names that cannot mean a fixed offset: "CET" and "EST" are used both ways.
_PREVAILING = {
    "cest": "Europe/Berlin",
    "mesz": "Europe/Berlin",
    "eest": "Europe/Helsinki",
    "bst": "Europe/London",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "mpt": "America/Denver",
    "ppt": "America/Los_Angeles",
}


def convention_of(table: Table, time_heading: str) -> Convention:
    """Recognise an operator by the heading of the times and the headings beside it."""
    headings = {squashed(column.heading) for column in table.columns}
    time, named = squashed(time_heading), words(time_heading)
    if named == ["settlementdate"] or (
        time in ("settlementdate", "intervaldatetime") and headings & _AEMO_HEADINGS
    ):
        return _AEMO
    if "settlementperiod" in time and headings & {"nd", "tsd", "englandwalesdemand"}:  # NESO
        return Convention("Europe/London", always_zoned=True)
    if time == "period" and headings & {"respondent", "subba"}:
        return _EIA
    if time == "datetimebeginningept" and "datetimebeginningutc" in headings:
        return _PJM_LOCAL
    if time == "interval" and "gmtintervalend" in headings:  # SPP
        return Convention("America/Chicago", ends=True)
    if time == "markethour" and headings & {"csws", "controlzonename"}:  # SPP
        return Convention("UTC", ends=True, always_zoned=True)
    if (time == "datehour" and "ontariodemand" in headings) or time == "marketdayhourending":
        return Convention("-05:00")  # IESO and MISO keep standard time all year.
    if {"wet", "west"} <= set(named):
        return Convention("Europe/Lisbon")
    return Convention(next((_PREVAILING[word] for word in named if word in _PREVAILING), None))
