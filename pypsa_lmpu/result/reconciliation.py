"""A run's totals beside those of the solved study that it was made from."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.network.components.costs import CO2
from pypsa_lmpu.adapters.solved.limits import read_limits
from pypsa_lmpu.adapters.solved.review import Review
from pypsa_lmpu.market.arrays import Array, at, during, ratio
from pypsa_lmpu.market.reservoirs import drawn
from pypsa_lmpu.pricing import Clearing
from pypsa_lmpu.settlement.accounts import Accounts
from pypsa_lmpu.util.errors import InputError, warn

KEY = "reconciliation"
# An unedited study is missed when the run is off by more than this share.
MISSED = 0.01
# The least share of its purchases that storage is taken to keep.
WORST_CHARGING = 0.5

Totals = dict[str, float]


def reconcile(clearing: Clearing, review: Review | None) -> dict[str, str]:
    """Compare a run with its study, warn of a miss, and return what the dataset keeps of it."""
    if review is None:
        return {}
    run, study = _compare(clearing, review)
    if clearing.settings is not None and not review.edits:  # a rolling run that reached its end
        _warn_of_misses(review, run, study, _deferred(clearing, review))
    rows = {name: [run[name], None if np.isnan(study[name]) else study[name]] for name in run}
    edits = list(dict.fromkeys(review.edits))
    return {KEY: json.dumps({"rows": rows, "edits": edits, "differences": review.differences})}


def _compare(clearing: Clearing, review: Review) -> tuple[Totals, Totals]:
    """Return the totals of the run and of the study, over the binding intervals."""
    study, run, rows = review.study, clearing.dispatch, slice(0, len(clearing.dispatch))
    nothing = np.zeros(run.lmp.shape)
    stored = replace(
        run,
        level=study.level[rows],
        energy=study.energy[rows],
        lmp=nothing + np.nan if study.price is None else study.price[rows],
        shortage=nothing,
        surplus=nothing,
    )
    market = replace(study.market, loads=replace(study.market.loads, p_set=study.p_set))
    as_solved = replace(clearing, horizon=during(market, rows), dispatch=stored)
    rates = {name: at(rate, rows) for name, rate in study.emission_rates.items()}
    return _totals(clearing, rates), _totals(as_solved, rates)


def _totals(clearing: Clearing, emission_rates: Mapping[str, Array]) -> Totals:
    market, run = clearing.market, clearing.dispatch
    fleet, hours = market.fleet, market.clock.hours
    short, dumped = hours @ run.shortage.sum(axis=1), hours @ run.surplus.sum(axis=1)
    cost = sum(part.sum() for part in Accounts(clearing).production_costs())
    totals = {
        "cost": cost + market.shortage_price * short + market.surplus_price * dumped,
        "demand payment": hours @ (run.lmp * (clearing.demand - run.shortage)).sum(axis=1),
    }
    carrier = np.where(fleet.carrier == "", fleet.component, fleet.carrier)[fleet.units]
    totals |= _by_carrier("energy", carrier, hours @ clearing.output)
    totals |= {"shortage": short, "surplus": dumped, "emissions": 0.0}
    for attribute, rate in emission_rates.items():
        totals[_emissions(attribute)] = (rate * run.level).sum()
    unit = fleet.reservoirs.unit
    storing = fleet.component[unit] != "Generator"
    totals["final storage"] = run.energy[-1, storing].sum()
    totals |= _by_carrier("final storage", carrier[unit[storing]], run.energy[-1, storing])
    return {name: float(value) for name, value in totals.items()}


def _by_carrier(quantity: str, carrier: Array, amount: Array) -> Totals:
    names, group = np.unique(carrier.astype(str), return_inverse=True)
    labels = [f"{quantity}: {name}" for name in names]
    return dict(zip(labels, np.bincount(group, amount, len(names)), strict=True))


def _emissions(attribute: str) -> str:
    return "emissions" if attribute == CO2 else f"emissions: {attribute}"


def _deferred(clearing: Clearing, review: Review) -> float | None:
    """Return the most that a run may have spent on the study's later snapshots.

    A run that stops before its study does, with other levels of storage or of ramping units, has
    moved cost across its end. Return None for any other run, whose totals can be compared.
    """
    study, run, fleet = review.study, clearing.dispatch, clearing.market.fleet
    source, last = study.source, len(run) - 1
    if source.rows.start + len(run) >= source.period_rows.stop:
        return None
    stored, ramped = study.is_storage, fleet.ramped
    extra = run.energy[last, stored] - study.energy[last, stored]
    moved = run.level[last, ramped] - study.level[last, ramped]
    if stored.all() and np.allclose(np.append(extra, moved), 0, atol=1e-3):
        return None
    # Stored energy was bought at some price of the study, through the losses of charging.
    price = np.abs(run.lmp if study.price is None else study.price).max()
    kept = extra.clip(0).sum()
    if not stored.all():  # what a budget was spared
        spared = drawn(fleet, study.level[: len(run)] - run.level).sum(axis=0)
        kept += spared[~stored].clip(0).sum()
    return float(kept * price / WORST_CHARGING)


def _warn_of_misses(review: Review, run: Totals, study: Totals, deferred: float | None) -> None:
    """Warn where a run that should have reproduced its study misses its cost or a limit."""
    gap = run["cost"] - study["cost"]
    # Where operation costs next to nothing, a solver's noise alone is over 1% of it.
    noise = 1e-6 * (1 + np.nan_to_num(abs(study["demand payment"])))
    # A part of a study may be cheaper at the expense of the rest, so only a dearer one is a miss.
    unexplained = abs(gap) if deferred is None else gap - deferred
    missed = unexplained > max(MISSED * abs(study["cost"]), noise)
    # New costs can only make the run cheaper than the stored dispatch. Prices would show them.
    if missed and gap < 0 and review.study.price is None and review.objective == "other":
        review.edits.append("costs")
        return
    found = _missed_limits(review, run, study) if deferred is None else []
    if len(found) > 1:
        found = [f"{found[0]}, and misses {len(found) - 1} more of the emission limits"]
    cause = "A limit enters windows only as a price, at which offers can tie."
    if missed:
        share = f" ({gap / abs(study['cost']):+.1%})" if study["cost"] else ""
        found.insert(0, f"it costs {run['cost']:,.0f} against {study['cost']:,.0f}{share}")
        cause = _likely_causes(review, gap)
    if found:
        warn(
            "The run does not reproduce the study, though forecasts are perfect: "
            f"{', and '.join(found)}. {cause} See <<r.reconcile()>>."
        )


def _missed_limits(review: Review, run: Totals, study: Totals) -> list[str]:
    """Put the run in the place of the study's same snapshots, and test each emission limit."""
    source, found = review.study.source, []
    limits = source["GlobalConstraint"]
    for limit in read_limits(source) if review.study.emission_rates else []:
        row, sense = (
            _emissions(limit.attribute),
            limits.text("sense")[limits.names == limit.name][0],
        )
        more = (run.get(row, 0.0) - study.get(row, 0.0)) * source.period_weighting("years")
        over = limit.emitted + more - limit.constant
        worse = {"<=": min(over, more), ">=": min(-over, -more)}.get(sense, abs(more))
        # A limit of net zero has no size of its own, so gross emissions give the scale.
        rate = review.study.emission_rates.get(limit.attribute, 0.0)
        gross = np.abs(rate * review.study.level).sum() * source.period_weighting("years")
        if worse > MISSED * (abs(limit.constant) or gross) + 1e-6 * gross + 1e-6:
            found.append(
                f"it emits {limit.emitted + more:,.6g} against GlobalConstraint '{limit.name}' of "
                f"{limit.constant:,.6g}"
            )
    return found


def _likely_causes(review: Review, gap: float) -> str:
    """Give the two likeliest causes in one sentence. What has a note of its own comes last."""
    causes = []
    if review.objective == "last piece":
        causes.append("It was solved by PyPSA's rolling horizon, whose pieces saw other snapshots")
    if gap < 0 and review.own_constraints != []:
        causes.append(review.hidden_constraints())
    if review.differences:
        causes.append(f"The study differs in its {' and '.join(review.differences[:3])}, as warned")
    if causes:
        return (
            ", and ".join([causes[0], *(each[0].lower() + each[1:] for each in causes[1:2])]) + "."
        )
    if gap >= 0:
        return "Windows see less far ahead than the study did: try a longer window."
    return "The solve may have stopped short of its optimum."


def table(attrs: Mapping[str, str]) -> pd.DataFrame:
    """Return the recorded comparison."""
    if KEY not in attrs:
        raise InputError(
            "This result has no study to be reconciled with: its network held no solution for "
            "these snapshots, or an earlier release saved it. Run <<n.optimize()>>, then run "
            "again."
        )
    record = json.loads(attrs[KEY])
    rows = record.pop("rows")
    run, study = np.array(list(rows.values()), dtype=float).T + 0.0
    columns = {"run": run, "study": study, "difference": run - study}
    columns["share"] = ratio(run - study, np.abs(study))
    frame = pd.DataFrame(columns, pd.Index(list(rows), name="quantity"))
    frame.attrs.update(record)
    return frame
