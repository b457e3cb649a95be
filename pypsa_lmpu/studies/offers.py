"""The bidding experiment: what one unit gains by offering other than its cost."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields
from os import PathLike
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.network.preview import Preview, preview_market
from pypsa_lmpu.adapters.network.tables import private_copy
from pypsa_lmpu.market.schema import MONEY, PRICE
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.settlement.selection import chosen_hours
from pypsa_lmpu.studies.sweeps import sweep
from pypsa_lmpu.util.checks import check_number
from pypsa_lmpu.util.errors import InputError, Interrupted, SolveError, listed

# A change in MW or in price below this is the solver's rounding.
UNCHANGED = 1e-5

VARIABLES = {
    "net_revenue": (MONEY, "Revenue and make-whole, less true cost"),
    "gain": (MONEY, "Net revenue less that of the truthful offer"),
    "make_whole": (MONEY, "Make-whole payment"),
    "energy": ("MWh", "Output"),
    "dispatch_change": ("MW", "Largest change in output from the truthful run"),
    "price_change": (PRICE, "Largest change in the unit's price from the truthful run"),
    "price_taker": ("1", "Whether neither its output nor its price changed"),
}


def bidding(
    n: pypsa.Network,
    unit: str,
    offers: Iterable[float],
    *,
    hours: tuple[float | str, float | str] | range | None = None,
    by_interval: bool = False,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Vary one generator's offer with its true cost held, and report what it earns.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    unit : str
        The generator. Its true cost is its `marginal_cost`, unless `true_cost` names it.
    offers : list of float
        The values of `marginal_cost` that it submits, each for the whole run. The true cost is
        always run too, since gains and changes are measured from it.
    hours : tuple, optional
        Count only this span of each day, as in `Result.summary`.
    by_interval : bool
        Keep the dimension `snapshot`, to see when the unit was a price taker.
    folder, workers, client, progress : optional
        As in `sweep`.
    **options
        Those of `optimize_rolling`, with `rules="all"` as the default.

    Returns
    -------
    xarray.Dataset
        By offer and rule: `net_revenue` at true cost with make-whole by interval, its `gain` over
        the truthful offer, `make_whole`, `price_change` and `price_taker`. By offer: `energy` and
        `dispatch_change`.
    """
    label, own_cost = _bidder(n, unit, options)
    given = options.get("true_cost")
    if given is not None and not hasattr(given, "keys"):
        raise InputError("true_cost must map the names of units to their true marginal_cost.")
    costs = {label: own_cost} | ({} if given is None else dict(given))
    truth = costs[label]
    submitted = _with_truth(offers, truth)
    options = {"rules": "all"} | options | {"true_cost": costs}

    def build(offer: float) -> tuple[pypsa.Network, dict[str, Any]]:
        bid = private_copy(n)
        bid.c.generators.static.loc[unit, "marginal_cost"] = offer
        return bid, options

    def measure(r: Result) -> xr.Dataset:
        paid = r.data[["dispatch", "unit_price", "revenue", "make_whole", "production_cost"]]
        return paid.sel(unit=label, drop=True).isel(snapshot=chosen_hours(r.data, hours))

    how: dict[str, Any] = {"folder": folder, "workers": workers, "client": client}
    try:
        runs = sweep(build, {"offer": submitted}, measure=measure, progress=progress, **how)
    except (SolveError, Interrupted) as error:
        if error.result is not None:
            error.result = _compare(error.result, label, truth, by_interval)
        elif isinstance(error.__cause__, InputError):
            raise error.__cause__ from None  # no offer is to blame
        raise
    return _compare(runs, label, truth, by_interval)


def _bidder(n: pypsa.Network, unit: str, options: dict[str, Any]) -> tuple[str, float]:
    """Return a generator's label in a result, and its `marginal_cost`."""
    if n.has_scenarios:
        raise InputError("bidding takes one scenario. Pass n.get_scenario(name).")
    generators = n.c.generators
    if not isinstance(unit, str) or unit not in generators.static.index:
        raise InputError(
            f"unit must be one of the generators {listed(generators.static.index)}, not {unit!r}."
        )
    curves = vars(generators).get("piecewise", {}).get("marginal_cost", pd.DataFrame())
    curved = [] if curves.empty else curves.columns.unique("name")
    if unit in generators.dynamic["marginal_cost"] or unit in curved:
        raise InputError(
            f"The marginal_cost of '{unit}' is a time series or a curve, so one number cannot "
            "replace it. Vary it in a sweep."
        )
    return _label(n, unit, options), generators.static.at[unit, "marginal_cost"]


def _label(n: pypsa.Network, generator: str, options: dict[str, Any]) -> str:
    """Return the name that a run gives a generator, which differs if another unit shares it."""
    others = (n.c.storage_units, n.c.stores, n.c.links, n.c.processes)
    if not any(generator in c.static.index for c in others):
        return generator
    # Only the market knows whether the namesake is a unit: a link may belong to the grid.
    market = preview_market(n, Preview(*(options.get(each.name) for each in fields(Preview))))
    fleet, units = market.fleet, market.fleet.units
    found = (fleet.name[units] == generator) & (fleet.component[units] == "Generator")
    if not found.any():
        raise InputError(f"The generator '{generator}' is not active in this run. Choose another.")
    return market.unit_labels[found][0]


def _with_truth(offers: Iterable[float], true_cost: float) -> list[float]:
    values = list(offers) if pd.api.types.is_list_like(offers) else []
    if not values:
        raise InputError(f"offers must be a list of prices, such as [27, 29], not {offers!r}.")
    check_number("The true cost", true_cost)
    for offer in values:
        check_number("Each offer", offer)
    return sorted({float(offer) for offer in (*values, true_cost)})


def _compare(runs: xr.Dataset, label: str, true_cost: float, by_interval: bool) -> xr.Dataset:
    """Total each offer's intervals, and set them against the truthful offer's."""
    runs = runs.assign(net_revenue=runs.revenue + runs.make_whole - runs.production_cost)
    truthful = runs.sel(offer=float(true_cost), drop=True)
    amounts = {
        "net_revenue": runs.net_revenue,
        "gain": runs.net_revenue - truthful.net_revenue,
        "make_whole": runs.make_whole,
        "energy": runs.dispatch * runs.hours,
    }
    changes = {
        "dispatch_change": abs(runs.dispatch - truthful.dispatch),
        "price_change": abs(runs.unit_price - truthful.unit_price),
    }
    if not by_interval:
        amounts = {name: x.sum("snapshot", skipna=False) for name, x in amounts.items()}
        changes = {name: x.max("snapshot", skipna=False) for name, x in changes.items()}
    table = xr.Dataset(amounts | changes, attrs={"unit": label, "true_cost": float(true_cost)})
    table["price_taker"] = (table.price_change < UNCHANGED) & (table.dispatch_change < UNCHANGED)
    for name, (units, long_name) in VARIABLES.items():
        table[name].attrs = {"units": units, "long_name": long_name}
    return table.transpose("offer", "rule", ...)
