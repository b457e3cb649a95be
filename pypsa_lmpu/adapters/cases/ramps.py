"""Ramps of imported units."""

from __future__ import annotations

import pandas as pd

RAMP_RATE = "ramp_rate"  # a column of MW per minute, since a case has no interval length
# A key of `n.meta`: start-up and shut-down ramps follow from any ramp that a unit is given.
DERIVE_SWITCHING_RAMPS = "lmpu_derive_switching_ramps"


def switching_ramp(p_min_pu: pd.Series, ramp: pd.Series) -> pd.Series:
    """Return the share of capacity that a unit may give just after a start or before a stop.

    It is the minimum and half a snapshot's ramp. Beyond a whole ramp, PyPSA's formula would keep
    a unit from starting at its minimum, or from stopping there.
    """
    return (p_min_pu.clip(lower=0) + ramp / 2).clip(upper=1)
