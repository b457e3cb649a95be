"""The check before a run: what is the user's edit of a study, and what is a difference to name."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pypsa

from pypsa_lmpu.adapters.network.tables import COMMITTABLE, Source
from pypsa_lmpu.adapters.solved import mismatches, traces
from pypsa_lmpu.adapters.solved.objective import Verdict, judge_objective
from pypsa_lmpu.adapters.solved.reference import Reference, read_reference
from pypsa_lmpu.adapters.solved.solution import NOISY, noise_level, solved_snapshots
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, during
from pypsa_lmpu.util.errors import listed, warn


def review_study(n: pypsa.Network, source: Source, market: Market, count: int) -> Review | None:
    """Return the study of the first `count` snapshots read, or None where they were not solved."""
    if not source.is_solved:
        return None
    if count < len(source):
        rows = slice(source.rows.start, source.rows.start + count)
        source, market = Source(source.n, rows, source.period), during(market, slice(0, count))
    return Review(n, read_reference(source, market)) if solved_snapshots(source).all() else None


class Review:
    """A stored solution held against the market as read.

    `n` is the user's own network, whose tables and model are still as the solve left them.
    """

    def __init__(self, n: pypsa.Network, study: Reference) -> None:
        self.study = study
        self.edits: list[str] = []
        self.differences: list[str] = []
        self._n, self._source, self._market = n, study.source, study.market
        self._margin = max(10 * noise_level(study.source), 1e-4)

    def check(self) -> None:
        """Note the edits, and warn of each other difference."""
        self._note_edits()
        self._check_ramps()
        self._check_losses()
        self._check_balance()
        self._check_flows()
        self._check_storage()
        if self.study.price is not None:
            if "branch_outages" not in self.edits:
                self._check_spreads()
            if not {"co2_price", "extra_functionality", "reserves"} & set(self.edits):
                self._check_offers()

    @cached_property
    def objective(self) -> Verdict:
        """How the stored objective compares with the present costs."""
        return "unknown" if self._n.has_scenarios else judge_objective(self._source)

    @cached_property
    def own_constraints(self) -> list[str] | None:
        """The constraints that the solve had beyond PyPSA's; None where its model is gone."""
        return traces.own_constraints(self._n, self._source)

    def hidden_constraints(self) -> str:
        """Say what the solve may have had that the network does not hold."""
        if self.own_constraints:
            kind = "security " * any("security" in name for name in self.own_constraints)
            return f"The solve had the {kind}constraints {listed(self.own_constraints, 2)}"
        return (
            "The solve may have had constraints that the network does not hold (security "
            "constraints, <<extra_functionality>>)"
        )

    def _differs(self, name: str, message: str) -> None:
        self.differences.append(name)
        warn(message)

    def _worst(self, amount: Array, names: Array, unit: str) -> tuple[str, str]:
        """Return the items of a mismatch, worst first, and its size."""
        worst = amount.max(axis=0)
        items = listed(names[np.argsort(-worst, kind="stable")[: (worst > 0).sum()]], 3)
        when = self._market.clock.snapshots[amount.max(axis=1).argmax()]
        return items, f"up to {worst.max():,.4g} {unit} (at {when})"

    def _note_edits(self) -> None:
        study, market, margin = self.study, self._market, self._margin
        output = np.abs(study.level * market.fleet.rate).sum()
        found = {
            "demand": not np.allclose(study.p_set, market.loads.p_set, rtol=1e-5, atol=margin / 10),
            "capacities": bool(study.resized),
            "output limits": mismatches.beyond_limits(study, margin).sum() > NOISY * output,
        }
        self.edits += [name for name, edited in found.items() if edited]

    def _check_ramps(self) -> None:
        """Take broken ramps as added since, except those that an older PyPSA left out."""
        fleet, broken = self._market.fleet, mismatches.too_fast(self.study, self._margin)
        left_out = np.zeros(self.study.level.shape)
        for attr, excess in zip(("ramp_limit_up", "ramp_limit_down"), broken, strict=True):
            if not excess.any():
                continue
            lone = np.zeros(len(fleet), bool)
            for table in (self._source[c] for c in COMMITTABLE if self.own_constraints is None):
                names = table.names[np.isnan(table.timed(attr, nan=True, inf=True)).all(axis=0)]
                lone |= (fleet.component == table.component) & np.isin(fleet.name, names)
            left_out += excess * lone
            if excess[:, ~lone].any():
                self.edits.append("ramps")
        if left_out.any():
            units, size = self._worst(left_out, fleet.name, "MW")
            self._differs(
                "switching ramps",
                f"The stored dispatch of {units} breaks ramp_limit_start_up or "
                f"ramp_limit_shut_down by {size}. Older versions of PyPSA apply each only together "
                "with ramp_limit_up or ramp_limit_down, and windows apply it alone too. To follow "
                "the study, set it to NaN.",
            )

    def _check_losses(self) -> None:
        hours, losses = self._market.clock.hours, self.study.line_losses.sum(axis=1)
        if losses.max() > self._margin:
            share = hours @ losses / max(hours @ np.abs(self.study.p_set).sum(axis=1), 1e-9)
            self._differs(
                "transmission losses",
                f"The study has transmission losses of {hours @ losses:,.6g} MWh, {share:.2%} of "
                "demand. Windows have none, so they supply that much less and their prices hold "
                "no losses. <<n.lmpu.price()>> settles the study with them.",
            )

    def _check_balance(self) -> None:
        if not (gap := mismatches.imbalance(self.study, self._margin)).any():
            return
        if traces.has_other_efficiencies(self._source, self._margin):
            self.edits.append("efficiencies")
            return
        if traces.lost_an_asset(self._n, self._source, self._margin):
            self.edits.append("assets")
            return
        buses, size = self._worst(gap, self._market.buses.name, "MW")
        self._differs(
            "balance",
            f"The stored solution does not balance at bus {buses}, by {size}. Unless you have "
            "removed or moved an asset there, the solve had something that the network does not "
            "hold, or its results were not all saved. Run <<n.optimize()>> again.",
        )

    def _check_flows(self) -> None:
        grid = self._market.grid
        changed = self.study.is_resized(grid.component, grid.name)
        if (gap := mismatches.stray_flow(self.study, self._margin)).any():
            if changed.any() or traces.has_other_impedances(self._n, self._source):
                self.edits.append("grid")
            else:
                branches, size = self._worst(gap, grid.name, "MW")
                cause = (
                    "PyPSA before 1.3 solves without the transformers' phase_shift, which windows "
                    "apply"
                    if grid.phase_shift.any()
                    else "The solve had other impedances, or no voltage law"
                )
                self._differs(
                    "flows",
                    f"The stored flow of {branches} is not the power flow of the stored "
                    f"injections, by {size}. {cause}. Run <<n.optimize()>> again.",
                )
        if (over := mismatches.overload(self.study, self._margin) * ~changed).any():
            tables = self._source["Line"], self._source["Transformer"]
            limited = [t.names[np.isfinite(t.number("v_ang_max", inf=True))] for t in tables]
            if (over := over * np.isin(grid.name, np.concatenate(limited))).any():
                branches, size = self._worst(over, grid.name, "MW")
                self._differs(
                    "angle limits",
                    f"The stored flow of {branches} breaks its limit by {size}. Windows apply "
                    "v_ang_max, and PyPSA before 1.4 does not. Set it to inf to follow the study.",
                )
            else:
                self.edits.append("flow limits")

    def _check_storage(self) -> None:
        fleet = self._market.fleet
        jump, unit = mismatches.energy_jump(self.study, self._margin), fleet.reservoirs.unit
        if jump[0].any() and not jump[1:].any():
            self.edits.append("initial levels")
        jump[0] = 0.0
        if jump.any():
            stores, size = self._worst(jump, fleet.name[unit], "MWh")
            cause = (
                "PyPSA's rolling horizon started each piece from another level than the last left"
                if self.objective == "last piece"
                else "Its efficiency, loss or inflow has changed, or it was solved in pieces"
            )
            self._differs(
                "storage",
                f"The stored level of {stores} does not follow from its dispatch, by {size}. "
                f"{cause}, but windows aim for those levels all the same. Run <<n.optimize()>> "
                "again, or pass <<storage_value=>>.",
            )

    def _check_spreads(self) -> None:
        grid = self._market.grid
        if not len(grid.name) or {"transmission losses", "flows", "assets", "grid"} & {
            *self.differences,
            *self.edits,
        }:
            return
        changed = self.study.is_resized(grid.component, grid.name)
        if not (apart := mismatches.unexplained_spread(self.study, self._margin, changed)).any():
            return
        buses, size = self._worst(apart, self._market.buses.name, "per MWh")
        if any(self._source[c].varies("loss").any() for c in ("Line", "Transformer")):
            self._differs(
                "transmission losses",
                f"The stored price at bus {buses} holds transmission losses, of {size}. Windows "
                "have none. <<n.lmpu.price()>> settles the study with them.",
            )
            return
        if self.own_constraints == []:
            self.edits.append("flow limits")
            return
        self._differs(
            "price spreads",
            f"The stored price at bus {buses} differs from its neighbours' by {size}, with no "
            f"full line between them. {self.hidden_constraints()}, or tighter flow limits. "
            "Windows use the present limits: lower s_max_pu to hold flows back, or use "
            "<<n.lmpu.price()>>.",
        )

    def _check_offers(self) -> None:
        study, fleet = self.study, self._market.fleet
        gap, gain = mismatches.mispriced(study, self._margin)
        counted = np.ones(len(fleet), bool)
        if not mismatches.is_material(study, gain):
            return
        if "efficiencies" in self.edits:
            return
        if self.objective == "other":
            self.edits.append("costs")
            return
        if self.own_constraints == []:
            # These leave the objective as it was: an idle unit made cheaper, or more wind.
            unseen = fleet.has_profile | (np.abs(study.level) <= self._margin).all(axis=0)
            counted &= ~unseen & (self.objective != "unknown")
            if not mismatches.is_material(study, gain * counted):
                self.edits.append("costs or availability")
                return
        units, size = self._worst(np.abs(gap) * counted, fleet.name, "per MWh")
        self._differs(
            "offers",
            f"The stored prices differ from the offers of {units} by {size}, where nothing in the "
            f"network held the output. {self.hidden_constraints()}, or other costs or limits. "
            "Windows use the network as it is: pass any constraints as <<extra_functionality=>>.",
        )
