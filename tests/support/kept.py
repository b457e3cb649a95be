"""For tests that dispatch once and keep the outcome, so that mutation testing can be quick.

What they keep was computed by sound code. So they price and settle it again before they look at it.
"""

import warnings
from dataclasses import replace
from unittest import mock

import pypsa_lmpu as lmpu
from pypsa_lmpu import pricing
from support.runs import roll


def settled_again(r, *rules, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lmpu.LmpuWarning)
        return r.reprice(*rules, **options)


def cleared(n, snapshots=None, **options):
    """Return a run, and the clearing that its pricing rules are given."""
    spy = mock.Mock(wraps=pricing.RULES["lmp"].real_time)
    with mock.patch.dict(pricing.RULES, lmp=replace(pricing.RULES["lmp"], real_time=spy)):
        r = roll(n, snapshots, rules="lmp", **options)
        return r, spy.call_args.args[0]


def bus_prices(rule, clearing, **changes):
    """Return a rule's prices by (snapshot, bus), on a copy that has worked nothing out yet."""
    return pricing.RULES[rule](replace(clearing, **changes)).bus
