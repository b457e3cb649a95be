"""Who gains and who loses when one rule replaces another."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Bars, Series
from pypsa_lmpu.plots.style import rule_label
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
    by_carrier = isinstance(by, str) and by == "carrier"
    summary = run.summary(by="unit" if by_carrier else by)
    change = summary.loc[rule] - summary.loc[base]
    if by_carrier:
        kinds = quantities.unit_kinds(run.data)
        kinds = kinds.mask(run.data.carrier.to_numpy() == "", kinds + " (no carrier)")
        change = change.groupby(kinds.rename("carrier"), sort=False).sum()
    table = pd.DataFrame({PRODUCERS: change.filter(like="net_revenue").sum(axis=1)})
    if "demand_payment" in change:
        table.insert(0, CONSUMERS, 0.0 - change.demand_payment)
    return table


def winners(run: SettledRun, by: Any = None, rule: str = "lmpu", base: str = "lmp") -> Bars:
    """Return the gains by a column such as `country`, or else by bus."""
    table = gains(run, (usual_column(run.data) or "bus") if by is None else by, rule, base)
    return as_bars(run, table, rule, base)


def as_bars(run: SettledRun, table: pd.DataFrame, rule: str, base: str) -> Bars:
    """Return the gains of the groups that the rule touches most, and of the others together."""
    kind, table = table.index.name, table.rename(index=str)
    table = table.iloc[(-table.abs().sum(axis=1)).argsort(kind="stable")]
    notes = ["Producers' gain is in net revenue, which includes make-whole payments."]
    if CONSUMERS in table:
        notes.append("Consumers' figure is for energy alone, without any share of make-whole.")
    notes += quantities.scarcity_note(run.data)
    # One precision for all, so that the amounts can be compared at a glance.
    decimals = 0 if table.abs().max(axis=None) >= 100 else 2
    touched = table.round(decimals).any(axis=1)
    if touched.any() and not touched.all():
        notes.append(f"Nothing changes for {(~touched).sum():,} more.")
        table = table[touched]
    if len(table) > MOST_GROUPS:
        rest = table.iloc[MOST_GROUPS - 1 :]
        others = rest.sum().to_frame(f"{len(rest):,} others").T
        table = pd.concat([table.iloc[: MOST_GROUPS - 1], others])

    def caption(gain: float) -> str:
        sign = "+" if round(gain, decimals) else ""
        return f"{gain:{sign}z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")

    return Bars(
        f"Who gains from {rule_label(rule)} in place of {rule_label(base)}, by {kind}",
        notes,
        f"Gain ({run.data.revenue.units})",
        list(table.index),
        [Series(party, COLOURS[party], table[party].to_numpy()) for party in table],
        [[caption(gain) for gain in table[party]] for party in table],
    )
