import numpy as np
import pytest
from support.cases import one_bus
from support.random_networks import mesh, mixed, noisy_forecast
from support.reference import Reference
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3))
def test_lost_opportunity_matches_each_units_own_program(seed):
    n = mesh(seed, rating=30.0, storage=True, minimum=seed == 1)
    if seed == 2:
        n.snapshot_weightings *= np.random.default_rng(seed).uniform(0.25, 2, (8, 1))
        n.generators["p_init"] = n.generators.p_nom / 4
    r = roll(n, window=3, forecast=noisy_forecast(n, seed, 3), rules="all", storage_value=40)
    reference, lost = Reference(n, r, 3), r.lost_opportunity_cost()
    profit = (r.data.revenue - r.data.production_cost).sum("snapshot")
    for rule in ("lmp", "lmpu", "pmp", "tlmp"):
        # Under TLMP storage has two prices an interval, which the reference does not take.
        for name in n.generators.index if rule == "tlmp" else r.data.unit.values:
            at = {"rule": rule, "unit": name}
            unclipped = reference.best_profit(name, r.data.unit_price.sel(at).values) - profit.sel(
                at
            )
            assert unclipped > -1e-4
            assert_close(lost.sel(at), unclipped, atol=1e-3)
    assert lost.sel(rule="lmp").max() > 1
    assert_close(lost.sel(rule="tlmp"), 0, atol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_tlmp_leaves_none_to_any_kind_of_unit(seed):
    n = mixed(seed)
    n.generators.loc["coal", "marginal_cost_quadratic"] = 0.1
    n.stores["marginal_cost_storage"] = n.storage_units["spill_cost"] = 0.0
    r = roll(n, window=3, forecast=lmpu.forecasts.Gaussian(0.1, seed), rules=["lmp", "tlmp"])
    lost = r.lost_opportunity_cost()
    assert lost.sel(rule="lmp").max() > 1
    assert_close(lost.sel(rule="tlmp"), 0, atol=1e-4)


def test_tlmp_does_not_pay_for_holding_energy():
    n = one_bus([50, 150], base=10.0, peak=40.0)
    attributes = {"state_of_charge_initial": 20, "marginal_cost_storage": 2}
    n.add("StorageUnit", "s", bus="a", p_nom=20, **attributes)
    lost = roll(n, rules=["lmp", "tlmp"]).lost_opportunity_cost().sel(unit="s")
    assert_close(lost, [0, 20 * 2])


def test_unlimited_unit_priced_above_its_offer_loses_without_limit():
    n = one_bus(
        [50],
        grid={"marginal_cost": 10.0, "p_nom": np.inf},
        stuck={"marginal_cost": 40.0, "p_min_pu": 0.1},
    )
    lost = n.lmpu.optimize_rolling().lost_opportunity_cost()
    assert lost.values.tolist() == [[0, 0], [np.inf, 0]]
