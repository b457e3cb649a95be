"""An independent voltage-angle model of a window, for the networks of `random_networks.mesh`.

It shares no code with the package: it reads PyPSA's tables and states each row for scipy.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

RELIEF_PRICE = 10_000.0


class Program:
    """A linear program in equations, with named variables and rows."""

    def __init__(self):
        self.cost, self.bounds, self.rows, self.offset = {}, {}, {}, 0.0

    def variable(self, key, lower, upper, cost=0.0):
        self.cost[key], self.bounds[key] = cost, (lower, upper)

    def between(self, key, terms, lower, upper):
        self.variable(key, lower, upper)
        self.rows[key] = terms | {key: -1}, 0

    def fix(self, key, value, margin=1e-8):
        lower, upper = self.bounds[key]
        assert lower - 1e-6 <= value <= upper + 1e-6, key
        self.bounds[key] = value - margin, value + margin

    def relax(self, row, price):
        """Move a row into the objective. The optimum stays only if `price` is a valid dual."""
        terms, rhs = self.rows.pop(row)
        self.offset += price * rhs
        for key, coefficient in terms.items():
            self.cost[key] -= price * coefficient

    def minimum(self):
        column = {key: index for index, key in enumerate(self.cost)}
        matrix = sparse.dok_array((len(self.rows), len(column)))
        for row, (terms, _) in enumerate(self.rows.values()):
            for key, coefficient in terms.items():
                matrix[row, column[key]] = coefficient
        found = linprog(
            list(self.cost.values()),
            A_eq=matrix.tocsr(),
            b_eq=[rhs for _, rhs in self.rows.values()],
            bounds=list(self.bounds.values()),
            options={"presolve": False},  # it takes narrow bounds for infeasible ones
        )
        assert found.status == 0, found.message
        return found.fun + self.offset


class Reference:
    """The problems that belong to a run `r` of network `n`."""

    def __init__(
        self,
        n,
        r,
        window,
        forecast=None,
        storage_value=0.0,
        relief_price=RELIEF_PRICE,
        reserves=(),
        outages=(),
        overload_price=None,
    ):
        self.reserves, self.outages, self.overload_price = reserves, outages, overload_price
        self.window, self.storage_value, self.relief_price = window, storage_value, relief_price
        self.buses, self.load_bus = list(n.buses.index), list(n.loads.bus)
        self.lines, self.generators, self.storage = (
            list(table.itertuples()) for table in (n.lines, n.generators, n.storage_units)
        )
        self.hours = n.snapshot_weightings.objective.to_numpy()
        self.demand = n.loads_t.p_set[n.loads.index].to_numpy()
        self.expected = None if forecast is None else forecast.p_set.sel(load=list(n.loads.index))
        self.data = r.data
        self.dispatch, self.charge = (
            r.data[name].to_pandas().to_dict("list") for name in ("dispatch", "state_of_charge")
        )

    def window_problem(self, t, past=0, earned=None):
        """Return the window at `t`. In `past` intervals before it, units earn `earned[bus][s]`."""
        lp, ahead = Program(), range(t, min(t + self.window, len(self.hours)))
        times = range(t - past, ahead.stop)
        supply = {(bus, s): {} for bus in self.buses for s in times}
        for unit in self.generators:
            self._add_generator(lp, unit, times, supply)
        for unit in self.storage:
            self._add_storage(lp, unit, times, supply)
            lp.cost["energy", unit.Index, times[-1]] -= self.storage_value
        for (bus, s), terms in supply.items():
            for key, rate in terms.items() if s < t else ():
                lp.cost[key] -= earned[bus][s] * rate * self.hours[s]
        for s in ahead:
            self._add_grid(lp, t, s, supply)
            for lost in self.outages:
                self._add_outage(lp, s, lost)
        for s in times if self.reserves else ():
            self._add_reserves(lp, t, s)
        return lp

    def best_profit(self, name, price):
        """Return the most that a unit can earn alone; storage must end as it really did."""
        lp, times = Program(), range(len(price))
        (unit,) = (u for u in self.generators + self.storage if u.Index == name)
        supply = {(unit.bus, s): {} for s in times}
        if name in self.charge:
            self._add_storage(lp, unit, times, supply)
            lp.fix(("energy", name, times[-1]), self.charge[name][-1])
        else:
            self._add_generator(lp, unit, times, supply)
        for (_, s), terms in supply.items():
            for key, rate in terms.items():
                lp.cost[key] -= price[s] * rate * self.hours[s]
        return -lp.minimum()

    def assert_dispatch_is_optimal(self, t):
        lp = self.window_problem(t)
        optimum = lp.minimum()
        for unit in self.generators:
            lp.fix(("output", unit.Index, t), self.dispatch[unit.Index][t])
        for unit in self.storage:
            lp.fix(("energy", unit.Index, t), self.charge[unit.Index][t])
        for kind in ("shortage", "surplus"):
            for bus, amount in zip(self.buses, self.data[kind].values[t], strict=True):
                lp.fix((kind, bus, t), amount)
        np.testing.assert_allclose(lp.minimum(), optimum, rtol=1e-8, atol=1e-2)

    def duality_gap(self, lp, t, price, next_ramp_price=None, reserve=None):
        """Return the share by which pricing the binding interval's rows lowers the optimum."""
        optimum = lp.minimum()
        for bus, value in zip(self.buses, price, strict=True):
            lp.relax(("balance", bus, t), value * self.hours[t])
        for name, value in (next_ramp_price or {}).items():
            if ("ramp", name, t + 1) in lp.rows:
                lp.relax(("ramp", name, t + 1), -value * self.hours[t])
        for name, value in (reserve or {}).items():
            lp.relax(("requirement", name, t), value * self.hours[t])
        return abs(optimum - lp.minimum()) / (1e4 + abs(optimum))

    def _add_generator(self, lp, unit, times, supply):
        name, size = unit.Index, unit.p_nom
        for s in times:
            key = "output", name, s
            lp.variable(key, unit.p_min_pu * size, size, unit.marginal_cost * self.hours[s])
            supply[unit.bus, s][key] = 1.0
            before = self.dispatch[name][s - 1] if s else unit.p_init
            if np.isnan(unit.ramp_limit_up) or np.isnan(before if s == times[0] else 0.0):
                continue
            change = "change", name, s
            lp.variable(change, -unit.ramp_limit_down * size, unit.ramp_limit_up * size)
            if s == times[0]:
                lp.rows["ramp", name, s] = {key: 1, change: -1}, before
            else:
                lp.rows["ramp", name, s] = {key: 1, ("output", name, s - 1): -1, change: -1}, 0

    def _add_storage(self, lp, unit, times, supply):
        name = unit.Index
        for s in times:
            out, into, energy = ((kind, name, s) for kind in ("output", "intake", "energy"))
            hours = self.hours[s]
            lp.variable(out, 0, unit.p_nom, unit.marginal_cost * hours)
            lp.variable(into, 0, unit.p_nom)
            lp.variable(energy, 0, unit.p_nom * unit.max_hours)
            supply[unit.bus, s] |= {out: 1.0, into: -1.0}
            keep = (1 - unit.standing_loss) ** hours
            terms = {
                energy: 1,
                out: hours / unit.efficiency_dispatch,
                into: -hours * unit.efficiency_store,
            }
            if s > times[0]:
                lp.rows["storage", name, s] = terms | {("energy", name, s - 1): -keep}, 0
            else:
                carried = keep * self.charge[name][s - 1] if s else unit.state_of_charge_initial
                lp.rows["storage", name, s] = terms, carried

    def _add_grid(self, lp, t, s, supply):
        loads = self.demand[s]
        if s > t and self.expected is not None:
            loads = self.expected.values[t, s - t - 1]
        demand = dict.fromkeys(self.buses, 0.0)
        for bus, load in zip(self.load_bus, loads, strict=True):
            demand[bus] += load
        for bus in self.buses:
            cost = self.relief_price * self.hours[s]
            lp.variable(("angle", bus, s), -1e4, 1e4)
            lp.variable(("shortage", bus, s), 0, max(demand[bus], 0), cost)
            lp.variable(("surplus", bus, s), 0, 1e4, cost)
            terms = supply[bus, s] | {("shortage", bus, s): 1, ("surplus", bus, s): -1}
            lp.rows["balance", bus, s] = terms, demand[bus]
        for line in self.lines:
            flow = "flow", line.Index, s
            lp.variable(flow, -line.s_nom, line.s_nom)
            angles = {("angle", line.bus0, s): -1, ("angle", line.bus1, s): 1}
            lp.rows["ohm", line.Index, s] = angles | {flow: line.x}, 0
            lp.rows["balance", line.bus0, s][0][flow] = -1
            lp.rows["balance", line.bus1, s][0][flow] = 1

    def _add_outage(self, lp, s, lost):
        """Carry the same injections over a second grid that lacks one line."""
        for bus in self.buses:
            lp.variable(("angle", bus, s, lost), -1e4, 1e4)
            terms = lp.rows["balance", bus, s][0]
            lp.rows["after", bus, s, lost] = {k: -v for k, v in terms.items() if k[0] == "flow"}, 0
        for line in (line for line in self.lines if line.Index != lost):
            flow, over, under = ((kind, line.Index, s, lost) for kind in ("flow", "over", "under"))
            lp.variable(flow, None, None)
            for slack in (over, under):
                lp.variable(slack, 0, None, self.overload_price * self.hours[s])
            rated = {flow: 1, over: -1, under: 1}
            lp.between(("rated", *flow), rated, -line.s_nom, line.s_nom)
            angles = {("angle", line.bus0, s, lost): -1, ("angle", line.bus1, s, lost): 1}
            lp.rows["ohm", *flow] = angles | {flow: line.x}, 0
            lp.rows["after", line.bus0, s, lost][0][flow] = -1
            lp.rows["after", line.bus1, s, lost][0][flow] = 1

    def _add_reserves(self, lp, t, s):
        """Add products with one offer and one limit for all units. Past awards earn their price."""
        hours, units = self.hours[s], self.generators + self.storage
        for product in self.reserves:
            paid = float(self.data.reserve_price.sel(product=product.name)[s]) if s < t else 0.0
            for unit in units:
                key = "award", product.name, unit.Index, s
                lp.variable(key, 0, product.limit, (product.offer - paid) * hours)
        for unit in units:
            self._add_provider(lp, unit, s)
        for product in self.reserves if s >= t else ():
            short, spare = (("short", product.name, s), ("spare", product.name, s))
            lp.variable(short, 0, product.requirement, product.shortfall_price * hours)
            lp.variable(spare, 0, None)
            names = [product.name, *product.counts]
            met = {("award", name, unit.Index, s): 1 for name in names for unit in units}
            lp.rows["requirement", product.name, s] = (
                met | {short: 1, spare: -1},
                product.requirement,
            )

    def _add_provider(self, lp, unit, s):
        name, size, hours = unit.Index, unit.p_nom, self.hours[s]

        def awards(direction, factor, minutes=np.inf):
            due = (p for p in self.reserves if (p.minutes or np.inf) <= minutes)
            return {("award", p.name, name, s): factor for p in due if p.direction == direction}

        output = {("output", name, s): 1}
        if name in self.charge:
            output["intake", name, s], held = -1, {("energy", name, s): 1}
            lp.between(
                ("content", name, s),
                held | awards("up", -hours / unit.efficiency_dispatch),
                0,
                None,
            )
            room = held | awards("down", hours * unit.efficiency_store)
            lp.between(("room", name, s), room, None, size * unit.max_hours)
        lp.between(("head", name, s), output | awards("up", 1), None, size)
        lp.between(("foot", name, s), output | awards("down", -1), unit.p_min_pu * size, None)
        for p in (p for p in self.reserves if p.minutes and name not in self.charge):
            most = getattr(unit, f"ramp_limit_{p.direction}") * size * p.minutes / 60 / hours
            lp.between(("due", p.name, name, s), awards(p.direction, 1, p.minutes), None, most)
