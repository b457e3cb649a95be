"""The files that a command writes: checked before its work, and written after it."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from pypsa_lmpu.adapters.sources import is_built_in
from pypsa_lmpu.cli.parser import flag, given, refuse
from pypsa_lmpu.report import check_currency
from pypsa_lmpu.result.tables import TABLES, write_summary
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.util import files
from pypsa_lmpu.util.errors import InputError

OUTPUTS = ("output", "report", "csv")
WRITE_ERRORS = (InputError, OSError, RuntimeError, MemoryError)  # netCDF4 raises RuntimeError


def check(args: Namespace) -> None:
    """Refuse what cannot or must not be written, before the run rather than after it."""
    if getattr(args, "report", None) is None:
        refuse(args, ["currency"], "labels the report. Add --report FILE.html, or leave it out.")
    check_currency(getattr(args, "currency", None))
    taken = set() if is_built_in(args.source) else {_resolved(args.source)}
    profile = getattr(args, "profile", None)
    if profile and _resolved(profile).is_file():
        taken.add(_resolved(profile))
    for option, name in given(args, OUTPUTS).items():
        if not name:
            raise InputError(f"{flag(option)} is empty. Give a name, or leave it out.")
        targets = [Path(name)]
        if option == "csv":
            files.check_folder(name)
            targets += [Path(name, f"{table}.csv") for table in ("summary", *TABLES)]
        else:
            files.check_file(name)
        if twice := [target for target in targets if _resolved(target) in taken]:
            raise InputError(
                f"'{twice[0]}' is named twice, and would be overwritten. Choose another."
            )
        taken.add(_resolved(name))


def write(
    result: Result, args: Namespace, more_tables: Mapping[str, pd.DataFrame | None]
) -> tuple[dict[str, str], list[str]]:
    """Write each output, whatever became of the others. Return those written, and the failures."""

    def write_tables(folder: str) -> None:
        result.to_csv(folder)
        for name, table in more_tables.items():
            if table is not None:
                write_summary(table, Path(folder, f"{name}.csv").expanduser())

    def write_report(path: str) -> None:
        result.report(path, **given(args, ["currency"]))

    writers = {"output": result.to_netcdf, "report": write_report, "csv": write_tables}
    written, failures = {}, []
    for option, name in given(args, OUTPUTS).items():
        try:
            writers[option](name)
        except WRITE_ERRORS as error:
            failures.append(f"'{name}' could not be written: {error}")
        else:
            written[option] = name
    return written, failures


def save_partial(result: Result, output: str) -> str:
    """Save the intervals of a run that stopped, and say where they are."""
    partial = Path(output).with_suffix(".partial.nc")
    try:
        result.to_netcdf(partial)
    except WRITE_ERRORS as error:
        return f"The finished intervals could not be written to {partial}: {error}"
    return f"The finished intervals are in {partial}."


def closing_lines(written: Mapping[str, str], args: Namespace) -> list[str]:
    """Say what was written, and how to get the report."""
    lines = [f"Wrote {name}" for name in written.values()]
    if "report" in written:
        return lines
    if "output" in written and Path(args.output).suffix != ".html":
        return [*lines, f"For the report with plots: pypsa-lmpu report {shlex.quote(args.output)}"]
    return [*lines, "For the report with plots, add --report study.html"]


def _resolved(name: str | Path) -> Path:
    return Path(name).expanduser().resolve()
