"""The head of the report: what LMP+U changes, and for whom."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from pypsa_lmpu.plots import by_rule
from pypsa_lmpu.plots.style import compact, counted, rule_label
from pypsa_lmpu.result import SettledRun, drivers

CENT = 0.005


@dataclass(frozen=True)
class Card:
    """One party's figure."""

    label: str
    figure: str
    detail: str


@dataclass(frozen=True)
class Headline:
    """The headline, a card a party, and what to keep in mind when quoting them."""

    title: str
    lead: str
    cards: list[Card]
    remarks: list[str]


def headline(run: SettledRun, summary: pd.DataFrame) -> Headline:
    """Return the headline, with what made it where that was a penalty or one small unit."""
    money, market = by_rule.parties(summary), run._cleared.market
    found = _compared(money)
    lead, scarcity = found.lead, drivers.scarcity_share(market, run.data)
    if scarcity and {"lmp", "lmpu"} <= set(money.index):
        paid = run.summary(scarcity=False).demand_payment
        intervals = counted(int(run.data.scarcity.any("market").sum()), "interval")
        lead += f" Without the {intervals} of scarcity, demand pays {_more(paid.lmpu - paid.lmp)}."
    causes = filter(None, [scarcity, drivers.small_setter(market, run.data)])
    return replace(found, lead=lead, remarks=[*causes, *found.remarks])


def _compared(money: pd.DataFrame) -> Headline:
    """Compare LMP+U with LMP and make-whole; without both, give one rule's totals."""
    if not {"lmp", "lmpu"} <= set(money.index):
        return _one_rule(money)
    before, after = money.loc["lmp"], money.loc["lmpu"]
    change = after - before
    lead = (
        f"Against LMP with make-whole, demand pays {_more(change[by_rule.DEMAND])}, generators "
        f"earn {_more(change[by_rule.GENERATORS])} and the operator keeps "
        f"{_more(change[by_rule.OPERATOR])}."
    )
    cards = []
    for party in money:
        # A share of a loss, or of nothing, would mislead.
        shown = before[party] > CENT and after[party] > -CENT
        percent = compact(100 * change[party] / before[party], signed=True) if shown else "0"
        share = "" if percent == "0" else f" ({percent}%)"
        detail = f"{compact(before[party])} → {compact(after[party])}{share}"
        cards.append(Card(party, compact(change[party], signed=True), detail))

    remarks = []
    if abs(change[by_rule.MAKE_WHOLE]) >= CENT:
        all_in = change[by_rule.DEMAND] + change[by_rule.MAKE_WHOLE]
        remarks.append(
            "Make-whole is settled by interval and paid here by the operator. If it is charged to "
            f"demand instead, demand pays {_more(all_in)} under LMP+U."
        )
    if (left := after[by_rule.MAKE_WHOLE]) >= CENT:
        remarks.append(
            f"Make-whole of {compact(left)} remains under LMP+U; "
            "r.summary(by='unit') shows who receives it."
        )
    return Headline("What LMP+U changes", lead, cards, remarks)


def _one_rule(money: pd.DataFrame) -> Headline:
    rule = next(name for name in ("lmpu", "lmp", money.index[0]) if name in money.index)
    own, label = money.loc[rule], rule_label(rule)
    lead = (
        f"Under {label}, demand pays {compact(own[by_rule.DEMAND])}, generators earn "
        f"{compact(own[by_rule.GENERATORS])} and the operator keeps "
        f"{compact(own[by_rule.OPERATOR])}."
    )
    absent = " or ".join(rule_label(name) for name in ("lmp", "lmpu") if name not in money.index)
    remark = (
        f"This run was not settled under {absent}. To see what LMP+U changes, run with 'lmp' and "
        "'lmpu' among the rules."
    )
    cards = [Card(party, compact(amount), f"under {label}") for party, amount in own.items()]
    return Headline(f"Settlement under {label}", lead, cards, [remark])


def _more(change: float) -> str:
    if abs(change) < CENT:
        return "the same"
    return f"{compact(abs(change))} {'more' if change > 0 else 'less'}"
