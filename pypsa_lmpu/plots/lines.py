"""Lines of prices, kept readable where they coincide or spike."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Chart, Limits, Series, spike_note
from pypsa_lmpu.plots.style import rule_colour, rule_label
from pypsa_lmpu.plots.timeline import Timeline
from pypsa_lmpu.result.tables import NEGLIGIBLE_PRICE

# Rules often agree, so these two lie in front, and the LMP shows on both sides of LMP+U.
WIDTHS, FRONT = {"lmp": 3.0, "lmpu": 1.5}, {"lmp": 1, "lmpu": 2}
CROWDED = 200  # steps, beyond which wide lines run together


class MeanPrice:
    """Prices by step of a plot: at one bus, or over all of them weighted by demand."""

    def __init__(self, data: xr.Dataset, bus: Any, time: Timeline) -> None:
        weights, self.where = quantities.bus_weights(data, bus)
        self._time, self._demand = time, weights.sum(axis=1)
        # An interval with no demand takes the run's mix.
        weights[self._demand == 0] = weights.sum(axis=0)
        self._shares = weights / weights.sum(axis=1, keepdims=True)

    def of(self, price: xr.DataArray) -> Array:
        """Return the mean of a price by (snapshot, bus)."""
        counted = np.where(self._shares > 0, price.to_numpy(), 0.0)
        return self._time.mean((counted * self._shares).sum(axis=1), self._demand)


def rule_line(rule: str, values: Array) -> Series:
    """Return a rule's values in its own colour."""
    width = WIDTHS.get(rule, 1.0) * (0.6 if len(values) > CROWDED else 1.0)
    return Series(rule_label(rule), rule_colour(rule), values, width, FRONT.get(rule, 0))


def coinciding(lines: list[Series]) -> list[str]:
    """Name the lines that hide one another."""
    groups: list[list[Series]] = []
    for line in lines:
        for group in groups:
            if np.allclose(line.values, group[0].values, 0, NEGLIGIBLE_PRICE, equal_nan=True):
                group.append(line)
                break
        else:
            groups.append([line])
    labels = [[line.label for line in group] for group in groups if len(group) > 1]
    return [f"{', '.join(names[:-1])} and {names[-1]} coincide." for names in labels]


def scaled(chart: Chart, ordinary: float, from_zero: bool = False) -> Chart:
    """Return the chart on a scale that neither spikes nor rounding error can fill.

    A value within `ordinary` of the middle half is never taken for a spike.
    """
    values = np.concatenate([*chart.outlines, [0.0] if from_zero else []])
    values = values[np.isfinite(values)]
    low, high = _without_spikes(values, ordinary)
    if high - low <= NEGLIGIBLE_PRICE:
        low, high = (low, high + 1) if from_zero else (low - 1, high + 1)
    margin = 0.06 * (high - low)
    limits = low - margin, high + margin
    if values.min() < limits[0] or values.max() > limits[1]:
        note = spike_note("Axis", values, limits, "value")
        return replace(chart, limits=limits, notes=[*chart.notes, note])
    if values.min() > 0 and values.max() > 10 * ordinary:  # too many to cut off
        return replace(chart, logarithmic=True, notes=[*chart.notes, "Logarithmic axis."])
    return replace(chart, limits=limits)


def _without_spikes(values: Array, ordinary: float) -> Limits:
    """Return the range of the values, less any that would squeeze the rest into a third of it."""
    telling = values[np.abs(values) > NEGLIGIBLE_PRICE]  # an adder is mostly zero
    if len(telling):
        lower, upper = np.quantile(telling, [0.25, 0.75], method="nearest")
        reach = max(6 * (upper - lower), ordinary)
        usual = values[((values >= lower - reach) & (values <= upper + reach)) | (values == 0)]
        if np.ptp(values) > 3 * np.ptp(usual):
            values = usual
    return float(values.min()), float(values.max())
