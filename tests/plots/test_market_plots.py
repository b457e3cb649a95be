from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from plots import plotted_runs as runs
from plots.reading_axes import legend, note, steps

import pypsa_lmpu as lmpu
from pypsa_lmpu.plots.style import rule_colour
from pypsa_lmpu.pricing import RULES


def labels(ax):
    return [text.get_text() for text in ax.texts[:-1]]


def test_the_frontier_runs_from_the_lmp_to_lmpu():
    r = runs.spiked()
    ax, summary = r.plot.frontier(), r.summary()
    x, y = ax.lines[0].get_data()
    assert_allclose(np.c_[y, x], r.frontier(), atol=0.01)
    assert_allclose(y[[0, -1]], summary.make_whole, atol=0.01)
    assert x[-1] == pytest.approx(summary.demand_payment.diff()["lmpu"], abs=0.01)
    assert (labels(ax)[0], labels(ax)[-1]) == ("LMP", "LMP+U")
    calm = r.plot.frontier(scarcity=False)
    assert_allclose(calm.lines[0].get_ydata(), r.frontier(scarcity=False).make_whole, atol=0.01)
    assert "Without intervals of scarcity" in note(calm)


def test_only_the_true_ends_of_the_frontier_bear_a_rules_name():
    r = runs.day()
    assert labels(r.plot.frontier(caps=[1, 2])) == ["cap 1", "cap 2"]
    assert labels(r.plot.frontier(caps=[1, np.inf])) == ["cap 1", "LMP+U"]
    assert labels(r.reprice(adder_cap=1).plot.frontier())[-1] == "no cap"
    assert "No cap changes either total" in note(runs.labelled("single").plot.frontier())


@pytest.mark.slow
def test_no_unit_is_credited_with_an_adder_that_the_cap_sets():
    r = runs.must_run(("a", "b", "c"), ("",) * 3).reprice(["lmpu"], adder_cap=10.5)
    drawn = steps(r.plot.adder())
    assert set(drawn) == {"a", "(adder_cap)"}
    assert_allclose(drawn["(adder_cap)"], [0, 10.5, 10.5])


@pytest.mark.parametrize("settle", [True, False])
def test_prices_show_the_day_ahead_price_and_say_who_pays_which(settle):
    ax = runs.two_settlements(settle).plot.prices()
    assert legend(ax) == ["LMP", "LMP+U", "Day-ahead"]
    assert_allclose(list(steps(ax).values()), [[30, 20], [30, 30], [40, 20]])
    assert ("Only deviations" in note(ax)) == settle


def test_the_day_ahead_result_has_plots_of_its_own():
    plot = runs.two_settlements().day_ahead.plot
    assert plot.prices().get_title("left") == "Day-ahead prices"
    assert_allclose(steps(plot.dispatch())["b"], [50, 30])
    assert plot.settlement().containers[0].datavalues[0] == pytest.approx(150 * 40 + 110 * 20)


@pytest.mark.slow
def test_with_reserves_what_demand_pays_is_still_shared_out():
    r = runs.committed()
    for bars, cost in zip(r.plot.settlement().containers, r.summary().production_cost, strict=True):
        energy, reserves, generators, operator, _ = bars.datavalues
        assert reserves > 1
        assert energy + reserves == pytest.approx(generators + operator + cost)


def test_dispatch_is_stacked_in_merit_order_whatever_the_names_and_sizes():
    r = runs.must_run(("z", "m", "a"), ("z", "m", "a"))
    assert legend(r.plot.dispatch()) == ["Demand", "a", "m", "z", "cheap"]  # from the top


def test_commitment_shows_the_capacity_that_is_on():
    r = runs.committed()
    drawn = steps(r.plot.commitment())
    assert set(drawn) == {"gas", "oil", "Their output", "Their minimum"}
    assert_allclose([drawn["gas"], drawn["oil"]], [[0, 50, 50, 0], [0, 0, 40, 0]])
    assert_allclose(drawn["Their minimum"], [0, 25, 45, 0])
    assert_allclose(drawn["Their output"], r.data.dispatch.drop_sel(unit="base").sum("unit"))
    assert "oil" not in steps(r.day_ahead.plot.commitment())
    assert_allclose(steps(r.plot.commitment(snapshots=r.data.snapshot.values[2]))["oil"], [40])


def test_reserve_prices_name_the_products_that_are_free():
    r = runs.committed()
    ax = r.plot.reserve_prices()
    assert legend(ax) == ["spin"]
    assert_allclose(steps(ax)["spin"], r.data.reserve_price.sel(product="spin"))
    assert "Zero throughout: free" in note(ax)


@pytest.mark.slow
def test_the_map_marks_a_branch_that_binds_only_after_an_outage():
    r = runs.secured()
    assert set(r.binding_limits().branch) == {"1-3"}
    assert "" not in set(r.binding_limits().outage)
    assert_allclose(r.plot.price_map().collections[1].get_segments(), [[(0, 1.5), (1, 0)]])


def test_a_plot_that_the_result_cannot_have_names_the_remedy():
    r = runs.two_settlements()
    for plot, message in [
        (r.plot.commitment, "committable=True"),
        (r.plot.reserve_prices, "reserves="),
        (r.day_ahead.plot.adder, "real-time result"),
        (r.day_ahead.plot.frontier, "real-time result"),
        (lambda: r.plot.frontier(caps=[-1]), "caps"),
        (lambda: r.plot.frontier(scarcity="no"), "scarcity"),
    ]:
        with pytest.raises(lmpu.InputError, match=message):
            plot()
    assert not plt.get_fignums()


def cielab(colour):
    linear = ((np.array(to_rgb(colour)) + 0.055) / 1.055) ** 2.4
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ linear)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_the_eye_can_tell_any_two_rules_apart():
    def distance(one, other):
        return np.linalg.norm(cielab(rule_colour(one)) - cielab(rule_colour(other)))

    assert min(distance(*pair) for pair in combinations(RULES, 2)) > 25
    assert min(distance("lmpu", rule) for rule in RULES if rule != "lmpu") > 50
