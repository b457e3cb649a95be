"""Digests of a run's inputs, and of the code that solves it."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.result.record import LIBRARIES

# The repr of each of these holds its whole value.
_PLAIN = (type(None), int, float, str, bytes, range, PurePath, datetime.date, datetime.timedelta)
_PLAIN_IN_PANDAS = (pd.Period, type(pd.NA))


class OpaqueError(Exception):
    """A value is not plain data, so nothing shows whether it has changed."""


def fingerprint(*values: Any) -> str:
    """Return a digest that is the same for equal data in every process, and differs otherwise."""
    digest = hashlib.sha256()
    for part in _parts(values):
        raw = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        digest.update(len(raw).to_bytes(8) + raw)
    return digest.hexdigest()[:32]


def _parts(value: Any) -> Iterator[str | bytes]:
    yield type(value).__name__
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufmM":
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, (*_PLAIN, *_PLAIN_IN_PANDAS)):
        yield repr(value)
    else:
        contents = _contents(value)
        yield str(len(contents))
        for item in contents:
            yield from _parts(item)


def _contents(value: Any) -> list[Any]:
    """Return all that makes up a compound value."""
    match value:
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(fingerprint(item) for item in value)
        case xr.Dataset():
            return [(name, v.dims, v.to_numpy(), v.attrs) for name, v in value.variables.items()]
        case Mapping():
            return list(value.items())
        case slice():
            return [value.start, value.stop, value.step]
        case np.ndarray():
            return [value.shape, *value.ravel().tolist()]
        case pd.Index():
            plain = value.tz_convert(None) if getattr(value, "tz", None) else value
            return [list(value.names), str(value.dtype), plain.to_numpy()]
        case pd.Series():
            return [value.index, value.to_numpy()]
        case pd.DataFrame():
            return _table(value)
        case pypsa.Network():
            return _network(value)
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("pypsa_lmpu."):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise OpaqueError(getattr(value, "__name__", type(value).__name__))


def _table(table: pd.DataFrame) -> list[Any]:
    if table.empty:
        return [table.columns, table.index if table.shape[1] else len(table)]
    # One array for mixed columns would turn each number into an object.
    mixed = table.dtypes.nunique() > 1
    values = [column.to_numpy() for _, column in table.items()] if mixed else [table.to_numpy()]
    return [table.index, table.columns, *values]


def _network(n: pypsa.Network) -> list[Any]:
    """Return every table and setting, so that one which a later PyPSA adds is covered too."""
    settings = {
        name: value
        for name, value in sorted(vars(n).items())
        if name not in ("_components", "_model", "_optimize_window", "_crs")
        and not type(value).__name__.endswith("Accessor")
    }
    # Sub-networks follow from the branches, and shapes serve only to draw maps.
    components = [c for c in n.components if c.name not in ("SubNetwork", "Shape")]
    tables = [(c.name, c.static, c.dynamic, getattr(c, "piecewise", None)) for c in components]
    return [settings, *tables]


def _code() -> str:
    """Digest the source too, since a checkout changes while its version number stays."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    return fingerprint(sources, sys.version_info[:2], [metadata.version(x) for x in LIBRARIES])


# Taken at import, so that it describes the code that is running and not a later edit.
CODE = _code()
