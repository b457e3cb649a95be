"""The pricing rules: a file each, one signature, one registry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pypsa_lmpu.pricing import cmp, elmp, emdcp, lmp, lmpu, mdcp, mtlmp, pmp, tlmp
from pypsa_lmpu.pricing.clearing import Clearing, Prices, Rule
from pypsa_lmpu.pricing.custom import OwnRule
from pypsa_lmpu.util.errors import InputError, listed

__all__ = ["RE_SOLVING", "Clearing", "OwnRule", "Prices", "Rule", "choose_rules"]

RULES: dict[str, Rule] = {
    "lmp": lmp.lmp,
    "lmpu": lmpu.lmpu,
    "mdcp": mdcp.mdcp,
    "emdcp": emdcp.emdcp,
    "pmp": pmp.pmp,
    "cmp": cmp.cmp,
    "tlmp": tlmp.tlmp,
    "mtlmp": mtlmp.mtlmp,
    "elmp": elmp.elmp,
}
# On an energy-only run, "all" leaves these out.
BEYOND_ENERGY = ("mtlmp", "elmp")
# A rule of the user's own may bear the name of a newer one.
RESERVED = tuple(name for name in RULES if name not in BEYOND_ENERGY)
RE_SOLVING = ("pmp", "cmp", "elmp")
# A stored solution has neither windows nor their duals.
NEED_WINDOWS = (*RE_SOLVING, "tlmp", "mtlmp")


def choose_rules(rules: Any, rolling: bool, energy_only: bool = True) -> dict[str, Rule]:
    """Return the rules that the `rules` option names or holds."""
    offered = {name: rule for name, rule in RULES.items() if rolling or name not in NEED_WINDOWS}
    if isinstance(rules, str | Mapping) or not isinstance(rules, Iterable):
        rules = [rules]
    chosen: dict[str, Rule] = {}
    for item in rules:
        if isinstance(item, str) and (item == "all" or item in offered):
            usual = [name for name in offered if not (energy_only and name in BEYOND_ENERGY)]
            chosen |= {name: offered[name] for name in (usual if item == "all" else [item])}
        elif isinstance(item, str) and item in RULES:
            raise InputError(f"The rule '{item}' needs rolling windows. Use optimize_rolling().")
        else:
            own = item if isinstance(item, Mapping) else {getattr(item, "__name__", item): item}
            for name, function in own.items():
                chosen[name] = _own_rule(name, function, [*RESERVED, *chosen])
    if not chosen:
        raise InputError(f"rules is empty. Choose from {listed(offered, 9)} or 'all'.")
    return chosen


def _own_rule(name: Any, function: Any, taken: list[str]) -> Rule:
    if not callable(function):
        raise InputError(
            f"{function!r} is not a rule. Choose from {listed(RULES, 9)} or 'all', "
            "or pass a function."
        )
    if not isinstance(name, str) or not name.isidentifier() or name in taken:
        raise InputError(
            f"A rule of your own needs a name of its own, not {name!r}. "
            "Pass it as {'my_rule': function}."
        )
    return OwnRule(name, function)
