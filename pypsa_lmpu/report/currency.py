"""The name of the money in a report. It is a label, and converts nothing."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pypsa_lmpu.market.schema import MONEY
from pypsa_lmpu.plots.style import compact
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.util.errors import InputError

KEY, LONGEST = "currency", 16
CENT = 0.005
GLUE = "\N{NO-BREAK SPACE}"


def check_currency(name: Any) -> None:
    """Refuse what cannot stand in a label as the name of a currency."""
    if name is None:
        return
    readable = isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= LONGEST
    # A number is more likely meant as an exchange rate, and would read as part of each amount.
    if not readable or not re.search(r"[^\d\s.,+-]", name):
        raise InputError(
            f"<<currency>> must be a name or a symbol of up to {LONGEST} characters, such as 'EUR' "
            f"or '$', not {name!r}. It only labels the money, and converts nothing."
        )


def labelled(run: SettledRun, name: str | None) -> SettledRun:
    """Return the run with its money named. The copy shares its numbers, but no attributes."""
    data = run.data.copy()
    data.attrs = {**data.attrs, KEY: (name or "").strip()}
    for variable in data.variables.values():
        if name and "units" in variable.attrs:
            units = variable.attrs["units"].replace(MONEY, name.strip())
            variable.attrs = {**variable.attrs, "units": units}
    ahead = None if run.day_ahead is None else labelled(run.day_ahead, name)
    return SettledRun(data, run._cleared, day_ahead=ahead)


@dataclass(frozen=True)
class Currency:
    """Writes money with its name, or in neutral words where the name is empty."""

    name: str

    @classmethod
    def of(cls, data: xr.Dataset) -> Currency:
        """Return the currency of a run that `labelled` made."""
        return cls(data.attrs.get(KEY, ""))

    def amount(self, value: float, signed: bool = False) -> str:
        """Write a sum of money."""
        return f"{compact(value, signed)} {self.name}".strip().replace(" ", GLUE)

    def more(self, change: float) -> str:
        """Write a change in money as so much more or less."""
        if abs(change) < CENT:
            return "the same"
        return f"{self.amount(abs(change))} {'more' if change > 0 else 'less'}"

    def per(self, unit: str = "MWh") -> str:
        """Return the words that follow "Prices are"."""
        return f"in {self.name} per {unit}" if self.name else f"per {unit}"

    @property
    def caption(self) -> str:
        """The sentence that ends the caption of a table of money."""
        return f" Money is in {self.name}." if self.name else ""

    def in_prices(self, text: str) -> str:
        """Name the currency in each "12.50 per MWh" of a text."""
        return re.sub(r"(?<=\d)(?= per MW)", lambda _: f"{GLUE}{self.name}".rstrip(), text)
