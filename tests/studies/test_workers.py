import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.studies import sweep

pytestmark = pytest.mark.slow

GRID = {"ramp": [0.03, 0.1], "seed": [0, 1]}
SCARCE = "needed relief|Scarcity prices"

# No __main__ guard, a lambda, and a build that changes one shared network.
SCRIPT = """
import pypsa_lmpu as lmpu

print("started")
n = lmpu.examples.three_bus(line_limit=None, ramp=None)

def build(cost):
    n.generators.loc["G1", "marginal_cost"] = cost
    return n, {"snapshots": n.snapshots[48:50]}

data = lmpu.studies.sweep(build, {"cost": [20, 21, 22]}, measure=lambda r: r.data.lmp.mean(),
                          workers=2)
print(data.lmp.values.tolist())
"""


def build(ramp, seed):
    n = lmpu.examples.three_bus(ramp=ramp)
    forecast = lmpu.forecasts.Gaussian(0.05, seed)
    return n, {"snapshots": n.snapshots[60:80], "forecast": forecast, "rules": "all"}


@pytest.fixture(scope="module")
def serial():
    with pytest.warns(lmpu.LmpuWarning, match=SCARCE):
        data = sweep(build, GRID, workers=1)
    assert len(np.unique(data.demand_payment.sel(rule="lmp"))) == 4
    return data


def test_local_processes_get_the_serial_result_and_outlive_a_crash(serial):
    def fragile(ramp, seed):
        n, options = build(ramp, seed)
        return n, options | ({"rules": {"fatal": lambda data: os._exit(1)}} if seed == 2 else {})

    with pytest.raises(lmpu.SolveError, match=r"1 of 3 runs failed:\n  ramp=0.03, seed=2") as stop:
        sweep(fragile, {"ramp": [0.03], "seed": [2, 0, 1]}, workers=2)
    survivors = stop.value.result.drop_sel(seed=2).drop_vars("failure")
    xr.testing.assert_identical(survivors, serial.sel(ramp=[0.03]))


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.splitlines() == ["started", "[20.0, 21.0, 22.0]"], done.stderr


def test_a_dask_cluster_gets_the_serial_result(serial, solves, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
        pytest.warns(lmpu.LmpuWarning, match=SCARCE),
    ):
        data = sweep(build, GRID, client=client, folder=tmp_path / "runs")
    xr.testing.assert_identical(data, serial)
    with pytest.warns(lmpu.LmpuWarning, match=SCARCE):
        xr.testing.assert_identical(sweep(build, GRID, workers=1, folder=tmp_path / "runs"), serial)
    assert not solves
