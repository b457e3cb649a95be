"""The command `explain`."""

from __future__ import annotations

from argparse import ArgumentTypeError, Namespace

from pypsa_lmpu.cli import values
from pypsa_lmpu.cli.parser import refuse
from pypsa_lmpu.explain.explanation import Explanation
from pypsa_lmpu.run.result import Result, open_result
from pypsa_lmpu.util.errors import InputError


def explain(args: Namespace) -> Explanation:
    """Explain a unit's payment if one is named, and otherwise a price."""
    if args.unit is None:
        refuse(args, ["day"], "belongs to --unit. For a price, give --snapshot.")
    else:
        refuse(args, ["snapshot", "bus"], "belongs to a price, and --unit asks for a payment.")
    result = open_result(args.source)
    if args.day_ahead:
        if result.day_ahead is None:
            raise InputError("This run had no day-ahead market. Leave out --day-ahead.")
        result = result.day_ahead
    rule = _rule(result, args.rule)
    if args.unit is None:
        return result.explain_price(args.snapshot, args.bus, rule)
    return result.explain_payment(args.unit, args.day, rule)


def _rule(result: Result, text: str | None) -> str | None:
    """Return a rule's name from any of its spellings. A user's own rule has only one."""
    if text is None or text in result.data.indexes["rule"]:
        return text
    try:
        (name,) = values.rules(text)
    except (ArgumentTypeError, ValueError):
        return text  # the result then lists the rules that it has
    return name
