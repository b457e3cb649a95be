"""Putting a network on the snapshots of a demand profile."""

from __future__ import annotations

import zoneinfo
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.cases.builder import note, refuse
from pypsa_lmpu.adapters.cases.ramps import DERIVE_SWITCHING_RAMPS, RAMP_RATE, switching_ramp
from pypsa_lmpu.adapters.network.components.weather import follows_weather
from pypsa_lmpu.adapters.network.selection import TIME_ZONE
from pypsa_lmpu.adapters.network.tables import Source, clear_results, private_copy
from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import InputError, listed

# Loads that stand for the grid's own draw do not follow the customers' profile.
CONSTANT_CARRIERS = ("shunt", "losses")
RAMP_LIMITS = ["ramp_limit_up", "ramp_limit_down"]
SWITCHING_RAMPS = ["ramp_limit_start_up", "ramp_limit_shut_down"]


def with_profile(
    n: pypsa.Network, series: pd.Series, ramp: float | Literal["case"] | None
) -> pypsa.Network:
    """Return a copy on the series' snapshots, with its loads times the series."""
    if n.has_scenarios or n.has_periods:
        raise InputError("with_profile needs a network without scenarios or investment periods.")
    factor = _checked_values(series)
    n = private_copy(n)
    snapshots = _snapshots(n, series.index)
    loads = n.c.loads
    if loads.static.empty:
        raise InputError("The network has no Load for the profile to scale. Add one.")
    clear_results(n)  # the new demand outdates them
    if not n.snapshots.equals(snapshots):
        _refuse_time_series(n)
    n.set_snapshots(snapshots)
    if isinstance(snapshots, pd.DatetimeIndex) and len(snapshots) > 1:
        hours = (snapshots[1] - snapshots[0]) / pd.Timedelta(hours=1)
        n.snapshot_weightings = pd.DataFrame(hours, n.snapshots, n.snapshot_weightings.columns)
    demand = n.get_switchable_as_dense("Load", "p_set")
    follows = ~loads.static.carrier.isin(CONSTANT_CARRIERS).to_numpy()
    loads.dynamic["p_set"] = demand * np.where(follows, factor[:, None], 1.0)
    if isinstance(ramp, str):
        if ramp != "case":
            raise InputError(f"<<ramp>> must be a finite number, 'case' or None, not {ramp!r}.")
        _give_ramps(n, _case_ramps(n), switching_too=True)
    elif ramp is not None:
        fill_ramps(n, ramp)
    return n


def fill_ramps(n: pypsa.Network, ramp: float, weather_too: bool = True) -> None:
    """Give `ramp` to the generators that have no limit, in place."""
    check_number("ramp", ramp, least=0)
    generators = n.c.generators.static
    chosen = np.ones(len(generators), bool)
    if not weather_too:
        table = Source(n, slice(0, len(n.snapshots)))["Generator"]
        chosen = ~generators.index.isin(table.names[follows_weather(table)])
    if RAMP_RATE in generators:
        note(
            chosen & generators[RAMP_RATE].notna() & generators[RAMP_LIMITS].isna().any(axis=1),
            f"The case's own ramp rates of {{}} give way to <<ramp={ramp:g}>>. To use them, "
            "<<call with_profile(series, ramp='case')|give --ramp case>>.",
        )
    shares = pd.Series(float(ramp), generators.index).where(chosen)
    _give_ramps(n, shares, switching_too=DERIVE_SWITCHING_RAMPS in n.meta)


def clear_ramps(n: pypsa.Network) -> None:
    """Lift every static ramp limit, with what it was derived from and what followed, in place."""
    generators = n.c.generators.static
    if DERIVE_SWITCHING_RAMPS in n.meta or RAMP_RATE in generators:
        for attr, switch in zip(RAMP_LIMITS, SWITCHING_RAMPS, strict=True):
            derived = generators[switch] == switching_ramp(_minimum(n), generators[attr])
            generators.loc[derived, switch] = np.nan
    if RAMP_RATE in generators:
        del generators[RAMP_RATE]
    for c in (n.c.generators, n.c.links, n.c.processes):
        c.static[RAMP_LIMITS] = np.nan


def _give_ramps(n: pypsa.Network, shares: pd.Series, switching_too: bool) -> None:
    generators = n.c.generators.static
    for attr, switch in zip(RAMP_LIMITS, SWITCHING_RAMPS, strict=True):
        given = generators[attr].isna() & shares.notna()
        generators.loc[given, attr] = shares[given]
        if switching_too:
            lacking = generators.committable & generators[switch].isna()
            generators.loc[lacking, switch] = switching_ramp(_minimum(n), generators[attr])[lacking]


def _minimum(n: pypsa.Network) -> pd.Series:
    return n.get_switchable_as_dense("Generator", "p_min_pu").max()


def _case_ramps(n: pypsa.Network) -> pd.Series:
    """Return the generators' ramp rates as shares of capacity per snapshot."""
    generators = n.c.generators.static
    if RAMP_RATE not in generators or generators[RAMP_RATE].isna().all():
        raise InputError(
            "<<ramp='case'>> needs ramp rates, and this case has none. Pass a share of capacity, "
            f"such as <<ramp=0.06>>, or put MW per minute into <<n.generators['{RAMP_RATE}']>>."
        )
    if not isinstance(n.snapshots, pd.DatetimeIndex) or len(n.snapshots) < 2:
        raise InputError(
            "<<ramp='case'>> needs the length of a snapshot. Index the profile by two or more "
            "times."
        )
    rate = pd.to_numeric(generators[RAMP_RATE], errors="coerce")
    refuse(
        generators[RAMP_RATE].notna() & ~(rate >= 0),
        f"{RAMP_RATE} of {{}} is negative or no number. Give MW per minute, or NaN for no limit.",
    )
    refuse(
        np.isfinite(rate) & (np.isinf(generators.p_nom) | generators.p_nom_extendable),
        "{} has a ramp rate but no fixed, finite p_nom, of which a ramp limit is a share. Set one.",
    )
    can_move = (generators.p_nom > 0) & (generators.p_min_pu < generators.p_max_pu)
    note(
        can_move & rate.isna() & generators[RAMP_LIMITS].isna().all(axis=1),
        "The case has no ramp rate for {}, so nothing limits its ramps. To limit them, set "
        f"<<n.generators['{RAMP_RATE}']>> in MW per minute.",
    )
    shares = rate * ((n.snapshots[1] - n.snapshots[0]) / pd.Timedelta(minutes=1)) / generators.p_nom
    return shares.where(np.isfinite(shares))


def _checked_values(series: pd.Series) -> np.ndarray:
    if not isinstance(series, pd.Series) or series.empty or series.dtype.kind not in "fiu":
        raise InputError("The profile must be a pandas Series of numbers, indexed by snapshot.")
    values = series.to_numpy(float, na_value=np.nan)
    if len(gaps := series.index[~np.isfinite(values)]):
        raise InputError(f"The profile is NaN or infinite at {listed(gaps)}. Fill or cut the gap.")
    return values


def _snapshots(n: pypsa.Network, index: pd.Index) -> pd.Index:
    """Return the index as PyPSA can hold it, noting any time zone in `n.meta`."""
    if index.has_duplicates:
        raise InputError(
            f"The profile repeats {listed(index[index.duplicated()])}. Give each once."
        )
    if not isinstance(index, pd.DatetimeIndex):
        return index
    steps = index[1:] - index[:-1]
    if len(uneven := index[1:][(steps != steps[:1].min()) | (steps <= pd.Timedelta(0))]):
        raise InputError(
            f"The profile's spacing breaks at {listed(uneven, 3)}. Sort or resample it; across a "
            "clock change, give it its time zone."
        )
    if not n.snapshots.equals(index):
        n.meta.pop(TIME_ZONE, None)
    if index.tz is None:
        return index
    # PyPSA takes no time zones. Holding the first offset keeps snapshots even across clock changes.
    offset = index[0].utcoffset()
    if str(index.tz) in zoneinfo.available_timezones():
        minutes = offset / pd.Timedelta(minutes=1)
        n.meta[TIME_ZONE] = {"name": str(index.tz), "utc_offset_minutes": minutes}
    return index.tz_convert(None) + offset


def _refuse_time_series(n: pypsa.Network) -> None:
    for c in n.components:
        for attr, table in c.dynamic.items():
            if not table.empty:
                raise InputError(
                    f"{c.name} {listed(table.columns)}: {attr} is a time series on other "
                    "snapshots than the profile's. Make it static, or index the profile by "
                    "<<n.snapshots>>."
                )
