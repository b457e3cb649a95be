"""No result depends on the order of a table's rows, even among ties."""

import numpy as np
import pypsa
import pytest
import xarray as xr
from support.random_networks import mesh, mixed, noisy_forecast
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


def shuffled(n, seed):
    rng, n = np.random.default_rng(seed), n.copy()
    for c in n.components:
        if len(c.static) and not c.name.endswith("Type"):
            c.static = c.static.sample(frac=1, random_state=rng)
            for attr, table in c.dynamic.items():
                c.dynamic[attr] = table.sample(frac=1, axis=1, random_state=rng)
    return n


def assert_same_when_shuffled(n, seed, *snapshots, **options):
    other = shuffled(n, seed)
    first, second = (roll(each, *snapshots, **options) for each in (n, other))
    assert list(second.data.bus.values) == list(other.buses.index) != list(n.buses.index)
    assert list(second.data.unit.values[: len(n.generators)]) == list(other.generators.index)
    xr.testing.assert_allclose(second.data.reindex_like(first.data), first.data, atol=1e-6)
    assert_audit(second)


@pytest.mark.parametrize(("seed", "buses"), [(0, 6), (1, 6), (2, 24), (3, 24)])
def test_meshes_with_tied_offers(seed, buses):
    n = mesh(seed, buses=buses, storage=True, minimum=True)
    n.generators["marginal_cost"] = n.generators.marginal_cost // 30 * 30
    n.generators.loc[["g1", "g4"], "marginal_cost_quadratic"] = 0.05
    assert_same_when_shuffled(n, seed, window=3, forecast=noisy_forecast(n, seed, 3), rules="all")


@pytest.mark.parametrize("seed", range(2))
def test_every_kind_of_component(seed):
    forecast = lmpu.forecasts.Gaussian(0.05, seed, availability_sigma=0.1, correlation=0.5)
    assert_same_when_shuffled(mixed(seed), seed, forecast=forecast, rules="all")


def test_scigrid(data_folder):
    n = pypsa.Network(data_folder / "networks" / "scigrid-de.nc")
    steady = ~n.generators.index.isin(n.generators_t.p_max_pu.columns)
    n.generators.loc[steady, ["ramp_limit_up", "ramp_limit_down"]] = 0.24
    assert_same_when_shuffled(n, 0, n.snapshots[:8])


def test_extra_functionality_sees_the_networks_own_order():
    n = shuffled(mesh(0, snapshots=2, ramps=False, storage=True), 1)
    most = n.generators.p_nom.to_numpy() / 2

    def halve(n, snapshots):
        assert list(n.model["StorageUnit-p_store"].indexes["name"]) == list(n.storage_units.index)
        n.model.add_constraints(n.model["Generator-p"] <= xr.DataArray(most, [n.generators.index]))

    r = roll(n, extra_functionality=halve)
    n.generators["p_max_pu"] = 0.5
    assert_close(r.data.dispatch, roll(n).data.dispatch, atol=1e-5)
