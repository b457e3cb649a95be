import numpy as np
import pandas as pd
import pytest
from support.cases import forecast_table, one_bus, ramp
from support.random_networks import mixed
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.network.market import read_market
from pypsa_lmpu.adapters.network.selection import select
from pypsa_lmpu.design.reading import Reading
from pypsa_lmpu.forecasts import Gaussian, Persistence


def expected_by(n, forecast, window=4, first=0):
    """Return what each full window from `first` on expects, by (window, lead, item)."""
    source, count = select(n, n.snapshots[first:], scenario=None, period=None, look_ahead=0)
    issued = np.arange(count - window + 1)
    times = issued[:, None] + np.arange(window)
    return forecast._issue(read_market(source, Reading()), issued, times)


@pytest.fixture(scope="module")
def flat():
    n = one_bus([50] * 3000, base=10.0, wind={"p_max_pu": np.linspace(0.5, 0.9, 3000)})
    n.add("Load", "c", bus="a", p_set=20)
    return n


def test_gaussian_error_accumulates_with_lead(flat):
    error = expected_by(flat, Gaussian(0.03)).p_set[..., 0] / 50 - 1
    assert not error[:, 0].any()
    assert_close(error.std(axis=0), 0.03 * np.sqrt(np.arange(4)), rtol=0.05)
    assert_close(error.mean(axis=0), 0, atol=0.004)
    assert_close(np.corrcoef(error[:, 1], error[:, 2])[0, 1], 0.5**0.5, atol=0.04)
    assert_close(np.corrcoef(error[1:, 1], error[:-1, 2])[0, 1], 0, atol=0.06)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_loads_err_together_as_asked(flat, correlation):
    expected = expected_by(flat, Gaussian(0.03, correlation=correlation)).p_set[:, 1]
    assert_close(np.corrcoef(expected.T)[0, 1], correlation, atol=0.06)
    assert_close(expected.std(axis=0), [1.5, 0.6], rtol=0.05)


def test_errors_depend_on_the_seed_and_snapshot_alone(flat):
    model = Gaussian(0.03, seed=1, correlation=0.5)
    whole = expected_by(flat, model).p_set
    assert_close(expected_by(flat, model, window=2, first=300).p_set[:-2], whole[300:, :2])
    assert not np.allclose(expected_by(flat, Gaussian(0.03, seed=2, correlation=0.5)).p_set, whole)


def test_availability_errs_only_where_it_varies_and_stays_a_share(flat):
    seen = expected_by(flat, Gaussian(0, availability_sigma=0.5)).availability
    assert (seen[..., 0] == 1).all()
    assert (seen[..., 1].min(), seen[..., 1].max()) == (0, 1)


@pytest.mark.parametrize("model", [Gaussian(0.1), Persistence()])
def test_only_electric_loads_err(model):
    n = mixed(0)
    wrong = expected_by(n, model).p_set != expected_by(n, Gaussian(0)).p_set
    assert list(n.loads.index[~wrong.any(axis=(0, 1))]) == ["heat", "H2"]


def preparing(demand, **wind):
    """Return a case where `slow` runs early only for a gap that the window foresees."""
    slow = {"marginal_cost": 20.0, "p_init": 10.0, **ramp(0.2)}
    return one_bus(demand, base={"marginal_cost": 10.0, **wind}, slow=slow, peak=90.0)


@pytest.mark.parametrize(
    ("n", "table"),
    [
        (lambda: preparing([50, 140]), {"variable": "p_set", "d": [[125]]}),
        (
            lambda: preparing([50, 80], p_max_pu=[1, 0.4]),
            {"variable": "p_max_pu", "base": [[0.55]]},
        ),
    ],
)
def test_each_kind_of_forecast_steers_the_binding_interval(n, table):
    n = n()
    for forecast, early in [(None, 20), (Persistence(), 0), (forecast_table(n, **table), 5)]:
        r = n.lmpu.optimize_rolling(window=2, forecast=forecast)
        assert_close(r.data.dispatch.sel(unit="slow"), [early, early + 20])
        assert_close(r.data.demand, n.loads_t.p_set)
        assert_audit(r)


def test_table_is_read_by_label_and_what_it_omits_is_known():
    n = preparing([50, 100, 100])
    n.add("Load", "e", bus="a", p_set=[0.0, 30.0, 0.0])
    table = forecast_table(n, d=[[105, 100], [100, np.nan]])
    shuffled = table.isel(snapshot=[1, 0], lead=[1, 0]).transpose("load", "lead", "snapshot")
    r = n.lmpu.optimize_rolling(window=3, forecast=shuffled)
    assert_close(r.data.dispatch.sel(unit="slow")[0], 15)


def test_forecast_of_availability_keeps_a_unit_ready_for_its_shut_down():
    block = {"committable": True, "ramp_limit_shut_down": 0.2, "ramp_limit_down": 0.2}
    n = one_bus([100] * 5, peak=50.0, block={"marginal_cost": 1.0, "p_max_pu": [0.95] * 5, **block})
    schedule = pd.DataFrame({"block": [1, 1, 1, 1, 0]}, n.snapshots)
    forecast = forecast_table(n, "p_max_pu", block=[[0.9]] * 4)
    r = roll(n, window=2, commitment=schedule, forecast=forecast)
    assert_close(r.data.dispatch.sel(unit="block"), [80, 60, 40, 20, 0])
    assert_audit(r)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign_coords(load=["x"]), "names 'x'.*no such active load"),
        (lambda t: t.sel(lead=[1]), "too few leads: it lacks lead '2'"),
        (lambda t: t.assign_coords(lead=[0, 1]), "from 1"),
        (lambda t: t.assign_coords(lead=[1, 1]), "repeats the lead"),
        (lambda t: t.assign_coords(snapshot=[0, 1, 2]), "not issued at snapshot '2025-01-01 00"),
        (lambda t: t.rename(load="bus"), "has dimensions"),
        (lambda t: t.drop_vars("load"), "each with labels"),
        (lambda t: t.rename(p_set="demand"), "holds 'demand'"),
        (lambda t: t.where(t.lead == 1), "no finite value for load 'd'.*lead 2"),
        (lambda t: t.astype(str), "must hold numbers"),
        (lambda t: t.p_set, "forecast must be None"),
    ],
)
def test_faulty_tables_are_refused(change, message):
    n = one_bus([50, 60, 70], base=10.0)
    with pytest.raises(lmpu.InputError, match=message):
        n.lmpu.optimize_rolling(window=3, forecast=change(forecast_table(n, d=[[60, 70]] * 3)))


@pytest.mark.parametrize(
    "given", [{"sigma": -1}, {"sigma": np.nan}, {"seed": 0.5}, {"correlation": 1.1}]
)
def test_faulty_models_are_refused(given):
    with pytest.raises(lmpu.InputError, match=next(iter(given))):
        Gaussian(**given)
