"""The report's section on who gains and who loses."""

from __future__ import annotations

import pandas as pd

from pypsa_lmpu.plots import winners
from pypsa_lmpu.plots.style import rule_label
from pypsa_lmpu.report.currency import CENT, Currency
from pypsa_lmpu.report.figures import from_bars
from pypsa_lmpu.report.sections import Block, Section
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.regions import usual_column


def section(run: SettledRun, summary: pd.DataFrame) -> Section | None:
    """Return the gains by region and by technology, if there are two rules to compare."""
    if len(summary) < 2:
        return None
    rule, base = _compared(list(summary.index))
    money, region = Currency.of(run.data), usual_column(run.data) or "bus"
    tables = {
        region: winners.gains(run, region, rule, base),
        "technology": winners.gains(run, "carrier", rule, base),
    }
    replaces = f"If {rule_label(rule)} replaces {rule_label(base)}"
    blocks: list[Block] = []
    for kind, table in tables.items():
        if (table.abs() >= CENT).any(axis=None):
            bars = winners.as_bars(run, table.rename_axis(kind), rule, base)
            blocks.append(from_bars(bars))
    if blocks:
        total = tables[region].sum()
        kept = summary.adjusted_surplus[rule] - summary.adjusted_surplus[base]
        text = (
            f"{replaces}, every unit produces the same as before, and only the payments change. In "
            f"all, consumers pay {money.more(-total[winners.CONSUMERS])}, producers and storage "
            f"earn {money.more(total[winners.PRODUCERS])}, and the operator keeps "
            f"{money.more(kept)}. A bar to the right is a gain, and a bar to the left is a loss."
        )
        if region == "bus":
            text += " The result does not divide its buses into regions, so each bus stands alone."
    else:
        text = f"{replaces}, no region and no technology gains or loses."
    return Section("winners", "Winners and losers", "Who gains and who loses", [text, *blocks])


def _compared(rules: list[str]) -> tuple[str, str]:
    """Return LMP+U and the LMP, with the first other rules in place of any that is missing."""
    others = (name for name in rules if name not in ("lmp", "lmpu"))
    base = "lmp" if "lmp" in rules else next(others)
    return "lmpu" if "lmpu" in rules else next(others), base
