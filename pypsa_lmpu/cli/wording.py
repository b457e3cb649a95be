"""The library's messages, with flags in place of Python's keywords.

Only what is printed changes: a saved result keeps its notes as Python gives them. Advice that no
flag can follow is marked as Python's.
"""

from __future__ import annotations

import ast
import re
import shlex

from pypsa_lmpu.cli.parser import flag
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.pricing import RULES
from pypsa_lmpu.result.tables import TABLES

# The keywords that have a flag. Those that are also plain words count only in a keyword's place.
KEYWORDS = (
    "adder_cap", "adder_floor", "branch_outages", "co2_price", "column", "commitment",
    "date_format", "day_ahead", "days", "decimal", "duplicates", "electric_carriers", "eligible",
    "emergency_rating", "end", "fast_start", "freq", "gaps", "horizon", "lookback", "mip_gap",
    "overload_price", "period", "pricing", "ramp", "rules", "scenario", "seed", "setters",
    "sheet", "shortage_price", "start", "step", "storage_target", "storage_value",
    "surplus_price", "time_limit", "tolerance", "tz", "where", "window",
)  # fmt: skip
# What needs more than a keyword's exchange.
PHRASES = {
    "commitment='solve' or day_ahead=lmpu.DayAhead() to find one, pass commitment= a DataFrame of "
    "0 and 1,": "--commitment solve or --day-ahead to find one,",
    " or a longer schedule": "",
    "day_ahead=lmpu.DayAhead()": "--day-ahead",
    "at a time with snapshots=": "with fewer --days",
    "Pass relief=True": "Leave out --no-relief",
    "call with_profile(series, ramp='case')": "give --ramp case",
    "options['shortage_price']": "--shortage-price",
    "electric_carriers=[...]": "--electric-carriers",
    "where={heading: label}": "--where HEADING=LABEL",
    "start and days": "--start and --days",
    "Pass a freq ": "Pass a --freq ",
    "Add 'pmp' to rules": "Add PMP to --rules",
    "the rules of optimize_rolling; reprice without rules=": (
        "the --rules of run; reprice without --rules"
    ),
    "Use optimize_rolling()": "Use the command run",
    "n.lmpu.optimize_rolling()": "`pypsa-lmpu run`",
    "n.lmpu.price()": "`pypsa-lmpu price`",
    "own n.optimize()": "own n.optimize()",
    "n.optimize()": "PyPSA's n.optimize()",
    "Leave it out of eligible=": "Name it in --ineligible",
    "or list those to sum": "or repeat --where for those to sum",
    "run fewer snapshots": "run fewer --days",
    "Choose a step that": "Choose a --day-ahead-step that",
    "The day-ahead horizon of": "The --horizon of",
    "r.binding_limits()": "outages.csv from --csv",
    "r.day_ahead.binding_limits()": "day_ahead/outages.csv from --csv",
    "r.data.shortage and r.data.surplus": "buses.csv from --csv",
    "r.day_ahead.data.shortage and r.day_ahead.data.surplus": "day_ahead/buses.csv from --csv",
    "follow shortfall_price": "follow the product's shortfall price",
    "shortfall_price": "shortfall price",
    "time_limit in solver_options": "time_limit in Python's solver_options",
}
PYTHON_ONLY = ("extra_functionality", "solver_options", "snapshots=", "true_cost")

_QUOTED = r"'[^']*'"
_ARGUMENTS = r"\((?:[^()]|\([^()]*\))*\)"
_PARTS = {
    "phrase": "|".join(map(re.escape, PHRASES)),
    "name": rf"(?<!\w){_QUOTED}(?!\w)",  # the user's own, which may look like a keyword
    "where": r"\bwhere=\{[^{}]*\}",
    "setting": rf"\b(?:{'|'.join(KEYWORDS)})=(?:{_QUOTED}|[\w+-]+(?:\.\d+)?)?",
    "keyword": rf"(?<![\w./\\-])(?:{'|'.join(k for k in KEYWORDS if '_' in k)})(?![\w/\\]|\.\w)",
    "subject": rf"^(?:{'|'.join(KEYWORDS)})(?= (?:must|names|is empty|was given|belongs)\b)",
    "rule": rf"(?<=\bunder )(?:{'|'.join(RULES)})\b",
    "variable": r"\br\.(?:day_ahead\.)?data\.\w+",
    "python": rf"(?<![\w./\\])(?:[nr]\.\w\w+(?:\.\w+)*(?:{_ARGUMENTS}|\[{_QUOTED}\])?(?<!\.csv)"
    rf"(?<!\.nc)(?<!\.h5)(?!\w)|price{_ARGUMENTS}|(?:{'|'.join(PYTHON_ONLY)})=?)",
}
_PATTERN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PARTS.items()))


def with_flags(message: str) -> str:
    """Return a message as a user of the command line can follow it."""
    return _PATTERN.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    text = match[0]
    match match.lastgroup:
        case "phrase":
            return PHRASES[text]
        case "where":
            return _where(text)
        case "setting":
            keyword, _, value = text.partition("=")
            return flag(keyword) + (" " + shlex.quote(value.strip("'")) if value else "")
        case "keyword" | "subject":
            return flag(text)
        case "rule":
            return rule_label(text)
        case "variable":
            return _table(text)
        case "python":
            return f"Python's {text}"
    return text


def _where(text: str) -> str:
    try:
        chosen = ast.literal_eval(text.removeprefix("where="))
    except (SyntaxError, ValueError):
        return f"Python's {text}"
    return " ".join(f"--where {shlex.quote(f'{key}={label}')}" for key, label in chosen.items())


def _table(variable: str) -> str:
    folder = "day_ahead/" * (".day_ahead." in variable)
    for table, columns in TABLES.items():
        if variable.rpartition(".")[2] in columns:
            return f"{folder}{table}.csv from --csv"
    return f"Python's {variable}"
