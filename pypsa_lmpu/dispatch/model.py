"""The window problem. Equation numbers are the paper's; `docs/model.md` has the maths."""

from __future__ import annotations

from pypsa_lmpu.dispatch.families.balance import Balance
from pypsa_lmpu.dispatch.families.commitment import Commitment
from pypsa_lmpu.dispatch.families.flows import Flows
from pypsa_lmpu.dispatch.families.offers import Offers
from pypsa_lmpu.dispatch.families.ramps import Ramps
from pypsa_lmpu.dispatch.families.reserves import Reserves
from pypsa_lmpu.dispatch.families.security import Security
from pypsa_lmpu.dispatch.families.status import Status
from pypsa_lmpu.dispatch.families.storage import Storage
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.statement import Appended, WindowModel
from pypsa_lmpu.dispatch.windows import Numbers

# A family may use the variables and numbers of those before it.
FAMILIES = (
    Offers,  # the least cost (1), within each unit's limits (5)
    Balance,  # (2)
    Flows,  # (3)
    Ramps,  # (4)
    Storage,
    Reserves,
    Security,
)
# Where the market's committable units may be partly on, and where they are switched too.
WITH_STATUS = (*FAMILIES, Status)
WITH_COMMITMENT = (*FAMILIES, Commitment)


def build_model(
    problem: Problem, numbers: Numbers, appended: Appended | None = None
) -> WindowModel:
    """Return the window problem, as each family states its part."""
    m = WindowModel(problem, numbers, appended or Appended())
    for family in problem.families:
        family.state(m)
    return m
