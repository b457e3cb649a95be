import numpy as np
import pandas as pd
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu.studies import bidding


@pytest.fixture
def falling(one_bus):
    """Demand falls from 400 to 320 MW, and both units can fall by only 50 MW an hour.

    G1 (25) cannot be cut below 250 MW, nor G2 (30) below 50 MW, in the first hour. A free unit at
    10 takes the rest and sets the LMP.
    """
    n = one_bus()
    n.generators[["ramp_limit_up", "ramp_limit_down"]] = 0.1
    n.generators["p_init"] = [300.0, 100.0]
    n.loads_t.p_set["load"] = [400.0, 320.0, 320.0]
    n.add("Generator", "free", bus="bus", p_nom=500.0, marginal_cost=10.0)
    return n


@pytest.mark.slow
def test_inflating_an_offer_pays_through_make_whole_but_not_under_lmpu(falling):
    table = bidding(falling, "G1", [27, 29], hours=(0, 1), rules=["lmp", "lmpu"], workers=1)
    assert table.offer.values.tolist() == [25, 27, 29]
    np.testing.assert_allclose(table.energy, 250)
    # Under LMP it is made whole up to its offer; under LMP+U it is paid G2's 30.
    np.testing.assert_allclose(table.make_whole.sel(rule="lmp"), [3750, 4250, 4750])
    np.testing.assert_allclose(table.net_revenue, [[0, 1250], [500, 1250], [1000, 1250]])
    np.testing.assert_allclose(table.gain, [[0, 0], [500, 0], [1000, 0]])
    assert table.price_taker.all()
    assert falling.generators.marginal_cost["G1"] == 25


def test_a_unit_that_sets_the_adder_is_no_price_taker(falling):
    # From the second hour G2 is off, and G1's 200 and 150 MW are paid its own offer.
    table = bidding(falling, "G1", [27], rules=["lmp", "lmpu"], workers=1).sel(offer=27)
    np.testing.assert_allclose(table.gain, [2 * 600, 2 * 350])
    np.testing.assert_allclose(table.price_change, [0, 2], atol=1e-9)
    assert table.price_taker.values.tolist() == [True, False]


def test_a_unit_that_loses_output_is_no_price_taker(one_bus):
    n = one_bus()
    n.generators[["ramp_limit_up", "ramp_limit_down"]] = np.nan
    n.set_snapshots(pd.date_range("2025-01-01 23:00", periods=2, freq="h"))
    n.loads_t.p_set["load"] = [600.0, 1100.0]
    n.add("Generator", "peak", bus="bus", p_nom=500.0, marginal_cost=50.0)
    table = bidding(n, "G1", [35], by_interval=True, rules="lmp", true_cost={"G1": 20}, workers=1)
    table = table.sel(rule="lmp")
    # In the first hour it swaps places with G2; in the second both are needed in full.
    np.testing.assert_allclose(table.net_revenue, [[500 * 10, 500 * 30], [100 * 15, 500 * 30]])
    np.testing.assert_allclose(table.dispatch_change.sel(offer=35), [400, 0])
    assert table.price_taker.sel(offer=35).values.tolist() == [False, True]


@pytest.mark.slow
def test_the_generator_is_told_from_storage_of_the_same_name(falling):
    falling.add("StorageUnit", "G1", bus="bus", p_nom=0.0)
    table = bidding(falling, "G1", [27], hours=(0, 1), rules="lmp", storage_value=0, workers=1)
    assert table.gain.sel(offer=27).item() == pytest.approx(500)


@pytest.mark.parametrize(
    ("component", "far_end", "label"),
    [("Link", "gas", "Generator:G1"), ("Process", "gas", "Generator:G1"), ("Link", "DC", "G1")],
)
def test_the_generator_is_told_from_a_converter_or_cable(falling, component, far_end, label):
    falling.add("Bus", "far", carrier=far_end)
    falling.add(component, "G1", bus0="far", bus1="bus", p_nom=0.0)
    table = bidding(falling, "G1", [27], hours=(0, 1), rules="lmp", workers=1)
    assert table.attrs["unit"] == label
    assert table.gain.sel(offer=27).item() == pytest.approx(500)


def test_a_failed_offer_has_no_figure(falling):
    def picky(data):
        return data.lmp.where(data.offer.max() < 40)

    with pytest.raises(lmpu.SolveError, match="offer=45") as caught:
        bidding(falling, "G1", [27, 45], hours=(0, 1), rules=picky, workers=1)
    np.testing.assert_allclose(caught.value.result.gain.sel(rule="picky"), [0, 500, np.nan])


@pytest.mark.parametrize(
    ("unit", "offers", "options", "remedy"),
    [
        ("G9", [27], {}, "one of the generators"),
        ("G1", 27, {}, "list of prices"),
        ("G1", [np.nan], {}, "finite number"),
        ("G2", [27], {}, "Vary it in a sweep"),
        ("G1", [27], {"true_cost": 25}, "must map"),
        ("G1", [27], {"windw": 2}, "no option 'windw'"),
    ],
)
def test_bad_input_is_refused(one_bus, unit, offers, options, remedy):
    n = one_bus()
    n.generators_t.marginal_cost["G2"] = [30.0, 31.0, 32.0]
    with pytest.raises(lmpu.InputError, match=remedy):
        bidding(n, unit, offers, workers=1, **options)
