"""Solver options that would blur prices.

Studies are often solved by a loose interior-point method, and their options get reused. Such a
solve leaves every idle plant slightly above zero, where it would set the adder.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

from pypsa_lmpu.util.errors import warn

# The loosest values at which a solution still meets the audit. Names are in lower case.
LOOSEST = {
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "kkt_tolerance": 1e-7,
    "ipm_optimality_tolerance": 1e-8,
    "small_matrix_value": 1e-9,
    "feasibilitytol": 1e-6,
    "optimalitytol": 1e-6,
}
NO_VERTEX = {
    "run_crossover": ("off", "choose"),
    "crossover": ("0", "off", "false"),
    "solutiontype": ("2",),
    "msk_ipar_intpnt_basis": ("0", "msk_bi_never"),
    "solver": ("pdlp", "hipdlp"),
}


def exact_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options without those that stop a solver short of an exact vertex."""
    loose = {name: value for name, value in options.items() if _is_loose(str(name).lower(), value)}
    if loose:
        given = ", ".join(f"{name}={value!r}" for name, value in loose.items())
        warn(
            f"<<solver_options>> {given} did not apply: prices need an exact solution, or idle "
            "plants would set the adder. Leave <<solver_options>> out; the default is also the "
            "fastest."
        )
    return {name: value for name, value in options.items() if name not in loose}


def _is_loose(name: str, value: Any) -> bool:
    if name in LOOSEST:
        return isinstance(value, Real) and float(value) > LOOSEST[name]
    return str(value).lower() in NO_VERTEX.get(name, ())
