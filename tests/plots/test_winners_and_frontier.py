import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose
from plots import plotted_runs as runs
from plots.reading_axes import note
from report.reading_pages import figures

from pypsa_lmpu.plots.frontier import frontier
from pypsa_lmpu.report import page


def groups(ax):
    return [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]


def test_units_without_a_carrier_go_by_their_component():
    ax = runs.must_run(("a", "b", "c"), ("",) * 3).plot.winners(by="carrier")
    assert groups(ax) == ["cheap"]
    assert_allclose(ax.containers[0].datavalues, [90 * (10 + 11 + 12)])
    assert "Generator (no carrier)" in groups(with_outlier().plot.winners(by="carrier"))


def test_groups_with_no_change_are_only_counted():
    r = runs.must_run(tuple("abcdefghijklmn"), ("",) * 14)
    ax = r.plot.winners()
    assert sorted(groups(ax)) == ["a", "n"]
    assert "Nothing changes for 12 more" in note(ax)
    paid = r.summary().demand_payment
    assert sum(ax.containers[0].datavalues) == pytest.approx(paid["lmp"] - paid["lmpu"])


def test_a_regions_name_is_not_read_as_maths():
    regions = pd.Series(r"$\bad$", runs.day().data.indexes["bus"])
    runs.day().plot.winners(by=regions).figure.canvas.draw()


@runs.once
def with_outlier():
    """Units at their minimum set adders of 10 and 20, and a tiny one sets an adder of 5,000."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", "only")
    n.add("Load", "load", bus="only", p_set=100.0)
    n.add("Generator", "cheap", bus="only", p_nom=200, marginal_cost=1)
    n.add("Generator", list("abc"), bus="only", p_nom=[50, 50, 0.1], marginal_cost=[11, 21, 5001])
    held = [[1.0, 0, 0], [0, 1.0, 0], [0, 0, 1.0]]
    n.generators_t.p_min_pu = 0.5 * pd.DataFrame(held, n.snapshots, list("abc"))
    return n.lmpu.optimize_rolling()


def test_one_outlier_does_not_stretch_the_frontier(tmp_path, monkeypatch):
    r = with_outlier()
    ax = r.plot.frontier()
    assert 5_000 < ax.get_xlim()[1] < 10_000
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(503_000)
    assert "goes on to LMP+U, where demand pays 503,000 more" in note(ax)
    assert "to LMP+U" in [text.get_text() for text in ax.texts]

    monkeypatch.setattr(page, "get_plotlyjs", str)
    r.report(tmp_path / "r.html")
    drawn = dict(figures((tmp_path / "r.html").read_text("utf-8")))[ax.get_title("left")]
    assert_allclose(drawn["layout"]["xaxis"]["range"], ax.get_xlim())


def test_the_axis_is_whole_where_the_far_point_makes_most_of_the_change():
    assert frontier(with_outlier(), caps=[0, 0.1, 0.2, 20]).shown is None
