"""Layers stacked above and below zero, and their order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Series
from pypsa_lmpu.plots.style import ALARM, FAINT, INK, MUTED, carrier_colours
from pypsa_lmpu.plots.timeline import Timeline
from pypsa_lmpu.result.dataset import SHORTAGE

MOST_CARRIERS = 12
SURPLUS, LOSSES, REMAINDER = "(surplus)", "(losses)", "(not attributed)"
NOT_UNITS = {
    SHORTAGE: ALARM,
    SURPLUS: "#f08fc0",
    LOSSES: MUTED,
    REMAINDER: "#e8e0d0",
    quantities.FLOOR: MUTED,
    quantities.CAP: INK,
}

Stacks = tuple[list[Series], list[Series]]


def merit_order(data: xr.Dataset) -> dict[str, float]:
    """Return each carrier's mean offer, weighted by output. One with none is left out."""
    offer = data.offer.to_numpy()
    energy = data.dispatch.to_numpy().clip(min=0) * data.hours.to_numpy()[:, None]
    energy *= np.isfinite(offer) & quantities.electric_units(data)
    # Output fixed by a set point is taken at any price, so it counts as free.
    offer = np.where(data.supplying.to_numpy() & np.isfinite(offer), offer, 0.0)
    sums = {"cost": (offer * energy).sum(axis=0), "energy": energy.sum(axis=0)}
    totals = pd.DataFrame(sums).groupby(quantities.unit_kinds(data).to_numpy()).sum()
    return (totals.cost / totals.energy).dropna().round(2).to_dict()


def by_carrier(
    run: xr.Dataset,
    megawatts: Array,
    time: Timeline,
    noise: float,
    others: Mapping[str, Array] | None = None,
) -> Stacks:
    """Stack MW by (snapshot, unit) at electric buses, in the merit order of the whole run."""
    kinds, shown = quantities.unit_kinds(run), quantities.electric_units(run)
    flows = {k: megawatts[:, shown & (kinds == k).to_numpy()] for k in pd.unique(kinds[shown])}
    flows |= {name: values[:, None] for name, values in (others or {}).items()}
    # Split by sign before adding up, so that one battery's charging does not hide another's output.
    up = {name: values.clip(min=0).sum(axis=1) for name, values in flows.items()}
    down = {name: values.clip(max=0).sum(axis=1) for name, values in flows.items()}
    up, down = ({k: v for k, v in side.items() if np.abs(v).max() > noise} for side in (up, down))
    return stacked(up, down, time, MOST_CARRIERS, "carrier", kinds, merit_order(run))


def stacked(
    up: dict[str, Array],
    down: dict[str, Array],
    time: Timeline,
    most: int,
    noun: str,
    possible: Iterable[str],
    order: Mapping[str, float],
) -> Stacks:
    """Return the layers above and below zero, with the smallest joined where there are many."""
    size = {name: np.abs(up.get(name, 0) - down.get(name, 0)) for name in up | down}
    ranked = sorted(size.keys() - NOT_UNITS, key=lambda name: (-time.hours @ size[name], name))
    kept = ranked if len(ranked) <= most else ranked[: most - 1]
    # Among equals the steadiest go next to the axis, where they do not make the others wobble.
    kept = sorted(kept, key=lambda k: (order.get(k, np.inf), size[k].std() / size[k].mean(), k))
    rest = [name for name in ranked if name not in kept]
    # Where there are colours enough for all, a name keeps its own whichever others show.
    colours = carrier_colours(
        sorted(set(possible) if len(set(possible)) <= MOST_CARRIERS else kept)
    )
    groups = [(name, colours[name], [name]) for name in kept]
    groups += [(f"{len(rest):,} other {noun}s", FAINT, rest)]
    groups += [(name, colour, [name]) for name, colour in NOT_UNITS.items()]

    def layers(side: dict[str, Array]) -> list[Series]:
        found = []
        for label, colour, members in groups:
            total = np.sum([side[name] for name in members if name in side], axis=0)
            if total.any():
                found.append(Series(label, colour, time.mean(total)))
        return found

    return layers(up), layers(down)
