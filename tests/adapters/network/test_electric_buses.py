"""Which buses belong to a market."""

import pytest
from support.cases import one_bus
from support.runs import assert_close, roll


def electric(r):
    return set(r.data.bus.values[r.data.bus_market.values != ""])


def with_outpost(form, name="b", **link):
    n = one_bus([40], cheap=10.0)
    n.add("Bus", name, carrier=form)
    n.add("Load", "far", bus=name, p_set=30)
    n.add("Generator", "stuck", bus=name, p_nom=50, p_min_pu=0.4, marginal_cost=25)
    if link:
        n.add("Link", "k", bus0="a", bus1=name, p_nom=100, **link)
    return n


@pytest.mark.parametrize(
    ("carrier", "link"),
    [
        ("", {"efficiency": 0.98}),
        ("HVDC offshore", {"efficiency": 0.98}),
        ("north", {"p_min_pu": -1}),
        ("north", {"carrier": "DC", "efficiency": 0.97}),
    ],
)
def test_a_cable_brings_a_bus_into_the_market(carrier, link):
    r = roll(with_outpost(carrier, **link))
    assert electric(r) == {"a", "b"}
    assert r.summary().make_whole["lmp"] == pytest.approx(
        20 * (25 - 10 / link.get("efficiency", 1))
    )
    assert not any("electric" in note for note in r.notes)


def test_two_opposite_links_are_a_cable():
    n = with_outpost("north", efficiency=0.96)
    n.add("Link", "back", bus0="b", bus1="a", p_nom=100, efficiency=0.96)
    assert electric(roll(n)) == {"a", "b"}


def test_a_line_brings_in_a_bus_and_all_of_its_carrier():
    n = with_outpost("220 kV")
    n.add("Line", "l", bus0="a", bus1="b", x=0.1, s_nom=100)
    n.add("Bus", "isle", carrier="220 kV")
    r = roll(n)
    assert electric(r) == {"a", "b", "isle"}
    assert_close(r.summary().make_whole["lmp"], 300)


def test_a_network_with_blank_carriers_alone_runs():
    n = one_bus([40], cheap=10.0)
    n.buses["carrier"] = ""
    assert electric(roll(n)) == {"a"}


@pytest.mark.parametrize("carrier", ["urban central heat", "H2_grid", "CH4", "EV battery", "oil"])
def test_another_form_of_energy_stays_out_quietly(carrier):
    r = roll(with_outpost(carrier, p_min_pu=-1))
    assert electric(r) == {"a"}
    assert not r.notes


@pytest.mark.parametrize(
    "outpost",
    [
        {"form": "north"},
        {"form": "north", "efficiency": 0.99},
        {"form": "", "efficiency": 3.0},
        {"form": "", "name": "gas hub"},
    ],
)
def test_what_is_left_out_on_an_unclear_carrier_is_named(outpost):
    n = with_outpost(**outpost)
    r = roll(n)
    assert electric(r) == {"a"}
    assert ["30 MW of load and 50 MW of generators" in note for note in r.notes] == [True]
    assert not roll(n, electric_carriers=["AC"]).notes


@pytest.mark.parametrize(
    "outpost",
    [
        {"name": "district heat", "efficiency": 0.99},
        {"name": "DE0 H2"},
        {"name": "b", "efficiency": 3.0},
        {"name": "b", "efficiency": 0.7, "carrier": "electrolysis"},
        {"name": "gas", "efficiency": 0.6},
    ],
)
def test_heat_or_fuel_left_at_the_default_carrier_is_no_market(outpost):
    n = with_outpost("AC", **outpost)
    r = roll(n)
    assert electric(r) == {"a"}
    assert any(f"'{outpost['name']}' has PyPSA's default carrier" in note for note in r.notes)
    assert electric(roll(n, electric_carriers=["AC"])) == {"a", outpost["name"]}


@pytest.mark.parametrize(
    "outpost",
    [
        {"name": "Heathrow", "efficiency": 0.85},
        {"name": "gas plant", "efficiency": 0.98},
        {"name": "heat plant", "p_min_pu": -1},
    ],
)
def test_a_place_that_only_sounds_like_heat_or_fuel_is_electric(outpost):
    r = roll(with_outpost("AC", **outpost))
    assert electric(r) == {"a", outpost["name"]}
    assert not any("default carrier" in note for note in r.notes)
