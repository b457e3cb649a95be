"""Building a model in linopy's sparse form, which takes half the time."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import linopy

from pypsa_lmpu.model.indexing import padded

_lock = threading.Lock()  # linopy's options are those of the whole process


class _SparseModel(linopy.Model):
    """A model that hands out each variable as a sparse expression, so that all terms are."""

    def __init__(self) -> None:
        super().__init__(sparse=True)
        self._sparse_variables: dict[str, linopy.LinearExpression] = {}

    def add_variables(self, *args: Any, **kwargs: Any) -> Any:
        variable = super().add_variables(*args, **kwargs)
        items = variable.indexes[variable.dims[-1]]
        each_alone = padded(variable.groupby(items.to_series()).sum(), items)
        return self._sparse_variables.setdefault(variable.name, each_alone)

    def __getitem__(self, name: str) -> Any:
        return self._sparse_variables[name]


def sparse_model(define: Callable[[linopy.Model], None]) -> linopy.Model:
    """Return the model that a function defines. A user cannot add to it in linopy's usual way."""
    with _lock, linopy.options:
        linopy.options(semantics="v1", warn_on_densify=False)  # sparse models need v1
        define(model := _SparseModel())
    return model
