"""Who provides reserve by default, who follows the weather, and what an outage takes out."""

import numpy as np
import pytest
from support.cases import one_bus, two_buses
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu

SERIES = np.array([0.9, 0.8])


def providers(n):
    """Return who gets an award when reserve is worth any price, and the run's notes."""
    r = roll(n, reserves=[lmpu.Reserve("spin", 1e4, shortfall_price=1)])
    awarded = r.data.reserve.sum(["snapshot", "product"]).to_series()
    return set(awarded.index[awarded > 1e-6]) - {"base"}, " ".join(r.notes)


def test_plants_provide_unless_they_follow_the_weather():
    kinds = {
        "by carrier": {"carrier": "CCGT"},
        "by emissions": {"carrier": "black"},
        "by cost": {"marginal_cost": 35},
        "Coal 2": {},
        "free": {},
        "dear": {"carrier": "offwind-ac", "marginal_cost": 120},
        "Coal Creek": {"carrier": "solar thermal"},
    }
    n = one_bus([0, 0], base=5, **{k: v | {"p_max_pu": SERIES} for k, v in kinds.items()})
    n.add("Carrier", "black", co2_emissions=0.3)
    assert providers(n)[0] == {"by carrier", "by emissions", "by cost", "Coal 2"}
    n.generators["follows_weather"] = n.generators.index != "free"
    assert providers(n)[0] == {"free"}


def test_an_error_on_availability_leaves_a_derated_plant_alone():
    slow = {"marginal_cost": 50, "ramp_limit_up": 0.01}
    n = one_bus([90, 80], slow=slow, nuclear={"p_max_pu": SERIES})
    runs = (roll(n, forecast=lmpu.forecasts.Gaussian(0, seed, 0.5)) for seed in range(3))
    assert_close([r.data.dispatch.sel(unit="slow") for r in runs], 0)


@pytest.mark.parametrize(
    ("attributes", "guessed"),
    [
        ({"carrier": "load", "marginal_cost": 300}, False),
        ({"carrier": "unserved energy", "marginal_cost": 300}, False),
        ({"sign": 1e-3, "marginal_cost": 1}, False),
        ({"marginal_cost": 9000}, True),
    ],
)
def test_shedding_provides_nothing(attributes, guessed):
    found, notes = providers(one_bus([10], base=5, x=attributes))
    assert not found
    assert ("'x' asks so much" in notes) == guessed


def test_links_provide_if_they_burn_a_fuel():
    n = one_bus([10], base=5)
    for bus in ("well", "gas", "coal", "co2", "cell", "heat"):
        n.add("Bus", bus, carrier=bus)
    n.add("Generator", "well", bus="well", p_nom=500, marginal_cost=20)
    n.add("Generator", "cell shedding", bus="cell", p_nom=500, marginal_cost=5000)
    stores = ["gas", "coal", "co2", "cell"]
    n.add("Store", stores, bus=stores, e_nom=1e3, e_initial=500)
    links = {
        "pipe": ("well", "gas"),
        "ccgt": ("gas", "a"),
        "steam": ("coal", "a"),
        "charger": ("a", "cell"),
        "discharger": ("cell", "a"),
        "heat pump": ("a", "heat"),
    }
    bus0, bus1 = map(list, zip(*links.values(), strict=True))
    n.add("Link", list(links), bus0=bus0, bus1=bus1, p_nom=50, efficiency=0.5, marginal_cost=9)
    n.links["bus2"], n.links["efficiency2"] = np.where(n.links.index == "ccgt", "co2", ""), 0.2
    assert providers(n)[0] == {"ccgt", "steam"}


@pytest.mark.parametrize("circuits", [1, 2])
def test_an_outage_of_several_circuits_is_named(circuits):
    n = two_buses([10])
    n.add("Line", "twin", bus0="a", bus1="b", x=0.1, s_nom=50, num_parallel=circuits)
    notes = roll(n, branch_outages="all").notes
    assert ["('twin') take out all circuits" in note for note in notes] == [True] * (circuits - 1)
