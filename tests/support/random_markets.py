"""Seeded random runs of both markets: storage, outages, reserves, short steps and midnight."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.forecasts import Corrected, Gaussian
from support.cases import hourly_network

BUSES = ["a", "b", "c"]
UNITS = ["u0", "u1", "u2", "u3"]


def seeds(quick):
    """Return the seeds to run: as many as LMPU_SEEDS says, or else `quick`, a count or a list."""
    chosen = int(os.environ.get("LMPU_SEEDS", 0)) or quick
    return range(chosen) if isinstance(chosen, int) else chosen


def random_network(seed, per_hour=1, ramps=True, start=None, hours=8):
    """Return a triangle with committable units, one of which has an outage, and storage.

    Units of last resort keep it feasible, so that PyPSA can solve it too.
    """
    rng, count = np.random.default_rng([seed, 0]), hours * per_hour
    first = pd.Timestamp("2030-01-01") + pd.Timedelta(hours=int(rng.integers(17, 24)))
    n = hourly_network(count)
    n.snapshots = pd.date_range(start or first, periods=count, freq=f"{60 // per_hour}min")
    n.snapshot_weightings = n.snapshot_weightings / per_hour
    n.add("Bus", BUSES)
    n.add(
        "Line",
        ["ab", "bc", "ca"],
        bus0=BUSES,
        bus1=list("bca"),
        x=0.1,
        s_nom=rng.uniform(40, 150, 3),
    )
    shape = np.repeat(rng.uniform(0.5, 1.5, hours), per_hour) * rng.uniform(0.95, 1.05, count)
    demand = pd.DataFrame({bus: shape * rng.uniform(30, 70) for bus in BUSES}, n.snapshots)
    n.add("Load", BUSES, bus=BUSES, p_set=demand)
    plants = {}
    for bus, offer in zip(BUSES, rng.uniform(150, 300, 3), strict=True):
        plants[f"{bus} peaker"] = {"bus": bus, "p_nom": 150, "marginal_cost": offer}
    for bus, bid in zip(BUSES, -rng.uniform(20, 40, 3), strict=True):
        sink = {"p_nom": 300, "p_min_pu": -1, "p_max_pu": 0}
        plants[f"{bus} sink"] = {"bus": bus, "marginal_cost": bid, **sink}
    wind = rng.uniform(0, 1, count)
    plants["wind"] = {"bus": "c", "carrier": "wind", "p_nom": 50, "p_max_pu": wind}
    _add_generators(n, plants | {name: _unit(rng, count, per_hour, ramps, name) for name in UNITS})
    n.add(
        "StorageUnit",
        "battery",
        bus=rng.choice(BUSES),
        p_nom=rng.uniform(15, 40),
        max_hours=rng.uniform(0.5, 3),
        state_of_charge_initial=rng.uniform(0, 7),
        efficiency_store=rng.choice([1, 0.9]),
        standing_loss=rng.choice([0, 0.02]),
    )
    return n


def _add_generators(n, plants):
    """Add them in one call, which is several times quicker than one call each."""
    defaults, columns = n.c.generators.defaults.default, {}
    for index, plant in enumerate(plants.values()):
        for attr, value in plant.items():
            if not np.ndim(value):
                columns.setdefault(attr, [defaults[attr]] * len(plants))[index] = value
    n.add("Generator", list(plants), **columns)
    for name, plant in plants.items():
        for attr, value in plant.items():
            if np.ndim(value):
                n.generators_t[attr][name] = value


def _unit(rng, count, per_hour, ramps, name):
    size, least, on = rng.uniform(40, 90), rng.uniform(0.2, 0.5), rng.random() < 0.5
    unit = {
        "bus": rng.choice(BUSES),
        "p_nom": size,
        "p_min_pu": least,
        "marginal_cost": rng.uniform(10, 90),
        "committable": True,
        "start_up_cost": rng.uniform(0, 600),
        "shut_down_cost": rng.uniform(0, 50) * (rng.random() < 0.5),
        "stand_by_cost": rng.uniform(0, 150),
        "min_up_time": rng.integers(0, 3 * per_hour + 1),
        "min_down_time": rng.integers(0, 3 * per_hour + 1),
        "up_time_before": rng.integers(1, 3) * on,
        "down_time_before": rng.integers(1, 3) * (not on),
    }
    ramp, level = rng.uniform(0.3, 0.8) / per_hour, rng.uniform(least, 1)
    switch = least + rng.uniform(0, 1) * ramp
    if ramps:
        unit |= {"ramp_limit_up": ramp, "ramp_limit_down": ramp, "p_init": size * level * on}
        unit |= {"ramp_limit_start_up": switch, "ramp_limit_shut_down": switch}
    first = rng.integers(count)
    during = slice(first, first + rng.integers(1, 2 * per_hour + 1))
    event = np.full(count, np.nan if name == "u2" else 1.0)
    if name == "u0":  # an outage
        event[during] = rng.choice([0, least / 2])
        unit["p_max_pu"] = event
    elif name == "u1":  # a derating
        event[during] = rng.uniform(least, 0.7)
        unit["p_max_pu"] = event
    elif name == "u2" and rng.random() < 0.3:
        event[during] = size * rng.uniform(least, 0.7)
        unit["p_set"] = event
    return unit


def random_reserves(seed):
    rng = np.random.default_rng([seed, 1])
    units = [*UNITS, "battery"]
    offer = dict(zip(units, rng.uniform(0, 5, len(units)), strict=True))
    shared = {"units": units, "offer": offer, "shortfall_price": 120}
    spin = lmpu.Reserve("spin", rng.uniform(10, 50), minutes=rng.choice([10, 60]), **shared)
    down = lmpu.Reserve("down", rng.uniform(5, 20), "down", **shared)
    return [[], [spin], [spin, down]][rng.integers(3)]


def random_market(seed):
    """Return a network, and options of `optimize_rolling` with a day-ahead market that errs."""
    rng = np.random.default_rng([seed, 2])
    n = random_network(seed, per_hour=int(rng.choice([1, 2, 4])), ramps=rng.random() < 0.6)
    forecast = [None, Gaussian(0.08, seed=seed, availability_sigma=0.1), _blind_to_outages(n, rng)]
    ahead = lmpu.DayAhead(
        forecast=forecast[rng.integers(3)],
        fast_start=[name for name in UNITS if rng.random() < 0.4] or None,
        pricing=str(rng.choice(["fixed", "fixed", "elmp", "relaxed"])),
        mip_gap=0,
    )
    options = {
        "day_ahead": ahead,
        "window": int(rng.integers(1, 5)),
        "forecast": [None, Corrected(), Gaussian(0.03, seed=seed)][rng.integers(3)],
        "reserves": random_reserves(seed),
    }
    if rng.random() < 0.25:
        options |= {"branch_outages": "all", "emergency_rating": 1.5}
    n.generators["must_run"] = n.generators.index.isin(rng.choice(UNITS, rng.integers(2)))
    if rng.random() < 0.3:
        options["reserves"] = [replace(each, shares_ramp=True) for each in options["reserves"]]
    if rng.random() < 0.3:
        options["day_ahead"] = replace(ahead, horizon=None, seed=seed)
    return n, options


def _blind_to_outages(n, rng):
    """Return a day-ahead forecast that misses the outage and the derating, and errs on demand."""
    demand = n.loads_t.p_set.resample("h").mean()
    demand = demand * rng.uniform(0.7, 1.3, (len(demand), 1))
    return xr.Dataset(
        {
            "p_set": (("snapshot", "load"), demand.to_numpy()),
            "p_max_pu": (("snapshot", "generator"), np.ones((len(demand), 2))),
        },
        {"snapshot": demand.index.to_numpy(), "load": list(demand), "generator": UNITS[:2]},
    )


def with_operators_options(seed, options):
    """Return the options with a random choice of those that bring a market nearer to a real one."""
    rng, ahead = np.random.default_rng([seed, 3]), options["day_ahead"]
    rules = ["fixed", "elmp", "relaxed", "hull", "lmpu_day"]
    ahead = replace(
        ahead,
        pricing=str(rng.choice(rules)),
        rules=[None, rules][rng.integers(2)],
        demand_share=float(rng.choice([1, 0.9, 0.6])),
        reliability=bool(rng.random() < 0.7),
        margin_assurance=bool(rng.random() < 0.5),
    )
    reserves = list(options["reserves"])
    if ahead.fast_start and rng.random() < 0.7:
        terms = {
            "units": UNITS,
            "offer": rng.uniform(0, 2),
            "shortfall_price": 120,
            "offline": True,
        }
        counts = [each.name for each in reserves[:1]]
        reserves.append(
            lmpu.Reserve("non-spin", rng.uniform(40, 90), minutes=30, counts=counts, **terms)
        )
    more = {"adder_cap": 20.0} if rng.random() < 0.3 else {}
    return options | more | {"day_ahead": ahead, "reserves": reserves}


def with_zones(seed, options):
    """Return the options with a zonal day-ahead market, in two runs of three."""
    if seed % 3 == 0:
        return options
    rng = np.random.default_rng([seed, 4])
    zones = lmpu.Zones(
        pd.Series(list(("NNS", "NSS", "NNN", "NSW")[rng.integers(4)]), BUSES),
        [None, 0.3, 1.0][rng.integers(3)],
        str(rng.choice(["volume", "cost"])),
    )
    return options | {"day_ahead": replace(options["day_ahead"], zones=zones)}


def with_typical_plants(seed, n):
    """Return the network with typical unit data on two of its peakers, in every other run."""
    if seed % 2 == 0:
        return n
    rng = np.random.default_rng([seed, 5])
    n.generators.loc[["a peaker", "c peaker"], "carrier"] = rng.choice(["OCGT", "CCGT", "coal"], 2)
    return n.lmpu.with_unit_data(committable=bool(rng.random() < 0.8), unit_size=100)
