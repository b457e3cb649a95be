"""Where does a uniform adder help, and what does it cost? Four weeks of RTS-GMLC in two markets.

Finished runs are kept in --folder, so the study resumes where it was stopped.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import pypsa_lmpu as lmpu
from pypsa_lmpu.plots.style import rule_colour
from pypsa_lmpu.result.drivers import swapped_share

WEEKS = {
    "January": "2020-01-01",
    "April": "2020-04-01",
    "July": "2020-07-01",
    "October": "2020-10-01",
}
REALISTIC, PLAIN = "realistic", "plain"
TIME_LIMIT = 300  # seconds for a commitment; a windy day of April takes far longer to prove 1%
DEMAND_SHARE = 0.95
# Contingency reserve covers the largest unit, or 3% of load and 3% of generation if that is more.
CONTINGENCY_SHARE, CONTINGENCY_PRICE = 0.06, 250
SMALL_MW = 50  # below which a thermal unit is one of the oil-fired ones, of 12 and 20 MW

# Each design's day-ahead rule and real-time rule.
DESIGNS = {
    "LMP": ("fixed", "lmp"),
    "Fast-start pricing": ("elmp", "elmp"),
    "Relaxed": ("relaxed", "lmp"),
    "Convex hull": ("hull", "lmp"),
    "LMP+U": ("fixed", "lmpu"),
    "Daily LMP+U, day-ahead only": ("lmpu_day", "lmp"),
    "Daily LMP+U": ("lmpu_day", "lmpu_day"),
}
BASE, ASSURED, LARGE, ONE = "base", "margin assurance", "large units only", "one settlement"
PARTS = ["day_ahead", "reliability", "commitment", "real_time"]


def build(case, week, seed, days=7, freq="5min", source=None):
    n, options = lmpu.from_rts_gmlc(source, week, days, freq)
    ahead = replace(options["day_ahead"], seed=seed, time_limit=TIME_LIMIT)
    if case == PLAIN:
        return n, options | {"day_ahead": ahead, "rules": ["lmp", "lmpu"]}
    expected = ahead.forecast.p_set.sum("load").to_pandas()
    ahead = replace(
        ahead,
        reserves=with_contingency(ahead.reserves, n, expected, ahead.fast_start),
        demand_share=DEMAND_SHARE,
        reliability=True,
        rules="all",
    )
    reserves = with_contingency(
        options["reserves"], n, n.loads_t.p_set.sum(axis=1), ahead.fast_start
    )
    rules = ["lmp", "lmpu", "elmp"]
    return n, options | {"day_ahead": ahead, "reserves": reserves, "rules": rules}


def with_contingency(reserves, n, load, fast):
    """Add a ten-minute reserve that spinning reserve and thermal units, on or off, can meet."""
    thermal = n.generators[n.generators.committable]
    product = lmpu.Reserve(
        "Contingency",
        (CONTINGENCY_SHARE * load).clip(lower=thermal.p_nom.max()),
        units=thermal.index,
        counts=[each.name for each in reserves if each.name.startswith("Spin_Up")],
        shortfall_price=CONTINGENCY_PRICE,
        offline=bool(fast),
    )
    return [*reserves, product]


def settlements(r, small):
    """Yield each variant, a day-ahead rule, and the result settled that way."""
    adders = {"fixed": ["lmp", "lmpu"], "lmpu_day": ["lmp", "lmpu_day"]}
    yield BASE, "fixed", r
    yield BASE, "lmpu_day", r.reprice(adders["lmpu_day"], day_ahead_pricing="lmpu_day")
    yield ONE, "fixed", r.reprice(adders["fixed"], settle=False)
    if "hull" not in r.day_ahead.data.indexes["rule"]:
        return
    yield BASE, "elmp", r.reprice(day_ahead_pricing="elmp")
    for rule in ("relaxed", "hull"):
        yield BASE, rule, r.reprice("lmp", day_ahead_pricing=rule)
    large = r.data.indexes["unit"].difference(small)
    for ahead, rules in adders.items():
        yield ASSURED, ahead, r.reprice(rules, day_ahead_pricing=ahead, margin_assurance=True)
        yield LARGE, ahead, r.reprice(rules, day_ahead_pricing=ahead, eligible=large)


def volatility(r):
    """Return each rule's mean over hours and buses, weighted by demand. One day has none."""
    if not r.data.day.any():
        return pd.Series(float("nan"), r.data.indexes["rule"])
    return r.volatility().weighted(r.data.demand.mean("snapshot")).mean(["hour", "bus"]).to_pandas()


def measure(r, small):
    if not r.audit().ok:
        raise RuntimeError(r.audit())
    data, ahead, rows = r.data, r.day_ahead, {}
    lost = ahead.lost_opportunity_cost().sum("unit").to_pandas().rename({"lmp": "fixed"})
    swings = volatility(ahead).rename({"lmp": "fixed"})
    for variant, pricing, each in settlements(r, small):
        total, calm = each.summary(), each.summary(scarcity=False)
        total = total.assign(bill=bill(total), calm_bill=bill(calm), volatility=volatility(each))
        total = total.assign(calm_payment=calm.demand_payment, calm_make_whole=calm.make_whole)
        if "day_ahead_dispatch" in each.data:
            tied = each.data.buy_back_loss * swapped_share(each.data)
            total = total.assign(tied=tied.sum(["snapshot", "unit"]).to_pandas())
        if variant == BASE:
            total = total.assign(lost=lost.get(pricing), day_ahead_volatility=swings.get(pricing))
        for design, (day_ahead_rule, rule) in DESIGNS.items():
            if day_ahead_rule == pricing and rule in total.index:
                rows[variant, design] = total.loc[rule].astype(float)
    return {
        "total": pd.concat(rows, names=["variant", "design", "column"]),
        "scarce": data.scarcity.mean(),
        "short": (data.shortage.sum("bus") > 1e-6).mean(),
        "sold_back": ((data.day_ahead_demand - data.demand) * data.hours).sum(),
        "demand": (data.demand * data.hours).sum(),
        "gap": ahead.data.mip_gap.max(),
    }


def bill(total):
    return total.demand_payment + total.reserve_payment + total.make_whole


def with_range(values, digits=0):
    """Write the mean over commitments, and their range."""
    ends = [
        each.to_series() for each in (values.mean("seed"), values.min("seed"), values.max("seed"))
    ]
    mean, low, high = (
        each[ends[0].notna()].map(f"{{:z,.{digits}f}}".format).astype(str) for each in ends
    )
    return mean + " (" + low + " to " + high + ")"


def tables_of(study):
    total = study.total.sum("week", min_count=1).to_dataset("column")
    money, swings = total / 1e3, study.total.mean("week").to_dataset("column")
    change = money - money.sel(design="LMP", drop=True)
    lmp = total.sel(variant=BASE, design="LMP", drop=True)
    shares = {f"{part}, %": 100 * lmp[f"make_whole_{part}"] / lmp.make_whole for part in PARTS}
    shares["of the bill, %"] = 100 * lmp.make_whole / lmp.bill
    shares |= {f"{name}, %": 100 * study[name].mean("week") for name in ("scarce", "short")}
    shares["sold back, %"] = 100 * study.sold_back.sum("week") / study.demand.sum("week")
    shares["widest gap, %"] = 100 * study.gap.max("week")
    columns = {
        "bill": (money.bill, 0),
        "less the LMP's": (change.bill, 0),
        "without scarcity": (change.calm_bill, 0),
        "make-whole": (money.make_whole, 0),
        "removed, %": (-100 * change.make_whole / money.make_whole.sel(design="LMP", drop=True), 0),
        "paid for each 1 removed": (
            -change.demand_payment / change.make_whole.where(change.make_whole < 0),
            1,
        ),
        "the same without scarcity": (
            -change.calm_payment / change.calm_make_whole.where(change.calm_make_whole < 0),
            1,
        ),
        "buy-back loss": (money.buy_back_loss, 0),
        "of it, from ties": (money.tied, 0),
        "lost opportunity": (money.lost, 0),
        "day-ahead volatility": (swings.day_ahead_volatility, 1),
        "real-time volatility": (swings.volatility, 1),
    }
    columns |= {part: (money[f"make_whole_{part}"], 0) for part in PARTS}
    weekly = study.total.sel(variant=BASE, column="make_whole", drop=True)
    removed = 100 * (1 - weekly / weekly.sel(design="LMP", drop=True))
    return {
        "make-whole and scarcity under the LMP": pd.DataFrame(
            {name: with_range(each, 1) for name, each in shares.items()}
        ).T,
        "designs": pd.DataFrame({name: with_range(*each) for name, each in columns.items()}),
        "make-whole removed in each week, %": with_range(removed).unstack("week"),
    }


def draw(study, folder):
    total = study.total.sel(case=REALISTIC, variant=BASE).sum("week").sel(design=list(DESIGNS))
    total = total.to_dataset("column") / 1e3
    panels = {
        "Whole bill, beyond the LMP's": total.bill - total.bill.sel(design="LMP", drop=True),
        "Make-whole": total.make_whole,
        "Day-ahead lost opportunity": total.lost,
    }
    colours = [rule_colour(now if ahead == "fixed" else ahead) for ahead, now in DESIGNS.values()]
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        mean = values.mean("seed")
        spread = [(mean - values.min("seed")).clip(0), (values.max("seed") - mean).clip(0)]
        ax.barh(list(DESIGNS), mean, xerr=spread, color=colours, ecolor="#999999", capsize=3)
        ax.set_title(title, size=10)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].invert_yaxis()
    figure.suptitle(
        "The realistic market, in thousands. Lines span the commitments that were found"
    )
    figure.savefig(folder / "rts-rules.png", dpi=100)
    plt.close(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", type=Path, default=Path("rts-study"), help="for runs and pictures"
    )
    parser.add_argument("--weeks", nargs="+", default=list(WEEKS), help="months, or first days")
    parser.add_argument("--commitments", type=int, default=3, help="for each week")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--freq", default="5min")
    parser.add_argument("--source", help="another folder in the RTS-GMLC format")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()

    weeks = {week: WEEKS.get(week, week) for week in args.weeks}
    units = lmpu.from_rts_gmlc(args.source, next(iter(weeks.values())), 1, args.freq)[0].generators
    small = units.index[units.committable & (units.p_nom < SMALL_MW)]
    study = lmpu.studies.sweep(
        lambda case, week, seed: build(case, week, seed, args.days, args.freq, args.source),
        {"case": [REALISTIC, PLAIN], "week": weeks, "seed": range(args.commitments)},
        measure=lambda r: measure(r, small),
        folder=args.folder / "runs",
        workers=args.workers,
    ).drop_vars("notes")
    study.to_netcdf(args.folder / "study.nc")
    draw(study, args.folder)
    print("Audit passed in every run. Money is in thousands, and ranges are over commitments.")
    for name, table in tables_of(study).items():
        print(f"\n{name}\n{table.fillna('').to_string()}")


if __name__ == "__main__":
    main()
