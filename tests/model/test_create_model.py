"""The public model, solved by linopy alone, against the run whose first window it is."""

import linopy
import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, spaced, two_buses
from support.random_markets import random_market
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.solve import first_window


def solved(m):
    assert m.solve("highs", log_to_console=False, progress=False) == ("ok", "optimal")
    return m


def prices(m, n):
    duals = m.constraints["supply"].dual.to_pandas()[n.buses.index]
    return duals.div(n.snapshot_weightings.objective[duals.index], axis=0)


@pytest.mark.slow
def test_it_has_the_cost_and_prices_of_a_hand_calculation():
    n = spaced(two_buses([40, 80]), "30min")
    m = solved(n.lmpu.create_model())
    assert type(m) is linopy.Model
    assert m.objective.value == pytest.approx((40 * 10 + 50 * 10 + 30 * 30) / 2)
    assert_close(prices(m, n), [[10, 10], [10, 30]])
    output = m["Generator-p"].solution
    assert output.dims == ("snapshot", "name")
    assert list(output.indexes["name"]) == list(n.generators.index)
    assert_close(output, [[40, 0], [50, 30]])
    assert list(m.constraints["flow-upper"].indexes["limit"]) == ["l"]
    assert "cheap" in repr(m.constraints["supply"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_all_limits_at_once_give_the_optimum_of_those_that_join_on_demand(seed):
    n = mesh(seed)
    options = {"window": len(n.snapshots), "branch_outages": "all" if seed else None}
    r, m = roll(n, **options), solved(n.lmpu.create_model(**options))
    assert m.objective.value == pytest.approx(total_cost(r) + r.summary().relief_cost.iloc[0])
    assert_close(prices(m, n).iloc[0], r.data.lmp[0], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_it_follows_the_commitment_forecast_and_reserves_of_the_run(semantics):
    n, options = random_market(2)
    r = roll(n, n.snapshots[:2], **options)
    with linopy.options, pytest.warns(lmpu.LmpuWarning) if r.notes else linopy.options:
        linopy.options["semantics"] = semantics
        m = solved(n.lmpu.create_model(n.snapshots[:2], **options))
    assert_close(prices(m, n).iloc[0], r.data.lmp[0], atol=1e-5)
    assert_close(
        m["Generator-p"].solution[0], r.data.dispatch[0].sel(unit=n.generators.index.values)
    )


def test_a_user_can_extend_it():
    m = two_buses([40]).lmpu.create_model(relief=False)
    m.add_constraints(m["Generator-p"].sel(name="cheap") <= 15, name="derating")
    assert solved(m).objective.value == pytest.approx(15 * 10 + 25 * 30)
    assert "shortage" not in m.variables


@pytest.mark.slow
def test_a_large_grid_gets_the_limits_that_it_needs(monkeypatch):
    n = mesh(0)
    cost = solved(n.lmpu.create_model()).objective.value
    monkeypatch.setattr(first_window, "MOST_SHIFT_FACTORS", 1)
    with pytest.warns(lmpu.LmpuWarning, match="would make the model too large"):
        m = n.lmpu.create_model()
    assert solved(m).objective.value == pytest.approx(cost)


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="windw"):
        two_buses([40]).lmpu.create_model(windw=2)


def peaker(demand):
    unit = {"committable": True, "p_min_pu": 0.2, "marginal_cost": 50, "up_time_before": 0}
    return spaced(one_bus(demand, cheap=10, peaker=unit), "30min")


@pytest.mark.slow
@pytest.mark.parametrize("fast_start", [None, ["peaker"]])
def test_a_constraint_of_ones_own_holds_in_both_markets(fast_start):
    def derate(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 60, name="derating")

    ahead = lmpu.DayAhead(fast_start=fast_start)
    r = roll(peaker([70, 70]), day_ahead=ahead, extra_functionality=derate, window=1)
    for market in (r, r.day_ahead):
        assert_close(market.data.dispatch.sel(unit="peaker"), 20)
        assert_close(market.data.lmp, 10)
    assert_audit(r)


@pytest.mark.slow
def test_a_cost_of_ones_own_is_weighted_by_the_length_of_a_step():
    seen = set()

    def tax(n, snapshots):
        hours = n.snapshot_weightings.objective.loc[snapshots]
        seen.update(hours)
        n.model.objective += (n.model["Generator-p"].sel(name="cheap") * (5 * hours)).sum()

    n = peaker([70, 70])
    r = roll(n, day_ahead=lmpu.DayAhead(), extra_functionality=tax, window=1)
    assert seen == {0.5, 1.0}
    assert_close(np.append(r.data.lmp, r.day_ahead.data.lmp), 15)
    pd.testing.assert_frame_equal(n.snapshot_weightings, peaker([70, 70]).snapshot_weightings)
