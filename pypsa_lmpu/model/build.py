"""The window problem. Equation numbers are the paper's; `docs/model.md` has the maths."""

from __future__ import annotations

from collections.abc import Iterable

from pypsa_lmpu.market import Market
from pypsa_lmpu.model.families.balance import Balance
from pypsa_lmpu.model.families.commitment import Commitment
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.families.flows import Flows
from pypsa_lmpu.model.families.near_offers import NearOffers
from pypsa_lmpu.model.families.offers import Offers
from pypsa_lmpu.model.families.ramps import Ramps
from pypsa_lmpu.model.families.reserves import Reserves
from pypsa_lmpu.model.families.security import Security
from pypsa_lmpu.model.families.status import Status
from pypsa_lmpu.model.families.storage import Storage
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.statement import Appended, WindowModel
from pypsa_lmpu.model.windows import Numbers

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


def with_near_offers(families: Iterable[type[Family]], market: Market) -> list[type[Family]]:
    """Return families for a solver that refines. A status scales every step, so it needs all."""
    families = list(families)
    has_status = any(issubclass(each, Status) and each.applies(market) for each in families)
    if has_status or not NearOffers.applies(market):
        return families
    return [NearOffers if each is Offers else each for each in families]


def build_model(
    problem: Problem, numbers: Numbers, appended: Appended | None = None
) -> WindowModel:
    """Return the window problem, as each family states its part."""
    m = WindowModel(problem, numbers, appended or Appended())
    for family in problem.families:
        family.state(m)
    return m
