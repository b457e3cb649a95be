"""The tables that --by and --seeds add to what a command prints and writes."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from pypsa_lmpu.cli.screen import ROWS, Row, aligned, wrapped
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.studies import compare

COMPARED = ("demand_payment", "make_whole", "generator_net_revenue", "adjusted_surplus")
MOST_GROUPS = 40


def by_group(summary: pd.DataFrame) -> str:
    """Return what each group pays and keeps under the base rule, and each other rule's change."""
    rules, kind = summary.index.unique("rule"), summary.index.names[1]
    base = base_rule(rules)
    totals = {"Demand pays for energy": summary.get("demand_payment")}
    totals["Units' net revenue"] = summary.filter(like="net_revenue").sum(axis=1)
    blocks = []
    for title, total in totals.items():
        if total is None:
            continue
        table = total.unstack("rule")[[base, *rules.drop(base)]]
        change = table.drop(columns=base).sub(table[base], axis=0)
        ranked = (change if change.any(axis=None) else table).abs().max(axis=1)
        names = ranked[table.round().any(axis=1)].sort_values(ascending=False, kind="stable").index
        heads = [rule_label(base), *(f"{rule_label(k)} less {rule_label(base)}" for k in change)]
        rows: list[Row] = [(f"{title}, by {kind}", heads)]
        for name in names[:MOST_GROUPS]:
            before = table.at[name, base]
            cells = [f"{before:z,.0f}", *(_change(each, before) for each in change.loc[name])]
            rows.append((f"  {name or '(none)'}", cells))
        more = [f"  and {len(names) - MOST_GROUPS:,} more, which --csv writes"]
        blocks.append("\n".join(aligned(rows) + more * (len(names) > MOST_GROUPS)))
    return "\n\n".join(blocks)


def _change(change: float, before: float) -> str:
    return f"{change:+z,.0f} " + (f"({change / before:+z.2%})" if before >= 0.5 else "").rjust(10)


def base_rule(rules: Iterable[str]) -> str:
    """Return the rule that the others are compared with."""
    return min(rules, key=lambda rule: rule != "lmp")


def over_seeds(summaries: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return each rule's mean difference from the base rule, with its confidence interval."""
    runs = xr.concat([each.to_xarray() for each in summaries], "seed")
    return compare(runs, base=base_rule(summaries[0].index))


def on_seeds(comparison: pd.DataFrame, result: Result, args: Namespace) -> str:
    """Return the differences in words and figures."""
    base, first = rule_label(base_rule(result.data.indexes["rule"])), args.seed or 0
    rows: list[Row] = []
    for rule in comparison.index.unique("rule"):
        rows.append((f"{rule_label(rule)} less {base}", ["mean", "from", "to"]))
        for total in COMPARED:
            figures = comparison.loc[(rule, total), ["mean", "lower", "upper"]]
            rows.append((f"  {ROWS[total]}", [f"{each:+z,.0f}" for each in figures]))
    lead = (
        f"The figures above are for seed {first}. Those below are means over {args.seeds:,} seeds, "
        "with 95% confidence intervals. Where an interval includes 0, the difference may be noise."
    )
    return wrapped(lead) + "\n\n" + "\n".join(aligned(rows))
