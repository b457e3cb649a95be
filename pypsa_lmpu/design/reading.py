"""The options that say how a network is read as a market."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import InputError


@dataclass(frozen=True)
class Reading:
    """How to read a network. The fields are options of `optimize_rolling`."""

    electric_carriers: Iterable[str] | None = None
    co2_price: float | None = None
    true_cost: Mapping[str, float] | None = None
    offer_accuracy: float = 0.005
    shortage_price: float | None = None
    surplus_price: float | None = None
    storage_value: Any = None
    storage_target: Any = None

    def __post_init__(self) -> None:
        check_number("offer_accuracy", self.offer_accuracy, least=1e-5)
        for name in ("shortage_price", "surplus_price"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), least=0)


@dataclass(frozen=True)
class Outages:
    """The options of N-1 security."""

    branch_outages: Any = None
    emergency_rating: float = 1.0
    overload_price: float | None = None

    def __post_init__(self) -> None:
        check_number("emergency_rating", self.emergency_rating, least=0)
        if self.overload_price is not None:
            check_number("overload_price", self.overload_price, least=0)
        given = self.branch_outages
        if given is None and (self.emergency_rating != 1 or self.overload_price is not None):
            raise InputError(
                "<<emergency_rating>> and <<overload_price>> belong to N-1 security. Pass "
                "<<branch_outages='all'>> or a list too, or leave them out."
            )
        if pd.api.types.is_list_like(given):
            object.__setattr__(self, "branch_outages", tuple(given))
        elif given is not None and not isinstance(given, str):
            raise InputError(
                f"<<branch_outages>> must be 'all' or a list of branches, not {given!r}."
            )
