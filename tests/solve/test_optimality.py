import numpy as np
import pypsa
import pytest
from support.random_networks import mesh, mixed, noisy_forecast
from support.reference import Reference
from support.runs import assert_audit, assert_close, roll, total_cost

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


def assert_windows_optimal(n, times=None, solver=None, **options):
    relief = dict.fromkeys(("shortage_price", "surplus_price"), options.get("relief_price"))
    shared = {name: value for name, value in options.items() if name != "relief_price"}
    r = roll(n, **shared, **relief, **(solver or {}))
    reference = Reference(n, r, **options)
    for t in times or range(len(n.snapshots)):
        reference.assert_dispatch_is_optimal(t)
        ramp_prices = r.data.next_ramp_price[t].to_series().to_dict()
        lp = reference.window_problem(t)
        assert reference.duality_gap(lp, t, r.data.lmp.values[t], ramp_prices) < 1e-7
    assert_audit(r)
    return r


@pytest.mark.parametrize("seed", range(4))
def test_windows_are_optimal_and_prices_are_duals(seed):
    n = mesh(seed, rating=25.0, minimum=seed % 2)
    r = assert_windows_optimal(n, window=3, forecast=noisy_forecast(n, seed, 3))
    assert r.data.congestion_price.any()
    assert r.data.next_ramp_price.any()


@pytest.mark.parametrize("seed", range(2))
def test_windows_with_storage_and_uneven_weightings_are_optimal(seed):
    n = mesh(seed, storage=True)
    n.snapshot_weightings *= np.random.default_rng(seed).uniform(0.25, 3, (8, 1))
    assert_windows_optimal(n, window=3, forecast=noisy_forecast(n, seed, 3), storage_value=40.0)


@pytest.mark.parametrize(("seed", "relief_price"), [(0, 10_000.0), (1, 10_000.0), (2, 70.0)])
def test_limits_and_relief_that_join_on_demand_give_the_full_optimum(seed, relief_price):
    n = mesh(seed, buses=24, snapshots=6, rating=30.0, minimum=True)
    n.loads_t.p_set *= 1.5
    forecast = noisy_forecast(n, seed, 3, sigma=0.25)
    r = assert_windows_optimal(n, window=3, forecast=forecast, relief_price=relief_price)
    assert r.data.shortage.any()
    assert r.data.congestion_price.any()


def test_limits_and_relief_come_back_after_lying_idle():
    n = mesh(3, buses=20, snapshots=260, rating=35.0)
    n.loads_t.p_set *= 1.8
    n.loads_t.p_set.iloc[12:240] *= 0.03
    times = [0, 5, 11, 12, 120, 144, 239, 240, 241, 245, 250, 259]
    r = assert_windows_optimal(n, times, window=3, forecast=noisy_forecast(n, 3, 3, sigma=0.2))
    for name in ("shortage", "congestion_price"):
        used = r.data[name].values.any(axis=1)
        assert used[:12].any()
        assert not used[30:230].any()
        assert used[240:].any()


def test_the_reference_rejects_a_wrong_price_and_a_wrong_dispatch():
    n = mesh(0)
    r = roll(n, window=3)
    reference = Reference(n, r, 3)
    assert reference.duality_gap(reference.window_problem(2), 2, r.data.lmp.values[2] + 0.1) > 1e-6
    misled = roll(n, window=3, shortage_price=1.0)
    with pytest.raises(AssertionError, match="Not equal"):
        Reference(n, misled, 3).assert_dispatch_is_optimal(0)


def test_plain_path_is_optimal_too():
    n = mesh(1, buses=18, snapshots=3, rating=30.0, storage=True)
    forecast = noisy_forecast(n, 1, 2)
    assert_windows_optimal(n, solver={"io_api": "direct"}, window=2, forecast=forecast)


@pytest.mark.parametrize("n", [lambda: mesh(2, snapshots=4), lambda: mixed(0, snapshots=4)])
def test_tuned_and_plain_paths_agree(n):
    tuned, plain = (roll(n(), window=2, io_api=api) for api in (None, "direct"))
    assert_close(plain.data.dispatch, tuned.data.dispatch, atol=1e-5)
    assert_close(total_cost(plain), total_cost(tuned))
    assert_audit(plain)


def rearranged(n, seed):
    """Return the same system with its tables shuffled, branches turned and another slack."""
    rng = np.random.default_rng(seed)
    other = pypsa.Network()
    other.set_snapshots(n.snapshots)
    for component in ("Bus", "Line", "Generator", "Load"):
        table = n.c[component].static.sample(frac=1, random_state=rng)
        other.add(component, table.index, **table)
    other.loads_t.p_set = n.loads_t.p_set
    turned = other.lines.index[::2]
    other.lines.loc[turned, ["bus0", "bus1"]] = other.lines.loc[turned, ["bus1", "bus0"]].to_numpy()
    other.generators.loc[other.generators.index[-1], "control"] = "Slack"
    return other, turned


@pytest.mark.parametrize("buses", [6, 20])
@pytest.mark.parametrize("ramps", [False, True])
def test_results_do_not_depend_on_slack_bus_order_or_direction(buses, ramps):
    n = mesh(5, buses=buses, ramps=ramps)
    other, turned = rearranged(n, 0)
    first = roll(n).data
    second = roll(other).data.reindex_like(first)
    direction = np.where(first.branch.isin(list(turned)), -1, 1)
    assert first.congestion_price.any()
    assert_close(second.dispatch, first.dispatch)
    assert_close(second.flow * direction, first.flow)
    if not ramps:  # where ramps bind, duals need not be unique
        assert_close(second.congestion_price * direction, first.congestion_price)
        for name in ("price", "lmp_energy", "lmp_congestion", "adder", "make_whole"):
            assert_close(second[name], first[name])


def test_duals_stay_exact_through_many_pivots_at_relief_prices():
    n = mesh(39, buses=80, snapshots=130, rating=5.0, storage=True, minimum=True)
    n.generators[["ramp_limit_up", "ramp_limit_down"]] = 0.01
    n.loads_t.p_set *= 0.3
    forecast = lmpu.forecasts.Gaussian(0.1, 39, availability_sigma=0.2, correlation=0.3)
    assert_audit(roll(n, n.snapshots[:16], window=4, forecast=forecast))
