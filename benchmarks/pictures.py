"""Draw the pictures of the README, docs/plots.md and docs/sweeps.md, all from synthetic demand."""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path
from pypsa_lmpu.plots.style import MUTED, rule_colour

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def save(figure, name, dpi=80):
    figure.savefig(FOLDER / f"{name}.png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)


def first_screen(r):
    """LMP against LMP+U over the day, with the adder beneath."""
    data = r.data.sel(bus="3").squeeze("market")
    lmp, lmpu_, adder = (
        a.to_numpy() for a in (data.price.sel(rule="lmp"), data.price.sel(rule="lmpu"), data.adder)
    )
    edges = dates.date2num(data.snapshot[0].values) + np.append(0, data.hours.cumsum()) / 24
    blue, orange = rule_colour("lmp"), rule_colour("lmpu")
    figure, (top, bottom) = plt.subplots(
        2, sharex=True, figsize=(10, 3.1), height_ratios=[3, 1], layout="constrained"
    )
    top.stairs(lmp, edges, baseline=None, color=blue, lw=4, label="LMP")
    top.stairs(lmpu_, edges, baseline=None, color=orange, lw=1.8, label="LMP+U")
    top.stairs(lmpu_, edges, baseline=lmp, fill=True, color=orange, alpha=0.18, lw=0)
    top.set(ylim=(lmp.min() - 3, lmpu_.max() + 3), ylabel="Price at bus 3\n(currency/MWh)")
    top.set_yticks(np.unique(np.round([lmp, lmpu_])))
    top.legend(loc="lower left", frameon=False, fontsize=11)
    top.set_title("LMP+U covers every dispatched offer", loc="left", weight="bold")
    top.set_title("Three buses, one synthetic day", loc="right", size=9, color=MUTED)

    owed = r.summary().make_whole
    text = f"Make-whole payments\n{owed['lmp']:,.0f} under LMP\n{owed['lmpu']:,.0f} under LMP+U"
    top.text(0.99, 0.1, text, transform=top.transAxes, ha="right", size=11, linespacing=1.4)

    bottom.stairs(adder, edges, fill=True, color=orange, lw=0)
    first = (adder > 1e-6).argmax()
    setter = data.adder_setter[first].item()
    offer = data.offer.sel(unit=setter)[first].item()
    lmp_there = r.data.lmp.sel(bus=data.unit_bus.sel(unit=setter))[first].item()
    bottom.annotate(
        f"{setter} offers {offer:g} and runs at an LMP of {lmp_there:g}",
        (edges[first], adder[first] / 2),
        (-6, 0),
        textcoords="offset points",
        ha="right",
        va="center",
        size=9,
    )
    bottom.set(ylabel="Adder", xlim=edges[[0, -1]], yticks=[0, adder.max()])
    bottom.xaxis.set_major_locator(dates.HourLocator(range(0, 24, 3)))
    bottom.xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
    for ax in (top, bottom):
        ax.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    save(figure, "three-bus", dpi=150)


def gallery():
    """The run that docs/plots.md makes."""
    shape = lmpu.examples.duck_curve(days=5, seed=0)
    n = lmpu.examples.three_bus(500 * shape / shape.mean(), ramp=0.08)
    r = n.lmpu.optimize_rolling(
        forecast=lmpu.forecasts.Gaussian(0.02), rules=["lmp", "lmpu", "emdcp"]
    )
    figure, axes = plt.subplots(3, sharex=True, figsize=(9.5, 7), layout="constrained")
    for plot, ax in zip((r.plot.prices, r.plot.adder, r.plot.dispatch), axes, strict=True):
        plot(snapshots="2025-04-02", ax=ax).label_outer()
    save(figure, "day")
    save(r.plot.settlement().figure, "settlement")
    save(r.plot.volatility().figure, "volatility")
    save(r.plot.frontier().figure, "frontier")


def markets():
    """The day-ahead run that docs/plots.md makes."""
    shape = lmpu.examples.duck_curve(freq="1h")  # synthetic
    n = lmpu.examples.three_bus(500 * shape / shape.mean(), ramp=None)
    n.generators["committable"] = [False, True, True]
    n.generators["p_min_pu"], n.generators["start_up_cost"] = [0, 0.1, 0.1], [0, 500, 500]
    spin = lmpu.Reserve("spin", 300, offer={"G1": 1, "G2": 3, "G3": 5})
    r = n.lmpu.optimize_rolling(day_ahead=lmpu.DayAhead(), reserves=[spin])
    figure, axes = plt.subplots(3, sharex=True, figsize=(9.5, 7), layout="constrained")
    plots = r.plot.prices, r.plot.commitment, r.plot.reserve_prices
    for plot, ax in zip(plots, axes, strict=True):
        plot(ax=ax).label_outer()
    save(figure, "markets")


def sweep():
    """The sweep that docs/sweeps.md makes."""

    def build(ramp, forecast):
        return lmpu.examples.three_bus(ramp=ramp), {"window": 4, "forecast": forecast}

    grid = {
        "ramp": [0.06, 0.1, 0.15, 0.2],
        "forecast": {"perfect": None, "noisy": lmpu.forecasts.Gaussian(0.03, seed=1)},
    }
    data = lmpu.studies.sweep(build, grid, workers=1, progress=False)
    figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    data.make_whole.sel(rule="lmp").plot.line(x="ramp", marker="o", ax=ax)
    ax.set(title="Make-whole under the LMP", xlabel="Ramp limit", ylabel="Currency")
    save(figure, "sweep")


def report_sizes():
    case = lmpu.from_matpower(pglib_path("case300_ieee"))
    year = case.lmpu.with_profile(lmpu.examples.duck_curve(365, "1h", seed=0), ramp=0.15)
    for name, n, rules in (
        ("three buses, a day", lmpu.examples.three_bus(), ["lmp", "lmpu"]),
        ("300 buses, a year", year, ["lmp", "lmpu", "mdcp", "emdcp", "tlmp"]),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "study.html"
            n.lmpu.optimize_rolling(rules=rules, progress=False).report(path)
            print(f"{name}: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", action="store_true", help="measure the report's size instead")
    if parser.parse_args().sizes:
        report_sizes()
    else:
        plt.switch_backend("agg")
        first_screen(lmpu.examples.three_bus().lmpu.optimize_rolling())
        gallery()
        markets()
        sweep()
