"""LMP+U on RTS-GMLC: the first week of four months of 2020, in two markets at five minutes.

Finished runs are kept in --folder, so the study resumes where it was stopped.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.plots.style import rule_colour, rule_label

WEEKS = {
    "January": "2020-01-01",
    "April": "2020-04-01",
    "July": "2020-07-01",
    "October": "2020-10-01",
}
BASE, UNBIASED, RAMPING, SECURE = "base", "no load bias", "ramping product", "N-1"
CAPS = [0, 1, 2, 5, 10, 20, 50, 100, 1000]
UNCERTAINTY_MW = 30  # of the ramping product, beside the forecast move


def build(case, week, days=7, freq="5min", source=None):
    n, options = lmpu.from_rts_gmlc(source, week, days, freq)
    options["rules"] = ["lmp", "lmpu", "elmp"]
    if case == BASE:
        options.update(rules="all", lookback=12)
    elif case == UNBIASED:
        ahead, days = options["day_ahead"], slice(*options["snapshots"][[0, -1]])
        real = n.loads_t.p_set.loc[days].mean().rename_axis("load").to_xarray()
        expected = ahead.forecast.p_set
        p_set = expected * real / expected.sel(snapshot=days).mean("snapshot")
        options["day_ahead"] = replace(ahead, forecast=ahead.forecast.assign(p_set=p_set))
    elif case == RAMPING:
        # Below the price of dumping output, so that none is dumped to make room to fall.
        ramp = lmpu.RampProduct("ramp", UNCERTAINTY_MW, UNCERTAINTY_MW, shortfall_price=100)
        options.update(window=1, reserves=[*options["reserves"], ramp])
    elif case == SECURE:
        options["branch_outages"] = "all"
    return n, options


def measure(r):
    if not r.audit().ok:
        raise RuntimeError(r.audit())
    data, settled = r.data, {"two": r, "one": r.reprice(settle=False)}
    totals, frontiers = {}, {}
    for settlement, each in settled.items():
        for intervals, scarcity in (("all", None), ("without scarcity", False)):
            combined = each.summary(scarcity=scarcity, make_whole="combined").make_whole
            totals[settlement, intervals] = each.summary(scarcity=scarcity).assign(
                combined=combined
            )
            frontiers[settlement, intervals] = each.frontier(CAPS, scarcity=scarcity)
    by = ["settlement", "intervals"]
    return {
        "total": pd.concat(totals, names=by).rename_axis(columns="column").stack(),
        "frontier": pd.concat(frontiers, names=by).rename_axis(columns="side").stack(),
        "buy_back": r.summary(by="carrier").buy_back_loss,
        "calm_buy_back": r.summary(by="carrier", scarcity=False).buy_back_loss,
        "adder": adder_by_cause(r),
        "demand": (data.demand * data.hours).sum(),
        "sold_back": ((data.day_ahead_demand - data.demand) * data.hours).sum(),
        "shed": (data.shortage * data.hours).sum(),
        "scarce": data.scarcity.mean(),
        "real_time_price": data.lmp.weighted(data.demand).mean(),
        "day_ahead_price": data.day_ahead_price.weighted(data.day_ahead_demand).mean(),
    }


def adder_by_cause(r):
    """Split the mean adder outside scarcity by what holds its setter above the LMP."""
    data = r.data.squeeze("market")
    above = r.reprice(["lmp", "lmpu"], setters="above_minimum").data.squeeze("market")
    floor = data.adder.clip(max=0)
    held = above.adder.clip(min=0)
    footroom_priced = data.get("headroom_price", 0) < -1e-6
    for_reserve = (footroom_priced & (data.unit == above.adder_setter)).any("unit")
    parts = {
        "minimum output": data.adder - floor - held,
        "ramps": held * ~for_reserve,
        "downward reserve": held * for_reserve,
        "negative adders": floor,
    }
    means = {cause: float(part.where(~data.scarcity).mean()) for cause, part in parts.items()}
    return pd.Series(means).rename_axis("cause")


def thousands(study, **chosen):
    """Return the weeks' total of each column by rule."""
    table = study.total.sel(**chosen).sum("week", min_count=1).to_pandas().dropna(how="all")
    table["bill"] = table.demand_payment + table.reserve_payment + table.make_whole
    return table / 1e3


def by_rule(study):
    columns = {
        "one": ["demand_payment", "make_whole", "combined"],
        "two": ["demand_payment", "make_whole_real_time", "make_whole", "combined"],
    }
    tables = {
        (intervals, f"{settlement} settlement"): thousands(
            study, settlement=settlement, intervals=intervals
        )[names]
        for intervals in study.intervals.values
        for settlement, names in columns.items()
    }
    return pd.concat(tables, axis=1).reindex(study.attrs["rules"])


def rivals(study):
    rows = {
        "LMP": (BASE, "lmp"),
        "LMP+U": (BASE, "lmpu"),
        "Fast-start pricing": (BASE, "elmp"),
        "Ramping product, window 1": (RAMPING, "lmp"),
    }
    columns = ["bill", "make_whole_real_time", "make_whole_commitment", "buy_back_loss"]
    tables = {}
    for intervals in study.intervals.values:
        for label, (case, rule) in rows.items():
            one, two = (
                thousands(study, case=case, settlement=each, intervals=intervals).loc[rule]
                for each in ("one", "two")
            )
            tables[intervals, label] = {
                "cost": two.production_cost + two.relief_cost,
                "one: bill": one.bill,
                "one: make_whole": one.make_whole,
                **{f"two: {name}": two[name] for name in columns},
            }
    return pd.DataFrame(tables).T


def by_week(study):
    """Return what LMP+U changes in each run."""
    total = study.total.sel(intervals="all", drop=True) / 1e3
    change = (total.sel(rule="lmpu") - total.sel(rule="lmp")).to_dataset("column")
    lmp = total.sel(rule="lmp", drop=True).to_dataset("column")
    one, two = ({"settlement": each, "drop": True} for each in ("one", "two"))
    columns = {
        "day-ahead price": study.day_ahead_price,
        "real-time price": study.real_time_price,
        "scarce, %": 100 * study.scarce,
        "shed, MWh": study.shed,
        "sold back, GWh": study.sold_back / 1e3,
        "adder": study.adder.sum("cause", min_count=1),
        "one: LMP payment": lmp.demand_payment.sel(**one),
        "one: extra": change.demand_payment.sel(**one),
        "one: make-whole removed": -change.make_whole.sel(**one),
        "two: LMP payment": lmp.demand_payment.sel(**two),
        "two: extra": change.demand_payment.sel(**two),
        "two: make-whole removed": -change.make_whole.sel(**two),
        "two: LMP make-whole": lmp.make_whole.sel(**two),
        "buy-back added": change.buy_back_loss.sel(**two),
    }
    return xr.Dataset(columns).to_dataframe(["case", "week"])[list(columns)].dropna()


def tables_of(study):
    base = study.sel(case=BASE)
    losses = {
        (intervals, rule_label(rule)): base[name].sel(rule=rule).sum("week").to_pandas() / 1e3
        for intervals, name in (("all", "buy_back"), ("without scarcity", "calm_buy_back"))
        for rule in ("lmp", "lmpu")
    }
    losses = pd.DataFrame(losses)
    frontier = base.frontier.sum("week").to_series().unstack(["intervals", "settlement", "side"])
    return {
        "rules": by_rule(base),
        "adder": base.adder.to_pandas(),
        "buy-back": losses[losses.max(axis=1) >= 0.5].sort_values(
            ("all", "LMP+U"), ascending=False
        ),
        "rivals": rivals(study),
        "frontier": frontier.sort_index(axis=1) / 1e3,
        "weeks": by_week(study),
    }


def draw(tables, folder):
    def panels(rows, columns, height):
        return plt.subplots(rows, columns, figsize=(9, height), layout="constrained", squeeze=False)

    def bars(ax, values, title, colours):
        ax.bar_label(ax.barh(values.index, values, color=colours), fmt="{:,.0f}", padding=2, size=8)
        ax.set_title(title, size=10)
        ax.invert_yaxis()
        ax.margins(x=0.2)
        ax.spines[["top", "right"]].set_visible(False)

    def save(figure, name, title):
        figure.suptitle(title)
        figure.savefig(folder / f"rts-{name}.png", dpi=100)
        plt.close(figure)

    figure, axes = panels(2, 2, 6)
    for row, settlement in zip(axes, ("one", "two"), strict=True):
        table = tables["rules"]["without scarcity", f"{settlement} settlement"]
        colours, table = [rule_colour(rule) for rule in table.index], table.rename(rule_label)
        heading = "One settlement" if settlement == "one" else "Two settlements"
        extra = table.demand_payment - table.demand_payment["LMP"]
        bars(row[0], extra, f"{heading}: demand pays beyond the LMP", colours)
        bars(row[1], table.make_whole, f"{heading}: make-whole", colours)
    save(figure, "rules", "Each rule, in thousands, without scarcity intervals")

    figure, axes = panels(1, 1, 3)
    tables["adder"].plot.barh(
        stacked=True, ax=axes[0, 0], xlabel="per MWh", ylabel=""
    ).invert_yaxis()
    axes[0, 0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save(figure, "adder", "The mean adder by what holds its setter, without scarcity intervals")

    figure, axes = panels(1, 1, 4)
    colours = [rule_colour("lmp"), rule_colour("lmpu")]
    losses = tables["buy-back"]["without scarcity"]
    losses.plot.barh(ax=axes[0, 0], color=colours, xlabel="thousands", ylabel="").invert_yaxis()
    save(figure, "buy-back", "Buy-back loss by carrier, without scarcity intervals")

    figure, axes = panels(2, 2, 4.5)
    table = tables["rivals"].loc["without scarcity"]
    colours = [*map(rule_colour, ("lmp", "lmpu", "elmp")), "#999999"]
    titles = {
        "one: bill": "One settlement: demand's bill",
        "one: make_whole": "One settlement: make-whole",
        "two: make_whole_real_time": "Two settlements: real-time make-whole",
        "two: buy_back_loss": "Two settlements: buy-back loss",
    }
    for ax, (column, title) in zip(axes.flat, titles.items(), strict=True):
        bars(ax, table[column], title, colours)
        ax.tick_params(labelleft=ax in axes[:, 0])
    save(figure, "rivals", "LMP+U and its rivals, in thousands, without scarcity intervals")

    figure, axes = panels(1, 2, 3.8)
    for ax, settlement in zip(axes[0], ("one", "two"), strict=True):
        table = tables["frontier"]["without scarcity", settlement]
        ax.plot(table.extra_payment, table.make_whole, "o-", color=rule_colour("lmpu"))
        for cap in (0, 5, 20, CAPS[-1]):
            label = {0: "LMP", CAPS[-1]: "LMP+U"}.get(cap, f"cap {cap}")
            where = table.loc[cap, ["extra_payment", "make_whole"]]
            side = "left" if table.extra_payment.iloc[-1] > 0 or cap == CAPS[-1] else "right"
            offset = 6 if side == "left" else -6, 4
            ax.annotate(label, where, offset, textcoords="offset points", size=8, ha=side)
        title = "One settlement" if settlement == "one" else "Two settlements"
        ax.set(title=title, xlabel="demand pays beyond the LMP", ylabel="make-whole left")
        ax.margins(0.2)
        ax.locator_params(nbins=5)
    save(figure, "frontier", "Caps on the adder, in thousands, without scarcity intervals")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", type=Path, default=Path("rts-study"), help="for runs and pictures"
    )
    parser.add_argument("--weeks", nargs="+", default=list(WEEKS), help="months, or first days")
    parser.add_argument("--secure-week", default="July", help="the one to run with N-1 too")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--freq", default="5min")
    parser.add_argument("--source", help="another folder in the RTS-GMLC format")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()

    def sweep(cases, weeks):
        return lmpu.studies.sweep(
            lambda case, week: build(case, week, args.days, args.freq, args.source),
            {"case": cases, "week": {week: WEEKS.get(week, week) for week in weeks}},
            measure=measure,
            folder=args.folder / "runs",
            workers=args.workers,
        ).drop_vars("notes")

    weeks = {(BASE, UNBIASED, RAMPING): args.weeks, (SECURE,): [args.secure_week]}
    study = xr.concat(
        [sweep(list(cases), each) for cases, each in weeks.items()], "case", join="outer"
    )
    study = study.reindex(
        week=list(dict.fromkeys(week for each in weeks.values() for week in each))
    )
    study.attrs["rules"] = ["lmp", "lmpu", "mdcp", "emdcp", "pmp", "cmp", "tlmp", "mtlmp", "elmp"]
    study.to_netcdf(args.folder / "study.nc")
    tables = tables_of(study)
    draw(tables, args.folder)
    print("Audit passed in every run. Money is in thousands, and prices per MWh.")
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(2).to_string()}")


if __name__ == "__main__":
    main()
