"""Reserves and the ramping product: capacity that is held back, and bought beside energy."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.forecast import expected_limits
from pypsa_lmpu.market.reserves import energy_needed, reserve_range
from pypsa_lmpu.model.families.family import Family, Names, Penalties
from pypsa_lmpu.model.indexing import take, total_by
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.layout import Layout
from pypsa_lmpu.model.outcome import Dispatch, Solution
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Batch, Window

SIDES = {"upward": 1, "downward": -1}


class Reserves(Family):
    """The variables `award` and `shortfall`, and the expressions `upward` and `downward`."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return market.reserves is not None and bool(market.reserves.providers.limit.any())

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        assert self.market.reserves is not None
        self._reserves = self.market.reserves
        self._product, self._unit = np.nonzero(self._reserves.providers.limit)
        self.add_parameters(Items.every("award", len(self._unit)), "max_award", "award_cost")
        self._declare_requirements()
        self._declare_room()
        self._declare_shared_ramps()

    def _declare_requirements(self) -> None:
        reserves, inputs, ahead = self._reserves, self.inputs, self.shape.snapshots_ahead
        products = Items.every("product", len(reserves))
        blocks = Items.every("block", len(reserves.curves.product))
        inputs.add_parameters((ahead, products), "min_reserve", "max_reserve")
        inputs.add_parameters((ahead, blocks), "max_shortfall", "shortfall_cost")
        inputs.add_structure("block_product", reserves.curves.product, blocks, refers_to="product")
        inputs.add_pairs("counted", reserves.products.met_by[:, self._product], "product", "award")

    def _declare_room(self) -> None:
        reserves, fleet, inputs = self._reserves, self.fleet, self.inputs
        stores = (fleet.reservoir >= 0) & (fleet.component != "Generator")
        self._own = np.flatnonzero(np.isin(fleet.owner, self._unit))  # with storage's charging
        own = Items("activity", self._own)
        self.add_parameters(own, "provider_rate")
        inputs.add_structure("provider", fleet.owner[self._own], own, refers_to="activity")
        self._units, self._storage = {}, {}
        for side, direction in SIDES.items():
            units = reserves.providing(direction)
            self._units[side], self._storage[side] = units, units[stores[units]]
            storage = Items("activity", self._storage[side])
            awards = np.flatnonzero(reserves.products.direction[self._product] == direction)
            self.add_parameters(Items("activity", units), f"{side}_limit")
            self.add_parameters(storage, f"{side}_energy_limit", f"{side}_energy_needed")
            provider, reservoir = self._unit[awards], fleet.reservoir[storage.positions]
            inputs.add_structure(
                f"{side}_provider", provider, Items("award", awards), refers_to="activity"
            )
            inputs.add_structure(f"{side}_reservoir", reservoir, storage, refers_to="reservoir")

    def _declare_shared_ramps(self) -> None:
        """Find where a unit's awards share a ramp. An award's own ramp is just its bound."""
        last, due = deadlines(self.market)
        shared = due.sum(axis=1) > 1
        self._shared = last[shared]
        self.add_parameters(Items.every("deadline", len(self._shared)), "max_shared_ramp")
        self.inputs.add_pairs("due", due[shared], "deadline", "award")

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """Awards `r` meet each requirement, within each unit's range, stored energy and ramp."""
        r = m.add_variables(0, data["max_award"], name="award")
        m.objective += (r * data["award_cost"]).sum()
        if "min_reserve" in data:
            _define_requirements(m, data)
        _define_room(m, data)
        if "max_shared_ramp" in data:
            limit = data["max_shared_ramp"]
            due = total_by(take(r, data["due_award"]), data["due_for"], limit.indexes["deadline"])
            m.add_constraints(due <= limit, name="shared_ramp")

    def labels(self) -> Names:
        products, curves = self._reserves.products.name, self._reserves.curves
        awards = products[self._product] + " from " + self.market.unit_labels[self._unit]
        blocks = zip(products[curves.product], curves.start, strict=True)
        return {
            "product": products,
            "award": awards,
            "deadline": awards[self._shared],
            "block": [f"{product} from {start} MW" for product, start in blocks],
        }

    def set_parameters(self, batch: Batch) -> None:
        reserves, fleet, times = self._reserves, self.fleet, batch.times
        providers, award, store = reserves.providers, (self._product, self._unit), fleet.reservoirs
        ramp = reserves.ramp_share(times)[(..., *award)]
        batch["max_award"] = np.minimum(providers.limit[award], ramp)
        batch["award_cost"] = batch.weight * providers.offer[award]
        batch["max_shared_ramp"] = ramp[..., self._shared]
        batch["provider_rate"] = at(fleet.rate, times)[..., self._own]

        least, most = reserve_range(
            fleet, providers, times, batch["min_output"], batch["max_output"]
        )
        content, room = energy_needed(fleet, providers)
        for side, limit, needed, energy_limit in (
            ("upward", most, content, store.lower),
            ("downward", least, room, store.upper),
        ):
            storage = self._storage[side]
            batch[f"{side}_limit"] = limit[..., self._units[side]]
            batch[f"{side}_energy_needed"] = at(needed[:, storage], times)
            batch[f"{side}_energy_limit"] = at(energy_limit[:, fleet.reservoir[storage]], times)
        if self.shape.window:
            self._set_requirements(batch)

    def _set_requirements(self, batch: Batch) -> None:
        products, curves, ahead = self._reserves.products, self._reserves.curves, self.shape.ahead
        required = at(products.requirement, batch.times[:, ahead])
        if products.follows_demand.any():
            # A day-ahead step is longer than the interval that the product is for.
            share = np.where(products.follows_demand, at(products.due, batch.times[:, ahead]), 0.0)
            required = required + self._move(batch) * products.direction * share
        required = required.clip(0) * batch.cleared
        # Free awards beyond the need would be arbitrary. Only nested products may exceed theirs.
        nested = (products.met_by.sum(axis=0) > 1) | (products.met_by.sum(axis=1) > 1)
        batch["min_reserve"] = np.where(required > 0, required, -np.inf)
        batch["max_reserve"] = np.where(nested, np.inf, required)
        batch["max_shortfall"] = width = curves.widths(required)
        batch["shortfall_cost"] = curves.price * batch.weight[:, ahead] * (width > 0)

    def _move(self, batch: Batch) -> Array:
        """Return the expected change of net demand from each slot into the next snapshot."""
        market, fleet, electric = self.market, self.fleet, self.market.buses.electric
        taken = (fleet.weather_driven | fleet.fixed.any(axis=0)) & electric[fleet.bus]
        taken &= fleet.component == "Generator"

        def net_demand(times: Array) -> Array:
            p_set, availability = batch.forecast._issue(market, batch.binding, times)
            supply = at(fleet.rate, times) * expected_limits(fleet, times, availability)[1]
            net = market.demand(p_set) @ electric - supply[..., taken].sum(axis=-1)
            return np.broadcast_to(net, times.shape)

        now = batch.times[:, self.shape.ahead]
        return (net_demand((now + 1).clip(max=len(market.clock) - 1)) - net_demand(now))[..., None]

    def penalties(self, columns: Layout, rows: Layout) -> Penalties:
        product, window = self._reserves.curves.product, self.shape.window
        if not window:
            return Penalties(*np.zeros((6, 0), int))
        return Penalties(
            columns.positions("shortfall").ravel(),
            rows.positions("requirement")[:, product].ravel(),
            np.tile(self.market.system[self.market.product_bus[product]], window),
            self.inputs.cells("max_shortfall"),
            self.inputs.cells("shortfall_cost"),
            self.inputs.cells("max_shortfall"),
        )

    def read(self, window: Window, solution: Solution, out: Dispatch) -> None:
        t, slot, reserves = window.time, window.binding, self._reserves
        values, duals, to_price = solution.values, solution.duals, window.dual_to_price
        out.reserve[t][self._product, self._unit] += values["award"][slot]
        out.reserve_requirement[t] = required = window["min_reserve"][slot].clip(0)
        worth = np.where(required > 0, duals["requirement"][slot] * -to_price, 0.0)
        out.reserve_price[t] = worth @ reserves.products.met_by
        out.reserve_shortfall[t] = np.bincount(reserves.curves.product, values["shortfall"][slot])
        for side, units in self._units.items():
            if len(units):
                out.headroom_price[t][units] += duals[f"{side}_room"][slot] * to_price


def deadlines(market: Market) -> tuple[Array, Array]:
    """Return an award for each deadline of a ramp, and by (deadline, award) all that are due."""
    reserves = market.reserves
    assert reserves is not None
    product, unit = np.nonzero(reserves.providers.limit)
    due = reserves.due_by[product[:, None], product] & (unit[:, None] == unit)
    ramped = np.isfinite(reserves.ramp_share(slice(None))[:, product, unit].min(axis=0))
    first = np.sort(np.unique(np.packbits(due, axis=1), axis=0, return_index=True)[1])
    return first[ramped[first]], due[first[ramped[first]]]


def _define_requirements(m: linopy.Model, data: Data) -> None:
    """`Σ r + Σ shortfall >= requirement`, over the awards that count towards each product."""
    shortfall = m.add_variables(0, data["max_shortfall"], name="shortfall")
    m.objective += (shortfall * data["shortfall_cost"]).sum()
    least, products = data["min_reserve"], data["min_reserve"].indexes["product"]
    counted = take(m["award"].sel(snapshot=least.snapshot), data["counted_award"])
    met = total_by(counted, data["counted_for"], products)
    met += total_by(shortfall, data["block_product"], products)
    if "offline_met" in data:
        met += data["offline_met"]
    m.add_constraints(met >= least, name="requirement-lower")
    m.add_constraints(met <= data["max_reserve"], name="requirement-upper")


def _define_room(m: linopy.Model, data: Data) -> None:
    """`rate g + upward <= limit` and `e - needed upward >= min_energy`, and likewise downward."""
    rate = data["provider_rate"]
    delivered = (m["output"].sel(activity=rate.activity) * rate).rename(activity="direction")
    delivered = delivered.groupby(data["provider"].rename({"activity": "direction"})).sum()
    for side in SIDES:
        if f"{side}_limit" not in data:
            continue
        provider, limit = data[f"{side}_provider"], data[f"{side}_limit"]
        held = total_by(m["award"].sel(award=provider.award), provider, limit.indexes["activity"])
        data[side] = held
        output = delivered.sel(activity=limit.activity)
        room = output + held <= limit if side == "upward" else output - held >= limit
        m.add_constraints(room, name=f"{side}_room")
        if f"{side}_reservoir" in data:
            needed, limit = data[f"{side}_energy_needed"], data[f"{side}_energy_limit"]
            e, called = (
                take(m["energy"], data[f"{side}_reservoir"]),
                held.sel(activity=needed.activity) * needed,
            )
            backed = e - called >= limit if side == "upward" else e + called <= limit
            m.add_constraints(backed, name=f"{side}_energy")
