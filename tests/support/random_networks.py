"""Seeded random networks."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd

from support.cases import forecast_table, hourly_network, spaced


def mesh(seed, buses=6, snapshots=8, rating=45.0, ramps=True, minimum=False, storage=False):
    """Return a ring with chords, tight enough for congestion and binding ramps."""
    rng = np.random.default_rng(seed)
    n = hourly_network(snapshots)
    names = np.array([f"b{i}" for i in range(buses)])
    n.add("Bus", names)
    start = np.append(np.arange(buses), rng.integers(buses, size=buses // 2))
    end = (start + np.append(np.ones(buses, int), rng.integers(2, buses - 1, buses // 2))) % buses
    n.add(
        "Line",
        [f"l{i}" for i in range(len(start))],
        bus0=names[start],
        bus1=names[end],
        x=rng.uniform(0.05, 0.3, len(start)),
        s_nom=rating * rng.uniform(0.4, 1.6, len(start)),
    )
    count = buses + 2
    n.add(
        "Generator",
        [f"g{i}" for i in range(count)],
        bus=rng.choice(names, count),
        carrier=rng.choice(["coal", "gas"], count),
        p_nom=rng.uniform(50, 130, count),
        p_min_pu=rng.choice([0.0, 0.15], count) * minimum,
        marginal_cost=rng.uniform(10, 90, count),
        ramp_limit_up=rng.uniform(0.08, 0.3, count) if ramps else np.nan,
        ramp_limit_down=rng.uniform(0.08, 0.3, count) if ramps else np.nan,
    )
    shape = 1 + 0.4 * np.sin(0.7 * np.arange(snapshots) + rng.uniform(0, 6))
    demand = np.outer(shape, rng.uniform(10, 45, buses)) * rng.uniform(0.9, 1.1, (snapshots, buses))
    loads = [f"d{i}" for i in range(buses)]
    n.add("Load", loads, bus=names, p_set=pd.DataFrame(demand, n.snapshots, loads))
    if storage:
        n.add(
            "StorageUnit",
            ["s0", "s1"],
            bus=rng.choice(names, 2),
            p_nom=rng.uniform(10, 30, 2),
            max_hours=2.0,
            state_of_charge_initial=rng.uniform(0, 20, 2),
            efficiency_store=rng.uniform(0.85, 1, 2),
            efficiency_dispatch=rng.uniform(0.85, 1, 2),
            standing_loss=rng.uniform(0, 0.03, 2),
            marginal_cost=rng.uniform(0, 3, 2),
        )
    return n


def noisy_forecast(n, seed, window, sigma=0.1):
    """Return a table of load forecasts that the reference model can read too."""
    rng = np.random.default_rng([seed, 1])
    count = len(n.snapshots)
    ahead = (np.arange(count)[:, None] + np.arange(1, window)).clip(max=count - 1)
    error = 1 + sigma * rng.standard_normal(ahead.shape).cumsum(axis=1)
    return forecast_table(n, **{k: v.to_numpy()[ahead] * error for k, v in n.loads_t.p_set.items()})


def mixed(seed, snapshots=8, cyclic=False):
    """Return a network with every kind of component, and weightings that differ by column."""
    return deepcopy(_mixed(seed, snapshots, cyclic))


@cache
def _mixed(seed, snapshots, cyclic):
    rng = np.random.default_rng(seed)
    n = hourly_network(snapshots)

    def u(low, high):
        return rng.uniform(low, high)

    def series(low, high):
        return rng.uniform(low, high, snapshots)

    def once(value):
        return np.where(np.arange(snapshots) == rng.integers(2, snapshots), value, np.nan)

    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = series(0.5, 3)
    n.add("Carrier", ["coal", "oil", "wind"], co2_emissions=[0.34, 0.27, 0.0])
    n.add("Bus", ["a", "b", "c", "d", "isle"], v_nom=[380, 380, 380, 220, 220])
    n.add("Bus", ["dc0", "dc1"], carrier="DC", v_nom=320)
    for carrier in ("gas", "heat", "H2", "battery"):
        n.add("Bus", carrier, carrier=carrier)
    for start, end in ("ab", "bc", "ca"):
        n.add("Line", start + end, bus0=start, bus1=end, x=u(10, 40), s_nom=u(25, 70))
    n.lines_t.s_max_pu["ab"] = series(0.6, 1)
    n.add("Line", "cable", bus0="dc0", bus1="dc1", r=2.0, s_nom=u(10, 30))
    n.add("Transformer", "bd", bus0="b", bus1="d", x=0.02, s_nom=u(30, 60), tap_ratio=u(0.9, 1.1))
    n.add("Transformer", "cd", bus0="c", bus1="d", x=0.03, s_nom=u(30, 60))
    for bus in ("a", "b", "c", "d", "isle", "heat", "H2"):
        n.add("Load", bus, bus=bus, p_set=series(10, 50) * (0.3 if bus == "H2" else 1))
        n.add("Generator", f"reserve {bus}", bus=bus, p_nom=200, marginal_cost=u(150, 250))

    def ramps():
        return {"ramp_limit_up": u(0.1, 0.4), "ramp_limit_down": u(0.2, 0.5)}

    fossil = {"p_nom": u(60, 110), "efficiency": u(0.3, 0.5)}
    n.add(
        "Generator", "coal", bus="a", carrier="coal", marginal_cost=u(15, 30), **fossil, **ramps()
    )
    n.add("Generator", "oil", bus="isle", carrier="oil", marginal_cost=series(40, 90), **fossil)
    n.add("Generator", "wind", bus="c", carrier="wind", p_nom=u(60, 200), p_max_pu=series(0, 1))
    n.add("Generator", "must run", bus="b", p_nom=20, marginal_cost=u(50, 99), p_set=once(u(1, 9)))
    n.add("Generator", "well", bus="gas", p_nom=300, marginal_cost=series(10, 25))
    n.add("Generator", "buyer", bus="b", p_nom=15, p_min_pu=-1, p_max_pu=0, marginal_cost=u(20, 70))
    n.add("Generator", "shed", bus="d", sign=1e-3, p_nom=8e3, marginal_cost=u(0.05, 0.12))

    def link(name, bus0, bus1, **attributes):
        n.add("Link", name, bus0=bus0, bus1=bus1, p_nom=u(15, 50), **attributes)

    link("rectifier", "a", "dc0", p_min_pu=-1)
    link("inverter", "dc1", "isle", p_min_pu=-1, **ramps())
    link("export", "c", "isle", efficiency=u(0.85, 0.98), marginal_cost=u(0, 2))
    link("import", "isle", "d", efficiency=series(0.85, 0.98), p_set=once(u(0, 5)))
    link("chp", "gas", "d", bus2="heat", efficiency=u(0.3, 0.4), efficiency2=u(0.1, 0.2), **ramps())
    link("heat pump", "b", "heat", efficiency=series(2, 4))
    link("charger", "c", "battery", efficiency=u(0.85, 1))
    link("discharger", "battery", "c", efficiency=u(0.85, 1), marginal_cost=u(0, 3))
    n.add(
        "Process",
        "electrolysis",
        bus0="a",
        bus1="H2",
        rate0=-u(1.2, 1.6),
        rate1=series(0.9, 1),
        p_nom=u(10, 30),
        marginal_cost=u(0, 4),
    )
    n.add(
        "Store",
        ["battery", "tank"],
        bus=["battery", "H2"],
        e_nom=rng.uniform(40, 120, 2),
        e_initial=rng.uniform(15, 30, 2),
        e_min_pu=[0.1, 0.0],
        e_cyclic=cyclic,
        standing_loss=rng.uniform(0, 0.03, 2),
        marginal_cost=[0.0, u(0, 1)],
        marginal_cost_storage=[0.0, u(0, 0.3)],
    )
    n.stores_t.e_set["tank"] = once(u(5, 20))
    n.add(
        "StorageUnit",
        "hydro",
        bus="b",
        p_nom=u(10, 25),
        p_min_pu=0,
        max_hours=3,
        inflow=series(0, 40),
        spill_cost=u(0, 2),
        efficiency_dispatch=u(0.8, 1),
        state_of_charge_initial=u(0, 25),
        cyclic_state_of_charge=cyclic,
    )
    n.add(
        "StorageUnit",
        "pumped",
        bus="isle",
        p_nom=u(15, 30),
        max_hours=4,
        efficiency_store=series(0.8, 0.95),
        efficiency_dispatch=u(0.8, 0.95),
        standing_loss=series(0, 0.03),
        marginal_cost=u(0, 2),
        state_of_charge_initial=u(15, 30),
        state_of_charge_set=once(u(10, 20)),
        cyclic_state_of_charge=cyclic,
    )
    return n


def committable(seed, snapshots=8, freq="h", storage=True, link=True):
    """Return a mesh whose units have minimum times, switching ramps and costs, and a history."""
    n, rng = mesh(seed, 5, snapshots, 80.0, storage=storage), np.random.default_rng([seed, 2])
    spaced(n, freq)
    if link:
        n.add("Bus", "gas", carrier="gas")
        n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=rng.uniform(5, 15))
        n.add("Link", "turbine", bus0="gas", bus1="b1", p_nom=90, efficiency=rng.uniform(0.3, 0.6))
        n.add("Link", "cable", bus0="b0", bus1="b3", p_nom=25, efficiency=0.97)
    for table, names in ((n.generators, n.generators.index[1:7]), (n.links, n.links.index)):
        count = len(names)
        least, on = rng.uniform(0.1, 0.4, count), rng.random(count) < 0.5
        columns = {
            "committable": np.ones(count, bool),
            "p_min_pu": least,
            "min_up_time": rng.integers(0, 5, count),
            "min_down_time": rng.integers(0, 5, count),
            "up_time_before": rng.integers(1, 4, count) * on,
            "down_time_before": rng.integers(0, 4, count) * ~on,
            "start_up_cost": rng.uniform(0, 400, count),
            "shut_down_cost": rng.uniform(0, 50, count),
            "stand_by_cost": rng.uniform(0, 150, count),
            "ramp_limit_start_up": least + rng.uniform(0, 0.25, count),
            "ramp_limit_shut_down": least + rng.uniform(0, 0.25, count),
        }
        for column, values in columns.items():
            table.loc[names, column] = values
    buses = [f"b{i}" for i in range(5)]
    n.add(
        "Generator", buses, " peaker", bus=buses, p_nom=80, marginal_cost=rng.uniform(150, 300, 5)
    )
    n.add("Generator", buses, " sink", bus=buses, p_nom=80, p_min_pu=-1, p_max_pu=0)
    n.generators.loc[[f"{bus} sink" for bus in buses], "marginal_cost"] = -rng.uniform(20, 40, 5)
    return n
