"""The search for a commitment: its bound, its steps for large systems, time limit and seed."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import one_bus
from support.random_markets import UNITS, random_network, random_reserves, seeds
from support.runs import assert_audit, assert_close, clear, roll, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.model.families import WITH_COMMITMENT
from pypsa_lmpu.solve import commit, highs, incumbent, search
from pypsa_lmpu.solve.integer import Request

pytestmark = pytest.mark.slow

WHOLE = lmpu.DayAhead(horizon=None)


def searches(monkeypatch):
    """Return a list that gets each search once it has ended."""
    ended = []

    def spy(found, aim):
        ended.append(found)
        return search.search_until_done(found, aim)

    monkeypatch.setattr(commit, "search_until_done", spy)
    return ended


def slow_to_start(seed):
    n, rng = random_network(seed, hours=14), np.random.default_rng(seed)
    n.generators["start_up_cost_steps"] = ""
    n.generators.loc[UNITS, "start_up_cost_steps"] = "[[4, 300], [6, 200]]"
    n.generators.loc[UNITS, ["ramp_limit_up", "ramp_limit_down"]] /= 2
    for attr in ("ramp_limit_start_up", "ramp_limit_shut_down"):
        n.generators.loc[UNITS, attr] = n.generators.p_min_pu
    n.generators.loc[UNITS, "min_up_time"] = rng.integers(1, 8, 4)
    n.generators_t.p_set = n.generators_t.p_set.iloc[:, :0]
    return n


@pytest.mark.parametrize("seed", seeds(2))
def test_neither_the_tighter_rows_nor_sifting_cut_off_the_optimum(seed, monkeypatch):
    n, ended = slow_to_start(seed), searches(monkeypatch)
    options = {"reserves": random_reserves(seed), "branch_outages": [None, "all"][seed % 3 == 1]}
    clear(n, day_ahead=replace(WHOLE, mip_gap=0), **options)
    with monkeypatch.context() as patch:
        patch.setattr(incumbent, "FOR_SEARCH", WITH_COMMITMENT)
        clear(n, day_ahead=replace(WHOLE, mip_gap=0), **options)
    monkeypatch.setattr(search, "LARGE", 0)
    monkeypatch.setattr(search, "SLOTS_AT_A_TIME", 6)
    assert_audit(clear(n, day_ahead=replace(WHOLE, mip_gap=0.03, seed=seed), **options))
    assert_audit(clear(n, day_ahead=replace(WHOLE, time_limit=0), **options))
    tight, plain, sifted, hurried = ended
    assert tight.best.cost == pytest.approx(plain.best.cost, rel=1e-6)
    for each in (sifted, hurried):
        assert each.bound <= plain.best.cost + 1e-3 <= each.best.cost + 2e-3
    assert sifted.proven <= 0.03


def test_a_unit_that_is_partly_on_has_that_part_of_its_ramp(monkeypatch):
    """Its 10 MW of reserve take all of its ramp, but only a tenth of its range."""
    unit = {"committable": True, "stand_by_cost": 100, "ramp_limit_up": 0.6, "up_time_before": 0}
    n, ended = one_bus([0], unit=unit), searches(monkeypatch)
    spin = lmpu.Reserve("spin", 10, units=["unit"], minutes=10)
    r = clear(n, reserves=[spin], day_ahead=lmpu.DayAhead(mip_gap=0.5, pricing="relaxed"))
    assert ended[0].costed(ended[0].status).cost == pytest.approx(100)
    assert ended[0].solve(Request(ended[0].free)).cost == pytest.approx(100)
    assert_close(r.data.reserve_price, 1)  # prices come from the model without that row


@pytest.mark.parametrize("seed", seeds(2))
def test_limits_through_angles_give_the_same_cost_and_hull_prices(seed, monkeypatch):
    n, ahead = random_network(seed), replace(WHOLE, mip_gap=0, pricing="hull")
    n.lines["s_nom"] /= 2
    options = {"day_ahead": ahead, "branch_outages": [None, "all"][seed % 2]}
    ended, plain = searches(monkeypatch), clear(n, **options)
    monkeypatch.setattr(highs, "MANY_TERMS", -1)
    angles = clear(n, **options)
    assert ended[1].program.whole.matrix.shape > ended[0].program.whole.matrix.shape
    assert ended[1].best.cost == pytest.approx(ended[0].best.cost)
    assert total_cost(angles) == pytest.approx(total_cost(plain))
    assert angles.data.hull_gap.max() < 1e-6
    assert_audit(angles)


def test_dives_alone_commit_a_day_even_after_other_solves(monkeypatch):
    """HiGHS refuses a count of threads unlike that of an earlier solve in the same thread."""
    roll(one_bus([50], a=20), solver_options={"threads": 2})
    for step in ("_search_near", "_round"):
        monkeypatch.setattr(search, step, None)
    monkeypatch.setattr(search, "_whole_problem", lambda _: "optimal")
    r = clear(many_units())
    assert r.data.mip_gap.max() <= 0.01
    assert_audit(r)


def many_units(count=40):
    rng = np.random.default_rng(0)
    demand = 50 * count * (1 + 0.5 * np.sin(np.arange(12) / 2))
    n = one_bus(demand)
    n.add(
        "Generator",
        [f"u{k}" for k in range(count)],
        bus="a",
        p_nom=rng.uniform(80, 120, count),
        committable=True,
        p_min_pu=0.4,
        marginal_cost=rng.uniform(20, 30, count),
        stand_by_cost=rng.uniform(100, 300, count),
        start_up_cost=rng.uniform(500, 1500, count),
        min_up_time=3,
        up_time_before=0,
    )
    return n


def test_a_time_limit_still_gives_a_commitment_with_its_honest_gap():
    n = many_units()
    r = clear(n, day_ahead=lmpu.DayAhead(time_limit=0, mip_gap=0), relief=False)
    gap, least = (
        float(r.data.mip_gap.max()),
        total_cost(clear(n, day_ahead=lmpu.DayAhead(mip_gap=1e-3))),
    )
    assert total_cost(r) * (1 - gap) <= least
    assert 0 < gap < 0.15
    assert f"a gap of up to {gap:.2%}" in r.notes[0]
    assert_audit(r)


@pytest.mark.parametrize("large", [0, 10**6])
def test_seeds_give_other_commitments_and_each_its_own_again(large, monkeypatch):
    monkeypatch.setattr(search, "LARGE", large)
    n = many_units()
    found = [clear(n, day_ahead=lmpu.DayAhead(seed=seed)).data for seed in (0, 1, 2, 3, 1)]
    assert found[1].status.equals(found[4].status)
    assert len({each.status.to_numpy().tobytes() for each in found}) > 2
    assert max(each.mip_gap.max() for each in found) <= 0.01


def test_the_progress_bar_shows_the_cost_and_the_gap(monkeypatch):
    ended = searches(monkeypatch)
    r = clear(many_units())
    shown = ended[0].progress(ended[0].best.cost, ended[0].bound)
    assert shown.startswith(f"cost {total_cost(r):,.0f}, gap {float(r.data.mip_gap.max()):.2%}")
