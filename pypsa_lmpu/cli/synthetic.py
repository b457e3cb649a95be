"""The study that the command line makes of a case without time series.

Demand, ramps and the prices of relief are all invented here, so none of them may be what makes the
result. Each choice comes with its words for the result's note.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.adapters.network.preview import Preview, preview_market, without_commitment
from pypsa_lmpu.adapters.writing.time_series import clear_ramps, with_profile
from pypsa_lmpu.examples import duck_curve
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, ratio, scaled
from pypsa_lmpu.util.errors import InputError, Interrupted, SolveError, without_warnings

Ramp = float | Literal["case"]

RAMP_PER_HOUR = 0.24
# CAISO's bid cap, and its bid floor as the cost per MWh dumped.
RELIEF_PRICES = {"shortage_price": 1_000.0, "surplus_price": 150.0}
RELIEF_OVER_OFFER = 1.25
# The share of the peak between minimum output and the trough, as room for forecast error.
TROUGH_MARGIN = 0.05
# How many troughs up to a flat day to choose from. Four trial runs find the lowest of 16.
TROUGHS = 16
NOISE_MW = 1e-5


def ramp_limit(profile: pd.Series, given: Ramp | None) -> tuple[Ramp, str]:
    """Return the ramp limit per snapshot, which by default follows the profile's step."""
    if given == "case":
        return given, "Generators ramp at the case's own rates"
    hours = _step_hours(profile)
    ramp = RAMP_PER_HOUR * hours if given is None else given
    return ramp, (
        f"Generators without a ramp limit get {ramp * 100:.4g}% of their capacity per snapshot "
        f"({ramp / hours * 100:.4g}% per hour)"
    )


def relief_prices(market: Market, given: Mapping[str, float]) -> tuple[dict[str, float], str]:
    """Return the prices of shortage and surplus: those given, or else the defaults."""
    prices = {name: given.get(name, price) for name, price in _default_prices(market).items()}
    return prices, (
        f"shortage is priced at {prices['shortage_price']:,.10g} per MWh and surplus at "
        f"{0 - prices['surplus_price']:,.10g}"
    )


def fit_day(
    n: pypsa.Network, shape: pd.Series, options: Preview, allow_surplus: bool = False
) -> tuple[pd.Series, str, str]:
    """Flatten the synthetic day, keeping its peak, until the case can follow it.

    The day is fitted to the default step, window and ramps, so that runs which differ in those
    can be compared. It comes with a clause on its trough, and a note on any relief that stays.
    """
    case = without_commitment(n)
    clear_ramps(case)
    market = preview_market(with_profile(case, pd.Series([1.0, 0.0]), ramp=None), options)
    (peak, constant), least = _demand(market), _minimum_output(market).max()
    if least > peak + NOISE_MW:
        if allow_surplus:
            return shape, "", ""
        raise InputError(
            f"The generators' minimum outputs add up to {least:,.6g} MW, above the case's demand "
            f"of {peak:,.6g} MW, so no day can stay above them. Lower the minimums or switch "
            "generators off. To study the surplus, give --surplus-price."
        )
    floor = np.clip((least - constant) / (peak - constant), 0, 1) if peak > constant else 0.0
    day = duck_curve()
    lowest = max(day.min(), floor + min(TROUGH_MARGIN, (1 - floor) / 2))
    trial_options = _default_prices(market) | {
        "co2_price": options.co2_price,
        "electric_carriers": options.electric_carriers,
    }

    def flattened(profile: pd.Series, trough: float) -> pd.Series:
        return profile + (1 - profile) * (trough - day.min()) / (1 - day.min())

    # No day mends the relief that the case needs at its own demand.
    at_peak = _relief(case, pd.Series([1.0]), trial_options)
    if at_peak is None:
        return shape, "", ""  # the run itself will say why it has no solution

    def followed(trough: float) -> bool:
        needed = _relief(case, flattened(day, trough), trial_options)
        return needed is not None and needed.keys() <= at_peak.keys()

    trough = lowest
    if not followed(lowest):
        # The grid can trap minimum output, and units at a limit cannot ramp beyond it.
        troughs = np.linspace(lowest, 1, TROUGHS + 1)[1:]
        trough = troughs[bisect_left(troughs[:-1].tolist(), True, key=followed)]
    fitted = f", which has its trough at {trough:.0%}"
    if trough > day.min():
        fitted = f", flattened to a trough of {trough:.0%} so that the case can follow it"
    return flattened(shape, trough), fitted, _on_own_relief(at_peak)


def _on_own_relief(at_peak: Mapping[str, float]) -> str:
    if not at_peak:
        return ""
    needed = " and ".join(f"{mw:,.4g} MW of {kind}" for kind, mw in at_peak.items())
    return (
        f"At its own demand, and without ramp limits, the case has {needed}. A flatter day does "
        "not remove that. Check the limits of its generators and branches."
    )


def below_minimum(market: Market) -> str:
    """Say if demand falls below minimum output, as a user's profile may: it is never reshaped."""
    gap = _minimum_output(market) - _demand(market)
    if gap.max() <= NOISE_MW:
        return ""
    return (
        f"In {(gap > NOISE_MW).mean():.0%} of the snapshots demand is below the generators' "
        f"minimum output, by up to {gap.max():,.4g} MW. To avoid that surplus, lower the minimums "
        "or use a flatter profile."
    )


def _step_hours(profile: pd.Series) -> float:
    if len(profile) < 2:
        return 1.0
    return (profile.index[1] - profile.index[0]) / pd.Timedelta(hours=1)


def _demand(market: Market) -> Array:
    return market.demand(market.loads.p_set)[:, market.buses.electric].sum(axis=1)


def _minimum_output(market: Market) -> Array:
    """Return the least MW that the electric units other than storage put in together."""
    fleet = market.fleet
    counted = (market.unit_market >= 0) & ~np.isin(
        fleet.component[fleet.units], ["StorageUnit", "Store"]
    )
    least = np.minimum(scaled(fleet.lower, fleet.rate), scaled(fleet.upper, fleet.rate))
    return least[:, fleet.units][:, counted].sum(axis=1)


def _default_prices(market: Market) -> dict[str, float]:
    """Return CAISO's prices, or more where an offer would lose to them."""
    offers = _extreme_offers(market)
    needed = {"shortage_price": offers.max(initial=0), "surplus_price": -offers.min(initial=0)}
    return {
        name: max(price, float(np.ceil(RELIEF_OVER_OFFER * needed[name])))
        for name, price in RELIEF_PRICES.items()
    }


def _extreme_offers(market: Market) -> Array:
    """Return the offers per MWh, fuel included, at both ends of each unit's range."""
    fleet = market.fleet
    peak = np.abs(market.loads.p_set).sum(axis=1).max()
    low, high = fleet.lower.min(axis=0), fleet.upper.max(axis=0)
    # No unit is needed for more than all demand, however far its cost curve runs on.
    reach = ratio(np.full(len(fleet), peak), np.abs(fleet.rate).max(axis=0), 0.0)
    ends = np.clip([-reach, reach], low + NOISE_MW, high - NOISE_MW)
    rows = max(len(fleet.offers.linear), len(fleet.offers.quadratic))
    movable = (low < high) & (np.arange(len(fleet)) < fleet.unit_count)
    offers = []
    for end in ends:
        cost = fleet.offers.marginal(np.broadcast_to(end, (rows, len(fleet))))
        fuel = np.zeros((1, len(market.buses)))
        np.maximum.at(
            fuel[0], fleet.bus, cost.max(axis=0) * movable * ~market.buses.electric[fleet.bus]
        )
        cost = cost + (-fleet.side_earnings(fuel)).clip(0)
        offers.append(ratio(cost, fleet.rate, 0.0)[:, movable])
    return np.concatenate(offers)


def _relief(
    case: pypsa.Network, shape: pd.Series, options: dict[str, Any]
) -> dict[str, float] | None:
    """Return the most MW of each relief that a run needs, or None if it has no solution."""
    n = with_profile(case, shape, ramp=RAMP_PER_HOUR * _step_hours(shape))
    with without_warnings():  # they would tell of a run that nobody sees
        try:
            data = Accessor(n).optimize_rolling(rules="lmp", progress=False, **options).data
        except SolveError:
            return None
        except Interrupted:
            raise KeyboardInterrupt from None  # its intervals are no part of the user's run
    most = {kind: float(data[kind].sum("bus").max()) for kind in ("shortage", "surplus")}
    return {kind: mw for kind, mw in most.items() if mw > NOISE_MW}
