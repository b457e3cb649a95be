"""The three-bus study of the LMP+U paper, under every pricing rule.

    python examples/paper_study.py caiso_net_demand_15min.csv --out study

Without a file, demand is synthetic. docs/paper-study.md sets the results beside the paper's.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.plots.style import rule_colour, rule_label

# From the paper.
GRIDS = {"uncongested": None, "congested": 200}  # MW on line 1-3
TIGHT = 0.06  # share of capacity in 15 minutes
OFFERS, EVENING = [25, 27, 29], ("14:30", "22:30")
# Assumed here, since the paper does not give them.
RAMPS = [TIGHT, 0.08, 0.1, 0.2, 0.5, 1.0]
MEAN_DEMAND, ERROR, RELIEF, MORNING = 500, 0.03, 80, (6, 11)
AFTERNOON = slice(14, 21)
# One assumption changed at a time, each under LMP, LMP+U and CMP.
VARIANTS = {
    "as assumed": {},
    "relief 60": {"relief": 60},
    "relief 200": {"relief": 200},
    "relief 1,000": {"relief": 1000},
    "relief 10,000": {"relief": 10_000},
    "seed 1": {"seed": 1},
    "seed 2": {"seed": 2},
    "no error": {"error": 0.0},
}
MONEY = {
    "generator_net_revenue": "Generator net revenue",
    "make_whole": "Make-whole",
    "adjusted_surplus": "Surplus less make-whole",
}


def read_demand(path, start, days):
    """Return demand in MW, and a line that says where it is from."""
    if path is None:
        shape, source = lmpu.examples.duck_curve(days, seed=0), "Synthetic net demand"
    else:
        end = f"{pd.Timestamp(start) + pd.Timedelta(days=days - 1):%Y-%m-%d}"
        shape = lmpu.read_profile(path, start=start, end=end, freq="15min")
        source = f"CAISO net demand from {start}"
    return MEAN_DEMAND * shape / shape.mean(), f"{source}, {days} days"


def market(relief=RELIEF, error=ERROR, seed=0, rules="all"):
    """Return the options of a run."""
    return {
        "window": 4,
        "forecast": lmpu.forecasts.Gaussian(error, seed),
        "shortage_price": relief,
        "surplus_price": relief,
        "rules": rules,
    }


def measure(r):
    """Return a run's money a day, its hourly price statistics and its use of relief."""
    data, days = r.data, r.data.day.max().item() + 1
    return {
        **(r.summary(hours=MORNING)[["demand_payment", *MONEY]] / days),
        "whole_day_make_whole": r.summary().make_whole / days,
        "volatility": r.volatility().sel(bus="3", drop=True),
        "distortion": r.distortion(between=("3", "1")),
        "differs_from_lmp": 100 * (abs(data.price - data.lmp) > 1e-4).any("bus").mean("snapshot"),
        "relieved": 100 * (data.shortage + data.surplus > 1e-6).any("bus").mean(),
    }


def sweep_ramping(demand, **how):
    network = cache(partial(lmpu.examples.three_bus, demand, None))

    def build(grid, ramp):
        n = network(grid)
        n.generators[["ramp_limit_up", "ramp_limit_down"]] = ramp
        return n, market()

    return lmpu.studies.sweep(build, {"grid": GRIDS, "ramp": RAMPS}, measure=measure, **how)


def sweep_assumptions(demand, **how):
    network = cache(partial(lmpu.examples.three_bus, demand, TIGHT))

    def build(grid, variant):
        return network(grid), market(**variant, rules=["lmp", "lmpu", "cmp"])

    return lmpu.studies.sweep(build, {"grid": GRIDS, "variant": VARIANTS}, measure=measure, **how)


def bid(demand, **how):
    n = lmpu.examples.three_bus(demand, TIGHT, line_limit=None)
    n.generators["bus"] = "3"
    return lmpu.studies.bidding(n, "G1", OFFERS, hours=EVENING, by_interval=True, **market(), **how)


def by_rule(array):
    """Return an array as a table with a column a rule."""
    rules = array.rule.values
    return pd.DataFrame({rule_label(rule): array.sel(rule=rule).to_series() for rule in rules})


def assumption_tables(runs):
    """Yield the headline figures at 6% ramping under each changed assumption."""
    lmp, lmpu_, cmp = (runs.sel(rule=rule, drop=True) for rule in ("lmp", "lmpu", "cmp"))
    columns = {
        "make-whole, LMP": lmp.make_whole,
        "net revenue, LMP+U less LMP": lmpu_.generator_net_revenue - lmp.generator_net_revenue,
        "peak volatility, LMP": lmp.volatility.sel(hour=AFTERNOON).max("hour"),
        "peak volatility, LMP+U": lmpu_.volatility.sel(hour=AFTERNOON).max("hour"),
        "CMP is not LMP, %": cmp.differs_from_lmp,
        "relief, %": runs.relieved,
    }
    table = xr.Dataset(columns).drop_vars("notes").to_dataframe(["grid", "variant"])
    yield "assumptions", "One assumption changed at a time, 6% ramping", table


def ramping_tables(ramping):
    """Yield the name, title and content of each table."""
    for name, title in {"demand_payment": "Demand payment", **MONEY}.items():
        yield name, f"{title} a day, 06:00 to 11:00", by_rule(ramping[name])
    yield "whole_day", "Make-whole a whole day", by_rule(ramping.whole_day_make_whole)
    yield "differs", "Intervals whose prices are not the LMP, %", by_rule(ramping.differs_from_lmp)
    tight = ramping.sel(grid="congested", ramp=TIGHT)
    yield "volatility", "Volatility at bus 3, congested, 6%", by_rule(tight.volatility)
    yield "distortion", "Distortion of bus 3 less bus 1, congested, 6%", by_rule(tight.distortion)


def bidding_tables(bids, days):
    """Yield G1's earnings in all intervals, and in those where no offer moves its output or LMP."""
    taker = bids.price_taker.all("offer")
    counted = taker.sel(rule="lmp", drop=True)
    title = "True net revenue of G1 a day, 14:30 to 22:30"
    yield "bidding_all", title, by_rule(bids.net_revenue.sum("snapshot") / days)
    yield (
        "bidding_taker",
        f"{title}, where it is a price taker under LMP",
        by_rule((bids.net_revenue * counted).sum("snapshot") / days),
    )
    shares = {"of all intervals": taker, "of those under LMP": taker.where(counted)}
    shares = {name: 100 * part.mean("snapshot").to_series() for name, part in shares.items()}
    yield "taker", "G1 is a price taker, %", pd.DataFrame(shares).T.rename(columns=rule_label)


def draw_rules(ax, array):
    """Draw a line a rule, wide ones first so that rules which coincide all stay in view."""
    for order, rule in enumerate(array.rule.values):
        array.sel(rule=rule).to_pandas().plot(
            ax=ax,
            color=rule_colour(rule),
            label=rule_label(rule),
            linewidth=3 if rule in ("lmp", "lmpu") else 1.4,
            linestyle="-" if order < 2 else (3 * order, (3, 2)),
        )
    ax.grid(alpha=0.25)


def finish(figure, title, path):
    figure.suptitle(title)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def plot_money(ramping, source, path):
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for row, grid in zip(axes, GRIDS, strict=True):
        for ax, (name, title) in zip(row, MONEY.items(), strict=True):
            draw_rules(ax, ramping[name].sel(grid=grid) / 1000)
            ax.set(xscale="log", xlabel="Ramp limit, % in 15 minutes")
            ax.set_title(f"{title}, {grid}", size=10)
            ax.set_xticks(RAMPS, [f"{100 * ramp:.0f}" for ramp in RAMPS])
            ax.minorticks_off()
        row[0].set_ylabel("Thousand dollars a day")
    finish(figure, f"06:00 to 11:00. {source}", path)


def plot_prices(ramping, source, path):
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    titles = {"volatility": "Volatility at bus 3", "distortion": "Distortion of bus 3 less bus 1"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        draw_rules(ax, ramping[name].sel(grid="congested", ramp=TIGHT))
        ax.set(title=title, xlabel="Hour of the day", ylabel="$/MWh", xticks=range(0, 24, 3))
    finish(figure, f"Congested, 6% ramping. {source}", path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("caiso", nargs="?", help="a file of CAISO net demand; synthetic without")
    parser.add_argument("--start", default="2020-04-01", help="the first day to read from it")
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("paper-study"), help="folder of results")
    parser.add_argument("--assumptions", action="store_true", help="vary relief, seed and error")
    args = parser.parse_args()
    if args.days < 2:
        parser.error("volatility compares days, so --days must be 2 or more")

    demand, source = read_demand(args.caiso, args.start, args.days)
    print(f"{source}, scaled to a mean of {MEAN_DEMAND} MW. Each case is one continuous run.")
    with warnings.catch_warnings():
        # Relief is one of the assumptions, and a table reports how often it is used.
        warnings.filterwarnings("ignore", ".*The dispatch needed relief", lmpu.LmpuWarning)
        # A few days are done before other processes would have started.
        how = {"folder": args.out / "runs", "workers": 1 if args.days < 10 else None}
        ramping = sweep_ramping(demand, **how)
        tables = [*ramping_tables(ramping), *bidding_tables(bid(demand, **how), args.days)]
        if args.assumptions:
            tables += assumption_tables(sweep_assumptions(demand, **how))

    for name, title, table in tables:
        table.to_csv(args.out / f"{name}.csv")
        print(f"\n{title}\n{(table.round(1) + 0.0).to_string()}")
    ramping.assign_attrs(demand=source).to_netcdf(args.out / "ramping.nc")
    plot_money(ramping, source, args.out / "study-money.png")
    plot_prices(ramping, source, args.out / "study-prices.png")
    print(f"\nThe tables and pictures are in {args.out}. {source}.")


if __name__ == "__main__":
    main()
