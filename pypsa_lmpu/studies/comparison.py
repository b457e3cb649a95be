"""Whether the difference between two rules is more than noise."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pypsa_lmpu.util.errors import InputError, listed, warn

CONFIDENCE = 0.95


def compare(data: xr.Dataset, over: str = "seed", base: str = "lmp") -> pd.DataFrame:
    """Return how each rule's totals differ from a base rule's, with 95% confidence intervals.

    Each run settles one dispatch under every rule. So the differences are taken within a run, and
    the interval is Student's for their mean. It assumes that the runs are independent draws, and it
    is too narrow if a few of them hold most of the difference.

    Parameters
    ----------
    data : xarray.Dataset
        What `sweep` returned.
    over : str
        The dimension along which runs are repeated.
    base : str
        The rule to compare the others with.

    Returns
    -------
    pandas.DataFrame
        A row for each rule, total and value of any other dimension. The columns are the `mean`
        difference, the interval from `lower` to `upper`, and the `count` of runs.
    """
    difference = _differences(data, over, base)
    count = difference.count(over)
    if (partial := (count > 0) & (count < data.sizes[over])).any():
        warn(
            f"{int(partial.sum()):,} of the differences rest on fewer than {data.sizes[over]:,} "
            "runs, because some have no value. If those runs failed, the others are not a fair "
            "sample. The column count has the numbers."
        )
    runs = count.where(count > 1)
    mean = difference.sum(over) / count.where(count > 0)
    error = np.sqrt(((difference - mean) ** 2).sum(over) / (runs - 1) / runs)
    margin = error * stats.t.ppf((1 + CONFIDENCE) / 2, runs - 1)
    columns = {"mean": mean, "lower": mean - margin, "upper": mean + margin, "count": count}
    order = ["rule", "total", *(dim for dim in mean.dims if dim not in ("rule", "total"))]
    return xr.Dataset(columns).reset_coords(drop=True).to_dataframe(order)


def _differences(data: xr.Dataset, over: str, base: str) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    if not isinstance(data, xr.Dataset) or "rule" not in data.indexes:
        raise InputError("compare takes a dataset with the dimension 'rule', as sweep returns it.")
    if over not in data.dims or over == "rule":
        others = listed(dim for dim in data.dims if dim != "rule") or "none"
        raise InputError(f"over must be a dimension of the sweep ({others}), not {over!r}.")
    if data.sizes[over] < 2:
        raise InputError(f"An interval needs two or more runs. Sweep over more values of {over!r}.")
    if base not in (rules := data.indexes["rule"]) or len(rules) < 2:
        raise InputError(
            f"The sweep has the rules {listed(rules, 9)}. Run it with {base!r} and another rule, "
            "or name another base."
        )
    totals = [
        k for k, v in data.items() if {"rule", over} <= set(v.dims) and v.dtype.kind in "fiub"
    ]
    if not totals:
        raise InputError(f"No number of the sweep is by both rule and {over!r}. Measure one.")
    values = data[totals].astype(float).to_dataarray("total")
    return values.drop_sel(rule=base) - values.sel(rule=base, drop=True)
