"""Checks of the plain values that a user passes as options."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pypsa_lmpu.util.errors import InputError
from pypsa_lmpu.util.messages import option


def check_switch(name: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{option(name)} must be True or False, not {value!r}.")


def as_names(name: str, value: object) -> tuple[str, ...]:
    """Return one name, several, or those that a Series marks as true, as a tuple."""
    if isinstance(value, pd.Series) and value.dtype == bool:
        value = value.index[value]
    if not isinstance(value, Iterable):
        raise InputError(f"{option(name)} must be a name or a list of names, not {value!r}.")
    return (value,) if isinstance(value, str) else tuple(value)


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(
            f"{option(name)} must be a whole number of at least {least}, not {value!r}."
        )


def check_number(name: str, value: object, least: float = -math.inf) -> None:
    """Refuse anything but a finite number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{option(name)} must be a finite number, not {value!r}.")
    if value < least:
        raise InputError(f"{option(name)} must be at least {least:g}, not {value!r}.")
