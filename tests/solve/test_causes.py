"""Noise sets no price, and a warning names what caused it."""

import numpy as np
import pandas as pd
import pytest
from support.cases import forecast_table, one_bus, two_buses
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll

# What PyPSA-Eur passes to HiGHS.
LOOSE = {
    "solver": "ipm",
    "run_crossover": "off",
    "small_matrix_value": 1e-6,
    "large_matrix_value": 1e9,
    "primal_feasibility_tolerance": 1e-5,
    "dual_feasibility_tolerance": 1e-5,
    "ipm_optimality_tolerance": 1e-4,
}


@pytest.mark.slow
@pytest.mark.parametrize("io_api", [None, "direct"])
def test_loose_interior_point_options_give_exact_prices(io_api):
    n = mesh(1, buses=20, snapshots=3, ramps=False)
    r, exact = roll(n, solver_options=LOOSE, io_api=io_api), roll(n)
    assert_close(r.data.price, exact.data.price, atol=1e-5)
    assert "run_crossover='off'" in r.notes[0]
    assert_audit(r)


def test_tight_options_are_quiet():
    tight = {"solver": "ipm", "run_crossover": "on", "primal_feasibility_tolerance": 1e-9}
    assert not roll(two_buses([80]), solver_options=tight).notes


def test_output_that_must_be_taken_follows_its_forecast():
    sun = np.array([0.2, 0.2])
    n = one_bus(
        [80, 80],
        roof={"p_min_pu": sun, "p_max_pu": sun},
        slow={"marginal_cost": 20.0, "ramp_limit_down": 0.1},
        fast=50.0,
    )
    r = roll(n, window=2, forecast=forecast_table(n, "p_max_pu", roof=[[0.6]]))
    # 60 MW of sun would leave 20 for the slow unit, which so stays within 10 of that.
    assert_close(r.data.dispatch[0], [20, 30, 30])


def test_a_lossy_link_that_runs_backwards_is_named():
    n = two_buses([80], limit=0)
    n.add("Link", "cable", bus0="b", bus1="a", p_nom=50, p_min_pu=-1, efficiency=0.8)
    (note,) = roll(n).notes
    assert "'cable' ran backwards" in note
    assert "10 MWh" in note


def test_set_points_that_cause_a_shortage_are_named():
    (note,) = roll(one_bus([80], g={"p_set": 70.0})).notes
    assert "'g' could not help, since p_set" in note


@pytest.mark.parametrize(
    ("attr", "status"), [("ramp_limit_start_up", [0, 1]), ("ramp_limit_shut_down", [1, 0])]
)
def test_a_switching_ramp_below_the_minimum_is_named(attr, status):
    unit = {"committable": True, "p_min_pu": 0.5, "up_time_before": status[0], attr: 0.2}
    n = one_bus([60, 60], block={"marginal_cost": 10.0, **unit}, other=40.0)
    (note,) = roll(n, commitment=pd.DataFrame({"block": status}, n.snapshots)).notes
    assert attr in note
