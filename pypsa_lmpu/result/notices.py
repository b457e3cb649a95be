"""Warnings that a finished result gives when it is opened or written back."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from pypsa_lmpu.audit.verdict import Stated
from pypsa_lmpu.settlement.two_settlements import daily_accounts
from pypsa_lmpu.util.errors import warn

CENT = 0.005
# These releases paid make-whole for costs that were scheduled and never incurred.
OVERPAYING = ("0.1.0", "0.2.0")


def warn_of_one_settlement(data: xr.Dataset, rule: str) -> None:
    """Warn if the real-time price alone gives other money than the two settlements did."""
    price = data.price.sel(rule=rule)
    spread = (data.day_ahead_price - price) * data.hours
    of_demand = (spread * data.day_ahead_demand).sum("snapshot")
    of_units = (spread.sel(bus=data.unit_bus) * data.day_ahead_dispatch).sum("snapshot")
    if abs(of_demand).sum() + abs(of_units).sum() < CENT:
        return
    alone = float((price * (data.demand - data.shortage) * data.hours).sum())
    warn(
        "A PyPSA network holds one price for each bus, so this copy has the real-time price and "
        "not the day-ahead settlement. Its statistics give other revenues than the summary, and a "
        f"demand payment of {alone:,.0f} against {alone + float(of_demand.sum()):,.0f}. Take "
        "money from <<r.summary()>>, or call to_network on <<r.reprice(settle=False)>> to make "
        "the two agree."
    )


def may_be_outdated(data: xr.Dataset) -> bool:
    """Return whether a release with an older rule for make-whole made a result."""
    return json.loads(data.attrs["versions"])["pypsa-lmpu"] in OVERPAYING


def warn_of_outdated_money(run: Stated) -> None:
    """Warn if the saved payments are not those that today's rules give for the same prices."""
    offers = run.clearing.market.fleet.offers
    if (
        run.clearing.schedule is None
        and (offers.no_load >= 0).all()
        and (offers.start_up >= 0).all()
    ):
        return
    names = [name for name in run.data if str(name).startswith(("make_whole", "buy_back"))]
    today, changed = np.zeros(len(run.prices)), np.zeros(len(run.prices), bool)
    for rows, accounts in daily_accounts(run.clearing):
        for index, prices in enumerate(run.prices.values()):
            settled = accounts.settle(prices.during(rows))
            money = {"make_whole": settled.make_whole, **settled.parts}
            today[index] += settled.make_whole.sum()
            for name in names:
                saved = run.data[name].to_numpy()[index, rows]
                changed[index] |= not np.allclose(saved, money[str(name)], rtol=1e-9, atol=1e-6)
    if changed.any():
        index = int(changed.argmax())
        rule = list(run.prices)[index]
        warn(
            "This result was saved before make-whole was limited to the costs that units incur, "
            f"so some of its payments are outdated and fail the audit. Under '{rule}' its "
            f"make-whole is {float(run.data.make_whole[index].sum()):,.0f} as saved, and "
            f"{today[index]:,.0f} by today's rule. Call <<r.reprice()>> for the corrected result."
        )
