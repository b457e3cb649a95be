"""The abbreviations of flags that scripts may rely on.

argparse takes any unique prefix, so each new flag could change or end one: `--out` for `--output`.
Abbreviations are therefore resolved here, against the flags of release 0.1.0 alone.
"""

from __future__ import annotations

from collections.abc import Sequence

_REPORT = "--help --output --report --csv"
_PRICE = f"{_REPORT} --rules --adder-floor --co2-price --tolerance --period --scenario"
_RUN = (
    f"{_PRICE} --window --days --ramp --no-relief --shortage-price --surplus-price --commitment "
    "--solver --error --persistence --seed --profile --freq --column --start --end --tz --gaps "
    "--duplicates --date-format --decimal --sheet"
)
ABBREVIATED = {"run": _RUN.split(), "price": _PRICE.split(), "report": _REPORT.split()}


def spelled_out(argv: Sequence[str]) -> list[str]:
    """Return the arguments with each abbreviated flag in full."""
    words = list(argv)
    flags = ABBREVIATED.get(words[0], []) if words else []
    for place, word in enumerate(words):
        if word == "--":
            break
        name, equals, value = word.partition("=")
        matches = [flag for flag in flags if name.startswith("--") and flag.startswith(name)]
        if len(matches) == 1:
            words[place] = matches[0] + equals + value
    return words
