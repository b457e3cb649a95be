"""What the name of a bus's carrier says about the energy at it."""

from __future__ import annotations

import re

import numpy as np

from pypsa_lmpu.market.arrays import Array


def _pattern(words: str, stems: str) -> re.Pattern[str]:
    """Match any of the words standing alone, or any of the stems anywhere."""
    alone = "|".join(words.split())
    return re.compile("|".join([f"(?<![a-z])({alone})s?(?![a-z])", *stems.split()]))


_ELECTRICITY = _pattern("ac dc hvac hvdc elec electric electrical", "electricity voltage")
# Storage media count as other forms: what they hold reaches the grid only through a converter.
_OTHER_FORM = _pattern(
    "air bev caes cng dac dri ev h2o hbi hvc ice iron laes lfp lng lpg meoh msw ng oil ore peat "
    "phs salt smr",
    "agricultur aluminium ammoni atmospher aviation basin batter bio carbon cement ch4 charcoal "
    "chill co2 coal coke cold cool diesel emission ethan flywheel fuel gas h2 heat hydro kerosene "
    r"li.ion lignite lithium lohc naphtha nh3 nuclear pellet petrol pumped reservoir sequest "
    "shipping steam steel storage store thermal transport uranium vanadium vehicle waste "
    "water wood",
)
# The names of places hold many of those stems, as Heathrow and Waterloo do, so a name needs words.
_PRODUCT = _pattern("heat heating cooling h2 hydrogen", "wärme wasserstoff")
_FUEL = _pattern("gas biogas ch4 methane coal lignite oil biomass uranium fuel steam co2", "")
_MAKER = _pattern("boiler", r"electroly heat.?pump resistive.?heater power.?to.?(?:gas|heat)")


def names_a_product(names: Array) -> Array:
    """Return which names of buses say heat, cooling or hydrogen, and not electricity."""
    return _matches(_PRODUCT, names) & ~_matches(_ELECTRICITY, names)


def names_a_fuel(names: Array) -> Array:
    """Return which names of buses say a fuel, and not electricity."""
    return _matches(_FUEL, names) & ~_matches(_ELECTRICITY, names)


def names_a_converter(names: Array) -> Array:
    """Return which names or carriers of links say that they deliver heat or gas."""
    return _matches(_MAKER, names)


def is_other_form(labels: Array) -> Array:
    """Return which labels plainly name a fuel, heat, a material or a storage medium."""
    return _matches(_OTHER_FORM, labels)


def is_electricity(labels: Array) -> Array:
    """Return which labels plainly name electricity."""
    return _matches(_ELECTRICITY, labels) & ~is_other_form(labels)


def _matches(pattern: re.Pattern[str], labels: Array) -> Array:
    found = {label: bool(pattern.search(str(label).lower())) for label in set(labels)}
    return np.array([found[label] for label in labels], dtype=bool)
