"""The head of the report: what LMP+U changes, and for whom."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pypsa_lmpu.market.method import method_of
from pypsa_lmpu.plots import by_rule, quantities
from pypsa_lmpu.plots.chart import VISIBLE
from pypsa_lmpu.plots.style import compact, counted, rule_label
from pypsa_lmpu.report import notes, wording
from pypsa_lmpu.report.currency import CENT, Currency
from pypsa_lmpu.report.wording import NOTABLE, adder_limits, capitalised
from pypsa_lmpu.result import SettledRun, drivers
from pypsa_lmpu.settlement.demand import bought_in_real_time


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

    @property
    def terms(self) -> str:
        """The sentences that explain the headline's terms before it uses them."""
        used = wording.spelled_out(" ".join([self.title, self.lead, *self.remarks]))
        return " ".join([wording.LMP, wording.MAKE_WHOLE, wording.LMPU, *used])


def headline(run: SettledRun, summary: pd.DataFrame) -> Headline:
    """Return the headline, with what made it where that was a penalty or one small unit."""
    market = run._cleared.market
    scarcity = drivers.scarcity_share(market, run.data, rule_label)
    found = scarcity, *drivers.small_setters(market, run.data), drivers.tied_buy_back(run.data)
    causes = [notes.plain(each) for each in found if each]
    cash = Currency.of(run.data)
    if "redispatch_cost" in summary:
        causes.append(
            "The day-ahead market clears by bidding zone. Redispatch then makes its schedule fit "
            f"the grid, and costs demand {cash.amount(summary.redispatch_cost.iloc[0])} more "
            "under every rule."
        )
    if not {"lmp", "lmpu"} <= set(summary.index):
        return _one_rule(run, summary, causes)
    money = by_rule.parties(summary)
    change = money.loc["lmpu"] - money.loc["lmp"]
    extra = summary.demand_payment["lmpu"] - summary.demand_payment["lmp"]
    lead = (
        f"Compared with the LMP and its make-whole payments, demand pays {cash.more(extra)}, "
        f"generators earn {cash.more(change[by_rule.GENERATORS])} and the operator keeps "
        f"{cash.more(change[by_rule.OPERATOR])}."
    )
    if count := int(run.data.scarcity.any("market").sum()):
        paid = run.summary(scarcity=False).demand_payment
        calm = paid["lmpu"] - paid["lmp"]
        if scarcity or abs(calm - extra) > max(drivers.NOTABLE_SHARE * abs(extra), NOTABLE):
            intervals = counted(count, "interval")
            lead += f" Without the {intervals} of scarcity, demand pays {cash.more(calm)}."
    cards = [
        _change(party, money[party]["lmp"], money[party]["lmpu"])
        for party in money
        if party not in (by_rule.RESERVES, by_rule.REDISPATCH)  # the same under every rule
    ]
    remarks = [*causes, *_on_make_whole(run, summary), *_on_uncovered_costs(run, summary)]
    if abs(extra) >= CENT and abs(run.data.adder).max() < VISIBLE:
        remarks.append(
            f"The adder stays within {VISIBLE} per MWh of zero, so these changes are tiny."
        )
    return Headline("What LMP+U changes", lead, cards, remarks)


def _change(party: str, before: float, after: float) -> Card:
    # A share of a loss, or of nothing, would mislead.
    shown = before > CENT and after > -CENT
    percent = compact(100 * (after - before) / before, signed=True) if shown else "0"
    share = "" if percent == "0" else f" ({percent}%)"
    detail = f"{compact(before)} → {compact(after)}{share}"
    return Card(party, compact(after - before, signed=True), detail)


def _on_make_whole(run: SettledRun, summary: pd.DataFrame) -> Iterator[str]:
    """Say who pays the adder, which make-whole it removes, and why any remains."""
    before, after = summary.loc["lmp"], summary.loc["lmpu"]
    cash = Currency.of(run.data)
    change, twice = after - before, quantities.settles_twice(run.data)
    if twice:
        net = bought_in_real_time(run.data)[:, quantities.electric(run.data)].sum()
        text = "Only deviations from the day-ahead schedule pay the adder."
        if abs(net) >= NOTABLE:
            text += f" Demand took {compact(abs(net))} MWh {'more' if net > 0 else 'less'} than"
            text += " it had bought." if net > 0 else " it had bought, and sold that back."
        if change.demand_payment <= -NOTABLE:
            text += " Demand gains from a positive adder wherever it sells back."
        yield text
        yield (
            "LMP+U aims only at the make-whole on output above the schedule, which goes from "
            f"{cash.amount(before.make_whole_real_time)} to "
            f"{cash.amount(after.make_whole_real_time)}. Under it "
            f"{cash.amount(after.make_whole_day_ahead)} is still paid on the day-ahead schedule, "
            f"and {cash.amount(after.make_whole_commitment)} on commitment in real time."
        )
        if after.make_whole_reliability >= NOTABLE:
            yield (
                f"A further {cash.amount(after.make_whole_reliability)} is paid to units that the "
                "operator committed after the market, for reliability."
            )
    if (left := after.make_whole_real_time) >= CENT:
        limits = adder_limits(run.options)
        yield (
            f"{'Real-time make-whole' if twice else 'Make-whole'} of {cash.amount(left)} remains "
            f"under LMP+U{', where ' * bool(limits)}{' and '.join(limits)}."
        )
    if abs(change.make_whole) >= CENT:
        each = "" if twice else ", which are worked out for each interval"
        yield (
            f"Here the operator bears the make-whole payments{each}. If they are charged to demand "
            "instead, demand pays "
            f"{cash.more(change.demand_payment + change.make_whole)} under LMP+U."
        )


def _on_uncovered_costs(run: SettledRun, summary: pd.DataFrame) -> Iterator[str]:
    """Name the losses that no payment repays, which a make-whole of zero would hide."""
    before, after = summary.loc["lmp"], summary.loc["lmpu"]
    cash = Currency.of(run.data)
    if max(before.buy_back_loss, after.buy_back_loss) >= NOTABLE:
        repaid = "margin assurance repays" if after.make_whole_margin_assurance else "is not repaid"
        yield (
            "Units dispatched below their schedule buy it back at the real-time price. They lose "
            f"{cash.amount(before.buy_back_loss)} on that under LMP and "
            f"{cash.amount(after.buy_back_loss)} under LMP+U, which {repaid}."
        )
    committed = after.no_load_cost + after.start_up_cost
    if committed >= NOTABLE and not quantities.settles_twice(run.data):
        yield (
            f"Neither the adder nor this make-whole covers start-up and no-load costs, which are "
            f"{cash.amount(committed)}."
        )


def _one_rule(run: SettledRun, summary: pd.DataFrame, causes: list[str]) -> Headline:
    """Give one rule's totals, where LMP+U cannot be compared with the LMP."""
    settles = run.options["day_ahead"]["pricing"] if "mip_gap" in run.data else ""
    rule = next(
        name for name in ("lmpu", "lmp", settles, summary.index[0]) if name in summary.index
    )
    own, label = by_rule.parties(summary).loc[rule], rule_label(rule)
    absent = " or ".join(rule_label(name) for name in ("lmp", "lmpu") if name not in summary.index)
    title, where = f"Settlement under {label}", f"under {label}"
    remark = f"This run was not settled under {absent}. It cannot show what LMP+U changes."
    cash = Currency.of(run.data)
    if method_of(run.data).nets_by_day:
        title, where = "The day-ahead market", "at day-ahead prices"
        remark = (
            "These totals cover the day-ahead schedule alone. Its make-whole payments also cover "
            "start-up and no-load costs, after a unit's gains over the day are taken off. LMP+U "
            "applies only in real time, which has a report of its own."
        )
        if len(summary) > 1:
            remark += f" The rule that settles the market is: {label}."
        if not run.options["day_ahead"]["settle"]:
            remark += " This schedule was not settled, so none of this money changes hands."
    lead = (
        f"{capitalised(where)}, demand pays {cash.amount(summary.demand_payment[rule])}"
        f"{' for energy' * (by_rule.ENERGY in own)}, generators earn "
        f"{cash.amount(own[by_rule.GENERATORS])} and the operator keeps "
        f"{cash.amount(own[by_rule.OPERATOR])}."
    )
    cards = [Card(party, compact(amount), where) for party, amount in own.items()]
    return Headline(title, lead, cards, [*causes, remark])
