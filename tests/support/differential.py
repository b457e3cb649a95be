"""Hold the package against PyPSA on seeded studies. For any range of seeds, run from `tests/`:

python -m support.differential 0 1000
"""

import logging
import sys
import traceback
from collections import Counter

import pytest

import pypsa_lmpu as lmpu
from support.random_studies import COUNT, study, way_and_form
from support.runs import assert_audit, assert_close, price, roll, total_cost

# What a warning must say where windows do not pose the problem that was solved.
REASONS = {
    "line losses": "transmission losses",
    "transformer losses": "transmission losses",
    "linearised commitment": "linearised commitment",
    "rolling horizon": "rolling",
    "security-constrained": "security",
    "risk-averse": "risk-averse",
}
# Notes that are true of a sound study.
HARMLESS = ("capacity-expansion solve", "no eligible supplier", "positive adders cost demand")


def check(case):
    """Assert that both calls reproduce a study or name the reason. Return how each went."""
    return _check_price(case), _check_window(case)


def _doubts(r):
    return [note for note in r.notes if not any(words in note for words in HARMLESS)]


def _named(case, r):
    return case.way in REASONS and any(REASONS[case.way] in note for note in r.notes)


def _check_price(case):
    if case.way != "linearised commitment" and case.n.generators.committable.any():
        with pytest.raises(lmpu.InputError, match="MILP"):
            price(case.n, **case.part)
        return "refused"
    r = price(case.n, **case.part)
    if _named(case, r):
        return "named"
    assert not _doubts(r), r.notes
    assert_audit(r)
    assert total_cost(r) == pytest.approx(case.cost, rel=1e-6)
    assert_close(r.data.lmp, case.prices[r.data.bus.values], atol=1e-4, rtol=1e-6)
    return "reproduced"


def _check_window(case):
    r = roll(case.n, window=COUNT, **case.part)
    assert_audit(r)
    cost = r.reconcile().loc["cost"]
    assert cost.run == pytest.approx(total_cost(r), rel=1e-9)
    assert cost.study == pytest.approx(case.cost, rel=1e-6)
    if _named(case, r):
        return "named"
    assert not _doubts(r), r.notes
    assert not r.reconcile().attrs["edits"], r.reconcile().attrs
    if cost.run == pytest.approx(case.cost, rel=1e-5):
        return "reproduced"
    # One window sees further than the study's pieces did, and under 1% that is not warned of.
    assert case.way == "rolling horizon", cost
    assert cost.run == pytest.approx(case.cost, rel=0.01)
    return "within 1%"


def main(seeds, make=study):
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    outcomes = Counter()
    for seed in seeds:
        try:
            outcome = "price {}, window {}".format(*check(make(seed)))
        except Exception:
            outcome = "FAILED"
            traceback.print_exc(limit=-2, file=sys.stdout)
        outcomes[outcome] += 1
        print("seed", seed, *way_and_form(seed), outcome, sep=" | ", flush=True)
    for outcome, count in outcomes.most_common():
        print(f"{count:5} {outcome}")
    return "FAILED" in outcomes


if __name__ == "__main__":
    sys.exit(main(range(*map(int, sys.argv[1:]))))
