"""Turn the ends of intervals into their starts."""

from __future__ import annotations

import re

import pandas as pd

from pypsa_lmpu.adapters.profiles.clock_changes import DAY
from pypsa_lmpu.adapters.profiles.regular import usual_step
from pypsa_lmpu.adapters.profiles.spellings import squashed, words

_END_WORDS = {"end", "ending", "ended", "he", "bis", "ende", "fin"}
_START_WORDS = {"start", "starting", "begin", "beginning", "von", "anfang", "début"}
_RUN_TOGETHER = re.compile(r"(?:hour|hr|interval|period)end|^end(?:time|date)")
# Fewer equal spacings in a row than this are taken for gaps, not for a change of step.
_STRETCH = 12


def marks_starts(heading: str) -> bool:
    """Tell whether a heading says that its times start intervals."""
    return bool(_START_WORDS.intersection(words(heading)))


def marks_ends(heading: str) -> bool:
    """Tell whether a heading says that its times end intervals."""
    says_end = _END_WORDS.intersection(words(heading)) or _RUN_TOGETHER.search(squashed(heading))
    return bool(says_end) and not marks_starts(heading)


def spans_days_by_ends(clock: pd.DatetimeIndex) -> bool:
    """Tell whether times run from one step after a midnight to a later midnight."""
    if clock.nunique() < 2:
        return False
    first, last = clock.min(), clock.max()
    return first - first.normalize() == usual_step(clock) and last == last.normalize()


def with_closing_midnights(clock: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Read 00:00 as 24:00 if it stands last in each day, as a spreadsheet leaves it."""
    midnight = clock == clock.normalize()
    moved = clock.where(~midnight, clock + DAY)
    in_order = moved.unique().is_monotonic_increasing
    return moved if in_order and not clock.unique().is_monotonic_increasing else clock


def interval_lengths(ends: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Find how long each interval is, in a file whose step may change, as AEMO's did in 2021."""
    spacing = ends.unique().sort_values().to_series().diff().bfill()
    stretch = spacing.groupby((spacing != spacing.shift()).cumsum()).transform("size")
    lengths = spacing.where(stretch >= _STRETCH).ffill().fillna(usual_step(ends))
    return pd.TimedeltaIndex(lengths.reindex(ends).to_numpy())
