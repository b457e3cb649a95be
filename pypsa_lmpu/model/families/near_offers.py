"""Long offer curves, of which a window holds only the steps near each unit's output.

A curve is cut into a few *stretches* a slot. Those at the output are single steps. Further off, a
stretch joins many steps at their mean price, so the same outputs are feasible and none looks
cheaper than it is. A solution stands only if each unit's price lies on its true curve, which makes
it an optimum of the problem with every step. Otherwise the curves are cut again around it.
"""

from __future__ import annotations

from collections.abc import Iterable

import linopy
import numpy as np

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array, at
from pypsa_lmpu.market.offers import step_bounds
from pypsa_lmpu.model.families.family import Family
from pypsa_lmpu.model.families.offers import Offers, less_its_parts
from pypsa_lmpu.model.families.status import Status
from pypsa_lmpu.model.inputs import Data, Items
from pypsa_lmpu.model.layout import Blocks
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.model.shape import Shape
from pypsa_lmpu.model.windows import Window

# Where stretches begin, in steps from those just below and above the output, and at the price.
FROM_BELOW = np.array([-12, -3, 0])
FROM_ABOVE = np.array([0, 1, 4, 13])
FROM_PRICE = np.array([-1, 0, 1])
STRETCHES = len(FROM_BELOW) + len(FROM_ABOVE) + len(FROM_PRICE) + 1
# A shorter curve is quicker to hold whole.
LONG_CURVE = 2 * STRETCHES
MARGIN_MW = 1e-7
MARGIN_PRICE = 1e-6


class NearOffers(Offers):
    """`Offers`, where a unit with a long curve is the sum of its stretches."""

    @classmethod
    def applies(cls, market: Market) -> bool:
        return bool((np.bincount(market.fleet.offers.steps.activity) > LONG_CURVE).any())

    def __init__(self, shape: Shape) -> None:
        self._steps = steps = shape.market.fleet.offers.steps
        units, first, count = np.unique(steps.activity, return_index=True, return_counts=True)
        long = count > LONG_CURVE
        self._units, self._first, self._last = units[long], first[long], (first + count - 1)[long]
        super().__init__(shape, without=self._units)
        stretches = Items.every("stretch", len(self._units) * STRETCHES)
        self.add_parameters(stretches, "min_stretch", "max_stretch", "stretch_cost")
        activity = self._units.repeat(STRETCHES)
        self.inputs.add_structure("stretch_activity", activity, stretches, refers_to="activity")
        self._consumes = steps.start[self._first] < 0
        self._quadratic = self.fleet.offers.quadratic[:, self._units]
        evenly = np.linspace(self._first, self._last + 1, STRETCHES + 1, axis=1).astype(int)
        self._cuts = np.tile(evenly, (shape.slots, 1, 1))  # (slot, unit, cut): a step's number
        self._last_time = 0

    @classmethod
    def define(cls, m: linopy.Model, data: Data) -> None:
        """`g = Σ stretch` where the curve is long."""
        super().define(m, data)
        stretch = m.add_variables(data["min_stretch"], data["max_stretch"], name="stretch")
        m.objective += (stretch * data["stretch_cost"]).sum()
        unexplained = less_its_parts(m["output"], stretch, data["stretch_activity"])
        m.add_constraints(unexplained == 0, name="stretches")

    def set_initial_conditions(self, window: Window, before: Dispatch) -> None:
        """Start each snapshot from the cuts that it last had, and a new one from the one before."""
        last_time, slots = window.batch.times[window.index, -1], self.shape.slots
        moved = np.arange(slots) + last_time - self._last_time
        self._cuts, self._last_time = self._cuts[moved.clip(0, slots - 1)], last_time
        self._set_stretches(window)

    def refine(self, window: Window, values: Blocks, duals: Blocks) -> bool:
        """Cut every curve again, if some unit's price and output are not on its true one.

        The new cuts hold this solution at its true cost, so each round lowers that or is the last.
        """
        batch, index, steps = window.batch, window.index, self._steps
        level, price = values["output"][:, self._units], duals["stretches"] / -batch.weight[index]
        quadratic = at(self._quadratic, batch.times[index])
        below, above = (steps.holding(self._units, level + way * MARGIN_MW) for way in (-1, 1))
        at_floor = (level < MARGIN_MW) & ~self._consumes  # where any lower price holds too
        off_curve = (price < steps.price(below, quadratic) - MARGIN_PRICE) & ~at_floor
        off_curve |= price > steps.price(above, quadratic) + MARGIN_PRICE
        off_curve &= batch.live[index]
        # Where the steps at the output are in the model already, only rounding is to blame.
        needed = np.stack([below, above, above + 1], axis=-1)[off_curve]
        if (self._cuts[off_curve][:, None] == needed[..., None]).any(axis=-1).all():
            return False
        priced = self._first_asking(price, quadratic)
        anchors = (below, FROM_BELOW), (above, FROM_ABOVE), (priced, FROM_PRICE)
        cuts = np.concatenate([step[..., None] + offsets for step, offsets in anchors], axis=-1)
        self._cuts[..., 1:-1] = np.sort(cuts).clip(self._first[:, None] + 1, self._last[:, None])
        self._set_stretches(window)
        return True

    def _first_asking(self, price: Array, quadratic: Array) -> Array:
        """Return each curve's first step that asks at least `price`, or else its last."""
        low, high = self._first, self._last
        while (low < high).any():
            middle = (low + high) // 2
            cheaper = (self._steps.price(middle, quadratic) < price) & (low < high)
            low, high = np.where(cheaper, middle + 1, low), np.where(cheaper, high, middle)
        return low

    def _set_stretches(self, window: Window) -> None:
        batch, index, steps = window.batch, window.index, self._steps
        first, after = self._cuts[..., :-1].copy(), self._cuts[..., 1:]
        last = np.maximum(after - 1, first)  # an empty stretch takes the next step's price
        start = steps.start[first]
        lower, upper = step_bounds(start, np.where(after > first, steps.end[last], start))
        # The outermost stretches are open-ended, and so ask the outermost steps' prices.
        lower[:, self._consumes, 0], upper[..., -1] = -np.inf, np.inf
        last[..., 0], first[..., -1] = self._first, self._last
        price = steps.mean_price(first, last, at(self._quadratic, batch.times[index])[..., None])
        cost = price * batch.weight[index, ..., None]
        for name, values in (
            ("min_stretch", lower),
            ("max_stretch", upper),
            ("stretch_cost", cost),
        ):
            window[name][:] = values.reshape(len(values), -1)
        window.edited = True


def with_near_offers(families: Iterable[type[Family]], market: Market) -> list[type[Family]]:
    """Return families for a solver that refines. A status scales every step, so it needs all."""
    families = list(families)
    has_status = any(issubclass(each, Status) and each.applies(market) for each in families)
    if has_status or not NearOffers.applies(market):
        return families
    return [NearOffers if each is Offers else each for each in families]
