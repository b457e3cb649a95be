"""How the command spells what a message refers to. Advice that no flag follows stays Python's."""

from __future__ import annotations

import shlex

from pypsa_lmpu.cli.parser import every_flag, flag
from pypsa_lmpu.result.tables import TABLES
from pypsa_lmpu.util.messages import Message, spelled

CALLS = {
    "n.optimize()": "PyPSA's n.optimize()",
    "n.lmpu.optimize_rolling()": "`pypsa-lmpu run`",
    "n.lmpu.price()": "`pypsa-lmpu price`",
}
PYTHON_ONLY = ("extra_functionality", "solver_options", "snapshots", "true_cost")


def with_flags(message: str) -> str:
    """Return a message as a user of the command line can follow it."""
    return spelled(Message(message).marked, _spell)


def _spell(reference: str) -> str:
    if "|" in reference:
        return reference.partition("|")[2]
    name, _, value = reference.partition("=")
    if flag(name) in every_flag():
        return flag(name) + (" " + shlex.quote(value.strip("'")) if value else "")
    if name.isidentifier() and name not in PYTHON_ONLY:
        return reference
    return CALLS.get(reference) or _table(reference) or f"Python's {reference}"


def _table(reference: str) -> str | None:
    """Return the file of --csv that holds a variable of the result."""
    folder, variable = "day_ahead/" * (".day_ahead." in reference), reference.rpartition(".")[2]
    holders = [table for table, columns in TABLES.items() if variable in columns]
    holders += ["outages"] * (variable == "binding_limits()")
    return f"{folder}{holders[0]}.csv from --csv" if holders else None
