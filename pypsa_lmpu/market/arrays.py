"""Conventions for the market's arrays.

A *timed* array has a row per snapshot, or a single row that holds for every snapshot. Broadcasting
treats the two alike, and a constant takes no memory however long the run.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Record = TypeVar("Record")

TIMED = {"timed": True}
BATCH_CELLS = 250_000


class Frozen:
    """A dataclass whose arrays cannot be written to."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def at(timed: Array, times: Any) -> Array:
    """Return the rows for `times`; a constant's single row broadcasts against them."""
    if len(timed) == 1:
        return timed if isinstance(times, slice) else timed[0]
    return timed[times]


def largest(values: Array) -> float:
    """Return the maximum. On a window's few numbers this takes a fifth of the time of `max`."""
    return values.item(values.argmax())


def smallest(values: Array) -> float:
    """Return the minimum, likewise."""
    return values.item(values.argmin())


def compact(timed: Array) -> Array:
    """Keep one row of an array that never changes."""
    same = (timed == timed[:1]) | ((timed != timed) & (timed[:1] != timed[:1]))
    return timed[:1].copy() if same.all() else timed


def spread(timed: Array, count: int) -> Array:
    """Return a writable copy with `count` rows."""
    return np.broadcast_to(timed, (count, *timed.shape[1:])).copy()


def side_by_side(parts: list[Array]) -> Array:
    """Join the columns of timed arrays."""
    count = max(len(part) if part.size else 1 for part in parts)
    return np.hstack(
        [np.broadcast_to(part[:count], (count, part.shape[1])) for part in parts],
    )


def during(record: Record, times: slice) -> Record:
    """Cut every timed field of a dataclass, and of those that it holds."""
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(record):  # type: ignore[arg-type]
        value = cut = getattr(record, field.name)
        if dataclasses.is_dataclass(value):
            cut = during(value, times)
        elif field.metadata.get("timed"):
            cut = at(value, times)
        if cut is not value:
            changes[field.name] = cut
    # A record that stays the same keeps what it has worked out, such as the grid's factors.
    return dataclasses.replace(record, **changes) if changes else record  # type: ignore[type-var]


def in_sequence(records: Sequence[Record], counts: Sequence[int]) -> Record:
    """Join records of `counts` snapshots each. What is not timed is the first one's."""
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(records[0]):  # type: ignore[arg-type]
        values = [getattr(record, field.name) for record in records]
        if dataclasses.is_dataclass(values[0]):
            changes[field.name] = in_sequence(values, counts)
        elif field.metadata.get("timed") and not isinstance(values[0], np.ndarray):
            changes[field.name] = values[0].append(values[1:])
        elif field.metadata.get("timed"):
            whole = np.concatenate([spread(*pair) for pair in zip(values, counts, strict=True)])
            changes[field.name] = compact(whole) if whole.ndim > 1 else whole
    return dataclasses.replace(records[0], **changes)  # type: ignore[type-var]


def taken(record: Record, items: Array) -> Record:
    """Keep some items, the last axis, of each array field of a dataclass."""
    fields = {f.name: getattr(record, f.name) for f in dataclasses.fields(record)}  # type: ignore[arg-type]
    arrays = {k: v[..., items] for k, v in fields.items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(record, **arrays)  # type: ignore[type-var]


def total_by(values: Array, group: Array, count: int) -> Array:
    """Sum the last axis into `count` groups. Items of group -1 are left out."""
    if count == 1 and not group.any():  # one area or market, the usual case, needs no matrix
        return values.sum(axis=-1, keepdims=True, dtype=float)
    item = np.flatnonzero(group >= 0)
    members = sparse.csr_array((np.ones(len(item)), (group[item], item)), (count, len(group)))
    rows = values.reshape(int(np.prod(values.shape[:-1])), len(group))
    return (members @ rows.T).T.reshape(*values.shape[:-1], count)


def ratio(numerator: Array, denominator: Array, otherwise: Any = np.nan) -> Array:
    """Divide, with `otherwise` where the denominator is zero."""
    nonzero = denominator != 0
    return np.where(nonzero, numerator / np.where(nonzero, denominator, 1.0), otherwise)


def scaled(share: Array, capacity: Array) -> Array:
    """Multiply, taking no share of an infinite capacity, and any share of none, as zero."""
    return np.where(capacity == 0, 0.0, share) * np.where(share == 0, 0.0, capacity)


def batches(count: int, width: int) -> Iterator[slice]:
    """Split `count` rows of `width` cells into pieces that keep scratch memory small."""
    size = max(1, BATCH_CELLS // max(width, 1))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
