"""Refusing too large a study of a case, before its time series are built."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd
import pypsa

from pypsa_lmpu.adapters.network.preview import preview_market
from pypsa_lmpu.cli.options import USUAL_RULES, preview_of
from pypsa_lmpu.cli.values import ALL
from pypsa_lmpu.market.security import bridges
from pypsa_lmpu.pricing import choose_rules
from pypsa_lmpu.run import size
from pypsa_lmpu.util.errors import InputError

# Synthetic days are all alike, so a request past both of these is taken for a slip.
MANY_DAYS, MOST_BYTES = 1_000, 3e9
# Solving time grows faster than a window's length: past both of these, a run takes many hours.
LONG_WINDOW, MOST_OUTPUTS = 2_000, 10**9


def check_synthetic(case: pypsa.Network, days: int, freq: str, args: Namespace) -> None:
    """Raise if the synthetic profile is past a limit."""
    try:
        step = pd.tseries.frequencies.to_offset(freq).nanos
    except ValueError:
        return  # the profile itself says what is wrong with it
    if step <= 0:
        return
    count = -(-days * pd.Timedelta(days=1).value // step)
    needed = _result_bytes(case, count, args)
    if days > MANY_DAYS and needed > MOST_BYTES:
        most = max(MANY_DAYS, days * int(MOST_BYTES) // needed)
        raise InputError(
            f"--days {days} makes {count:,} snapshots and a result of about "
            f"{size.gigabytes(needed)}. Beyond {MANY_DAYS:,} synthetic days, the limit is "
            f"{size.gigabytes(MOST_BYTES)}. Give at most {most:,} days, or a longer --freq."
        )
    check_size(case, count, args)


def check_size(case: pypsa.Network, count: int, args: Namespace) -> None:
    """Raise if the case on `count` snapshots would take too long, or not fit."""
    units, slots = _extent(case).units, min(args.window or 1, count)
    if slots > LONG_WINDOW and (outputs := units * count * slots) > MOST_OUTPUTS:
        raise InputError(
            f"{count:,} windows of {slots:,} snapshots and {units:,} units hold {outputs:,} "
            f"outputs to solve for, and the limit is {MOST_OUTPUTS:,}. Keep to "
            f"--window {LONG_WINDOW} or less, or run fewer --days."
        )
    size.check_result(_result_bytes(case, count, args), count, _rule_count(args))
    if args.branch_outages == [ALL]:  # now, since fitting a day to a large case takes minutes
        grid = preview_market(case, preview_of(args)).grid
        outages = (grid.susceptance != 0) & ~bridges(grid)
        size.check_outage_memory(len(grid.name), int(outages.sum()))


def _extent(case: pypsa.Network) -> size.Extent:
    return size.Extent.of(lambda component: len(case.c[component].static))


def _rule_count(args: Namespace) -> int:
    return len(choose_rules(args.rules or USUAL_RULES, rolling=True))


def _result_bytes(case: pypsa.Network, count: int, args: Namespace) -> int:
    products = len(args.reserves or []) + len(args.ramp_product or [])
    return _extent(case).result_bytes(count, _rule_count(args), products, bool(args.day_ahead))
