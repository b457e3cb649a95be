"""The families of constraints. Each may use the variables and parameters of those before it."""

from pypsa_lmpu.util.registry import load

FAMILIES = load(
    __name__,
    "offers:Offers",
    "zones:Exchange",
    "zones:Moves",
    "balance:Balance",
    "flows:Flows",
    "ramps:Ramps",
    "storage:Storage",
    "offline:OfflineReserve",
    "reserves:Reserves",
    "ramp_sharing:RampSharing",
    "security:Security",
)
# Where the market's committable units may be partly on, and where they are switched too.
WITH_STATUS = FAMILIES + load(__name__, "status:Status")
WITH_COMMITMENT = FAMILIES + load(__name__, "commitment:Commitment")
FOR_SEARCH = WITH_COMMITMENT + load(
    __name__, "trajectories:Trajectories", "warm_pool:WarmPool", "partial_reserve:PartialReserve"
)
