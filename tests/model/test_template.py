"""The matrix that HiGHS gets, against linopy's own for the same window."""

import linopy
import numpy as np
import pytest
from support.cases import one_bus, two_buses
from support.random_markets import random_market
from support.runs import assert_audit, assert_close, roll, solve, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.model import template
from pypsa_lmpu.model.families.ramps import Ramps
from pypsa_lmpu.model.problem import Problem
from pypsa_lmpu.model.template import Lookup, Template, placeholders


@pytest.fixture
def built(monkeypatch):
    """The models that linopy builds from here on, when none is kept."""
    models, init = [], linopy.Model.__init__
    monkeypatch.setattr(template, "_kept", {})
    monkeypatch.setattr(
        linopy.Model, "__init__", lambda m, **options: models.append(m) or init(m, **options)
    )
    return models


def test_a_default_run_builds_one_linopy_model_for_all_its_windows_and_the_next_run(built):
    for seed in (1, 2):
        roll(lmpu.examples.three_bus(), forecast=lmpu.forecasts.Gaussian(0.01, seed))
    assert len(built) == 1
    assert set(built[0].constraints) == {"balance", "supply", "ramp-lower", "ramp-upper"}
    assert linopy.options["semantics"] == "legacy"


@pytest.mark.slow
def test_days_and_fast_starts_share_their_models(built):
    unit = {"committable": True, "p_min_pu": 0.2, "marginal_cost": 50, "ramp_limit_up": 0.5}
    n = one_bus(90 + 30 * np.sin(np.arange(96) / 4), base=unit | {"marginal_cost": 9}, fast=unit)
    ahead = lmpu.DayAhead(fast_start=["fast"])
    roll(n, n.snapshots[:1], day_ahead=ahead)
    first = len(built)
    r = roll(n, n.snapshots[:72], day_ahead=ahead)
    assert 0 < r.data.status.sel(unit="fast").mean() < 1
    assert len(built) == first <= 4


@pytest.mark.slow
def test_two_networks_of_one_shape_keep_their_own_coefficients():
    for efficiency in (0.5, 0.8):
        n = two_buses([0, 0])
        n.add("Bus", "heat", carrier="heat")
        n.add("Load", "heat", bus="heat", p_set=8.0)
        n.add("Link", "boiler", bus0="a", bus1="heat", p_nom=50, efficiency=[efficiency, 2.0])
        assert_close(roll(n, window=1).data.lmp.sel(bus="heat"), [10 / efficiency, 5])


@pytest.mark.slow
def test_two_ports_of_a_link_at_one_bus_add_up():
    n = two_buses([40])
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=200, marginal_cost=3)
    outputs = {"bus1": "b", "efficiency": 0.3, "bus2": "b", "efficiency2": 0.2}
    n.add("Link", "plant", bus0="gas", p_nom=200, **outputs)
    assert_close(roll(n).data.lmp.sel(bus="b"), 3 / 0.5)


@pytest.mark.slow
def test_a_cyclic_store_follows_itself_in_a_period_of_one_snapshot():
    n = one_bus([50], unit={"committable": True, "marginal_cost": 10})
    cyclic = {"e_cyclic": True, "standing_loss": 0.1, "e_min_pu": 0.5}
    n.add("Store", "leaky", bus="a", e_nom=100, **cyclic)
    r = roll(n, commitment="solve")
    assert total_cost(r) == pytest.approx(solve(n).objective) == pytest.approx(550)
    assert_audit(r)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_problem_of_a_run_has_the_numbers_of_its_labelled_model(seed, monkeypatch):
    seen, row_bounds = {}, Problem.row_bounds

    def compared(problem, window):
        if problem.template not in seen and not window.first:
            problem.define(labelled := linopy.Model(), window, {}, {}, None)
            seen[problem.template] = labelled
            assert_same(problem, window, *as_plain_numbers(labelled))
        return row_bounds(problem, window)

    def assert_same(problem, window, matrix, rows, columns, costs):
        assert_close(problem.template.matrix(window.parameters).toarray(), matrix)
        assert_close(row_bounds(problem, window), rows)
        assert_close(problem.column_bounds(window), columns)
        assert_close(problem.costs(window), costs)

    def as_plain_numbers(model):
        with monkeypatch.context() as patch:
            patch.setattr(template, "USUAL_CONSTANTS", (0, np.inf))
            plain, one = Template(model, 1), np.ones(1)
        return (
            plain.matrix(one).toarray(),
            plain.row_bounds(one),
            plain.bounds(one),
            plain.costs(one),
        )

    monkeypatch.setattr(Problem, "row_bounds", compared)
    n, options = random_market(seed)
    n.generators["marginal_cost_steps"], n.generators["start_up_cost_steps"] = "[[30, 5]]", ""
    n.generators.loc["u3", "start_up_cost_steps"] = "[[9, 90]]"
    roll(n, n.snapshots[:1], rules=["lmp", "elmp"], **options)
    assert {"rise", "storage", "step_share-upper"} < {
        c for m in seen.values() for c in m.constraints
    }


@pytest.mark.parametrize(
    "wrong", [lambda p: 0.9 * p, lambda p: p + 1, lambda p: p[1] - p[2], lambda p: 1 / p, np.square]
)
def test_calculating_with_a_parameter_is_refused(wrong):
    with pytest.raises(TypeError, match="set_parameters"):
        Lookup.of(np.atleast_1d(wrong(placeholders(3))), 3)


def test_a_masked_constraint_does_not_bind(built, monkeypatch):
    def define(cls, m, data):
        g = m["output"].sel(activity=data["max_change"].activity)
        m.add_constraints(g <= 30, name="ramp", mask=data["max_change"].snapshot == 0)

    monkeypatch.setattr(Ramps, "define", classmethod(define))
    n = one_bus([50, 50], slow={"marginal_cost": 10, "ramp_limit_up": 0.5}, dear=20)
    assert_close(roll(n, window=2).data.dispatch.sel(unit="slow"), [30, 50])
