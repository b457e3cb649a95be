"""One run, as a worker solves it."""

from __future__ import annotations

import pickle
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import cloudpickle
import pypsa

from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.adapters.network.tables import private_copy
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.studies.fingerprint import CODE
from pypsa_lmpu.util.errors import SolveError

# Warning filters belong to the whole process, so its threads take turns.
_TURN = threading.RLock()
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


class Solved(NamedTuple):
    """A finished run."""

    result: Result
    notes: list[str]  # the warnings that it gave
    code: str  # the fingerprint of the code that solved it


def pack(n: pypsa.Network, options: Mapping[str, Any]) -> bytes:
    """Freeze a run's inputs, since the next call of `build` may change the same objects."""
    return cloudpickle.dumps((private_copy(n), {"progress": False, **options}))


def solve(packed: bytes) -> bytes:
    """Run what `pack` returned, and return a pickled `Solved`."""
    with noting_all_warnings() as notes:
        n, options = pickle.loads(packed)
        try:
            result = Accessor(n).optimize_rolling(**options)
        except SolveError as error:
            # Part of a run must not pass for the whole, so its finished intervals stay behind.
            raise SolveError(str(error)) from None
    return cloudpickle.dumps(Solved(result, notes, CODE))


@contextmanager
def noting_all_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in place of showing them, bar libraries' notices."""
    notes: list[str] = []
    thread = threading.get_ident()

    def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if threading.get_ident() != thread or issubclass(category, _ABOUT_CODE):
            show(message, category, *where)
        elif str(message) not in notes:
            notes.append(str(message))

    with _TURN, warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # as numpy itself does
        show, warnings.showwarning = warnings.showwarning, note  # type: ignore[assignment]
        yield notes
