"""The command `pypsa-lmpu`."""

from __future__ import annotations

import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event

import pandas as pd

from pypsa_lmpu.cli import comparisons, outputs, queries
from pypsa_lmpu.cli.commands import COMMANDS
from pypsa_lmpu.cli.explaining import explain
from pypsa_lmpu.cli.parser import FAILED, parse
from pypsa_lmpu.cli.screen import first_screen
from pypsa_lmpu.cli.wording import with_flags
from pypsa_lmpu.result import record
from pypsa_lmpu.result.events import DAY_AHEAD
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.run.size import TooLarge
from pypsa_lmpu.util.brevity import sentences
from pypsa_lmpu.util.errors import InputError, LmpuWarning, SolveError, Worded
from pypsa_lmpu.util.quiet import quiet_libraries
from pypsa_lmpu.util.stopping import sigterm_as_interrupt

__all__ = ["AUDIT_FAILED", "FAILED", "INTERRUPTED", "TERMINATED", "main"]

AUDIT_FAILED, INTERRUPTED, TERMINATED = 1, 130, 143


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # its encoding may lack a letter of some name
            stream.reconfigure(errors="backslashreplace")
    args = parse(sys.argv[1:] if argv is None else argv)
    with sigterm_as_interrupt() as ending:
        return _execute(args, ending)


def _execute(args: Namespace, ending: Event) -> int:
    notes: list[str] = []
    result = None
    try:
        if args.command == "explain":
            return _explain(args)
        outputs.check(args)
        notes += (queried := queries.of_values(args))
        for query in (*queried, *queries.of_outputs(args)):
            _tell("warning", query)  # at once, so that a long run can be stopped
        with _collecting_warnings(notes):
            result, comparison = COMMANDS[args.command](args)
        ending.set()  # the work is done, so let the files be written
        _add_notes(result, notes)
        return _deliver(result, comparison, args, told=queried)
    except KeyboardInterrupt as stop:
        terminated = ending.is_set() and result is None
        ending.set()
        cause = "ended by SIGTERM." if terminated else "interrupted."
        _tell("error", cause + _keep_finished(stop, notes, args))
        return TERMINATED if terminated else INTERRUPTED
    except (InputError, SolveError, ImportError, OSError, MemoryError) as error:
        _tell("error", with_flags(_message(error)) + _keep_finished(error, notes, args))
        return FAILED


@contextmanager
def _collecting_warnings(notes: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught, quiet_libraries(True):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", LmpuWarning)
        try:
            yield
        finally:
            notes += [_text(warning.message) for warning in caught]


def _add_notes(result: Result, notes: Iterable[str]) -> None:
    """Keep the warnings from reading the source with the result too."""
    every = dict.fromkeys([*notes, *record.read_notes(result.data)])
    result.data.attrs.update(record.written_notes(list(every)))


def _explain(args: Namespace) -> int:
    notes: list[str] = []
    with _collecting_warnings(notes):
        print(explain(args))
    for note in dict.fromkeys(notes):
        _tell("warning", with_flags(note))
    return 0


def _deliver(
    result: Result, comparison: pd.DataFrame | None, args: Namespace, told: Sequence[str]
) -> int:
    grouped = None if args.by is None else result.summary(by=args.by)
    tables = {"summary_by": grouped, "comparison": comparison}
    written, failures = outputs.write(result, args, tables)
    audit = result.audit()
    notes = [with_flags(note) for note in record.read_notes(result.data) if note not in told]
    print(first_screen(result, audit, _once_for_both_markets(notes), args.audit), end="\n\n")
    if grouped is not None:
        print(comparisons.by_group(grouped), end="\n\n")
    if comparison is not None:
        print(comparisons.on_seeds(comparison, result, args), end="\n\n")
    print(*outputs.closing_lines(written, args), sep="\n")
    for failure in failures:
        _tell("error", failure)
    return FAILED if failures else 0 if audit.ok else AUDIT_FAILED


def _once_for_both_markets(notes: list[str]) -> list[str]:
    """Show as one the notes in which both markets tell of the same event with the same figures."""
    events = {note: sentences(note)[0] for note in notes}
    shared = {DAY_AHEAD + event for event in events.values()} & set(events.values())
    both = DAY_AHEAD.replace(":", " and in real time:")
    return [
        both + note if DAY_AHEAD + event in shared else note
        for note, event in events.items()
        if event not in shared
    ]


def _keep_finished(error: BaseException, notes: Iterable[str], args: Namespace) -> str:
    finished = getattr(error, "result", None)
    if finished is None or not args.output:
        return ""
    _add_notes(finished, notes)
    return " " + outputs.save_partial(finished, args.output)


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError) and not isinstance(error, TooLarge):
        return f"The memory ran out. Run fewer --days, or a shorter --window. {error}"
    return _text(error)


def _text(event: Exception | str) -> str:
    """Return the text of an error or a warning, with its marks if it has any."""
    return event.args[0] if isinstance(event, Worded) and event.args else str(event)


def _tell(kind: str, message: str) -> None:
    print(f"pypsa-lmpu: {kind}: {' '.join(message.split())}", file=sys.stderr)
