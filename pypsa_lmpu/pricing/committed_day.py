"""What a day-ahead rule is given."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pypsa_lmpu.market import Market
from pypsa_lmpu.model.families import WITH_COMMITMENT
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.solve.commit import Committed
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.settings import Settings

PRICES = (
    "lmp",
    "congestion_price",
    "ramp_price",
    "next_ramp_price",
    "energy_value",
    "reserve_price",
    "headroom_price",
)


@dataclass(frozen=True)
class CommittedDay:
    """One day's horizon, once its units are committed."""

    running: Market  # in which every committable unit may run
    committed: Committed
    schedule: Dispatch  # with the prices of the fixed commitment
    settings: Settings

    def priced_by_relaxation(self, market: Market) -> Dispatch:
        """Return the schedule with the prices of a market whose units may be partly on."""
        schedule, count = self.schedule, len(self.schedule)
        if market.commitment is None:
            return schedule
        priced = Horizon(market, self.settings, WITH_COMMITMENT, self.committed.watched).clear()
        both = Dispatch.in_sequence([schedule, priced]).post_outage  # on one list of limits
        return replace(
            schedule,
            **{name: getattr(priced, name) for name in PRICES},
            scarcity=schedule.scarcity | priced.scarcity,
            post_outage=both._replace(price=both.price[count:], overload=both.overload[:count]),
        )
