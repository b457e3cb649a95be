"""What holds across both markets on any network. LMPU_SEEDS=500 runs that many seeds of each."""

import numpy as np
import pytest
from support.random_markets import (
    UNITS,
    random_market,
    random_network,
    random_reserves,
    seeds,
    with_operators_options,
    with_typical_plants,
    with_zones,
)
from support.runs import assert_audit, assert_close, roll, solve, total_cost

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow

EXACT = lmpu.DayAhead(mip_gap=0)


def with_shortfall(r):
    """Return the cost with the penalty on missing reserve, which ties can trade against it."""
    missing = (r.data.reserve_shortfall * r.data.hours).sum() if "reserve" in r.data else 0
    return total_cost(r) + 120 * float(missing)


@pytest.mark.parametrize("seed", seeds(2))
def test_real_time_costs_what_the_schedule_costs_with_perfect_forecasts(seed):
    per_hour = 1 + seed % 2
    n = random_network(seed, per_hour, ramps=False)
    ahead = lmpu.DayAhead(step=f"{60 // per_hour}min", horizon=24 * per_hour, mip_gap=0)
    r = roll(
        n, day_ahead=ahead, window=1 + seed // 2 % 5, reserves=random_reserves(seed), rules="lmp"
    )
    assert with_shortfall(r) == pytest.approx(with_shortfall(r.day_ahead), rel=1e-6)
    assert_audit(r)


@pytest.mark.parametrize("seed", seeds(1))
def test_what_pypsa_can_commit_costs_the_same_here(seed):
    n = random_network(seed)
    r = roll(n, day_ahead=EXACT, rules="lmp")
    whole = roll(n, commitment="solve", window=8, solver_options={"mip_rel_gap": 0}, rules="lmp")
    assert total_cost(whole) == pytest.approx(total_cost(r.day_ahead), rel=1e-6)
    assert_audit(r)
    if (solved := solve(n, may_fail=True)) is not None:
        assert total_cost(r.day_ahead) == pytest.approx(solved.objective, rel=1e-6)


@pytest.mark.parametrize("seed", seeds([1]))
def test_moving_the_clock_changes_nothing_within_one_horizon(seed):
    per_hour = (1, 2, 4)[seed % 3]
    early, late = (
        roll(
            random_network(seed, per_hour, start=start),
            day_ahead=EXACT,
            reserves=random_reserves(seed),
        )
        for start in ("2030-01-01 00:00", f"2030-01-01 {1 + seed % 16}:00")
    )
    for name in ("dispatch", "status", "state_of_charge", "flow", "shortage", "surplus"):
        assert_close(late.data[name], early.data[name])
        assert_close(late.day_ahead.data[name], early.day_ahead.data[name])


@pytest.mark.parametrize("seed", seeds([0, 2, 4]))
def test_units_keep_their_limits_whatever_the_markets_expected(seed):
    n, options = random_market(seed)
    r = roll(n, rules=["lmp", "lmpu", "elmp"], **with_zones(seed // 2, options))
    output, on = (r.data[name].to_pandas()[UNITS] for name in ("dispatch", "status"))
    least, most, set_point = (
        n.get_switchable_as_dense("Generator", attr)[UNITS]
        for attr in ("p_min_pu", "p_max_pu", "p_set")
    )
    share = output / n.generators.p_nom[UNITS]
    assert ((share >= on * least - 1e-7) & (share <= on * most + 1e-7)).all(axis=None)
    assert_close(output, set_point.fillna(output))
    assert np.isin(on, [0, 1]).all()
    assert_audit(r)


@pytest.mark.filterwarnings("ignore::pypsa_lmpu.LmpuWarning")
@pytest.mark.parametrize("seed", seeds(2))
def test_the_books_balance_under_any_of_the_operators_options(seed):
    n, options = random_market(seed)
    options = with_zones(seed, with_operators_options(seed, options))
    r = roll(with_typical_plants(seed, n), rules=["lmp", "lmpu", "lmpu_day"], **options)
    assert_audit(r)
    for each in (r, r.day_ahead, r.reprice(settle=False), r.reprice(day_ahead_pricing="lmpu_day")):
        total = each.summary()
        paid_in = total.demand_payment + total.reserve_payment
        if each.day_ahead is not None:  # units' revenue then holds it
            paid_in += total.get("redispatch_cost", 0)
        kept = total.filter(like="net_revenue").sum(axis=1) + total.adjusted_surplus
        assert_close(paid_in, kept + total.production_cost)
        assert_close(total.make_whole, total.filter(like="make_whole_").sum(axis=1))
        for rule in total.index:
            explained = sum(each.explain_payment(u, rule=rule).table.value.sum() for u in UNITS)
            assert explained == pytest.approx(
                each.summary(by="unit").net_revenue[rule][UNITS].sum()
            )
            assert_close(
                each.explain_price(rule=rule).table.value.sum(),
                each.data.price.sel(rule=rule).max(),
            )
    ahead, terms = r.day_ahead.data, options["day_ahead"]
    if terms.reliability and terms.zones is None:
        assert not (ahead.reliability_status * ahead.status).any()
    assured = r.summary().buy_back_loss * terms.margin_assurance
    assert_close(r.summary().make_whole_margin_assurance, assured)
    assert np.isfinite(r.day_ahead.lost_opportunity_cost()).all()
    assert np.isfinite(r.lost_opportunity_cost()).all()
