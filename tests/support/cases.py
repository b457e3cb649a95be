"""Small networks whose answers can be worked out by hand."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

import pypsa_lmpu as lmpu


@cache
def _blank(count):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-01", periods=count, freq="h"))
    return n


def hourly_network(count):
    """Return an empty network. A copy takes far less time than PyPSA needs to make one."""
    return deepcopy(_blank(count))


def one_bus(demand, **generators):
    """Return bus `a` with load `d`. Each generator is an offer, or a dict of attributes."""
    n = hourly_network(len(demand))
    n.add("Bus", "a")
    n.add("Load", "d", bus="a", p_set=np.array(demand, float))
    for name, given in generators.items():
        attributes = given if isinstance(given, dict) else {"marginal_cost": given}
        n.add("Generator", name, **{"bus": "a", "p_nom": 100.0, **attributes})
    return n


def spaced(n, freq):
    """Return the network with its snapshots, their weightings and its demand at another spacing."""
    demand = n.loads_t.p_set.copy()
    n.snapshots = pd.date_range(n.snapshots[0], periods=len(n.snapshots), freq=freq)
    hours = pd.Timedelta(pd.tseries.frequencies.to_offset(freq)) / pd.Timedelta("1h")
    n.snapshot_weightings = n.snapshot_weightings * hours
    n.loads_t.p_set = demand.set_axis(n.snapshots)
    return n


def two_buses(demand, limit=50.0):
    """Return `cheap` at bus `a`, and `dear` with the load at bus `b`, behind line `l`."""
    n = one_bus(demand, cheap=10.0)
    n.add("Bus", "b")
    n.loads.loc["d", "bus"] = "b"
    n.add("Generator", "dear", bus="b", p_nom=100.0, marginal_cost=30.0)
    n.add("Line", "l", bus0="a", bus1="b", x=0.1, s_nom=limit)
    return n


def ramp(share):
    return {"ramp_limit_up": share, "ramp_limit_down": share}


def forecast_table(n, variable="p_set", **values):
    """Return a user's forecast from rows of leads for each named load or generator."""
    array = np.stack([np.array(rows, float) for rows in values.values()], axis=-1)
    coords = {
        "snapshot": n.snapshots[: len(array)],
        "lead": np.arange(1, array.shape[1] + 1),
        "load" if variable == "p_set" else "generator": list(values),
    }
    return xr.Dataset({variable: (tuple(coords), array)}, coords)


def slow_unit_case():
    """Return the network and options of the two-generator TLMP example in MATPOWER's MOST."""
    n = one_bus(
        [420, 590, 590],
        fast={"marginal_cost": 25.0, "p_nom": 500.0, "p_init": 450.0, **ramp(1.0)},
        slow={"marginal_cost": 30.0, "p_nom": 500.0, "p_init": 50.0, **ramp(0.1)},
    )
    return n, {"window": 2, "forecast": forecast_table(n, d=[[600], [590]])}


def storage_case():
    """Return MOST's storage example. A bid to charge needs a Store with Links."""
    n = one_bus(
        [218.9 - 0.0001, 158.7],
        gen={"marginal_cost": 16.3, "p_nom": 200.0, "p_init": 199.8, **ramp(0.2)},
    )
    n.add("Bus", "cell", carrier="battery")
    n.add("Store", "store", bus="cell", e_nom=50.0, e_min_pu=0.02, e_initial=19.9)
    n.add("Link", "discharge", bus0="cell", bus1="a", p_nom=25.0, marginal_cost=15.7)
    n.add("Link", "charge", bus0="a", bus1="cell", p_nom=25.0, marginal_cost=-13.6)
    return n


def most_triangle():
    """Return the three-bus case of MOST's tests, with committable units, and its reserve."""
    n = hourly_network(1)
    n.add("Bus", ["1", "2", "3"])
    n.add(
        "Line",
        ["12", "13", "23"],
        bus0=list("112"),
        bus1=list("233"),
        x=0.01,
        s_nom=[300, 240, 300],
    )
    names, size = ["G1", "G2", "G3"], np.array([200, 200, 500])
    n.add(
        "Generator",
        names,
        bus=list("112"),
        p_nom=size,
        p_min_pu=[60, 65, 60] / size,
        marginal_cost=[25, 30, 40],
        committable=True,
    )
    n.add("Generator", "wind", bus="2", p_nom=100)
    n.add("Load", "d", bus="3", p_set=499)
    offer, limit = (dict(zip(names, each, strict=True)) for each in ([1, 3, 5], [100, 100, 200]))
    return n, lmpu.Reserve("spin", 150, units=names, offer=offer, limit=limit)
