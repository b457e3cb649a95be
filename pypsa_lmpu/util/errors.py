"""The errors and the warning that the package raises."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pypsa_lmpu.util.messages import Message

_PACKAGE = str(Path(__file__).parents[1])
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class Worded(Exception):
    """An error or a warning whose text is a `Message`."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*(Message(each) if isinstance(each, str) else each for each in args))


class InputError(Worded, ValueError):
    """An input is wrong, or holds something that is not modelled."""


class SolveError(Worded, RuntimeError):
    """A window has no optimal solution.

    Attributes
    ----------
    result : Result or None
        The intervals finished before it, or None if there are none.
    """

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, or SIGTERM did, which is how a cluster ends a job.

    Attributes
    ----------
    result : Result or None
        The intervals finished before it, or None if there are none.
    """

    result: Any = None


class LmpuWarning(Worded, UserWarning):
    """An assumption or an event that bears on the numbers."""


def warn(message: str) -> None:
    """Warn at the user's own line, and note the message for the result under way."""
    message, notes = Message(message), _notes.get()
    if notes is not None:
        notes.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LmpuWarning, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the messages given to `warn`."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def without_warnings() -> Iterator[list[str]]:
    """Collect the messages given to `warn`, and keep them from the user and the result."""
    with noting_warnings() as notes, warnings.catch_warnings():
        warnings.simplefilter("ignore", LmpuWarning)
        yield notes


def listed(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names for a message."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
