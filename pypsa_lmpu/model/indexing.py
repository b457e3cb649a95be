"""linopy's selections and sums, for the tables that say what belongs to what."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable


def take(terms: Any, reference: xr.DataArray) -> Any:
    """Return, for each item of a table, the variable or expression that it refers to."""
    picked = terms.sel({reference.name: reference.to_numpy()})
    items = reference.indexes[reference.dims[0]]
    relabelled = pd.Series(items, picked.indexes[reference.name], name=items.name)
    return padded(picked.groupby(relabelled).sum(), items)


def total_by(terms: Any, reference: xr.DataArray, groups: pd.Index) -> LinearExpression:
    """Add up the items that refer to each of some groups. An empty group gives 0."""
    return padded(terms.groupby(reference).sum(), groups)


def padded(terms: Any, labels: pd.Index) -> Any:
    """Return an expression over just these labels of their dimension, with 0 where it has none."""
    if terms.indexes[labels.name].equals(labels):
        return terms
    return terms.reindex({labels.name: labels}).fillna(0)


def previous(variable: Variable) -> LinearExpression:
    """Return a variable in the snapshot before each, and 0 at the first."""
    return variable.shift(snapshot=1).fillna(0)


def at_snapshots(variable: Variable, snapshots: xr.DataArray) -> LinearExpression:
    """Return a variable at the other snapshots that a table gives for each snapshot."""
    return (1 * variable).rename(snapshot="other").sel(other=snapshots).drop_vars("other")
