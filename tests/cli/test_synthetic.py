"""The study that the command line makes of a case without time series."""

import json

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu import cli
from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.adapters.network.preview import Preview, preview_market
from pypsa_lmpu.cli import synthetic
from pypsa_lmpu.util.errors import Interrupted

pytestmark = pytest.mark.slow

DUCK = lmpu.examples.duck_curve()


@pytest.fixture
def case():
    """100 MW of demand, and one large unit that offers 20."""
    n = pypsa.Network()
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=100.0)
    n.add("Generator", "main", bus="town", p_nom=500.0, marginal_cost=20.0)
    return n


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(source, flags=""):
        if isinstance(source, pypsa.Network):
            source.export_to_netcdf("case.nc")
            source = "case.nc"
        code = cli.main(["run", source, *flags.split(), "-o", "r.nc"])
        return code or lmpu.open_result("r.nc")

    return run


def demand(r):
    return r.data.demand.sum("bus").values


def relief(r):
    return float((r.data.shortage + r.data.surplus).sum())


def prices(r):
    options = json.loads(r.data.attrs["options"])
    return options["shortage_price"], options["surplus_price"]


def test_a_flexible_case_gets_the_whole_day_and_a_note_of_each_choice(run, case):
    r = run(case)
    np.testing.assert_allclose(demand(r), 100 * DUCK)
    assert prices(r) == (1000, 150)
    for choice in ("synthetic", "trough at 35%", "24% per hour", "1,000 per MWh", "at -150"):
        assert choice in r.notes[0]


def test_the_trough_clears_minimum_output_less_constant_load(run, case):
    case.generators["p_min_pu"] = 0.16
    case.add("Load", "leak", bus="town", p_set=10.0, carrier="shunt")
    r = run(case, "--days 2 --freq 30min")
    assert (demand(r).min(), demand(r).max()) == pytest.approx((85, 110), abs=0.1)
    np.testing.assert_allclose(r.data.lmp, 20)
    assert "flattened to a trough of 75%" in r.notes[0]


def test_the_trough_clears_minimum_output_that_the_grid_traps(run, case):
    # The village must take 70 MW of its plant's 80, though the system's minimum is only 40%.
    case.add("Bus", "village")
    case.add("Line", "spur", bus0="town", bus1="village", x=0.1, s_nom=10.0)
    case.add("Load", "farms", bus="village", p_set=100.0)
    case.add("Generator", "local", bus="village", p_nom=400.0, p_min_pu=0.2, marginal_cost=30.0)
    r = run(case)
    assert relief(r) == 0
    assert 0.7 <= demand(r).min() / 200 < 0.7 + 0.55 / 16


def test_the_day_is_no_steeper_than_the_units_that_can_move(run, case):
    case.add("Generator", "must", bus="town", p_nom=55.0, p_set=55.0)
    case.generators.loc["main", ["p_nom", "p_max_pu"]] = 25.0, 2.0  # 6 MW per hour
    r = run(case)
    assert relief(r) == 0
    assert 5 < np.abs(np.diff(demand(r))).max() * 4 <= 6


def test_minimum_output_above_demand_is_refused_unless_surplus_has_a_price(run, case, capsys):
    case.generators["p_min_pu"] = 0.3
    assert run(case) == cli.FAILED
    assert "150 MW, above the case's demand of 100 MW" in capsys.readouterr().err
    np.testing.assert_allclose(run(case, "--surplus-price 5 --freq 1h").data.lmp, -5)


def test_a_unit_that_can_be_switched_off_sets_no_minimum(case):
    case.add("Generator", "block", bus="town", p_nom=200.0, p_min_pu=0.9, committable=True)
    np.testing.assert_allclose(synthetic.fit_day(case, DUCK, Preview())[0], DUCK)


def test_shortage_at_the_case_s_own_demand_stays_and_is_named(run, case):
    case.generators["p_max_pu"] = 0.18
    r = run(case, "--freq 1h")
    assert r.data.lmp.max() == pytest.approx(1000)
    assert "the case has 10 MW of shortage" in r.notes[1]


def test_a_given_profile_keeps_its_shape_and_sets_the_step_of_ramps(run, case, tmp_path):
    case.generators["p_min_pu"] = 0.1
    hours = pd.date_range("2024-03-01", periods=3, freq="2h", name="time")
    pd.Series([8, 2, 6], hours, name="MW").to_csv(tmp_path / "load.csv")
    r = run(case, "--profile load.csv")
    np.testing.assert_allclose(demand(r), [100, 25, 75])
    assert "minimum output, by up to 25 MW" in r.notes[1]
    assert "48% of their capacity per snapshot" in r.notes[0]


@pytest.mark.parametrize(
    ("flags", "ramp", "expected_prices"),
    [
        ("--freq 1h", 0.24, (1000, 150)),
        ("--freq 30min --surplus-price 0", 0.12, (1000, 0)),
        ("--freq 1h --ramp 0.06 --shortage-price 300", 0.06, (300, 150)),
    ],
)
def test_three_bus_takes_the_defaults_and_flags_keep_their_meaning(
    run, flags, ramp, expected_prices
):
    r = run("three-bus", flags)
    assert prices(r) == expected_prices
    assert f"{ramp:.0%} of their capacity per snapshot" in r.notes[0]
    assert 0.9 * ramp < abs(r.data.dispatch.diff("snapshot")).max() / 500 < ramp + 1e-9


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ({"marginal_cost": 700}, (1000, 150)),
        ({"marginal_cost": 4000}, (5000, 150)),
        ({"marginal_cost": -400}, (1000, 500)),
        ({"marginal_cost": 4000, "p_max_pu": 0}, (1000, 150)),
        ({"marginal_cost": 4000, "p_min_pu": -1, "p_max_pu": 0}, (5000, 150)),
        ({"marginal_cost_quadratic": 10}, (2500, 150)),  # 2,000 at all 100 MW of demand
        ({"marginal_cost": 400, "bus": "fuel"}, (2000, 150)),  # 1,600 through the engine
    ],
)
def test_relief_stays_dearer_than_every_offer(case, unit, expected):
    case.add("Bus", "fuel", carrier="oil")
    case.add("Link", "engine", bus0="fuel", bus1="town", p_nom=40.0, efficiency=0.25)
    case.add("Generator", "other", **{"bus": "town", "p_nom": 1000.0} | unit)
    chosen, _ = synthetic.relief_prices(preview_market(case, Preview()), {})
    assert tuple(chosen.values()) == pytest.approx(expected, rel=0.005)


def test_a_network_with_its_own_time_series_keeps_python_s_prices(run):
    n = lmpu.examples.three_bus(pd.Series(400.0, DUCK.index[:2]))
    assert prices(run(n)) == (10_000, 10_000)


def test_an_interrupted_trial_is_not_saved_as_the_run(run, case, monkeypatch, tmp_path):
    original = Accessor.optimize_rolling

    def interrupted(self, **options):
        stop = Interrupted()
        stop.result = original(self, **options)
        raise stop

    monkeypatch.setattr(Accessor, "optimize_rolling", interrupted)
    assert run(case) == cli.INTERRUPTED
    assert not list(tmp_path.glob("r.*"))
