"""The networks that the benchmarks run, all with ramp limits."""

import logging
import os
import warnings
from pathlib import Path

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
