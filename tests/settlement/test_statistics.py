"""Totals over chosen intervals, penalties, statistics of prices, and lost opportunity cost."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, ramp, slow_unit_case, spaced, two_buses
from support.kept import settled_again
from support.random_networks import mixed
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu


def kept(build):
    """Make a fixture of a run that is dispatched once, and settled again in each test run."""
    once = cache(build)
    return pytest.fixture(lambda: settled_again(once()), scope="module", name=build.__name__)


def refusal(call, *arguments, **options):
    with pytest.raises(lmpu.InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


@kept
def day_in_thirds():
    """Demand pays 1, 2, 3, ... in the intervals of 20 minutes of one day."""
    return roll(spaced(one_bus(np.arange(1, 73), base=3), "20min"), rules="lmp", window=1)


@pytest.mark.parametrize(
    ("hours", "intervals"),
    [
        ((0, 24), range(72)),
        (range(1, 3), range(3, 9)),
        (("0:20", "01:40"), range(1, 5)),
        (("23:40", "0:40"), [71, 0, 1]),
        ((23, "1:01"), [69, 70, 71, 0, 1, 2, 3]),
    ],
    ids=range(5),
)
def test_a_span_of_hours_holds_its_start_and_not_its_end(day_in_thirds, hours, intervals):
    assert_close(day_in_thirds.summary(hours=hours).demand_payment, sum(t + 1 for t in intervals))


def test_bad_requests_are_refused(day_in_thirds):
    span = "hours must be a span such as (6, 11) or ('14:30', '22:30'), not {!r}."
    hour = "An hour of the day lies between 0 and 24, or reads 'HH:MM': not {!r}."
    for hours, message in [
        *((given, span.format(given)) for given in ([6, 7], (6, 7, 8), range(0, 8, 2))),
        *(((6, given), hour.format(given)) for given in (24.5, -0.5, "noon", "7:60")),
        ((6, 6), "No snapshot starts within hours=(6, 6). Widen the span."),
    ]:
        assert refusal(day_in_thirds.summary, hours=hours) == message
    assert refusal(day_in_thirds.summary, scarcity=1) == "scarcity must be True or False, not 1."
    assert refusal(day_in_thirds.summary, make_whole="week") == (
        "make_whole must be one of 'interval', 'day', 'run', 'combined', not 'week'."
    )
    assert refusal(day_in_thirds.volatility) == (
        "Volatility compares days, and this run has only one. Run two or more."
    )


@kept
def two_systems():
    """The mainland is short in the second half hour. The isles dump surplus in the first."""
    n = spaced(two_buses([80, 200]), "30min")
    n.add("Line", "twin", bus0="a", bus1="b", x=0.1, s_nom=50)
    n.add("Carrier", "coal", co2_emissions=2.0)
    n.add("Bus", ["isle", "reef"])
    n.add("Load", "reef", bus="reef", p_set=[4.0, 16.0])
    stuck = {"p_nom": 40, "p_min_pu": 0.25, "marginal_cost": 7, "carrier": "coal"}
    n.add("Generator", "stuck", bus="isle", **stuck)
    n.add("Link", "cable", bus0="isle", bus1="reef", p_nom=30, efficiency=0.8, marginal_cost=80)
    spin = lmpu.Reserve("spin", 10, units=["cheap"], limit=6, offer=1, shortfall_price=90)
    penalties = {"shortage_price": 1000, "surplus_price": 50, "overload_price": 300}
    options = {"reserves": [spin], "branch_outages": "all", "co2_price": 3, "window": 1}
    return roll(n, **penalties, **options)


@pytest.mark.slow
def test_each_system_counts_its_own_scarce_intervals(two_systems):
    columns = ["relief_cost", "emission_cost", "production_cost", "adder_on_losses"]
    missing_reserve, reserve = 4 * 90, 6 * 1
    mainland = np.array(
        [
            [missing_reserve, 0, 50 * 10 + 30 * 30 + reserve, 0],
            [10 * 90 + 2 * 50 * 300, 0, 100 * 10 + 100 * 30, 0],  # each line after the other
        ]
    )
    isles = np.array([[5 * 50, 10 * 6, 10 * 13 + 5 * 80, (13 + 50) * 6], [0, 20 * 6, 20 * 93, 0]])
    for choice, expected in [
        ({}, mainland.sum(0) + isles.sum(0)),
        ({"hours": (0, 0.5)}, mainland[0] + isles[0]),
        ({"scarcity": True}, mainland.sum(0) + isles[0]),
        ({"scarcity": False}, isles[1]),
        ({"scarcity": True, "hours": (0.5, 1)}, mainland[1]),
    ]:
        summary = two_systems.summary(**choice)
        assert_close(summary.loc["lmpu", columns], expected / 2)
        assert summary.adder_on_losses["lmp"] == 0
    calm = two_systems.summary(scarcity=False).loc["lmp"]
    assert_close(calm[["demand_payment", "generator_revenue"]], [16 * 93 / 0.8 / 2, 20 * 13 / 2])


@kept
def losses_in_two_markets():
    """The cable loses 2 MW day-ahead and 4 in real time, where `stuck` sets an adder of 8."""
    n = one_bus([20], cheap=10, stuck={"p_nom": 10, "p_min_pu": 1, "marginal_cost": 18})
    n.add("Bus", "b")
    n.add("Load", "far", bus="b", p_set=16)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=30, efficiency=0.8)
    forecast = pd.DataFrame({"far": 8.0}, n.snapshots).rename_axis(columns="load").stack()
    return roll(n, day_ahead=lmpu.DayAhead(forecast.to_xarray().to_dataset(name="p_set")))


def test_only_the_losses_beyond_the_schedules_bear_the_adder(losses_in_two_markets):
    assert_close(losses_in_two_markets.summary().adder_on_losses, [0, 8 * (4 - 2)])
    ahead = losses_in_two_markets.day_ahead
    for netting in ("interval", "day", "run", "combined"):
        paid = ahead.summary(make_whole=netting).loc["lmp"]
        assert_close(paid[["make_whole", "make_whole_day_ahead"]], 80)


@kept
def uneven_days():
    """Two days and a half, in half hours of unequal weight, with an island beside the grid."""
    rng = np.random.default_rng(0)
    n = spaced(two_buses(rng.uniform(20, 120, 60)), "30min")
    n.snapshot_weightings *= rng.uniform(0.5, 1.5, (60, 1))
    n.add("Generator", "stuck", bus="a", p_nom=10, p_min_pu=1, marginal_cost=18)
    n.add("Bus", ["c", "isle"])
    n.add("Line", "spur", bus0="b", bus1="c", x=0.1, s_nom=99)
    n.add("Generator", "isle", bus="isle", p_nom=9, marginal_cost=5)
    return roll(n, rules=["lmp", "mdcp", "emdcp"], window=1)


def test_volatility_is_the_spread_of_hourly_means_across_days(uneven_days):
    data, found = uneven_days.data, uneven_days.volatility()
    paid = (data.price * data.hours).values.reshape(3, 30, 2, 4).sum(axis=2)
    hourly = paid / data.hours.values.reshape(30, 2).sum(axis=1)[:, None]
    assert_close(found[:, :6], np.std([hourly[:, :6], hourly[:, 24:]], axis=0, ddof=1))
    assert found.max() > 1 and found[:, 6:].isnull().all()
    assert (found.name, found.dims) == ("volatility", ("rule", "hour", "bus"))
    assert found.attrs == {"units": "currency/MWh", "long_name": "Price volatility across days"}
    assert found.hour.values.tolist() == list(range(24))


def test_distortion_is_the_rmse_of_spreads(uneven_days):
    data, found = uneven_days.data, uneven_days.distortion()
    shift, hour, hours = (data.price - data.lmp).values, np.arange(60) // 2 % 24, data.hours.values

    def squared(first, second):
        errors = (shift[..., first] - shift[..., second]) ** 2
        return np.array(
            [np.average(errors[:, hour == h], 1, hours[hour == h]) for h in range(24)]
        ).T

    assert_close(uneven_days.distortion(("b", "a")), squared(1, 0) ** 0.5)
    assert_close(found, ((squared(0, 1) + squared(0, 2) + squared(1, 2)) / 3) ** 0.5)
    assert (found.name, found.dims) == ("distortion", ("rule", "hour")) and found.max() > 1
    assert found.attrs == {"units": "currency/MWh", "long_name": "Congestion-charge distortion"}
    assert found.hour.values.tolist() == list(range(24))
    for between in (("a", "z"), ("a", "b", "c")):
        message = refusal(uneven_days.distortion, between)
        assert message == "between must be two of the buses 'a', 'b', 'c', 'isle'."


@kept
def slow_unit():
    n, options = slow_unit_case()
    return roll(n, rules=["lmp", "lmpu", "tlmp"], **options)


def test_lost_opportunity_of_the_slow_unit(slow_unit):
    assert_close(slow_unit.lost_opportunity_cost(), [[0, 250], [650, 0], [0, 0]])


@kept
def idle_storage():
    """A window of one hour never sees the peak, and so leaves a full battery idle."""
    n = one_bus([50, 150, 50], base=10, peak=40, stuck={"marginal_cost": 60, "p_min_pu": 0.1})
    n.add("Generator", "grid", bus="a", p_nom=np.inf, marginal_cost=45)
    n.add("Generator", "broken", bus="a", p_nom=0)
    n.add("Generator", "gift", bus="a", p_nom=np.inf, marginal_cost=1, e_sum_max=6)
    upkeep = {"marginal_cost_storage": 2, "inflow": [0, 5.0, 0], "spill_cost": 3}
    n.add("StorageUnit", "s", bus="a", p_nom=20, state_of_charge_initial=20, **upkeep)
    return roll(n, window=1, storage_value={"s": 100, "gift": 0}, rules=["lmp", "lmpu"])


@pytest.mark.slow
def test_lost_opportunity_of_storage_budgets_and_unlimited_units(idle_storage):
    lost = idle_storage.lost_opportunity_cost().to_pandas()
    # It sold only its inflow. It could sell 5 MW at 10 and 15 more at 40, and buy 20 back at 10.
    assert_close(lost.s["lmp"], 5 * 10 + 15 * 40 - 20 * 10 + (5 + 20) * 2)
    assert_close(lost.loc["lmp", ["gift", "grid", "broken", "stuck"]], [6 * 30, 0, 0, 0])
    assert lost.grid["lmpu"] == np.inf


@kept
def forced_ramp():
    """A derating takes `coal` down faster than its ramp, and a set point up again."""
    n = one_bus([150, 150, 150], coal={"marginal_cost": 10, "p_init": 90, **ramp(0.1)})
    n.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=30)
    n.generators_t.p_max_pu["coal"], n.generators_t.p_min_pu["coal"] = [0.5, 1, 1], [0, 0, 0.9]
    spin = lmpu.Reserve("spin", 5, units=["gas"], offer=2)
    return roll(n, window=1, reserves=[spin], rules=["lmp", "mdcp"])


def test_a_ramp_that_had_to_yield_is_no_lost_opportunity(forced_ramp):
    assert_close(forced_ramp.data.dispatch.sel(unit="coal"), [50, 60, 90])
    assert_close(forced_ramp.lost_opportunity_cost(), 0)


@kept
def reserve_at_a_raised_price():
    """`cheap` holds 10 MW back for 20 less its offer of 2. Under LMP+U that forgoes 8 more."""
    n = one_bus([130], cheap=10, dear=30, stuck={"p_nom": 10, "p_min_pu": 1, "marginal_cost": 38})
    return roll(n, reserves=[lmpu.Reserve("spin", 10, units=["cheap"], offer=2)])


def test_lost_opportunity_weighs_reserve_against_energy(reserve_at_a_raised_price):
    lost = reserve_at_a_raised_price.lost_opportunity_cost()
    assert_close(lost, [[0, 0, 0], [10 * 8, 70 * 8, 0]])


@kept
def every_kind():
    return roll(mixed(0, snapshots=4), forecast=lmpu.forecasts.Gaussian(0.1), rules="lmp")


@pytest.mark.slow
def test_production_cost_holds_the_upkeep_of_storage(every_kind):
    n, data = mixed(0, snapshots=4), every_kind.data
    tank, hydro, hours = n.stores.loc["tank"], n.storage_units.loc["hydro"], data.hours
    held = tank.marginal_cost_storage * data.state_of_charge.sel(storage="tank")
    moved = tank.marginal_cost * data.dispatch.sel(unit="tank")
    assert_close(data.production_cost.sel(unit="tank"), (held + moved) * hours)
    spill = every_kind.to_network("lmp").storage_units_t.spill["hydro"]
    assert spill.any()
    assert_close(data.production_cost.sel(unit="hydro"), hydro.spill_cost * spill * hours.values)
