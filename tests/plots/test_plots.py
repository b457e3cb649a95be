import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.colors import to_hex
from matplotlib.text import Text
from numpy.testing import assert_allclose
from plots import plotted_runs as runs
from plots.reading_axes import legend, note, steps

import pypsa_lmpu as lmpu
from pypsa_lmpu.plots.style import compact, rule_colour, rule_label

OVER_TIME = ["prices", "adder", "dispatch"]


def changed(r, data):
    return lmpu.Result(data, r._cleared)


def test_prices_are_those_of_the_bus_in_each_rules_colour():
    r = runs.day()
    ax = r.plot.prices(bus="2")
    for patch, rule in zip(ax.patches, ["lmp", "lmpu"], strict=True):
        assert_allclose(patch.get_data().values, r.data.price.sel(rule=rule, bus="2"))
        assert to_hex(patch.get_edgecolor()) == rule_colour(rule)
    edges = dates.num2date(ax.patches[0].get_data().edges)
    assert [f"{edges[k]:%d %H:%M}" for k in (0, 1, -1)] == ["01 00:00", "01 00:15", "02 00:00"]
    assert (legend(ax), ax.get_ylabel()) == (["LMP", "LMP+U"], "Price (currency/MWh)")
    assert note(ax) == "At bus 2."


def test_default_price_weighs_electric_buses_by_demand():
    r = runs.coupled()
    data = r.data.drop_sel(bus=["gas", "H2"])
    ax = r.plot.prices(rules="lmpu")
    expected = data.price.sel(rule="lmpu").weighted(data.demand).mean("bus")
    assert list(steps(ax)) == ["LMP+U"]
    assert_allclose(steps(ax)["LMP+U"], expected)
    assert "Demand-weighted mean of 3 buses in 2 markets" in note(ax)


def test_long_runs_show_weighted_daily_means_and_say_so():
    r = runs.long()
    data = r.data

    def daily(values):
        return (values * data.hours).groupby("day").sum()

    paid = daily((data.price.sel(rule="lmpu") * data.demand).sum("bus"))
    demand, hours = daily(data.demand.sum("bus")), daily(1)
    prices, adder, dispatch = (getattr(r.plot, name)() for name in OVER_TIME)
    assert_allclose(steps(prices)["LMP+U"], paid / demand)
    assert_allclose(sum(steps(adder).values()), daily(data.adder[:, 0]) / hours, atol=1e-9)
    assert_allclose(steps(dispatch)["Demand"], demand / hours)
    assert all("Daily means of 960 intervals" in note(ax) for ax in (prices, adder, dispatch))


@pytest.mark.parametrize(
    "chosen",
    [
        "2025-04-02",
        slice("2025-04-02", "2025-04-02"),
        pd.date_range("2025-04-02", periods=24, freq="h"),
    ],
)
def test_chosen_snapshots_are_shown_as_they_are(chosen):
    r = runs.long()
    ax = r.plot.prices(bus="3", snapshots=chosen)
    assert_allclose(steps(ax)["LMP"], r.data.lmp.sel(bus="3")[24:48])
    assert "means" not in note(ax)


def test_spikes_are_cut_off_marked_and_counted_but_stay_in_the_data():
    r = runs.spiked()
    ax = r.plot.prices(rules="lmp")
    price, (low, high) = r.data.lmp.sel(bus="3").to_numpy(), ax.get_ylim()
    beyond = ((price < low) | (price > high)).sum()
    assert price.max() == pytest.approx(10_000)
    assert high < 200
    assert re.search(rf"Axis cut: {beyond} values? beyond it.*up to 10,000", note(ax))
    assert sum(len(line.get_xdata()) for line in ax.lines) == beyond
    assert_allclose(steps(ax)["LMP"], price)


def test_spikes_too_many_to_cut_get_a_logarithmic_axis():
    data = runs.day().data.copy(deep=True)
    data.price[:, :35] = 10_000
    ax = changed(runs.day(), data).plot.prices()
    assert ax.get_yscale() == "log"
    assert "Logarithmic axis" in note(ax)


def test_an_ordinary_adder_among_tiny_ones_is_no_spike():
    data = runs.day().data.copy(deep=True)
    data.adder[:] = 0.002
    data.adder[40] = -20
    ax = changed(runs.day(), data).plot.adder()
    assert ax.get_ylim()[0] < -20


def test_adder_is_split_by_its_setter():
    r = runs.spiked()
    adder, setter = r.data.adder[:, 0], r.data.adder_setter[:, 0]
    drawn = steps(r.plot.adder())
    assert len(drawn) > 1
    assert set(drawn) == set(setter.values[abs(adder) > 1e-4])
    for unit, values in drawn.items():
        assert_allclose(values, adder.where(setter == unit, 0), atol=1e-9)


def test_adder_shows_the_largest_market_unless_told_another():
    r = runs.coupled()
    assert "Market 1, the largest of 2 by demand" in note(r.plot.adder())
    drawn = steps(r.plot.adder(market="island"))
    assert list(drawn) == ["diesel"]
    assert_allclose(drawn["diesel"], r.data.adder.sel(market="island"))


@pytest.mark.slow
def test_many_setters_are_grouped_and_nothing_is_lost():
    names = tuple(f"u{k:02}" for k in range(14))
    by_carrier = runs.must_run(names, ("odd", "even") * 7).plot.adder()
    assert sorted(legend(by_carrier)) == ["even", "odd"]
    assert "by the carrier" in by_carrier.get_title("left")
    by_unit = runs.must_run(names, ("",) * 14).plot.adder()
    assert set(legend(by_unit)) == {*names[7:], "7 other units"}
    for ax in (by_carrier, by_unit):
        assert_allclose(sum(steps(ax).values()), 10 + np.arange(14))


def test_no_unit_is_credited_with_an_adder_that_the_floor_sets():
    drawn = steps(runs.must_run(("a", "b", "c"), ("",) * 3, 11.5).plot.adder())
    assert set(drawn) == {"(adder_floor)", "c"}
    assert_allclose(drawn["(adder_floor)"], [11.5, 11.5, 0])


def test_dispatch_holds_electricity_only_with_consumption_below_zero():
    r = runs.coupled()
    ax = r.plot.dispatch()
    drawn = steps(ax)
    assert_allclose(drawn.pop("Demand"), r.data.demand.drop_sel(bus=["gas", "H2"]).sum("bus"))
    assert not {"well", "(not attributed)"} & set(drawn)
    for label, unit in {"OCGT": "turbine", "battery": "battery", "Generator": "diesel"}.items():
        assert_allclose(drawn[label], r.data.dispatch.sel(unit=unit), atol=1e-9)
    assert_allclose(drawn["electrolysis"], -20)
    assert_allclose(drawn["(losses)"], -2)
    assert_allclose(sum(drawn.values()), steps(ax)["Demand"])
    (electrolysis,) = (patch for patch in ax.patches if patch.get_label() == "electrolysis")
    assert (electrolysis.get_data().baseline <= 0).all()


def test_dispatch_shows_relief():
    r = runs.spiked()
    drawn = steps(r.plot.dispatch())
    assert_allclose(drawn["(shortage)"], r.data.shortage.sum("bus"), atol=1e-9)
    assert "(not attributed)" not in drawn


def test_dispatch_that_does_not_balance_shows_the_gap():
    data = runs.day().data.copy(deep=True)
    data.dispatch[7, 0] -= 30
    gap = steps(changed(runs.day(), data).plot.dispatch())["(not attributed)"]
    assert_allclose(gap, 30 * (np.arange(96) == 7), atol=1e-9)


def test_settlement_is_the_summary_and_what_demand_pays_is_shared_out():
    r = runs.coupled()
    for bars, (_, row) in zip(r.plot.settlement().containers, r.summary().iterrows(), strict=True):
        flexible = row.storage_net_revenue + row.converter_net_revenue
        kept = [row.generator_net_revenue, flexible, row.adjusted_surplus]
        assert_allclose(bars.datavalues, [row.demand_payment, *kept, row.make_whole])
        assert sum(kept) + row.production_cost == pytest.approx(row.demand_payment)


def test_volatility_and_distortion_are_the_results_own():
    r = runs.long()
    energy = (r.data.demand * r.data.hours).sum("snapshot")
    for ax, expected in [
        (r.plot.volatility(bus="2"), r.volatility().sel(bus="2")),
        (r.plot.volatility(), r.volatility().weighted(energy).mean("bus")),
        (r.plot.distortion(), r.distortion()),
        (r.plot.distortion(between=("3", "1")), r.distortion(("3", "1"))),
    ]:
        assert expected.max() > 0.1
        assert_allclose([line.get_ydata() for line in ax.lines[:3]], expected, atol=1e-9)
        assert_allclose(ax.lines[0].get_xdata(), range(24))


def test_rounding_error_is_not_blown_up_into_distortion():
    ax = runs.day().plot.distortion()
    assert ax.get_ylim()[1] >= 1
    assert "LMP and LMP+U coincide" in note(ax)


def test_map_shows_mean_prices_and_the_binding_line():
    r = runs.long()
    ax = r.plot.price_map(rule="lmp")
    _, binding, buses = ax.collections
    assert_allclose(buses.get_array(), r.data.lmp.weighted(r.data.hours).mean("snapshot"))
    assert_allclose(buses.get_offsets(), np.column_stack([r.data.x, r.data.y]))
    assert_allclose(binding.get_segments(), [[(0, 1.5), (1, 0)]])


def test_map_leaves_out_other_carriers_and_buses_without_coordinates():
    r = runs.coupled()
    lost = r.data.bus.isin(["island", "far"])
    data = r.data.assign_coords(x=r.data.x.where(~lost, 0), y=r.data.y.where(~lost, 0))
    ax = changed(r, data).plot.price_map()
    assert len(ax.collections[-1].get_offsets()) == 3
    assert "2 buses without coordinates left out" in note(ax)


@pytest.mark.slow
def test_a_stored_solution_plots_without_its_shadow_prices():
    r = runs.stored()
    assert np.isnan(r.data.congestion_price).all()
    assert_allclose(steps(r.plot.prices())["LMP"], r.data.lmp.sel(bus="3"))
    assert_allclose(sum(steps(r.plot.adder()).values()), r.data.adder[:, 0], atol=1e-4)
    assert "(not attributed)" not in steps(r.plot.dispatch())
    assert "does not say which lines bind" in note(r.plot.price_map())


@pytest.mark.parametrize(
    ("kind", "second"), [("integer", "20"), ("text", "$x$"), ("sampled", "2025-01-02\n00:00")]
)
def test_snapshots_that_are_no_timeline_label_equal_steps(kind, second):
    r = runs.labelled(kind)
    ax = r.plot.prices()
    ax.figure.canvas.draw()
    assert_allclose(steps(ax)["LMP"], r.data.lmp[:, 0])
    assert_allclose(ax.patches[0].get_data().edges, range(5))
    assert ax.get_xticklabels()[1].get_text() == second


def test_one_snapshot_is_one_step():
    r = runs.labelled("single")
    assert_allclose(np.diff(r.plot.prices().get_xlim()), 1 / 24)
    assert "zero throughout" in note(r.plot.adder())


def test_time_runs_on_through_a_clock_change():
    r = runs.day()
    times = pd.date_range("2025-10-26", periods=96, freq="15min", tz="Europe/Zurich")
    ax = changed(r, r.data.assign_coords(snapshot=times)).plot.prices()
    assert_allclose(np.diff(ax.patches[0].get_data().edges), 1 / 96)
    assert "UTC+0200" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("adder", {}, runs.NAMES),
        ("dispatch", {}, runs.NAMES),
        ("price_map", {"rule": runs.RULE}, [*runs.NAMES, runs.RULE]),
        ("prices", {"bus": r"$\bad$"}, [runs.RULE, r"At bus $\bad$"]),
        ("settlement", {}, [runs.RULE]),
        ("distortion", {"between": ("$x$", "_hidden")}, [runs.RULE, "$x$"]),
    ],
)
def test_names_stay_text(name, options, expected):
    figure = getattr(runs.awkward().plot, name)(**options).figure
    figure.canvas.draw()  # raises on bad maths
    literal = [text.get_text() for text in figure.findobj(Text) if not text.get_parse_math()]
    assert [each for each in expected if not any(each in text for text in literal)] == []


@pytest.mark.slow
def test_a_reopened_result_draws_the_same_on_the_axes_given(tmp_path):
    r = runs.long()
    r.to_netcdf(tmp_path / "r.nc")
    pictures = []
    for each in (r, lmpu.open_result(tmp_path / "r.nc")):
        figure, axes = plt.subplots(7, figsize=(8, 20), dpi=40)
        names = [*OVER_TIME, "settlement", "volatility", "distortion", "price_map"]
        for name, ax in zip(names, axes, strict=True):
            assert getattr(each.plot, name)(ax=ax) is ax
            ax.set_axis_off()  # ticks are slow to draw
        figure.canvas.draw()
        pictures.append(np.array(figure.canvas.buffer_rgba()))
    assert np.array_equal(*pictures)
    assert len(plt.get_fignums()) == 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("prices", {"bus": "4"}, "no bus '4'. Choose from 'only'"),
        ("prices", {"rules": ["pmp"]}, "no rule 'pmp'"),
        ("prices", {"rules": []}, "at least one"),
        ("prices", {"snapshots": [10, 30]}, "consecutive"),
        ("dispatch", {"snapshots": "2030"}, "from 10 to 40"),
        ("adder", {"market": "x"}, "no market 'x'"),
        ("adder", {"ax": [1, 2]}, "one matplotlib Axes"),
        ("volatility", {}, "two or more"),
        ("distortion", {"between": "13"}, "two buses"),
        ("price_map", {}, "needs coordinates"),
    ],
)
def test_bad_input_names_the_remedy_and_leaves_no_figure(name, options, message):
    with pytest.raises(lmpu.InputError, match=message):
        getattr(runs.labelled("integer").plot, name)(**options)
    assert not plt.get_fignums()


def test_rules_have_their_own_colours_and_labels():
    rules = ["lmp", "lmpu", "mdcp", "emdcp", "pmp", "cmp", "tlmp", "capped", "zonal"]
    assert len({to_hex(rule_colour(rule)) for rule in rules}) == len(rules)
    assert [rule_label(rule) for rule in ("lmpu", "emdcp", "zonal")] == ["LMP+U", "E-MDCP", "zonal"]


def test_amounts_keep_their_sign_and_size():
    written = [compact(amount) for amount in (-1e-9, 4.5, -12345.6, 1_234_567, 2.5e10)]
    assert written == ["0", "4.5", "\N{MINUS SIGN}12,346", "1.235 M", "25 bn"]
