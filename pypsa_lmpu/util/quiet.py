"""Keeping solvers and libraries quiet, since a run solves thousands of problems."""

from __future__ import annotations

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

SILENCE: dict[str, dict[str, Any]] = {
    "highs": {"output_flag": False},
    "gurobi": {"OutputFlag": 0},
}
_STDOUT, _stdout_lock = 1, threading.Lock()


@contextmanager
def quiet_libraries(quiet: bool) -> Iterator[None]:
    """Hold back the log lines of linopy and PyPSA."""
    loggers = [logging.getLogger(name) for name in ("linopy", "pypsa") if quiet]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def without_banner(needed: bool) -> Iterator[None]:
    """Drop what a solver prints where no option of its own can stop it."""
    if not needed:
        yield
        return
    with _stdout_lock, Path(os.devnull).open("w") as nowhere:
        sys.stdout.flush()
        saved = os.dup(_STDOUT)
        os.dup2(nowhere.fileno(), _STDOUT)
        try:
            yield
        finally:
            os.dup2(saved, _STDOUT)
            os.close(saved)
