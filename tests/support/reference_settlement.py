"""A slow and obvious settlement, one unit and one interval at a time, from the manual's rules.

Costs come from the network's own tables. Only quantities and prices come from the result.
"""

import json
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

PARTS = ["make_whole_real_time", "make_whole_day_ahead", "make_whole_commitment"]


@dataclass
class Trade:
    """One way in which a unit trades in one interval. Storage has two: out and in."""

    megawatts: float
    price: float  # per MWh at the unit's bus, net of a converter's inputs
    stored: float = 0.0  # worth of the stored energy that a MWh takes


def overlap(one, other):
    """Return the part of two outputs that they have in common."""
    return 0.0 if one * other <= 0 else min(one, other, key=abs)


def shared(amount, weights):
    total = sum(weights.values())
    return {t: amount * weight / total if total else 0.0 for t, weight in weights.items()}


class Unit:
    """What a Generator, StorageUnit or Link offers, by real-time snapshot."""

    def __init__(self, n, component, name):
        self.name, self.component = name, component
        self.row = row = n.c[component].static.loc[name]
        self.bus = row.bus1 if component == "Link" else row.bus
        self.efficiency = row.efficiency if component == "Link" else 1.0
        self.offer, self.most = (
            n.get_switchable_as_dense(component, attr)[name].to_numpy()
            for attr in ("marginal_cost", "p_max_pu")
        )
        set_point = n.get_switchable_as_dense(component, "p_set")[name].to_numpy()
        self.flexible = np.isnan(set_point) & (n.buses.carrier[self.bus] == "AC")
        self.committable = bool(row.get("committable", False))
        self.steps, self.colder = (
            json.loads(text) if isinstance(text := row.get(attr), str) and text else []
            for attr in ("marginal_cost_steps", "start_up_cost_steps")
        )
        self.no_load = row.stand_by_cost if self.committable else 0.0

    def cost(self, t, megawatts):
        """Return the hourly cost of an output. Storage charges for free."""
        if self.component == "StorageUnit":
            return self.offer[t] * max(megawatts, 0)
        above_steps = sum(rise * max(megawatts - start, 0) for start, rise in self.steps)
        return self.offer[t] * megawatts / self.efficiency + above_steps

    def switching(self, status, position):
        """Return the cost of each start and stop in a series of 0 and 1."""
        if not self.committable:
            return [0.0] * len(status)
        costs, was_on, off_since = [], self.row.up_time_before > 0, -self.row.down_time_before
        for on, now in zip(status, position, strict=True):
            if on and not was_on:
                extra = sum(rise for after, rise in self.colder if now - off_since >= after)
                costs.append(self.row.start_up_cost + extra)
            elif was_on and not on:
                costs.append(self.row.shut_down_cost)
                off_since = now
            else:
                costs.append(0.0)
            was_on = on
        return costs


class Outcome:
    """The quantities and prices of one market, under one rule."""

    def __init__(self, r, rule, products):
        self.data = data = r.data.sel(rule=rule)
        self.rule, self.tolerance = rule, r.options["tolerance"]
        self.products = {product.name: product for product in products}
        self._tables = {}
        # A result reports the net output of storage. It may also charge and discharge at once.
        storage = data.unit.values[data.component.values == "StorageUnit"]
        self.charging = dict(
            zip(storage, r._cleared.level.T[::-1][: len(storage)][::-1], strict=True)
        )

    def get(self, variable, t, *labels):
        if variable not in self._tables:
            array = self.data[variable]
            places = [{k: i for i, k in enumerate(array[dim].values)} for dim in array.dims[1:]]
            self._tables[variable] = array.to_numpy(), places
        values, places = self._tables[variable]
        return values[(t, *(place[label] for place, label in zip(places, labels, strict=True)))]

    def is_on(self, unit, t):
        return self.get("status", t, unit.name) > 0.5

    def trades(self, unit, t):
        output, price = self.get("dispatch", t, unit.name), self.get("price", t, unit.bus)
        if unit.component == "Link":
            price -= self.get("price", t, unit.row.bus0) / unit.efficiency
        ramp = self.get("next_ramp_price", t, unit.name) - self.get("ramp_price", t, unit.name)
        ramp = ramp / unit.efficiency if self.rule == "tlmp" else 0.0
        if unit.component != "StorageUnit":
            return [Trade(output, price + ramp)]
        worth, charge = self.get("energy_value", t, unit.name), self.charging[unit.name][t]
        both = [
            Trade(output + charge, price + ramp, worth / unit.row.efficiency_dispatch),
            Trade(-charge, price, worth * unit.row.efficiency_store),
        ]
        if self.rule == "tlmp":  # its price has already taken off the worth of stored energy
            return [Trade(each.megawatts, each.price - each.stored) for each in both]
        return both

    def awards(self, unit, t):
        """Return the MW, price and offer of each reserve product."""
        return {
            name: (
                self.get("reserve", t, name, unit.name),
                self.get("reserve_price", t, name),
                product.offer.get(unit.name, 0.0),
            )
            for name, product in self.products.items()
        }


class Settlement:
    """Both markets under one rule. With `settle=False`, real time alone."""

    def __init__(self, n, options, r, rule, settle=True):
        products, ahead = options["reserves"], options["day_ahead"]
        self.real = Outcome(r, rule, products)
        self.ahead = Outcome(r.day_ahead, "lmp", ahead.reserves or products) if settle else None
        self.times, steps = r.data.indexes["snapshot"], r.day_ahead.data.indexes["snapshot"]
        self.step = [max(s for s in range(len(steps)) if steps[s] <= time) for time in self.times]
        self.hours = n.snapshot_weightings.objective.to_numpy()
        self.days = defaultdict(list)
        for t, time in enumerate(self.times):
            self.days[time.date()].append(t)
        self.units = [
            Unit(n, component, name)
            for component, name in zip(r.data.component.values, r.data.unit.values, strict=True)
        ]
        rows = {}
        for unit in self.units:
            for t, row in enumerate(self._of_unit(unit)):
                rows[t, unit.name] = row
        self.table = pd.DataFrame.from_dict(rows, "index").rename_axis(["t", "unit"])

    def by_snapshot(self, column):
        return self.table[column].unstack()[[unit.name for unit in self.units]].to_numpy(float)

    def _of_unit(self, unit):
        count = len(self.times)
        switching = unit.switching([self.real.is_on(unit, t) for t in range(count)], range(count))
        rows = [self._interval(unit, t, switching[t]) for t in range(count)]
        if self.ahead:
            firsts = [self.step.index(s) for s in sorted(set(self.step))]
            planned = [self.ahead.is_on(unit, self.step[t]) for t in firsts]
            for t, cost in zip(firsts, unit.switching(planned, firsts), strict=True):
                rows[t]["planned_switching"] = cost
        for day in self.days.values():
            self._net_the_day(unit, {t: rows[t] for t in day})
        return rows

    def _interval(self, unit, t, switching):
        """Return a unit's money in one interval, before anything is netted."""
        real, ahead, s, hours = self.real, self.ahead, self.step[t], self.hours[t]
        tolerance, on, trades = real.tolerance, real.is_on(unit, t), real.trades(unit, t)
        sales = ahead.trades(unit, s) if ahead else [Trade(0.0, 0.0)] * len(trades)
        output, sold = (sum(trade.megawatts for trade in each) for each in (trades, sales))
        planned_on = bool(ahead) and ahead.is_on(unit, s)
        main = -1 if output < -tolerance else 0  # the direction in which it trades on balance
        money = defaultdict(float)  # by the hour

        def margin(start, end, at):
            cost = unit.cost(t, end) - unit.cost(t, start)
            return (at.price - at.stored) * (end - start) - cost

        for index, (trade, sale) in enumerate(zip(trades, sales, strict=True)):
            money["revenue"] += sale.megawatts * sale.price
            money["revenue"] += (trade.megawatts - sale.megawatts) * trade.price
            money["production_cost"] += unit.cost(t, trade.megawatts)
            money["stored"] += trade.stored * trade.megawatts
            delivered = overlap(trade.megawatts, sale.megawatts)
            money["delivered"] += margin(0, delivered, sale)
            money["cancelled"] += margin(delivered, sale.megawatts, sale)
            if trade is trades[main]:
                money["above"] += margin(delivered, trade.megawatts, trade)
            available = max(unit.most[t] * unit.row.p_nom * unit.efficiency, 0)
            owed = min(sale.megawatts, available)
            money["unavailable"] += (sale.megawatts - owed) * (trade.price - sale.price)
            reached = overlap(trade.megawatts, owed)
            if index == 0 and owed - reached > tolerance and unit.flexible[t]:
                saved = unit.no_load * (planned_on and not on)
                money["below"] = saved - margin(reached, owed, trade)
                money["below"] += min(margin(reached, owed, sale) - saved, 0)
        money["bought_ahead"] = money["delivered"]

        awards, bought = real.awards(unit, t), ahead.awards(unit, s) if ahead else {}
        for name, (award, price, offer) in awards.items():
            change = award - bought.get(name, [0])[0]
            money["reserve_revenue"] += change * price
            money["reserve_cost"] += award * offer
            money["above"] += max(change, 0) * (price - offer)
            money["on_reserve"] += change * (price - offer)
        for name, (award, price, offer) in bought.items():
            held = min(award, awards[name][0]) if name in awards else award * on
            money["reserve_revenue"] += award * price
            money["reserve_cost"] += 0 if name in awards else held * offer
            money["delivered"] += held * (price - offer)
            money["cancelled"] += (award - held) * (price - offer)
            money["reserve_sold_at_a_loss"] += (award - held) * max(offer - price, 0)
        money["revenue"] += money["reserve_revenue"]
        money["no_load_cost"] = unit.no_load * on
        money["production_cost"] += money["reserve_cost"] + money["no_load_cost"]
        money["delivered"] -= unit.no_load * (on and planned_on)
        money["cancelled"] -= unit.no_load * (planned_on and not on)
        money["unplanned_no_load"] = unit.no_load * (on and not planned_on)
        if money["below"] < 0:
            money["buy_back_loss"] = max(-money["below"] - max(money["on_reserve"], 0), 0)
        if unit.component == "Generator":
            taken, ordered = (-each if each < -tolerance else 0 for each in (output, sold))
            paid = ordered * sales[0].price + (taken - ordered) * trades[0].price
            money["flexible_demand_payment"] = paid

        row = defaultdict(float, {name: amount * hours for name, amount in money.items()})
        row["production_cost"] += switching
        row |= {"start_up_cost": switching, "energy": output * hours, "output": output}
        row |= {"sold": sold, "planned_on": planned_on, "unit_price": trades[main].price}
        return row

    def _net_the_day(self, unit, day):
        tolerance, is_storage = self.real.tolerance, unit.component == "StorageUnit"

        def sells(output, is_on, switching):
            """Whether it supplies today, or bears a cost of being ready to."""
            for t, row in day.items():
                most = unit.most[self._seen_as_one(t, output)].max()
                ready = (row[switching] or is_on(t) * unit.no_load) and most > 0
                trading = row[output] > tolerance or (ready and row[output] >= -tolerance)
                if trading and unit.flexible[self._seen_as_one(t, output)].any():
                    return True
            return False

        sells_ahead = sells("sold", lambda t: day[t]["planned_on"], "planned_switching")
        sells_today = sells("output", lambda t: self.real.is_on(unit, t), "start_up_cost")
        incurred, planned = (
            sum(row[name] for row in day.values())
            for name in ("start_up_cost", "planned_switching")
        )
        share = overlap(incurred, planned) / incurred if incurred else bool(self.ahead)

        by_step, costs, gains = defaultdict(float), {}, 0.0
        for t, row in day.items():
            supplying = unit.flexible[t] and row["output"] > tolerance
            buying, had_bought = row["output"] < -tolerance, row["sold"] < -tolerance
            counts_ahead = sells_ahead and (is_storage or not had_bought)
            is_buyer = not is_storage and (buying or (had_bought and not supplying))
            counts = (sells_today or sells_ahead) and not is_buyer

            scheduled = row["delivered"] + max(row["cancelled"], 0) - share * row["start_up_cost"]
            by_step[self.step[t]] += scheduled * counts_ahead
            unplanned = [row["unplanned_no_load"], (1 - share) * row["start_up_cost"]]
            if supplying:
                row["above"] -= sum(min(cost, 0) for cost in unplanned)
                unplanned = [max(cost, 0) for cost in unplanned]
            row["margin"] = row["above"] * supplying
            row["make_whole_real_time"] = max(-row["margin"], 0)
            costs[t] = sum(unplanned) * counts
            gains += (max(row["above"], 0) + max(row["below"], 0)) * counts
            profit = row["revenue"] - row["production_cost"] - row["stored"] + row["unavailable"]
            row["profit"] = profit * counts
            if buying and unit.flexible[t]:
                row["buyer_shortfall"] = max(-row["above"], 0)
                row["buyer_shortfall"] += max(-row["bought_ahead"], 0) * (not counts_ahead)

        losses = {t: max(-by_step[self.step[t]], 0) / self.step.count(self.step[t]) for t in day}
        day_ahead = shared(max(-sum(by_step.values()), 0), losses)
        owed = max(sum(costs.values()) - gains, 0) if self.ahead else 0.0
        commitment = shared(owed, {t: max(cost, 0) for t, cost in costs.items()})
        for t, row in day.items():
            row |= {"make_whole_day_ahead": day_ahead[t], "make_whole_commitment": commitment[t]}
            row["make_whole"] = sum(row[part] for part in PARTS)
            for name in ("buy_back_loss", "buyer_shortfall", "flexible_demand_payment"):
                row[name] += 0.0
            row["reserve_revenue"] += 0.0

    def _seen_as_one(self, t, output):
        """A day-ahead step is at a set point, or unavailable, only if all of its snapshots are."""
        same_step = [other for other, s in enumerate(self.step) if s == self.step[t]]
        return same_step if output == "sold" else [t]

    def by_unit(self, make_whole="interval", times=None):
        """Return `r.summary(by="unit")` for some snapshots."""
        times = range(len(self.times)) if times is None else times
        spans = [times] if make_whole == "run" else self.days.values()
        names = [unit.name for unit in self.units]

        def net_loss(column):
            values = self.by_snapshot(column)
            return sum((-values[[t for t in s if t in times]].sum(0)).clip(0) for s in spans)

        total = self.table.loc[list(times)].groupby("unit").sum().loc[names].astype(float)
        if make_whole in ("day", "run"):
            total["make_whole_real_time"] = net_loss("margin")
        total["make_whole"] = (
            net_loss("profit") if make_whole == "combined" else total[PARTS].sum(axis=1)
        )
        return total.assign(net_revenue=total.revenue + total.make_whole - total.production_cost)

    def totals(self, make_whole="interval", times=None):
        """Return a row of `r.summary()`, as far as it follows from the units and the loads."""
        units, paid = self.by_unit(make_whole, times), 0.0
        for t in range(len(self.times)) if times is None else times:
            for bus in self.real.data.bus.values:
                served = self.real.get("demand", t, bus) - self.real.get("shortage", t, bus)
                if self.ahead:
                    s, get = self.step[t], self.ahead.get
                    ordered = get("demand", s, bus) - get("shortage", s, bus)
                    paid += ordered * get("price", s, bus) * self.hours[t]
                    served -= ordered
                paid += served * self.real.get("price", t, bus) * self.hours[t]
        summed = ["production_cost", "no_load_cost", "start_up_cost", "make_whole", *PARTS]
        summed += ["buy_back_loss", "buyer_shortfall", "flexible_demand_payment", "reserve_cost"]
        row = {name: units[name].sum() if name in units else 0.0 for name in summed}
        row |= {"demand_payment": paid, "reserve_payment": units.reserve_revenue.sum()}
        kinds = {"generator": "Generator", "storage": "StorageUnit", "converter": "Link"}
        for kind, component in kinds.items():
            own = units[[unit.component == component for unit in self.units]]
            row |= {f"{kind}_{name}": own[name].sum() for name in ("revenue", "net_revenue")}
        row["merchandising_surplus"] = paid + row["reserve_payment"] - units.revenue.sum()
        row["adjusted_surplus"] = row["merchandising_surplus"] - row["make_whole"]
        return pd.Series(row)
