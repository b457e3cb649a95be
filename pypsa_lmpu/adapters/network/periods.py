"""Whole periods of a network, which storage and limits read beyond the snapshots of a run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.market.arrays import Array, compact

# Hours. It stands for a weighting of zero, and can still be divided by.
INSTANT = 1e-9


class Period(Source):
    """A whole period. Outside a run, snapshots may carry no weight, as look-ahead days do."""

    def weighting(self, column: str) -> Array:
        """Return one of the snapshot weightings as a timed column."""
        weights = self.n.snapshot_weightings[column].to_numpy(float)[self.rows]
        return compact(np.where(weights > 0, weights, INSTANT)[:, None])


def whole_period(source: Source, only: dict[str, pd.Index] | None = None) -> Period:
    """Return the period that a source lies in, with all components or `only` some."""
    return Period(source.n, source.period_rows, source.period, only or {})


def every_period(source: Source) -> Iterator[Period]:
    """Yield each investment period, or the whole network."""
    for period in [None] if source.period is None else source.n.periods:
        yield whole_period(Source(source.n, slice(0, 0), period))
