"""On random runs, every explanation and every regional summary adds up to its whole."""

import numpy as np
import pandas as pd
import pytest
from support.kept import settled_again
from support.random_markets import BUSES, random_market, seeds
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=seeds(2))
def result(request, tmp_path_factory):
    """A reopened run with congestion, outages, commitment and two settlements."""
    n, options = random_market(request.param)
    n.buses["country"], n.lines["s_nom"] = ["X", "Y", "X"], n.lines.s_nom / 2
    rules = ["lmp", "lmpu", "mdcp", "tlmp", {"double": lambda data: 2 * data.lmp}]
    r = roll(n, rules=rules, **options | {"branch_outages": "all"})
    r.to_netcdf(path := tmp_path_factory.mktemp("run") / "r.nc")
    return lmpu.open_result(path)


def test_the_parts_of_a_price_add_up_and_leave_nothing_unnamed(result):
    rng, kinds = np.random.default_rng(0), set()
    for r in (result, result.day_ahead):
        for time in r.data.indexes["snapshot"]:
            bus, rule = rng.choice(BUSES), rng.choice(r.data.rule)
            table = r.explain_price(time, bus, rule).table
            assert_close(table.value.sum(), r.data.price.sel(snapshot=time, bus=bus, rule=rule))
            assert not table.index.str.contains("does not name").any()
            kinds.update(table.kind)
    assert "congestion" in kinds


def test_the_parts_of_a_payment_add_up_over_the_run_and_by_day(result):
    for r in (result, result.day_ahead):
        totals, rules = r.summary(by="unit"), r.data.indexes["rule"]
        for index, unit in enumerate(r.data.indexes["unit"]):
            rule = rules[index % len(rules)]
            by_kind = r.explain_payment(unit, rule=rule).table.groupby("kind").value.sum()
            own = totals.loc[rule, unit]
            assert_close(by_kind, [-own.production_cost, own.make_whole, own.revenue])
            days = (r.explain_payment(unit, day, rule) for day in np.unique(r.data.day))
            assert_close(sum(each.table.value.sum() for each in days), own.net_revenue)


@pytest.mark.parametrize("by", ["bus", "country", pd.Series([1, 2, 2], BUSES, name="zone")])
@pytest.mark.parametrize("options", [{}, {"make_whole": "combined", "scarcity": False}])
def test_regions_add_up_to_the_totals(result, by, options):
    for r in (result, result.day_ahead, settled_again(result, "lmpu", settle=False)):
        regions, totals = r.summary(by=by, **options), r.summary(**options)
        assert regions.index.names == ["rule", getattr(by, "name", by)]
        added = regions.groupby("rule", sort=False).sum().drop(columns="demand")
        added = added.rename(columns={"reserve_revenue": "reserve_payment"})
        assert_close(added, totals[added.columns], atol=1e-5)
