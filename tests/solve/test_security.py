"""N-1 security, against hand calculations and PyPSA."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.cases import two_buses
from support.random_networks import mesh, noisy_forecast
from support.reference import Reference
from support.runs import assert_audit, assert_close, failed_checks, roll, total_cost

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


def triangle(demand=400.0):
    n = lmpu.examples.three_bus(pd.Series([demand], pd.DatetimeIndex(["2025-01-01"])), ramp=None)
    n.lines["s_nom"] = [500.0, 200.0, 500.0]
    return n


@pytest.mark.parametrize("io_api", [None, "direct"])
def test_the_papers_three_buses(io_api):
    n = triangle()
    assert_close(total_cost(roll(n)), 11_000)
    assert_close(total_cost(roll(n, branch_outages="all", io_api=io_api)), 15_000)
    r = roll(n, branch_outages="all", emergency_rating=1.25, io_api=io_api)
    assert_close(total_cost(r), 13_750)
    assert_close(r.data.dispatch[0], [250, 0, 150])
    assert_close(r.data.lmp[0], [25, 25, 50])
    assert not r.notes
    limits = r.binding_limits()
    assert list(limits) == ["snapshot", "branch", "outage", "shadow_price", "overload"]
    assert limits.iloc[:, 1:].to_numpy().tolist() == [["1-3", "2-3", pytest.approx(25), 0]]
    assert_audit(r)


def test_a_stated_emergency_rating_comes_first():
    n = triangle()
    n.lines["s_nom_emergency"] = [np.nan, 250.0, np.nan]
    assert_close(total_cost(roll(n, branch_outages=["2-3"], emergency_rating=2)), 13_750)


@pytest.mark.parametrize("io_api", [None, "direct"])
def test_an_overload_is_priced_recorded_and_told(io_api):
    r = roll(triangle(), branch_outages=["2-3"], overload_price=10, io_api=io_api)
    assert_close(r.data.dispatch[0], [200, 200, 0])
    assert_close(r.binding_limits().query("outage == '2-3'").overload, 200)
    assert_close(r.summary().relief_cost, 2_000)
    assert r.data.scarcity.all()
    assert "'1-3 after 2-3' by 200 MW" in r.notes[0]
    assert_audit(r)
    r.data["overload"] *= 0
    assert "post-outage overloads are recorded" in failed_checks(r)
    r.data = r.data.isel(limit=slice(0, 0))
    assert "post-outage overloads are recorded" in failed_checks(r)


def test_the_overload_price_is_half_the_shortage_price():
    r = roll(triangle(), branch_outages="all", shortage_price=800)
    assert r.options["overload_price"] == 400


def test_a_limit_just_met_holds_no_penalty():
    n = lmpu.examples.three_bus(pd.Series([750.0, 700.0, 700.0]), ramp=None)
    r = roll(n, window=1, branch_outages=["2-3"], rules="all")
    assert list(r.data.scarcity.values[:, 0]) == [True, False, False]
    assert r.data.price[:, 1:].max() <= 50


@pytest.mark.parametrize(("seed", "buses"), [(1, 6), (2, 6), (5, 20)])
def test_one_window_reaches_pypsas_optimum(seed, buses):
    n = mesh(seed, buses=buses, snapshots=4, rating=40.0, storage=True)
    n.add(
        "Generator", n.buses.index, suffix=" local", bus=n.buses.index, p_nom=99, marginal_cost=150
    )
    r = roll(n, window=4, branch_outages="all", storage_value=0)
    assert r.data.outage_price.any()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        n.optimize.optimize_security_constrained(io_api="direct", log_to_console=False)
    assert total_cost(r) == pytest.approx(n.objective, rel=1e-6)
    assert_audit(r)


@pytest.mark.parametrize(("seed", "buses"), [(0, 6), (1, 6), (2, 18)])
def test_prices_are_duals_of_the_independent_model(seed, buses):
    n = mesh(seed, buses=buses, snapshots=4, rating=45.0, storage=True)
    outages = list(n.lines.index[:6])
    options = {"window": 2, "forecast": noisy_forecast(n, seed, 2), "storage_value": 40.0}
    r = roll(n, branch_outages=outages, overload_price=60, rules="all", **options)
    reference = Reference(n, r, outages=outages, overload_price=60, **options)
    for t in range(4):
        reference.assert_dispatch_is_optimal(t)
        assert reference.duality_gap(reference.window_problem(t), t, r.data.lmp.values[t]) < 1e-7
    assert r.data.outage_price.any()
    assert_close(r.summary().make_whole["lmpu"], 0)
    assert_audit(r)


def test_post_outage_flows_equal_a_power_flow_without_the_branch():
    n = mesh(3, snapshots=1, rating=60.0)
    n.add("Transformer", "shifter", bus0="b0", bus1="b3", x=30, s_nom=40, phase_shift=9.0)
    r = roll(n, branch_outages="all", overload_price=1)
    assert r.data.overload.any()
    for lost in np.unique(r.data.limit_outage):
        after = r.to_network()
        after.generators_t.p_set = after.generators_t.p
        after.remove("Transformer" if lost == "shifter" else "Line", lost)
        after.lpf()
        flow = pd.concat([after.lines_t.p0.iloc[0], after.transformers_t.p0.iloc[0]])
        excess = flow.abs() - pd.concat([after.lines.s_nom, after.transformers.s_nom])
        recorded = r.binding_limits().query("outage == @lost").set_index("branch").overload
        assert_close(recorded.reindex(excess.index, fill_value=0), excess.clip(lower=0), atol=1e-5)


def test_with_reserves_on_both_paths_and_through_a_file(tmp_path):
    n = mesh(1, snapshots=3, storage=True)
    products = [lmpu.Reserve("spin", pd.Series(30.0, n.snapshots), minutes=30, offer=1.0)]
    options = {"window": 2, "reserves": products, "branch_outages": "all", "storage_value": 40.0}
    r, plain = roll(n, rules="all", **options), roll(n, io_api="direct", **options)
    assert_close(total_cost(plain), total_cost(r))
    r.to_netcdf(tmp_path / "r.nc")
    reopened = lmpu.open_result(tmp_path / "r.nc")
    xr.testing.assert_identical(reopened.data, r.data)
    pd.testing.assert_frame_equal(reopened.summary(), r.summary())
    xr.testing.assert_allclose(reopened.lost_opportunity_cost(), r.lost_opportunity_cost())
    assert_audit(reopened)
    reopened.report(tmp_path / "r.html")
    reopened.to_csv(tmp_path)
    for table, column in (
        ("awards", "reserve"),
        ("reserves", "reserve_price"),
        ("outages", "overload"),
    ):
        assert_close(pd.read_csv(tmp_path / f"{table}.csv")[column], r.data[column].values.ravel())


def test_a_run_in_which_no_outage_binds_is_saved(tmp_path):
    r = roll(triangle(100.0), branch_outages="all")
    r.to_netcdf(tmp_path / "r.nc")
    reopened = lmpu.open_result(tmp_path / "r.nc")
    reopened.to_csv(tmp_path)
    assert reopened.binding_limits().empty
    assert_audit(reopened)


def test_sweeps_take_reserves_and_outages(tmp_path):
    def build(megawatts):
        spin = lmpu.Reserve("spin", megawatts, offer=2)
        return triangle(), {"reserves": [spin], "branch_outages": "all"}

    for _ in range(2):
        table = lmpu.studies.sweep(
            build, {"megawatts": [10, 20]}, workers=1, progress=False, folder=tmp_path
        )
        assert_close(table.reserve_payment.sel(rule="lmp"), [20, 40])


def test_all_leaves_out_what_would_island_a_bus():
    n = two_buses([80])
    assert "'l' would island a bus" in roll(n, branch_outages="all").notes[0]
    with pytest.raises(lmpu.InputError, match="outage of 'l' would island a bus"):
        roll(n, branch_outages=["l"])
    n.add("Line", "twin", bus0="b", bus1="a", x=0.1, s_nom=50)
    r = roll(n, branch_outages=pd.MultiIndex.from_tuples([("Line", "l")]))
    assert_close(r.data.dispatch[0], [50, 30])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"branch_outages": ["9-9"]}, "'9-9', which is no active line or transformer"),
        ({"branch_outages": True}, "must be 'all' or a list"),
        ({"branch_outages": "all", "emergency_rating": -1}, "emergency_rating must be at least 0"),
        ({"overload_price": 5}, "Pass branch_outages"),
    ],
)
def test_bad_outages_are_refused(options, message):
    with pytest.raises(lmpu.InputError, match=message):
        roll(triangle(), **options)
