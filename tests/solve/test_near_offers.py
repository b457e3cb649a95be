"""Windows that hold only the steps near each output, against those that hold every step."""

import numpy as np
import pytest
from support.cases import one_bus, ramp
from support.random_networks import mesh, noisy_forecast
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.model.families.near_offers import NearOffers

pytestmark = pytest.mark.slow


def curved(seed, snapshots=8, **options):
    """Return a mesh with quadratic costs, one of them varying in time, and kinks."""
    n, rng = mesh(seed, snapshots=snapshots, **options), np.random.default_rng(seed)
    count = len(n.generators)
    n.generators["marginal_cost_quadratic"] = rng.uniform(0.05, 0.4, count)
    n.generators.loc["g0", "marginal_cost_quadratic"] = 0.0
    n.generators_t.marginal_cost_quadratic["g1"] = rng.uniform(0.05, 0.4, snapshots)
    n.generators["marginal_cost_steps"] = ["[[20, 3], [45, 7]]", "", "[[30, 9]]"] + [""] * (
        count - 3
    )
    n.generators.loc["g3", "p_min_pu"] = -0.5
    n.snapshot_weightings *= rng.uniform(0.5, 2, (snapshots, 1))
    return n


@pytest.fixture
def recuts(monkeypatch):
    """Return a list that grows whenever curves are cut again."""
    seen, refine = [], NearOffers.refine

    def counted(*arguments):
        if again := refine(*arguments):
            seen.append(True)
        return again

    monkeypatch.setattr(NearOffers, "refine", counted)
    return seen


def hold_every_step(monkeypatch):
    monkeypatch.setattr(NearOffers, "applies", lambda market: False)


def assert_same(near, whole, *names):
    for name in ("dispatch", "price", *names):
        assert_close(near.data[name], whole.data[name], atol=1e-5)
    assert_audit(near)


def test_ramps_reserves_and_pmp_agree_with_the_plain_path(recuts):
    n = curved(0, snapshots=3)
    offer = {"g1": 1, "g2": 2, "g4": 3, "g5": 4, "g6": 5}
    reserves = [lmpu.Reserve("spin", 60, minutes=30, offer=offer)]
    options = {"window": 2, "reserves": reserves, "rules": ["lmp", "lmpu", "pmp"]}
    plain = roll(n, io_api="direct", **options)
    assert not recuts
    near = roll(n, **options)
    assert recuts
    assert near.data.reserve_price.any()
    assert near.data.ramp_price.any()
    assert_same(near, plain, "reserve_price")


@pytest.mark.parametrize(("seed", "buses"), [(1, 6), (2, 20)])
def test_forecasts_congestion_and_best_responses_agree(monkeypatch, recuts, seed, buses):
    n = curved(seed, buses=buses, rating=30.0, minimum=True)
    options = {"window": 3, "forecast": noisy_forecast(n, seed, 3), "rules": ["lmp", "pmp", "cmp"]}
    near = roll(n, **options)
    lost = near.lost_opportunity_cost()
    assert recuts
    assert near.data.congestion_price.any()
    assert lost.max() > 1
    hold_every_step(monkeypatch)
    whole = roll(n, **options)
    assert_same(near, whole)
    assert_close(lost, whole.lost_opportunity_cost(), atol=1e-4)


def test_leaps_across_a_curve_without_end_agree(monkeypatch):
    endless = {"marginal_cost": 1.0, "marginal_cost_quadratic": 0.01, "p_nom": np.inf}
    slow = {"marginal_cost": 5.0, "marginal_cost_quadratic": 0.2, "p_init": 0.0, **ramp(0.3)}
    n = one_bus([1, 90_000, 31, 2_000, 170, 3e7], endless=endless, slow=slow)
    near = roll(n, window=2)
    hold_every_step(monkeypatch)
    assert_same(near, roll(n, window=2))


def test_a_step_at_the_output_is_found_for_many_curves_at_once():
    n = curved(3)
    steps = roll(n, n.snapshots[:1])._stated().clearing.market.fleet.offers.steps
    for activity, curve in steps.curves():
        levels = np.concatenate([[-1e9], steps.end[curve], steps.start[curve] + 1e-9, [np.inf]])
        expected = curve.start + np.searchsorted(steps.end[curve][:-1], levels)
        assert_close(steps.holding(np.array([activity]), levels[:, None])[:, 0], expected)
