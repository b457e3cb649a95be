"""Who gains and who loses when one rule replaces another."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Bars, Series
from pypsa_lmpu.plots.style import compact, rule_label, shortened
from pypsa_lmpu.result import SettledRun
from pypsa_lmpu.result.regions import usual_column
from pypsa_lmpu.util.errors import InputError

CONSUMERS, PRODUCERS = "Consumers", "Producers and storage"
COLOURS = {CONSUMERS: "#332288", PRODUCERS: "#44aa99"}
MOST_GROUPS = 14


def gains(run: SettledRun, by: Any, rule: str, base: str) -> pd.DataFrame:
    """Return, a row a group, how much less its demand pays and how much more its units keep."""
    if quantities.find(run.data, "rule", rule) == quantities.find(run.data, "rule", base):
        raise InputError(f"Both rules are {rule!r}. Name another as rule= or base=.")
    summary = run.summary(by=by)
    change = summary.loc[rule] - summary.loc[base]
    table = pd.DataFrame({PRODUCERS: change.filter(like="net_revenue").sum(axis=1)})
    if "demand_payment" in change:
        table.insert(0, CONSUMERS, 0.0 - change.demand_payment)
    return table.rename(index={"": "(none)"})


def winners(run: SettledRun, by: Any = None, rule: str = "lmpu", base: str = "lmp") -> Bars:
    """Return the gains of the groups that the rule touches most, and of the others together."""
    table = gains(run, (usual_column(run.data) or "bus") if by is None else by, rule, base)
    kind, table = table.index.name, table.rename(index=lambda name: shortened(str(name)))
    table = table.iloc[(-table.abs().sum(axis=1)).argsort(kind="stable")]
    if len(table) > MOST_GROUPS:
        rest = table.iloc[MOST_GROUPS - 1 :]
        others = rest.sum().to_frame(f"{len(rest):,} others").T
        table = pd.concat([table.iloc[: MOST_GROUPS - 1], others])
    notes = ["Producers' net revenue includes make-whole."]
    if CONSUMERS in table:
        notes.append("Consumers' figure is for energy alone, without any share of make-whole.")
    return Bars(
        f"Who gains from {rule_label(rule)} in place of {rule_label(base)}, by {kind}",
        notes,
        f"Gain ({run.data.revenue.units})",
        list(table.index),
        [Series(party, COLOURS[party], table[party].to_numpy()) for party in table],
        [[compact(gain, signed=True) for gain in table[party]] for party in table],
    )
