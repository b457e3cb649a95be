"""The names under which the result file's group `basis` holds the market.

The file format is the quoted names. A field may be renamed on the left of its `=`; the text on the
right changes only with a new format and a migration.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_lmpu.market import (
    Buses,
    Clock,
    Fleet,
    Grid,
    Loads,
    Market,
    Offers,
    Ports,
    Reservoirs,
    Steps,
)
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.commitment import Commitment, RampLimits
from pypsa_lmpu.market.reserves import DemandCurves, Products, Providers, Reserves
from pypsa_lmpu.market.security import Security
from pypsa_lmpu.result.dataset import ClearedMarket

SNAPSHOTS = "(the dataset's snapshots)"


class Stored:
    """A record under a name in the file, and the name of each of its fields below that."""

    def __init__(self, name: str, kind: type, /, **fields: str | Stored) -> None:
        self.prefix, self.kind, self.fields = f"{name}." if name else "", kind, fields
        self._optional = False

    def optional(self) -> Stored:
        """Mark a record that may be None, and is then not in the file."""
        self._optional = True
        return self

    def flatten(self, record: Any, above: str = "") -> Iterator[tuple[str, Array]]:
        """Yield each array of a record with its full name."""
        if record is None:
            return
        prefix = above + self.prefix
        for field, stored in self.fields.items():
            value = getattr(record, field)
            if isinstance(stored, Stored):
                yield from stored.flatten(value, prefix)
            elif stored != SNAPSHOTS:
                yield prefix + stored, np.asarray(value)

    def rebuild(self, arrays: Mapping[Any, Any], snapshots: pd.Index, above: str = "") -> Any:
        """Return the record that `flatten` took apart."""
        prefix, values = above + self.prefix, {}
        if self._optional and not any(name.startswith(prefix) for name in arrays):
            return None
        for field, stored in self.fields.items():
            if isinstance(stored, Stored):
                values[field] = stored.rebuild(arrays, snapshots, prefix)
            elif stored == SNAPSHOTS:
                values[field] = snapshots
            else:
                array = np.asarray(arrays[prefix + stored])
                values[field] = array if array.ndim else array.item()
        return self.kind(**values)


_CLOCK = Stored(
    "clock",
    Clock,
    snapshots=SNAPSHOTS,
    position="position",
    hours="hours",
    duration="duration",
    day="day",
    hour_of_day="hour_of_day",
)
_GRID = Stored(
    "grid",
    Grid,
    bus_count="bus_count",
    name="name",
    component="component",
    bus0="bus0",
    bus1="bus1",
    susceptance="susceptance",
    phase_shift="phase_shift",
    lower="lower",
    upper="upper",
)
_OFFERS = Stored(
    "offers",
    Offers,
    linear="linear",
    quadratic="quadratic",
    emission="emission",
    markup="markup",
    no_load="no_load",
    start_up="start_up",
    steps=Stored(
        "steps",
        Steps,
        activity="activity",
        start="start",
        end="end",
        rise="rise",
        intercept="intercept",
    ),
)
_RESERVOIRS = Stored(
    "reservoirs",
    Reservoirs,
    unit="unit",
    initial="initial",
    lower="lower",
    upper="upper",
    keep="keep",
    inflow="inflow",
    spill_cost="spill_cost",
    holding_cost="holding_cost",
    target="target",
    value_below="value_below",
    value_above="value_above",
    firm="firm",
)
_FLEET = Stored(
    "fleet",
    Fleet,
    unit_count="unit_count",
    link_count="link_count",
    name="name",
    component="component",
    carrier="carrier",
    owner="owner",
    initial="initial",
    reservoir="reservoir",
    weather_driven="weather_driven",
    lower="lower",
    upper="upper",
    fixed="fixed",
    status="status",
    switch="switch",
    capacity="capacity",
    availability="availability",
    ramp_up="ramp_up",
    ramp_down="ramp_down",
    draw="draw",
    ports=Stored("ports", Ports, activity="activity", bus="bus", rate="rate"),
    offers=_OFFERS,
    reservoirs=_RESERVOIRS,
)
_RESERVES = Stored(
    "reserves",
    Reserves,
    products=Stored(
        "products",
        Products,
        name="name",
        direction="direction",
        follows_demand="follows_demand",
        met_by="met_by",
        requirement="requirement",
        due="due",
    ),
    curves=Stored(
        "curves", DemandCurves, product="product", start="start", end="end", price="price"
    ),
    providers=Stored(
        "providers",
        Providers,
        offer="offer",
        limit="limit",
        sustained="sustained",
        within_start_ramp="within_start_ramp",
        ramp_up="ramp_up",
        ramp_down="ramp_down",
    ),
)
_SECURITY = Stored(
    "security", Security, outages="outages", rating="rating", overload_price="overload_price"
)
_COMMITMENT = Stored(
    "commitment",
    Commitment,
    activity="activity",
    capacity="capacity",
    fast="fast",
    min_up="min_up",
    min_down="min_down",
    was_on="was_on",
    since="since",
    cold_after="cold_after",
    cold_cost="cold_cost",
    start_cost="start_cost",
    stop_cost="stop_cost",
    may_run="may_run",
    must_run="must_run",
    last_start_cost="last_start_cost",
    ramps=Stored(
        "ramps",
        RampLimits,
        extendable="extendable",
        up="up",
        down="down",
        start="start",
        stop="stop",
    ),
)
_MARKET = Stored(
    "market",
    Market,
    clock=_CLOCK,
    buses=Stored("buses", Buses, name="name", carrier="carrier", x="x", y="y", market="market"),
    grid=_GRID,
    loads=Stored("loads", Loads, name="name", bus="bus", sign="sign", p_set="p_set"),
    fleet=_FLEET,
    shortage_price="shortage_price",
    surplus_price="surplus_price",
    reserves=_RESERVES.optional(),
    security=_SECURITY.optional(),
    commitment=_COMMITMENT.optional(),
)
BASIS = Stored("", ClearedMarket, market=_MARKET, level="level", line_losses="line_losses")
