"""Each rule on a finished dispatch, against plain loops or an independent pricing problem."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, slow_unit_case, two_buses
from support.kept import bus_prices, cleared, settled_again
from support.random_networks import mesh, mixed, noisy_forecast
from support.reference import Reference
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu

UNIFORM = ["lmp", "lmpu", "mdcp", "emdcp", "mtlmp"]


@cache
def several_markets():
    """Return every kind of component, with an island that is short and one that only consumes."""
    n = mixed(1, snapshots=5)
    n.add("Bus", ["far", "idle"])
    n.add("Load", "far", bus="far", p_set=[5, 30, 5, 30, 0])
    n.add("Generator", ["z", "y"], bus="far", p_nom=10, marginal_cost=[70, 70], p_min_pu=0.1)
    n.add("Generator", "asleep", bus="idle", p_nom=10, marginal_cost=33)
    return roll(n, forecast=lmpu.forecasts.Gaussian(0.1), shortage_price=900)


def uniform_prices(data, eligible, floor, cap):
    """Return LMP+U, MDCP and E-MDCP from the offers, bus by bus, with each adder's setter."""
    lmp, offer = data.lmp.to_pandas(), data.offer.to_pandas()
    supplying, short = data.supplying.to_pandas(), data.shortage.to_pandas()
    market, bus_of = data.bus_market.to_series(), data.unit_bus.to_series()
    prices, setters = {rule: lmp.copy() for rule in ("lmpu", "mdcp", "emdcp")}, {}
    for t in lmp.index:
        offers = [(u, bus_of[u], offer.at[t, u]) for u in sorted(eligible) if supplying.at[t, u]]
        offers += [("(shortage)", bus, 900.0) for bus in lmp if short.at[t, bus] > 1e-3]
        for bus in market.index[market != ""]:
            near = [each for each in offers if market[each[1]] == market[bus]]
            gaps = {name: price - lmp.at[t, at] for name, at, price in near}
            if near and data.demand.loc[t].to_numpy()[market == market[bus]].sum() > 0:
                prices["lmpu"].at[t, bus] += np.clip(max(gaps.values()), floor, cap)
                setters[t, market[bus]] = [k for k in gaps if gaps[k] > max(gaps.values()) - 1e-9]
            prices["mdcp"].at[t, bus] = max((p for *_, p in near), default=lmp.at[t, bus])
            prices["emdcp"].at[t, bus] = max([lmp.at[t, bus], *(p for _, b, p in near if b == bus)])
    return prices, setters


@pytest.mark.slow
@pytest.mark.parametrize(
    ("left_out", "floor", "cap"), [([], None, None), (["must run", "coal", "y", "z"], -2.0, 9.0)]
)
def test_uniform_rules_follow_the_dispatched_offers(left_out, floor, cap):
    r = several_markets()
    eligible = [name for name in r.data.unit.values if name not in left_out]
    r = settled_again(r, UNIFORM, eligible=eligible, adder_floor=floor, adder_cap=cap)
    prices, setters = uniform_prices(r.data, eligible, floor, cap)
    for rule, expected in prices.items():
        assert_close(r.data.price.sel(rule=rule), expected)
    for (t, market), name in r.data.adder_setter.to_series().items():
        assert name in setters.get((t, market), [""])
    assert r.data.adder_setter.sel(market="far")[0] == ("" if left_out else "y")
    assert_audit(r)


def test_max_tlmp_adds_the_largest_premium_of_an_eligible_supplier():
    r = several_markets()
    eligible = [name for name in r.data.unit.values if name != "pumped"]
    data = settled_again(r, ["tlmp", "mtlmp"], eligible=eligible).data
    lmp_paid = settled_again(r, "lmp").data.unit_price[0]
    premium = (data.unit_price[0] - lmp_paid).where(data.supplying & data.eligible).to_pandas()
    market = data.bus_market.to_series()
    largest = premium.T.groupby(market[data.unit_bus.values].to_numpy()).max().fillna(0.0)
    assert largest.to_numpy().any()
    assert_close(data.price[1] - data.lmp, largest.loc[market].T)


def test_the_energy_part_is_what_an_areas_demand_pays_on_average():
    data = settled_again(several_markets(), "lmp").data
    meshed, cable = (data.sel(bus=buses) for buses in (list("abcd"), ["dc0", "dc1"]))
    mean = (meshed.lmp * meshed.demand).sum("bus") / meshed.demand.sum("bus")
    assert_close(meshed.lmp_energy - mean, 0)
    assert_close(cable.lmp_energy - cable.lmp.mean("bus"), 0)  # it has no demand


@cache
def stepped():
    """Units whose offers rise by 5 at 40 MW, each fixed at an output around that."""
    outputs = {"off": 0, "at": 40, "noise": 40.05, "past": 40.2, "curved": 40.05}
    n = one_bus([400], grid={"marginal_cost": 9, "p_nom": 999})
    for name, output in outputs.items():
        n.add("Generator", name, bus="a", p_nom=100, marginal_cost=20, p_set=float(output))
    n.generators.loc["curved", "marginal_cost_quadratic"] = 1e-9
    n.generators["marginal_cost_steps"] = ["", *["[[40, 5]]"] * len(outputs)]
    for name, output in {"bids": -40.05, "bids more": -40.2, "waits": 0.0}.items():
        buyer = {"p_nom": 100, "p_min_pu": -1, "p_set": output, "marginal_cost": 20}
        n.add("Generator", name, bus="a", **buyer, marginal_cost_steps="[[-40, 5], [0, 3]]")
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=99, marginal_cost=4, marginal_cost_steps="")
    plant = {"p_nom": 99, "efficiency": 0.5, "p_set": 40.15, "marginal_cost_steps": "[[40, 5]]"}
    n.add("Link", "plant", bus0="gas", bus1="a", **plant)
    return roll(n, tolerance=0.1)


def test_a_step_is_accepted_only_beyond_the_tolerance():
    offer = settled_again(stepped()).data.offer[0].to_series()
    assert_close(offer[["off", "at", "noise", "past", "curved"]], [20, 20, 20, 25, 25])
    assert_close(offer[["bids", "bids more", "waits", "plant"]], [25, 20, 28, 8])


@cache
def at_the_minimum():
    n = two_buses([80, 40, 0])
    n.add("Generator", "stuck", bus="a", p_nom=20, p_min_pu=0.5, marginal_cost=18)
    n.add("Generator", "sold", bus="a", p_nom=20, marginal_cost=99, p_set=5.0)
    n.loads_t.p_set["d"] = [80.0, 15.0, 5.0]
    n.add("Load", "exports", bus="a", p_set=[-3.0, 0, 0])
    return roll(n, surplus_price=50)


def test_who_may_set_the_adder():
    r = at_the_minimum()
    data = settled_again(r).data
    assert data.theorem_applies.values.ravel().tolist() == [True, True, False]
    assert data.adder_setter.values.ravel().tolist() == ["stuck", "stuck", ""]
    assert_close(data.lmp_energy[0], 30)  # a bus that exports has no weight
    above = settled_again(r, setters="above_minimum")
    assert above.data.adder_setter.values.ravel().tolist() == ["cheap", "", ""]
    assert_close(above.data.adder, 0)
    assert_audit(above)
    assert_close(settled_again(r, setters="above_minimum", eligible="stuck").data.adder, 0)


@cache
def with_reserve_on_one_island():
    """On both islands the only supplier earns a rent. Upward reserve has a price on the first."""
    n = one_bus([100, 100], first=10)
    n.add("Bus", "b")
    n.add("Load", "b", bus="b", p_set=100)
    n.add("Generator", "second", bus="b", p_nom=100, marginal_cost=10)
    bid = {"p_nom": 50, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": 40}
    n.add("Generator", ["a", "b"], " buyer", bus=["a", "b"], **bid)
    n.loads["p_set"], n.loads_t.p_set["d"] = 90.0, 90.0
    need = pd.Series([0.5, 0], n.snapshots)
    up = lmpu.Reserve("up", need, units=["a buyer"], offer=0.5, limit=0.8)
    return roll(n, reserves=[up, lmpu.Reserve("down", 5, "down", units=["second"], offer=2)])


def test_a_price_on_upward_reserve_keeps_its_own_markets_adder_from_being_negative():
    r = with_reserve_on_one_island()
    assert_close(settled_again(r).data.adder[0], [0, -30])
    assert_close(settled_again(r, adder_floor=-7).data.adder[0], [0, -7])
    assert_close(settled_again(r, adder_floor=3).data.adder[0], [3, 3])


@cache
def with_reference(seed, reserves=()):
    n = mesh(seed, snapshots=9, rating=30.0, storage=seed != 0, minimum=seed == 2)
    n.c.buses.static = n.c.buses.static.iloc[np.roll(range(len(n.buses)), 2)]
    if seed == 1:
        n.snapshot_weightings *= np.random.default_rng(seed).uniform(0.25, 2, (9, 1))
    options = {"window": 3, "forecast": noisy_forecast(n, seed, 3)}
    options |= {"storage_value": 40.0} if len(n.storage_units) else {}
    r, clearing = cleared(n, reserves=list(reserves), **options)
    assert r.data.congestion_price.any()
    return r, clearing, Reference(n, r, reserves=reserves, **options)


@pytest.fixture
def random(request):
    return with_reference(*request.param)


RESERVES = (lmpu.Reserve("up", 40, minutes=60, offer=2.0), lmpu.Reserve("down", 25, "down"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("random", "lookback"),
    [((0,), None), ((1,), None), ((2,), 2), ((2, RESERVES), None)],
    indirect=["random"],
)
def test_pmp_is_a_dual_of_its_pricing_problem(random, lookback):
    r, clearing, reference = random
    price = pd.DataFrame(bus_prices("pmp", clearing, lookback=lookback), columns=r.data.bus.values)
    scarce = r.data.scarcity.values[:, 0]
    for t in range(len(price)):
        # Outside scarcity, the past begins after the last scarce interval.
        past = t if scarce[t] else t - 1 - max(np.flatnonzero(scarce[:t]), default=-1)
        lp = reference.window_problem(t, min(past, lookback or t), earned=price.to_dict("list"))
        assert reference.duality_gap(lp, t, price.iloc[t]) < 1e-7
    assert abs(price - r.data.lmp.values).max(axis=None) > 1
    assert_close(bus_prices("pmp", clearing, lookback=0), r.data.lmp)


@pytest.mark.parametrize("random", [(0,), (1,), (2,)], indirect=True)
def test_cmp_is_a_dual_of_the_window_with_the_last_ramp_prices(random):
    r, clearing, reference = random
    carried, hours = r.data.next_ramp_price.to_pandas(), r.data.hours.values
    price, scarce = bus_prices("cmp", clearing), r.data.scarcity.values[:, 0]
    assert_close(price[0], r.data.lmp[0])
    for t in range(1, len(carried)):
        lp = reference.window_problem(t)
        for name, value in carried.iloc[t - 1].items():
            lp.cost["output", name, t] += value * hours[t - 1] * (scarce[t] or not scarce[t - 1])
        assert reference.duality_gap(lp, t, price[t]) < 1e-7
    assert carried.to_numpy().any()


@cache
def slow_unit_from(start):
    n, options = slow_unit_case()
    times = pd.date_range(start, periods=3, freq="h")
    n.set_snapshots(times)
    n.loads_t.p_set["d"] = [420.0, 590.0, 590.0]
    forecast = options["forecast"].assign_coords(snapshot=times[:2])
    return cleared(n, window=2, forecast=forecast)[1]


@pytest.mark.parametrize(
    ("start", "lookback", "second"),
    [("2025-01-01 22:00", None, 35), ("2025-01-01 23:00", None, 30), ("2025-01-01 23:00", 1, 35)],
)
def test_pmp_looks_back_to_the_start_of_the_day_only(start, lookback, second):
    assert_close(bus_prices("pmp", slow_unit_from(start), lookback=lookback)[:2, 0], [25, second])


@cache
def overestimated_shortage():
    """The first window expects a shortage that never comes, and holds `slow` up for it."""
    n, options = slow_unit_case()
    options["forecast"].p_set.values[0] = 900
    return cleared(n, **options)[1]


@pytest.mark.parametrize("rule", ["pmp", "cmp"])
def test_a_penalty_does_not_outlast_its_scarcity(rule):
    assert_close(bus_prices(rule, overestimated_shortage())[1:, 0], 30)
