"""A whole market as one window, every snapshot of which binds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, total_by
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.market.zones import scheduled_flows
from pypsa_lmpu.model.families import FAMILIES
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.windows import Window
from pypsa_lmpu.solve.highs import COLD_OPTIONS
from pypsa_lmpu.solve.rolling import problem_for, solver_for
from pypsa_lmpu.solve.scarcity import ScarcityGuard, Solver
from pypsa_lmpu.solve.settings import Settings

# Penalties are raised by this share to see which prices follow them.
NUDGE = 1e-3


class Horizon:
    """The window, and a solver for it as a linear program."""

    def __init__(
        self,
        market: Market,
        settings: Settings,
        families: Iterable[type[Family]] = FAMILIES,
        watched: Array | None = None,
    ) -> None:
        self.market, self.settings, self._families = market, settings, families
        self.problem = problem_for(_as_it_is_seen(market), settings, families, len(market.clock))
        self.window = next(self.problem.windows(np.zeros(1, int), Forecast(), range(1)))
        for family in self.problem.families:
            family.set_initial_conditions(self.window, Dispatch.empty(market, 0))
        self._watched = np.zeros(0, int) if watched is None else watched

    @cached_property
    def solver(self) -> Solver:
        """The solver, set up for one cold solve rather than many warm ones."""
        settings = self.settings
        if settings.tuned:
            settings = replace(settings, solver_options={**COLD_OPTIONS, **settings.solver_options})
        solver = solver_for(self.problem, settings)
        solver.watch(self._watched)
        return solver

    def clear(self) -> Dispatch:
        """Return the dispatch and prices. Scarce are the snapshots that a penalty reaches."""
        out, solution, scarce = self._cleared()
        if scarce is not None and scarce.any():
            dearer = Horizon(
                with_dearer_penalties(self.market, 1 + NUDGE),
                self.settings,
                self._families,
                solution.limits,
            )
            system = self.market.system[self.market.buses.one_in_market]
            out.scarcity = self._reached(out, dearer._cleared()[0])[:, system] & scarce[system]
        return out

    def dispatch(self) -> Dispatch:
        """Return the dispatch alone, for a caller that tells by itself where it is scarce."""
        return self._cleared()[0]

    def _cleared(self) -> tuple[Dispatch, Solution, Array | None]:
        guard = ScarcityGuard(self.problem, self.solver, self.settings.relief)
        solution, scarce = guard.solve(self.window)
        return self.read(solution), solution, scarce

    def read(self, solution: Solution) -> Dispatch:
        """Return a solution by snapshot."""
        out = Dispatch.empty(self.problem.market, self.problem.slots)
        for family in self.problem.families:
            for time in range(len(out)):
                family.read(Window(self.window.batch, 0, time, 0, time), solution, out)
        for family in self.problem.families:
            family.finish(out)
        return out if self.market.zoning is None else _on_the_real_grid(out, self.market)

    def _reached(self, out: Dispatch, dearer: Dispatch) -> Array:
        """Return by (snapshot, system) where prices move with the penalties."""
        market, fleet = self.market, self.market.fleet
        bus = {
            "lmp": np.arange(len(market.buses)),
            "energy_value": fleet.bus[fleet.reservoirs.unit],
        }
        if market.reserves is not None:
            bus["reserve_price"] = market.product_bus
        moved = np.hstack([np.abs(getattr(out, name) - getattr(dearer, name)) for name in bus])
        system = market.system[np.concatenate(list(bus.values()))]
        return total_by(moved > 1e-5, system, market.system.max() + 1) > 0


def _as_it_is_seen(market: Market) -> Market:
    """Return a zonal market without the lines and links that lie within its zones."""
    if (zoning := market.zoning) is None:
        return market
    fleet = market.fleet
    within = (fleet.owner < 0) & ~zoning.leaving(fleet)
    idle = np.clip(0.0, fleet.lower, fleet.upper)
    lower, upper = (np.where(within, idle, limit) for limit in (fleet.lower, fleet.upper))
    fleet = replace(fleet, lower=lower, upper=upper)
    return replace(market, fleet=fleet, grid=zoning.copper_plates(market.grid))


def _on_the_real_grid(out: Dispatch, market: Market) -> Dispatch:
    """Return a zonal schedule with the flows that it would cause, whatever the lines can carry."""
    assert market.zoning is not None
    net = market.fleet.injection(out.level, len(market.buses)) + out.shortage - out.surplus
    net -= market.demand(market.loads.p_set)
    flow = scheduled_flows(market.grid, market.fleet, market.zoning, net)
    price, kept = np.zeros(flow.shape), market.zoning.zone[market.grid.bus0] < 0
    price[:, kept] = out.congestion_price[:, : kept.sum()]
    return replace(out, flow=flow, congestion_price=price)


def with_dearer_penalties(market: Market, factor: float) -> Market:
    """Return the market with every penalty multiplied."""
    store, reserves, security = market.fleet.reservoirs, market.reserves, market.security
    store = replace(store, value_below=store.value_below * np.where(store.firm, factor, 1.0))
    if reserves is not None:
        curves = replace(reserves.curves, price=reserves.curves.price * factor)
        reserves = replace(reserves, curves=curves)
    return replace(
        market,
        fleet=replace(market.fleet, reservoirs=store),
        shortage_price=market.shortage_price * factor,
        surplus_price=market.surplus_price * factor,
        reserves=reserves,
        security=security and replace(security, overload_price=security.overload_price * factor),
    )
