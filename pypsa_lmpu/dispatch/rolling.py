"""The rolling loop: solve a window, keep its binding interval, move on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from tqdm.auto import tqdm

from pypsa_lmpu.dispatch.highs import free_threads
from pypsa_lmpu.dispatch.network import Solution
from pypsa_lmpu.dispatch.outcome import Dispatch
from pypsa_lmpu.dispatch.plain import PlainSolver
from pypsa_lmpu.dispatch.problem import Problem
from pypsa_lmpu.dispatch.scarcity import ScarcityGuard, Solver
from pypsa_lmpu.dispatch.settings import Settings
from pypsa_lmpu.dispatch.tuned import TunedSolver
from pypsa_lmpu.dispatch.windows import Window, windows
from pypsa_lmpu.errors import SolveError
from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at, batches, during
from pypsa_lmpu.market.ordering import NameOrder
from pypsa_lmpu.market.outlook import TableForecast

SECONDS_BEFORE_PROGRESS = 3.0


class Roll:
    """The windows of a run in order, each tied to the dispatch before it."""

    def __init__(
        self, market: Market, settings: Settings, dispatch: Dispatch, past: Array | None = None
    ) -> None:
        self._settings, self._dispatch, self._fleet = settings, dispatch, market.fleet
        self._past = np.zeros(len(dispatch), int) if past is None else past
        scaled = settings.extension is None  # the user's own costs come in plain money
        self.problem = Problem(market, settings.window, int(self._past.max()), scaled)
        if settings.solver_name == "highs":
            free_threads(settings.solver_options)
        self.solver: Solver = (TunedSolver if settings.tuned else PlainSolver)(
            self.problem, settings
        )
        fleet = market.fleet
        limits = fleet.lower, fleet.upper, fleet.ramp_up, fleet.ramp_down
        self._limits_move = fleet.weather_driven.any() or any(len(each) > 1 for each in limits)
        self._limits_move |= isinstance(settings.forecast, TableForecast)

    def windows(self, task: str) -> Iterator[Window]:
        """Yield each window ready to solve. `dispatch` must be filled in up to its snapshot."""
        fleet, dispatch, ramped = self._fleet, self._dispatch, self._fleet.ramped
        initial, store = fleet.initial[ramped], fleet.reservoirs

        def level_before(time: int) -> Array:
            return dispatch.level[time - 1].take(ramped) if time else initial

        for window in self._with_progress(task):
            start = window.time - (window.binding - window.first)
            if len(ramped) and (self._limits_move or not start):
                window.yield_ramps(level_before(window.time))
                if start < window.time:
                    levels = dispatch.level[start : window.time, ramped]
                    window.allow_past(np.diff(levels, axis=0, prepend=level_before(start)[None]))
            if start:
                carried = (
                    at(store.keep, start) * dispatch.energy[start - 1]
                    if len(store)
                    else store.initial
                )
                window.start_from(level_before(start), carried)
            else:
                window.start_the_run()
            yield window

    def lmp(self, window: Window, solution: Solution) -> Array:
        """Return the binding interval's price a MWh at every bus."""
        slot = window.binding - self.problem.ahead.start
        return solution.price[slot] / self.problem.weight[window.time]

    def reprice(self, window: Window) -> Array:
        """Return the prices of a changed window, with slack only where the dispatch was scarce."""
        try:
            return self.lmp(window, self.solver.solve(window, ~self.scarce[window.time]))
        except SolveError:  # the dispatch was feasible only within the solver's tolerance
            return self.lmp(window, self.solver.solve(window))

    @cached_property
    def scarce(self) -> Array:
        """Where a finished dispatch was scarce, by (snapshot, system)."""
        market = self.problem.market
        has_market = market.by_system(np.ones((1, self._dispatch.scarcity.shape[1])))
        return market.by_system(self._dispatch.scarcity) | ~has_market

    def _with_progress(self, task: str) -> Iterable[Window]:
        every = windows(self.problem, self._past, self._settings.forecast)
        if not self._settings.progress:
            return every
        total = len(self._past)
        return tqdm(every, task, total, leave=False, unit="window", delay=SECONDS_BEFORE_PROGRESS)


class Dispatcher:
    """Runs the dispatch. Whenever it is stopped, the intervals finished so far are whole."""

    def __init__(self, market: Market, count: int, settings: Settings) -> None:
        self._order = NameOrder(market)
        self._market, self._settings = self._order.market, settings
        self._dispatch, self._done = Dispatch.empty(market, count), 0
        self._finished: Dispatch | None = None

    def run(self) -> Dispatch:
        """Dispatch every interval."""
        out, ramped = self._dispatch, self._market.fleet.ramped
        roll = Roll(self._market, self._settings, out)
        problem = roll.problem
        output, energy = (list(problem.columns.positions(name)) for name in ("output", "energy"))
        ramp, storage = (list(problem.rows.positions(name)) for name in ("ramp", "storage"))
        has_storage, per_mwh = len(self._market.fleet.reservoirs) > 0, -1 / problem.weight
        guard = ScarcityGuard(problem, roll.solver, self._settings.relief)
        system = self._market.system[self._market.buses.one_in_market]
        for window in roll.windows("Dispatch"):
            (solution, scarce), t, slot = guard.solve(window), window.time, window.binding
            if scarce is not None:
                out.scarcity[t] = scarce[system]
            # A price is what relaxing a limit saves a MWh: minus its dual, without the weight.
            values, saved = solution.columns, solution.duals * per_mwh[t]
            out.level[t] = values[output[slot]]
            out.lmp[t] = roll.lmp(window, solution)
            out.congestion_price[t][solution.branches] = solution.flow_duals[slot] * per_mwh[t]
            out.ramp_price[t][ramped] = saved[ramp[slot]]
            if slot + 1 < problem.slots:
                out.next_ramp_price[t][ramped] = saved[ramp[slot + 1]]
            if has_storage:
                out.energy[t] = values[energy[slot]]
                out.energy_value[t] = saved[storage[slot]] * self._market.clock.hours[t]
            if solution.relief is not None:
                out.shortage[t][solution.relieved] = solution.relief[0, slot]
                out.surplus[t][solution.relieved] = solution.relief[1, slot]
            self._done = t + 1
        return self.finished()

    def finished(self) -> Dispatch:
        """Return the intervals dispatched so far, with their flows, in the network's order."""
        if self._finished is None:
            self._finished = self._with_flows().rearranged(self._order.places)
            self._dispatch = self._finished
        return self._finished

    def _with_flows(self) -> Dispatch:
        out, market = self._dispatch.head(self._done), self._market
        buses = len(market.buses)
        for times in batches(len(out), buses + len(market.fleet) + len(market.grid.name)):
            net = during(market.fleet, times).injection(out.level[times], buses)
            net += out.shortage[times] - out.surplus[times]
            net -= market.demand(at(market.loads.p_set, times))
            out.flow[times] = market.grid.flows(net, times)
        for values in (out.congestion_price, out.ramp_price, out.next_ramp_price, out.energy_value):
            values += 0.0  # no negative zeros
        return out
