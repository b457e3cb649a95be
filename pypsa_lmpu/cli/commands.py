"""What each command does to get its result."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pypsa

from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.adapters.network.preview import preview_market
from pypsa_lmpu.adapters.sources import THREE_BUS, is_rts_gmlc, open_network
from pypsa_lmpu.cli import options
from pypsa_lmpu.cli.networks import read_source
from pypsa_lmpu.cli.parser import given
from pypsa_lmpu.run.result import Result, open_result
from pypsa_lmpu.util.errors import InputError


def _run(args: Namespace) -> Result:
    options.check_run(args, has_day_ahead=bool(args.day_ahead) or is_rts_gmlc(args.source))
    pricing = options.of_pricing(args)
    n, own = read_source(args)
    chosen = options.of_run(args, n, own) | _less_ineligible(pricing, n, args)
    return Accessor(n).optimize_rolling(progress=sys.stderr.isatty(), **chosen)


def _price(args: Namespace) -> Result:
    if args.source == THREE_BUS or is_rts_gmlc(args.source):
        raise InputError(f"'{args.source}' holds no solution to price. Use the command run.")
    pricing, n = options.of_pricing(args), open_network(args.source)
    return Accessor(n).price(**_less_ineligible(pricing, n, args), **given(args, options.NETWORK))


def _reprice(args: Namespace) -> Result:
    saved = open_result(args.source)
    pricing = options.of_pricing(args, saved.data.indexes["rule"])
    if args.ineligible:
        eligible = pricing.get("eligible", saved.options["eligible"])
        pricing["eligible"] = options.eligible_units(args, saved.data.indexes["unit"], eligible)
    return saved.reprice(**pricing)


def _less_ineligible(pricing: dict[str, Any], n: pypsa.Network, args: Namespace) -> dict[str, Any]:
    if not args.ineligible:
        return pricing
    units = preview_market(n, options.preview_of(args)).unit_labels
    return pricing | {"eligible": options.eligible_units(args, units, pricing.get("eligible"))}


def _report(args: Namespace) -> Result:
    return open_result(args.source)


COMMANDS: dict[str, Callable[[Namespace], Result]] = {
    "run": _run,
    "price": _price,
    "reprice": _reprice,
    "report": _report,
}
