"""Small networks and profiles to start from."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.adapters.writing.time_series import with_profile
from pypsa_lmpu.util.checks import check_count, check_number
from pypsa_lmpu.util.errors import InputError

__all__ = ["duck_curve", "three_bus"]

_MOST_DAYS = 86_500  # nanosecond timestamps end in April 2262


def duck_curve(days: int = 1, freq: str = "15min", seed: int | None = None) -> pd.Series:
    """Return a synthetic net demand with a solar trough at noon, as a share of its peak.

    Parameters
    ----------
    days : int
        How many days, from 1 April 2025.
    freq : str
        The spacing of the snapshots.
    seed : int, optional
        With a seed, sunshine and the evening peak vary from day to day. Without, all days are
        alike.

    Returns
    -------
    pandas.Series
        Ready for `n.lmpu.with_profile`. Its largest value is 1.
    """
    check_count("days", days, least=1)
    if days > _MOST_DAYS:
        raise InputError(f"<<days={days}>> runs past the calendar. Pass at most {_MOST_DAYS:,}.")
    start = pd.Timestamp("2025-04-01")
    try:
        index = pd.date_range(start, start + pd.Timedelta(days=days), freq=freq, inclusive="left")
    except (ValueError, ZeroDivisionError):
        index = pd.DatetimeIndex([])
    if index.empty:
        raise InputError(f"<<freq>> must be a spacing such as '15min' or '1h', not {freq!r}.")
    day, hour = np.divmod(((index - start) / pd.Timedelta(hours=1)).to_numpy(), 24)
    sun, evening = np.ones((2, days))
    if seed is not None:
        sun, evening = np.random.default_rng(seed).uniform([0.6, 0.7], [1.2, 1.3], (days, 2)).T

    def bump(centre: float, width: float, flatness: int = 2) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** flatness))

    day = day.astype(int)
    shape = 0.7 + 0.08 * bump(6.5, 1.5) + 0.26 * evening[day] * bump(19.8, 2.4)
    shape -= 0.36 * sun[day] * bump(12.0, 4.4, flatness=6)
    return pd.Series(shape / shape.max(), index.rename("snapshot"), name="synthetic net demand")


def three_bus(
    demand: pd.Series | None = None, ramp: float | None = 0.06, line_limit: float | None = 200
) -> pypsa.Network:
    """Return the three-bus case of the LMP+U paper.

    Generators `G1`, `G2` and `G3` of 500 MW offer 25, 30 and 50 per MWh at buses `1`, `2` and `3`.
    All demand is at bus `3`. The paper gives no reactances; here the three lines' are equal.

    Parameters
    ----------
    demand : pandas.Series, optional
        MW by snapshot. The default is one synthetic day at 15 minutes with a mean of 500 MW.
    ramp : float or None
        Every generator's ramp limit, as a share of its capacity per snapshot.
    line_limit : float or None
        The rating of line `1-3` in MW. None leaves the grid uncongested.

    Returns
    -------
    pypsa.Network
    """
    if demand is None:
        shape = duck_curve()
        demand = 500 * shape / shape.mean()
    limit = np.inf if line_limit is None else line_limit
    if limit != np.inf:
        check_number("line_limit", limit, least=0)
    n = pypsa.Network(name="three-bus")
    n.add("Carrier", ["AC", "base", "mid-merit", "peak"])
    n.add("Bus", ["1", "2", "3"], x=[0.0, 2.0, 1.0], y=[1.5, 1.5, 0.0])
    n.add(
        "Line",
        ["1-2", "1-3", "2-3"],
        bus0=["1", "1", "2"],
        bus1=["2", "3", "3"],
        x=0.1,
        s_nom=[np.inf, limit, np.inf],
        carrier="AC",
    )
    n.add(
        "Generator",
        ["G1", "G2", "G3"],
        bus=["1", "2", "3"],
        carrier=["base", "mid-merit", "peak"],
        p_nom=500.0,
        marginal_cost=[25.0, 30.0, 50.0],
    )
    n.add("Load", "demand", bus="3", p_set=1.0)
    return with_profile(n, demand, ramp)
