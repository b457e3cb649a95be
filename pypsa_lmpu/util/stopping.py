"""Letting Ctrl-C and SIGTERM stop a run at once, so that its finished intervals can be kept."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from multiprocessing import parent_process
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def sigterm_as_interrupt() -> Iterator[threading.Event]:
    """Treat the first SIGTERM, which is how a cluster's scheduler ends a job, as Ctrl-C.

    The event is set by that signal. Once it is set, no SIGTERM interrupts the saving of results.
    A program that handles the signal itself is left alone, and so is a worker of a process pool,
    which its parent ends in this way.
    """
    ending = threading.Event()
    is_main = threading.current_thread() is threading.main_thread() and parent_process() is None
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield ending
        return

    def stop(*_: object) -> None:
        if not ending.is_set():
            ending.set()
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    try:
        yield ending
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def until_interrupted(solve: Callable[[], T], cancel: Callable[[], object]) -> T:
    """Solve beside this thread, since Python handles no signal while it waits inside a solver."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="solver", daemon=True).start()
    try:
        while not wait([outcome], 0.1).done:
            pass
    except KeyboardInterrupt:
        cancel()
        wait([outcome], 1.0)  # a solver looks only now and then, and the save need not wait
        raise
    return outcome.result()
