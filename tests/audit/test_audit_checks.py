"""Each check of the audit measures a known error exactly, in its own unit and at its own place."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.cases import one_bus, ramp, spaced, two_buses
from support.kept import settled_again
from support.runs import assert_close, price, roll, solve

import pypsa_lmpu as lmpu

STUCK = {"p_nom": 10, "p_min_pu": 1, "marginal_cost": 18}


def grid_network():
    n = spaced(two_buses([80, 40, 200, 4]), "30min")
    n.add("Generator", "stuck", bus="a", **STUCK)
    return n


def grid(**options):
    """A full line, a free one, shortage and surplus. The LMPs at b are 30, 10, 1000 and -200."""
    return roll(grid_network(), shortage_price=1000, surplus_price=200, window=1, **options)


def ramps():
    """`slow` gives 50, 70, 55 and 35 MW, and its ramps are worth 0, 30, 0 and -5."""
    slow = {"marginal_cost": 10, "p_init": 50, **ramp(0.2)}
    n = one_bus([50, 90, 55, 50], slow=slow, fast=40, late=5)
    n.generators_t.p_max_pu["late"] = [0, 0, 0, 1.0]
    return roll(n, window=1)


def storage():
    """The battery takes 20 MW at 10, and gives them back at 40. A lossy link feeds an island."""
    n = spaced(one_bus([50, 150], base=10, peak=40), "2h")
    n.add("StorageUnit", "s", bus="a", p_nom=20, max_hours=3)
    n.add("Bus", "isle")
    n.add("Load", "isle", bus="isle", p_set=4)
    n.add("Link", "cable", bus0="a", bus1="isle", p_nom=9, efficiency=0.8, marginal_cost=2)
    return roll(n, window=2)


def reserves():
    """`cheap` backs off by 10 MW to hold reserve at 22, and then `spin` falls 10 MW short."""
    n = one_bus([90, 50], cheap={"marginal_cost": 10, **ramp(0.6)}, dear=30)
    need = pd.Series([20, 40], n.snapshots)
    spin = lmpu.Reserve("spin", need, minutes=30, units=["cheap"], offer=2, limit=35)
    down = lmpu.Reserve("down", 5, "down", units=["cheap"], offer=1)
    return roll(n, reserves=[spin, down], window=1)


def stored_reserve():
    """An idle battery holds 6 of its 10 MWh, and backs 3 MW up and 2 MW down."""
    n = one_bus([50], base=10)
    n.add("StorageUnit", "s", bus="a", p_nom=20, max_hours=0.5, state_of_charge_initial=6)
    n.storage_units.loc["s", ["marginal_cost", "efficiency_store"]] = 5, 0.8
    own = {"units": ["s"], "offer": 1, "minutes": 60}
    products = [lmpu.Reserve("up", 3, **own), lmpu.Reserve("down", 2, "down", **own)]
    return roll(n, reserves=products, storage_value=10)


def outages():
    """Two lines carry 50 MW between them for security, then 20, and then 10 MW too much."""
    n = two_buses([80, 20, 160])
    n.add("Line", "twin", bus0="a", bus1="b", x=0.1, s_nom=70)
    n.loads_t.p_set["d"] = [80.0, 20.0, 160.0]
    return roll(n, branch_outages="all", overload_price=300, window=1)


def committed():
    """`unit` is on for the middle two hours of four, and the day-ahead market foresees it."""
    unit = {"marginal_cost": 50, "committable": True, "p_min_pu": 0.3, "up_time_before": 0}
    unit |= {"min_up_time": 2, "min_down_time": 3, "start_up_cost": 100, "stand_by_cost": 7}
    n = one_bus([80, 150, 110, 80], base=20, unit=unit)
    n.generators.loc["unit", "down_time_before"] = 2
    return roll(n, day_ahead=lmpu.DayAhead())


def capped():
    return grid(adder_cap=5)


def floored():
    return grid(adder_floor=12)


def stored():
    n = grid_network()
    n.loads_t.p_set["d"] = [80.0, 40.0, 90.0, 20.0]
    return price(solve(n), tolerance=0.01)


CASES = [
    grid,
    ramps,
    storage,
    reserves,
    stored_reserve,
    outages,
    committed,
    capped,
    floored,
    stored,
]


dispatched = cache(lambda case: case())


@pytest.fixture(scope="module", autouse=True)
def run():
    """Return a function from a case to its result, which this test run has settled itself."""
    for case in CASES:
        dispatched(case)
    return cache(lambda case: settled_again(dispatched(case)))


def damaged(r, *changes):
    """Return a result with amounts added to its variables, each in one interval."""
    r = copy.copy(r)
    r.data = r.data.copy()
    for variable, t, where, amount in changes:
        array = r.data[variable]
        place = {"snapshot": t} | {dim: array.get_index(dim).get_loc(k) for dim, k in where.items()}
        values = array.to_numpy().copy()
        cell = tuple(place.get(dim, slice(None)) for dim in array.dims)
        values[cell] = amount if isinstance(amount, str | bool) else values[cell] + amount
        r.data[variable] = array.copy(data=values)
    return r


def unit(name, **more):
    return {"unit": name, **more}


A, B, LINE, LMP, LMPU = (
    {"bus": "a"},
    {"bus": "b"},
    {"branch": "l"},
    {"rule": "lmp"},
    {"rule": "lmpu"},
)
SPIN, DOWN = unit("cheap", product="spin"), unit("cheap", product="down")
PAIR = {"limit": "l after twin"}
MW, MWH, PRICE, MONEY = "MW", "MWh", "per MWh", "currency"

# A run, a change to one variable in one interval, and what each check says: how far off, where.
ERRORS = [
    (grid, "demand", 1, B, 3, {
        "demand is the network's": (3, MW, "b"), "balance at each bus": (3, MW, "b")}),
    (grid, "flow", 0, LINE, 3, {"flow limits": (3, MW, "l"), "power flow": (3, MW, "l")}),
    (grid, "flow", 1, LINE, -93, {"flow limits": (3, MW, "l")}),
    (grid, "losses", 1, {}, 3, {"losses": (3, MW, "a")}),
    (grid, "dispatch", 2, unit("dear"), 3, {"capacity limits": (3, MW, "dear")}),
    (grid, "dispatch", 1, unit("stuck"), -3, {"capacity limits": (3, MW, "stuck")}),
    (grid, "shortage", 1, B, 43, {
        "relief limits": (3, MW, "b"), "relief is used where it pays": (990, PRICE, "b")}),
    (grid, "shortage", 1, B, -0.5, {"relief limits": (0.5, MW, "b")}),
    (grid, "surplus", 1, B, -0.5, {"relief limits": (0.5, MW, "b")}),
    (grid, "surplus", 1, B, 0.5, {"relief is used where it pays": (210, PRICE, "b")}),
    (grid, "lmp", 1, B, 993, {
        "relief is used where it pays": (3, PRICE, "b"),
        "LMP spreads come from congestion": (993, PRICE, "b"),
        "LMP supports the dispatch": (973, PRICE, "dear"),
        "the LMP rule pays the LMP": (993, PRICE, "b")}),
    (grid, "lmp", 1, A, -213, {
        "relief is used where it pays": (3, PRICE, "a"),
        "LMP supports the dispatch": (213, PRICE, "cheap")}),
    (grid, "congestion_price", 1, LINE, 0.5, {"only full branches are priced": (0.5, PRICE, "l")}),
    (grid, "congestion_price", 0, LINE, -23, {"only full branches are priced": (3, PRICE, "l")}),
    (grid, "offer", 0, unit("dear"), 3, {"offers are the network's": (3, PRICE, "dear")}),
    (grid, "supplying", 1, unit("dear"), True, {"offers are the network's": (1, PRICE, "dear")}),
    (grid, "production_cost", 0, unit("dear"), 31, {"costs are the network's": (2, PRICE, "dear")}),
    (grid, "revenue", 0, unit("dear", **LMP), 31, {
        "settlement follows the prices": (2, PRICE, "dear")}),
    (grid, "unit_price", 0, unit("dear", **LMPU), 0.5, {
        "settlement follows the prices": (0.5, PRICE, "dear")}),
    (grid, "make_whole", 0, unit("dear", **LMPU), 31, {
        "settlement follows the prices": (2, PRICE, "dear"),
        "LMP+U pays no make-whole": (31, MONEY, "dear")}),
    (grid, "lmp_energy", 0, B, 3, {"the LMP is the sum of its parts": (3, PRICE, "b")}),
    (grid, "lmp_congestion", 0, B, 3, {"the LMP is the sum of its parts": (3, PRICE, "b")}),
    (grid, "price", 0, A | LMPU, -3, {
        "LMP+U keeps the LMP's spreads": (3, PRICE, "a"),
        "LMP+U covers every offer": (3, PRICE, "a"),
        "LMP+U keeps the LMP's surplus": (3 * 50 / (1 + 8), MW, "a")}),
    (grid, "price", 0, LMPU, 3, {"no lower adder would do": (3, PRICE, "a")}),
    (grid, "price", 2, B | LMPU, -11, {
        "LMP+U covers every offer": (3, PRICE, "a"),
        "the named unit sets the adder": (3, PRICE, "a")}),
    (grid, "adder_setter", 0, {}, "dear", {"the named unit sets the adder": (8, PRICE, "a")}),
    (grid, "adder_setter", 0, {}, "cheap", {"the named unit sets the adder": (8, PRICE, "a")}),
    (grid, "adder_setter", 2, {}, "(shortage)", {"the named unit sets the adder": (8, PRICE, "a")}),
    (grid, "theorem_applies", 0, {}, False, {"the named unit sets the adder": (1, PRICE, "a")}),
    (capped, "adder", 0, {}, 0.5, {"LMP+U covers every offer": (0.5, PRICE, "a")}),
    (capped, "adder", 0, {}, -1, {"LMP+U covers every offer": (3, PRICE, "a")}),
    (floored, "adder", 0, {}, 3, {"no lower adder would do": (3, PRICE, "a")}),
    (ramps, "dispatch", 1, unit("slow"), 3, {"ramp limits": (3, MW, "slow")}),
    (ramps, "dispatch", 3, unit("slow"), -0.5, {"ramp limits": (0.5, MW, "slow")}),
    (ramps, "dispatch", 0, unit("slow"), 23, {"ramp limits": (3, MW, "slow")}),
    (ramps, "ramp_price", 2, unit("slow"), 0.5, {
        "only tight ramps are priced": (0.5, PRICE, "slow"),
        "LMP supports the dispatch": (0.5, PRICE, "slow")}),
    (ramps, "ramp_price", 1, unit("slow"), -33, {
        "only tight ramps are priced": (3, PRICE, "slow")}),
    (ramps, "ramp_price", 3, unit("slow"), 5.5, {
        "only tight ramps are priced": (0.5, PRICE, "slow")}),
    (ramps, "next_ramp_price", 0, unit("slow"), 3, {
        "LMP supports the dispatch": (3, PRICE, "slow")}),
    (storage, "state_of_charge", 1, {}, -3, {
        "storage balance": (3, MWH, "s"), "storage limits": (3, MWH, "s")}),
    (storage, "state_of_charge", 1, {}, 63, {
        "storage balance": (63, MWH, "s"), "storage limits": (3, MWH, "s")}),
    (storage, "link_cost", 1, {}, 36, {"costs are the network's": (3, PRICE, "links")}),
    (storage, "flow", 1, {}, 7, {"capacity limits": (3, MW, "cable")}),
    (reserves, "reserve", 0, SPIN, 18, {
        "awards are within their limits": (3, MW, "cheap"),
        "awards fit beside output": (18, MW, "cheap"),
        "awards can be ramped in time": (8, MW, "cheap"),
        "reserve is priced only where it is scarce": (22, PRICE, "spin")}),
    (reserves, "reserve", 1, DOWN, 48, {"awards fit beside output": (3, MW, "cheap")}),
    (reserves, "reserve", 1, DOWN, -5.5, {
        "awards are within their limits": (0.5, MW, "cheap"),
        "reserve requirements are met": (5.5, MW, "down")}),
    (reserves, "reserve_requirement", 0, {"product": "spin"}, -3, {
        "reserve requirements are met": (3, MW, "spin")}),
    (reserves, "reserve_shortfall", 0, {"product": "spin"}, 23, {
        "reserve requirements are met": (3, MW, "spin")}),
    (reserves, "reserve_price", 1, {"product": "spin"}, -3, {
        "reserve is priced only where it is scarce": (3, PRICE, "spin")}),
    (reserves, "reserve_price", 0, {"product": "spin"}, 481, {
        "reserve is priced only where it is scarce": (3, PRICE, "spin")}),
    (reserves, "reserve_price", 0, {"product": "down"}, -4, {
        "reserve is priced only where it is scarce": (3, PRICE, "down"),
        "reserve prices support the awards": (4, PRICE, "cheap")}),
    (reserves, "reserve_price", 0, {"product": "spin"}, -0.5, {
        "reserve prices support the awards": (0.5, PRICE, "cheap")}),
    (reserves, "headroom_price", 1, unit("cheap"), 0.5, {
        "reserve prices support the awards": (0.5, PRICE, "cheap"),
        "LMP supports the dispatch": (0.5, PRICE, "cheap")}),
    (reserves, "headroom_price", 0, unit("dear"), -3, {
        "reserve prices support the awards": (3, PRICE, "dear")}),
    (stored_reserve, "reserve", 0, unit("s", product="up"), 6, {
        "storage can back its awards": (3, MWH, "s")}),
    (stored_reserve, "reserve", 0, unit("s", product="down"), 8, {
        "storage can back its awards": (6 + 10 * 0.8 - 10, MWH, "s")}),
    (outages, "overload", 0, PAIR, 0.5, {
        "post-outage overloads are recorded": (0.5, MW, "l after twin"),
        "only tight post-outage limits are priced": (280, PRICE, "l after twin")}),
    (outages, "flow", 0, LINE, 3, {"post-outage overloads are recorded": (3, MW, "l after twin")}),
    (outages, "outage_price", 1, PAIR, 0.5, {
        "only tight post-outage limits are priced": (0.5, PRICE, "l after twin"),
        "LMP spreads come from congestion": (0.5, PRICE, "b")}),
    (outages, "outage_price", 0, PAIR, -23, {
        "only tight post-outage limits are priced": (3, PRICE, "l after twin")}),
    (outages, "outage_price", 0, PAIR, 283, {
        "only tight post-outage limits are priced": (3, PRICE, "l after twin")}),
    (committed, "status", 2, unit("unit"), -1, {
        "status is the dispatch's": (1, "units", "unit"),
        "minimum up and down times": (1, "snapshots", "unit"),
        "only fast starts change the commitment": (1, "units", "unit")}),
    (committed, "status", 0, unit("unit"), 1, {
        "minimum up and down times": (1, "snapshots", "unit")}),
    (committed, "status", 0, unit("base"), -1, {"status is the dispatch's": (1, "units", "base")}),
    (committed, "status", 1, unit("unit"), -1, {
        "starts and stops are charged": (100, MONEY, "unit")}),
    (committed, "day_ahead_dispatch", 1, unit("unit"), 3, {
        "deviations are from the schedule": (3, MW, "unit")}),
    (committed, "day_ahead_demand", 1, A, 3, {"deviations are from the schedule": (3, MW, "a")}),
    (committed, "day_ahead_price", 1, A, 3, {"the schedule keeps its price": (3, PRICE, "a")}),
    (committed, "make_whole_real_time", 1, unit("unit", **LMPU), 102, {
        "LMP+U pays no make-whole": (102, MONEY, "unit"),
        "settlement follows the prices": (2, PRICE, "unit")}),
    (committed, "make_whole", 0, unit("unit", **LMP), 903, {
        "make-whole pays only for costs incurred": (3, MONEY, "unit")}),
    (committed, "make_whole", 0, unit("base", **LMPU), 3, {
        "make-whole pays only for costs incurred": (3, MONEY, "base")}),
]  # fmt: skip


def assert_found(audit, r, t, found):
    for check, (worst, measure, item) in found.items():
        row = audit.table.loc[check]
        assert (row.passed, row.unit) == (False, measure), check
        assert row.worst == pytest.approx(worst), check
        assert row["where"] == f"{item} at {r.data.indexes['snapshot'][t]}"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_a_sound_result_passes_with_next_to_no_error(run, case):
    audit = run(case).audit()
    assert audit.ok and audit, repr(audit)
    assert audit.table.worst.between(0, 1e-7).all() and (audit.table["where"] == "").all()


@pytest.mark.parametrize("case", dict.fromkeys(row[0] for row in ERRORS), ids=lambda c: c.__name__)
def test_each_error_is_measured(run, case):
    for variable, t, where, amount, found in (row[1:] for row in ERRORS if row[0] is case):
        r = damaged(run(case), (variable, t, where, amount))
        assert_found(r.audit(), r, t, found)


def test_an_overload_that_the_result_leaves_out_is_found(run):
    r = damaged(run(outages))
    r.data = r.data.isel(limit=[])
    found = {"post-outage overloads are recorded": (10, MW, "l")}
    assert_found(r.audit(), r, 2, found)


def test_a_missing_number_fails(run):
    r = damaged(run(grid), ("demand", 1, B, np.nan))
    assert_found(r.audit(), r, 1, {"demand is the network's": (np.inf, MW, "b")})


def test_tolerances_grow_with_the_system(run):
    def tolerances(case):
        return run(case).audit().table.groupby("unit").tolerance.first().to_dict()

    megawatts = 1e-5 + 200e-9
    expected = {MW: megawatts, PRICE: 1e-5 + 1000e-9, MONEY: megawatts * 0.5 * 1001}
    assert tolerances(grid) == pytest.approx(expected, rel=1e-9, abs=0)
    assert tolerances(storage)[MWH] == pytest.approx(2 * (1e-5 + 155e-9) + 40e-9, rel=1e-9, abs=0)
    assert tolerances(stored)[MW] == 0.01
    assert tolerances(committed)["units"] == tolerances(committed)["snapshots"] == 1e-9


def test_a_stored_solution_is_not_held_to_optimality(run):
    assert "LMP supports the dispatch" not in run(stored).audit().table.index


def test_the_day_ahead_market_has_checks_of_its_own(run):
    checks = set(run(committed).audit().table.index)
    own = ["LMP supports the dispatch", "minimum up and down times", "balance at each bus"]
    assert {
        f"day-ahead: {name}" for name in [*own, "make-whole pays only for costs incurred"]
    } < checks


def test_an_audit_prints_its_verdict(run):
    sound, failed = run(grid).audit(), damaged(run(grid), ("lmp_energy", 1, B, 1234)).audit()
    count = len(sound.table)
    verdict, heading, *rows = repr(sound).splitlines()
    assert verdict == f"Audit passed all {count} checks" and len(rows) == count
    assert heading.split() == ["passed", "worst", "tolerance", "unit"]
    assert repr(failed).startswith(f"Audit FAILED 1 of {count} checks\n")
    assert "1.2e+03" in repr(failed) and "b at 2025-01-01 00:30" in repr(failed)
    assert failed._repr_html_().startswith(f"<p><b>Audit FAILED 1 of {count} checks</b></p><table")
    assert "<td>1.2e+03</td>" in failed._repr_html_()


def test_revenue_adequacy_is_measured_against_the_surplus_of_each_interval(run):
    r = run(grid)
    owed = pd.Series([503, 0, 0, -1e6], r.data.indexes["snapshot"])
    for given in (owed[::-1], xr.DataArray(owed[::-1]), owed.tolist()):
        assert_found(r.audit(given), r, 0, {"LMP+U is revenue adequate": (3, MONEY, "all")})
    assert_close(run(reserves).audit(3).table.worst["LMP+U is revenue adequate"], 3)
    assert_close(run(committed).audit(3).table.worst["LMP+U is revenue adequate"], 3 + 907)


@pytest.mark.parametrize("owed", [np.nan, [1, 2, 3], "much", {"a": 1}])
def test_unusable_obligations_are_refused(run, owed):
    with pytest.raises(lmpu.InputError) as refusal:
        run(grid).audit(owed)
    assert str(refusal.value) == (
        "obligations must be one amount an interval, or a Series over all snapshots."
    )


def test_revenue_adequacy_needs_lmpu(run):
    r = damaged(run(grid))
    r.data = r.data.sel(rule=["lmp"])
    with pytest.raises(lmpu.InputError) as refusal:
        r.audit(0)
    assert str(refusal.value) == (
        "Revenue adequacy is checked under LMP+U. Run with 'lmpu' among the rules."
    )
