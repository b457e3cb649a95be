"""What a window is told about the energy that it leaves behind: a target, and a worth around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pypsa_lmpu.market.arrays import Array, compact, during
from pypsa_lmpu.market.fleet import Fleet, Reservoirs
from pypsa_lmpu.market.reservoirs import within_reach

# The share by which a worth at the price of shedding is raised, to win the tie.
JUST_ABOVE = 1e-3
# Energy is worth this share more than its value below the target, and this share less above it.
BAND = 0.1
# The same per MWh, so that energy of no value still follows its target.
LEAST_BAND = 0.01
# The share for a store of fuel that can be bought at one price throughout: it only breaks ties.
TIE_BAND = 1e-6
# Steering bids at most this share of the worth at which load would be shed.
BELOW_SHEDDING = 0.9


class Penalties(NamedTuple):
    """What steering may charge per MWh."""

    firm: float  # for missing a target that has no value
    mild: float  # the same, where the target is a guess
    sheds: Array  # by reservoir, the worth at which load would be shed to keep its energy
    relieves: Array  # the same for shortage alone, where the user set its price; else infinite


@dataclass
class Steering:
    """A start for each reservoir, and a target and a value by snapshot. NaN is none."""

    initial: Array
    target: Array
    value: Array
    usual_price: Array | float = 0.0  # at each reservoir's bus, so that a low value still pulls
    guessed: Array | bool = False  # targets that neither a study nor the user gave
    by_user: Array | bool = False
    at_least: Array | bool = False  # targets above which energy is left alone
    at_most: Array | bool = False  # and below which
    band: Array | float = BAND

    def ease(self, allowance: Array) -> None:
        """Lower the targets that follow the study's own levels."""
        kept = np.asarray(self.by_user) | self.at_least | self.at_most
        self.target = np.where(kept, self.target, self.target - allowance)

    def reservoirs(self, fleet: Fleet, rows: slice, penalties: Penalties) -> Reservoirs:
        """Return the fleet's reservoirs over `rows`, steered."""
        store = within_reach(fleet, len(self.target))
        at_least, at_most = (np.asarray(a) & ~self.by_user for a in (self.at_least, self.at_most))
        # A one-sided target that the limits enforce anyway would only blur the value.
        idle = (at_least & (self.target <= store.lower)) | (at_most & (self.target >= store.upper))
        aimed, valued = ~np.isnan(self.target) & ~idle, ~np.isnan(self.value)
        value = np.nan_to_num(self.value)
        value = np.where(self.by_user, value, value.clip(max=BELOW_SHEDDING * penalties.relieves))
        share = np.where(self.by_user, BAND, self.band)
        least = LEAST_BAND * share / BAND
        band = share * np.abs(value) + least
        pull = np.maximum(band, share * self.usual_price)
        penalty = np.where(self.guessed, penalties.mild, penalties.firm)
        below = np.where(valued, value + pull, penalty)
        # A value at the price of shedding is the study's own worth, and only has to win the tie.
        just_above = value + least + np.minimum(share, JUST_ABOVE) * np.abs(value)
        below = np.maximum(below.clip(max=BELOW_SHEDDING * penalties.sheds), just_above)
        above = value - np.where(at_most, np.where(valued, pull, penalties.mild), band)
        steered = replace(
            store,
            initial=self.initial,
            target=compact(np.where(aimed, self.target, 0.0)),
            value_below=compact(np.where(aimed & ~at_most, below, value)),
            value_above=compact(np.where(aimed & ~at_least, above, value)),
            firm=compact(aimed & ~valued & ~at_most),
        )
        return during(steered, rows)
