"""Warnings about flags that are valid, but probably not meant."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from pypsa_lmpu.cli.parser import flag, given

# Beyond these, a share is more likely a percentage.
LIKELY_SHARES = {
    "ramp": (1.0, "of capacity per snapshot, which limits nothing"),
    "error": (0.5, "of demand per step"),
    "day_ahead_error": (0.5, "of demand per step"),
}
OTHER_FORMATS = (".html", ".htm", ".csv", ".xlsx", ".json", ".txt", ".pdf", ".png")


def of_values(args: Namespace) -> list[str]:
    """Query the shares that look like percentages."""
    found = []
    for option, share in given(args, LIKELY_SHARES).items():
        most, meaning = LIKELY_SHARES[option]
        if isinstance(share, float) and most < share < float("inf"):
            found.append(
                f"{flag(option)} {share:g} is a share, and means {share:.0%} {meaning}. For "
                f"{share:g}%, give {flag(option)} {share / 100:g}."
            )
    return found


def of_outputs(args: Namespace) -> list[str]:
    """Query the files whose names promise another format."""
    found = []
    if args.output and Path(args.output).suffix.lower() in OTHER_FORMATS:
        found.append(
            f"-o writes a netCDF file, also under the name '{args.output}'. For the report give "
            "--report, and for tables --csv."
        )
    if args.report and Path(args.report).suffix.lower() in (".nc", *OTHER_FORMATS[2:]):
        found.append(f"The report is HTML, also under the name '{args.report}'. End it in .html.")
    return found
