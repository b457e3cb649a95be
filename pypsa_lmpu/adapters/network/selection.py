"""Choosing the scenario, period and snapshots to run, and placing them in the local day."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.network.scenarios import one_scenario
from pypsa_lmpu.adapters.network.tables import Source, private_copy
from pypsa_lmpu.adapters.solved.divergence import refuse_failed_solve
from pypsa_lmpu.market import Clock
from pypsa_lmpu.market.arrays import spread
from pypsa_lmpu.util.errors import InputError, listed, warn

# The key of `n.meta` that says which local time the snapshots stand for.
TIME_ZONE = "lmpu_time_zone"


def select(
    n: pypsa.Network, snapshots: Any, *, scenario: Any, period: Any, look_ahead: int
) -> tuple[Source, int]:
    """Return a private copy's rows to read, and how many of them are binding."""
    n = one_scenario(private_copy(n), scenario)
    if n.c.buses.static.empty:
        raise InputError("The network is empty. Add buses, generators and loads first.")
    if n.snapshots.has_duplicates:
        twice = listed(n.snapshots[n.snapshots.duplicated()])
        raise InputError(f"The network repeats the snapshot {twice}. Give each its own label.")
    rows = _positions(n.snapshots, snapshots, period)
    if n.has_periods:
        periods = n.snapshots.get_level_values("period")[rows].unique()
        if len(periods) > 1:
            raise InputError(
                f"The network has the investment periods {listed(periods)}, and a run covers one. "
                f"Choose it with <<period={periods[0]}>>."
            )
        period = periods[0]
    if (np.diff(rows) != 1).any():
        raise InputError(
            "snapshots must follow each other in the network's order, since ramps and storage "
            "link them. Run each stretch by itself."
        )
    last = Source(n, slice(0, 0), period).period_rows.stop
    source = Source(n, slice(rows[0], min(rows[-1] + 1 + look_ahead, last)), period)
    # A source keeps the tables that it has read, and a run may yet change them.
    refuse_failed_solve(Source(n, source.rows, period))
    return source, len(rows)


def sizing_model(n: pypsa.Network) -> linopy.Model | None:
    """Return the last solve's model, unless earlier solves found some of the capacities.

    PyPSA's iterative expansion ends on a solve with its lines and links fixed.
    """
    model = private.model(n)
    if model is None:
        return None

    def names(variable: str) -> Any:
        return model.variables[variable].indexes["name"] if variable in model.variables else []

    fixed_since = False
    for component, attr in nominal_attrs.items():
        c = n.c[component]
        unsized = c.extendables.intersection(c.active_assets).difference(
            names(f"{component}-{attr}")
        )
        had = names(f"{component}-{attr[0]}") if component in ("Line", "Link") else []
        if len(unsized.difference(had)):
            return model
        fixed_since |= len(unsized) > 0
    return None if fixed_since else model


def _positions(index: pd.Index, snapshots: Any, period: Any) -> np.ndarray:
    position = pd.Series(np.arange(len(index)), index)
    if period is not None:
        periods = index.unique("period") if isinstance(index, pd.MultiIndex) else []
        if period not in periods:
            raise InputError(
                f"<<period={period!r}>> is not an investment period of the network, which has "
                f"{listed(periods) or 'none'}."
            )
        position = position.loc[[period]]
    if snapshots is None:
        return position.to_numpy()
    by_label = isinstance(snapshots, slice) or not pd.api.types.is_list_like(snapshots)
    wanted = [] if by_label else snapshots
    if not isinstance(wanted, pd.Index):  # pd.Index would flatten the levels of a MultiIndex
        wanted = pd.Index(wanted)
    if period is not None and wanted.nlevels == 1:
        position = position.droplevel("period")
    if by_label or wanted.dtype == bool:
        try:  # a label, a day, a slice of labels or a mask, as .loc reads them
            wanted = position.index[position.isin(np.atleast_1d(position.loc[snapshots]))]
        except (KeyError, IndexError, TypeError):
            wanted = pd.Index([str(snapshots)])
    found = position.index.get_indexer(wanted)
    if not len(found) or (found < 0).any():
        raise InputError(
            f"snapshots holds {listed(wanted[found < 0]) or 'nothing'}, not snapshots of the "
            "network. Pass a part of <<n.snapshots>>."
        )
    return position.to_numpy()[found]


def read_clock(source: Source) -> Clock:
    """Return the snapshots with their weights and their place in the day."""
    snapshots = source.snapshots
    snapshots = snapshots.get_level_values(-1).rename("snapshot")
    hours = spread(source.weighting("objective"), len(source))[:, 0]
    if isinstance(snapshots, pd.DatetimeIndex):
        _check_spacing(source, snapshots, hours)
        local = _local_time(snapshots, source.n.meta.get(TIME_ZONE))
        elapsed = ((local - pd.Timestamp(0)) / pd.Timedelta(hours=1)).to_numpy()
    else:
        earlier = source.n.snapshot_weightings.objective.iloc[
            source.period_rows.start : source.rows.start
        ]
        elapsed = earlier.sum() + hours.cumsum() - hours
    day, hour_of_day = np.divmod(elapsed.round(7), 24)
    position = np.arange(source.rows.start, source.rows.stop)
    duration = read_durations(source)
    return Clock(snapshots, position, hours, duration, day.astype(int), hour_of_day.round(6))


def read_durations(source: Source) -> np.ndarray:
    """Return the hours that pass in each snapshot: its weighting, or less if its label says so."""
    period = source.period_rows
    rows = slice(source.rows.start - period.start, source.rows.stop - period.start)
    weight = source.n.snapshot_weightings.objective.to_numpy(float)[period]
    labels = source.n.snapshots[period].get_level_values(-1)
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 2:
        return weight[rows]
    spacing = np.append((labels[1:] - labels[:-1]) / pd.Timedelta(hours=1), np.inf)
    # Before a gap, a snapshot stands for as many others as the one before it does.
    gap = np.flatnonzero(spacing[1:] > np.maximum(spacing[:-1], 0) * (1 + 1e-9)) + 1
    gap = gap[~np.isclose(spacing[gap], weight[gap]) & (weight[gap - 1] > 0)]
    spacing[gap] = np.minimum(spacing[gap], weight[gap] * spacing[gap - 1] / weight[gap - 1])
    return np.where((spacing > 0) & (spacing < 0.999 * weight), spacing, weight)[rows]


def _check_spacing(source: Source, snapshots: pd.DatetimeIndex, hours: np.ndarray) -> None:
    if not snapshots.is_monotonic_increasing:
        raise InputError("The network's snapshots are not in time order. Sort them.")
    if len(snapshots) < 2 or (hours != 1).any():
        return
    spacing = pd.Series(snapshots).diff().median()
    if spacing != pd.Timedelta(hours=1):
        warn(
            f"Snapshots are {spacing / pd.Timedelta(minutes=1):g} minutes apart but their "
            "weightings are 1, so each is settled as an hour. If that is not meant, set "
            f"<<n.snapshot_weightings>> *= {spacing / pd.Timedelta(hours=1):g}."
        )


def _local_time(snapshots: pd.DatetimeIndex, zone: dict[str, Any] | None) -> pd.DatetimeIndex:
    if snapshots.tz is None and zone:
        utc = (snapshots - pd.Timedelta(minutes=zone["utc_offset_minutes"])).tz_localize("UTC")
        snapshots = utc.tz_convert(zone["name"])
    return snapshots.tz_localize(None)
