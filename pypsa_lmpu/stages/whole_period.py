"""Committing a whole period at once, as a planning study does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_lmpu.market.method import STORED
from pypsa_lmpu.market.scheduling import with_schedule
from pypsa_lmpu.solve.commit import commit, likely_limits
from pypsa_lmpu.solve.horizon import Horizon
from pypsa_lmpu.solve.incumbent import Goal
from pypsa_lmpu.stages.stage import Outcome, Sale, Stage


class WholePeriodCommitment(Stage):
    """Runs by itself, since its outcome becomes the stored study that real time is steered by."""

    def run(self, span: range, before: Outcome) -> Outcome:
        running, settings = before.market, self.setup.settings
        found = commit(running, settings, Goal(), likely_limits(running, settings))
        market = with_schedule(running, found.status)
        dispatch = Horizon(market, settings, watched=found.watched).clear()
        store = market.fleet.reservoirs
        wrapped_round = store.keep[0] * dispatch.energy[-1]
        initial = np.where(np.isnan(store.initial), wrapped_round, store.initial)
        fleet = replace(market.fleet, reservoirs=replace(store, initial=initial))
        market, cut_short = replace(market, fleet=fleet), found.gaps_cut_short
        return replace(before, market=market, dispatch=dispatch, cut_short=cut_short)

    def sale(self, outcome: Outcome, count: int) -> Sale:
        return Sale(STORED, outcome.market, outcome.dispatch)
