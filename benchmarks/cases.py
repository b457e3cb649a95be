"""The networks that the benchmarks run, all with ramp limits."""

import logging
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypsa

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.matpower import pglib_path

RAMPS = ["ramp_limit_up", "ramp_limit_down"]


def quiet():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def data_folder():
    folder = os.environ.get("LMPU_TEST_DATA")
    return Path(folder) if folder else None


def three_bus(days):
    shape = lmpu.examples.duck_curve(days, seed=0)
    return lmpu.examples.three_bus(500 * shape / shape.mean())


def pglib(name, days, freq="15min"):
    n = lmpu.from_matpower(pglib_path(name))
    return n.lmpu.with_profile(lmpu.examples.duck_curve(days, freq, seed=0), ramp=0.06)


def from_file(name, ramp=0.24):
    """An hourly network whose generators ramp as the others do: 6% a quarter of an hour."""
    n = pypsa.Network(data_folder() / "networks" / name)
    follows_weather = n.generators.index.isin(n.generators_t.p_max_pu.columns)
    sheds_load = n.generators.carrier == "load"
    n.generators.loc[~follows_weather & ~sheds_load, RAMPS] = ramp
    return n


def many_units(count, quadratic):
    """A synthetic day at one bus. Quadratic costs double each unit's offer from zero to full."""
    rng, shape = np.random.default_rng(0), lmpu.examples.duck_curve(1, seed=0)
    size, offer = rng.uniform(50, 500, count), rng.uniform(10, 50, count)
    n = pypsa.Network()
    n.set_snapshots(shape.index)
    n.snapshot_weightings = n.snapshot_weightings * 0.25
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=0.8 * size.sum() * shape / shape.max())
    n.add(
        "Generator",
        [f"unit {i}" for i in range(count)],
        bus="bus",
        p_nom=size,
        marginal_cost=offer,
        marginal_cost_quadratic=offer / (2 * size) * quadratic,
        **dict.fromkeys(RAMPS, 0.06),
    )
    return n


def without_storage(n, options):
    """Take RTS-GMLC's battery and solar-thermal plant out of a network and its options."""
    names, ahead = set(n.storage_units.index), options["day_ahead"]
    n.remove("StorageUnit", list(names))

    def narrowed(products):
        return [replace(p, units=[u for u in p.units if u not in names]) for p in products]

    options["day_ahead"] = replace(ahead, reserves=narrowed(ahead.reserves))
    options.update(reserves=narrowed(options["reserves"]), storage_target=None, storage_value=None)
