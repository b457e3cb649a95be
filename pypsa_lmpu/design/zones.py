"""The options of a day-ahead market that clears by bidding zone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import InputError, listed

OBJECTIVES = ("volume", "cost")


@dataclass(frozen=True)
class Zones:
    """Bidding zones. The day-ahead market has one price for each, and redispatch follows it.

    Parameters
    ----------
    by : str or pandas.Series
        A column of `n.buses`, such as "country", or the zone of each electric bus.
    transfer : pandas.DataFrame or float, optional
        The most MW from each zone (row) to each neighbour (column), or a share of the summed
        `s_nom` of the lines between two zones. The default, also where the table has no value, is
        the exchange at which the first of those lines is full. Links keep their own limits.
    redispatch : {"volume", "cost"}
        Whether redispatch moves the fewest MWh, with ties broken by cost, or finds the cheapest
        schedule on the real grid.
    """

    by: str | pd.Series
    transfer: pd.DataFrame | float | None = None
    redispatch: Literal["volume", "cost"] = "volume"

    def __post_init__(self) -> None:
        if isinstance(self.by, Mapping):
            object.__setattr__(self, "by", pd.Series(self.by))
        if not isinstance(self.by, str | pd.Series):
            raise InputError(
                f"Zones takes a column of <<n.buses>>, or a Series from bus to zone, "
                f"not {self.by!r}."
            )
        if not isinstance(self.redispatch, str) or self.redispatch not in OBJECTIVES:
            raise InputError(
                f"<<redispatch>> must be one of {listed(OBJECTIVES)}, not {self.redispatch!r}."
            )
        if isinstance(self.transfer, pd.DataFrame):
            _check_table(self.transfer)
        elif self.transfer is not None:
            check_number("transfer", self.transfer, least=0)
            if self.transfer > 1:
                raise InputError(
                    f"<<transfer>> is a share of the lines' ratings, such as 0.5, not "
                    f"{self.transfer!r}. Give MW as a table from zone to zone."
                )


def _check_table(table: pd.DataFrame) -> None:
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise InputError("<<transfer>> repeats a zone. Give each one row and one column.")
    for row, column in np.argwhere(
        table.notna() & ~(table.apply(pd.to_numeric, errors="coerce") >= 0)
    ):
        raise InputError(
            f"<<transfer>> from '{table.index[row]}' to '{table.columns[column]}' is "
            f"{table.iat[row, column]}. Give a capacity in MW that is not negative, in a table "
            "with a row for each exporting zone and a column for each importing one."
        )
