"""A zonal day-ahead market and its redispatch, against hand calculations and PyPSA."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from support.cases import hourly_network, spaced
from support.random_markets import random_network, seeds
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, clear, failed_checks, roll, solve, total_cost

import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main


def triangle(demand=(450.0,)):
    """Two plants in the north, and the dearest with the demand in the south."""
    n = hourly_network(len(demand))
    n.add("Bus", list("123"), x=[0, 1, 0.5], y=[2, 2, 1], country=["N", "N", "S"])
    ends = {"bus0": list("112"), "bus1": list("233")}
    n.add("Line", ["12", "13", "23"], **ends, x=0.1, s_nom=[500, 200, 200])
    plants = {"p_nom": [400, 200, 400], "marginal_cost": [10, 35, 50]}
    n.add("Generator", ["g1", "g2", "g3"], bus=list("123"), **plants)
    n.add("Load", "d", bus="3", p_set=np.array(demand))
    return n


def both_ways(mw, zones="NS"):
    return pd.DataFrame(mw, list(zones), list(zones), dtype=float)


def zonal(transfer=380, redispatch="volume", by="country", **terms):
    table = both_ways(transfer) if isinstance(transfer, int) else transfer
    return lmpu.DayAhead(zones=lmpu.Zones(by, table, redispatch), mip_gap=0, **terms)


def test_the_nodal_market_of_the_triangle():
    r = clear(triangle())
    assert total_cost(r) == pytest.approx(10_500)
    assert_close(r.data.lmp[0], [10, 30, 50])


@pytest.mark.parametrize(
    ("transfer", "aim", "cost", "moves", "paid"),
    [
        (380, "volume", 7_300, [-80, 0, 80], 3_200),
        (380, "cost", 7_300, [-80, 0, 80], 3_200),
        (200, "volume", 14_500, [0, 0, 0], 0),
        (200, "cost", 14_500, [100, 0, -100], -4_000),
    ],
)
def test_the_triangle_by_hand(transfer, aim, cost, moves, paid):
    r = triangle().lmpu.optimize_day_ahead(day_ahead=zonal(transfer, aim), progress=False)
    total = r.summary().iloc[0]
    assert_close(r.data.lmp[0], [10, 10, 50])
    assert_close(r.data.redispatch[0], moves)
    assert_close(total[["production_cost", "redispatch_cost"]], [cost, paid])
    assert total.redispatch_volume == pytest.approx(np.abs(moves).sum())
    assert r.summary(by="country").redispatch_cost.sum() == pytest.approx(paid)
    assert_audit(r)


def test_volume_moves_the_unit_that_helps_most_and_cost_the_cheaper_one():
    n = triangle()
    n.generators.loc["g2", "marginal_cost"] = 12
    n.lines.loc["23", "s_nom"] = 400
    # A MW from bus 1 to bus 3 relieves the line by 2/3 MW, and to bus 2 by 1/3.
    assert_close(clear(n, day_ahead=zonal(330)).data.redispatch[0], [-30, 0, 30])
    assert clear(n, day_ahead=zonal(330, "cost")).data.redispatch[0, 1] > 0


@pytest.mark.parametrize(("transfer", "mw"), [(None, 360), (0.5, 200), (0.0, 0)])
def test_the_transfer_capacity(transfer, mw):
    # By capacity, bus 1 sends 2/3 of an export, so line 13 carries 4/9 + 1/9 of it.
    r = clear(triangle((390.0,)), day_ahead=zonal(transfer))
    assert_close(r.data.transfer_capacity.sel(border="N to S"), mw)
    assert_close(r.data.exchange.sel(border="N to S"), mw)


def test_each_direction_has_its_own_capacity():
    table = pd.DataFrame({"S": {"N": 100}, "N": {"S": 300}})
    assert_close(clear(triangle(), day_ahead=zonal(table)).data.dispatch[0], [100, 0, 350])


def test_redispatch_starts_a_unit_and_pays_for_the_start():
    n = triangle((380.0,))
    terms = {"committable": True, "p_min_pu": 0.25, "start_up_cost": 700, "up_time_before": 0}
    n.generators.loc["g3", list(terms)] = list(terms.values())
    n.generators.loc["g2", "p_nom"] = 0
    r = clear(n, day_ahead=zonal(400))
    assert_close(r.data.redispatch[0], [-100, 0, 100])
    assert_close(r.data.redispatch_payment[0], [-1_000, 0, 5_700])
    assert r.summary().make_whole.item() == 0
    whole = roll(n, day_ahead=zonal(400))
    assert_close(whole.data.status.sel(unit="g3"), 1)
    assert_close(whole.summary(by="unit").loc["lmp"].net_revenue, 0)
    assert_audit(whole)


def test_real_time_settles_deviations_from_the_redispatched_schedule():
    n = spaced(triangle((450.0,) * 2), "30min")
    r = roll(n, day_ahead=zonal())
    assert_close(r.data.dispatch, r.data.day_ahead_dispatch)
    assert_close(r.data.dispatch[0], [300, 0, 150])
    total = r.summary().loc["lmp"]
    assert_close(total[["demand_payment", "redispatch_cost"]], [450 * 50, 3_200])
    assert_close(r.summary(by="unit").loc["lmp"].net_revenue, 0)
    assert "lowers it by 80.0 MWh" in str(r.explain_payment("g1"))
    assert_audit(r)


def test_redispatch_secures_the_outages_of_the_run():
    r = clear(triangle(), day_ahead=zonal(), branch_outages="all")
    assert_close(r.data.dispatch[0], [380, 0, 70])
    assert_close(r.data.redispatch[0], [-180, 0, 180])
    assert_audit(r)


@pytest.mark.parametrize("aim", ["volume", "cost"])
def test_an_overload_that_stays_is_scarcity_and_names_its_line(aim):
    n = triangle((450.0, 100.0))
    n.generators.loc[["g2", "g3"], "p_nom"] = 0, 70
    with pytest.warns(lmpu.LmpuWarning, match=r"cannot relieve '13'.* sheds 80 MWh"):
        r = n.lmpu.optimize_day_ahead(day_ahead=zonal(400, aim), progress=False)
    assert r.data.scarcity.values.ravel().tolist() == [True, False]
    assert_close(r.data.redispatch_shortage.sum("bus"), [80, 0])
    assert_audit(r)


def test_the_networks_own_shedding_is_named_as_a_part_of_the_cost():
    n = triangle((380.0,))
    n.generators.loc[["g2", "g3"], "p_nom"] = 0
    n.add("Generator", "shed", bus="3", carrier="load", p_nom=1e6, marginal_cost=1_000)
    with pytest.warns(lmpu.LmpuWarning, match="80 MWh .* bus '3'.* 80,000 of its cost of 79,200"):
        n.lmpu.optimize_day_ahead(day_ahead=zonal(), progress=False)


def test_stored_energy_that_redispatch_uses_up_is_named_with_its_worth():
    n = triangle((380.0,))
    n.generators.loc[["g2", "g3"], "p_nom"] = 0
    n.add("StorageUnit", "lake", bus="3", p_nom=100, max_hours=9, state_of_charge_initial=500)
    # The market has it charge 20 MW, and redispatch has it give 80 MW.
    with pytest.warns(lmpu.LmpuWarning, match="less energy .* worth 4,000, .* cost of -1,000"):
        n.lmpu.optimize_day_ahead(day_ahead=zonal(400), storage_value={"lake": 40}, progress=False)


@pytest.mark.parametrize("rule", ["fixed", "elmp", "relaxed", "hull", "lmpu_day"])
def test_every_rule_gives_one_price_to_a_zone(rule):
    n = triangle((450.0, 400.0))
    terms = {"committable": True, "p_min_pu": 0.1, "start_up_cost": 700, "up_time_before": 0}
    n.generators.loc["g3", list(terms)] = list(terms.values())
    r, fixed = (clear(n, day_ahead=zonal(pricing=each)) for each in (rule, "fixed"))
    price = r.data.price.isel(rule=0)
    assert_close(price.sel(bus="1"), price.sel(bus="2"))
    assert_close(r.data.redispatch_payment, fixed.data.redispatch_payment)
    if rule == "lmpu_day":
        adder = price - fixed.data.lmp
        assert adder.max() > 0
        assert_close(adder, adder.sel(bus=["1", "1", "1"]))
        assert r.summary().make_whole.item() == pytest.approx(0, abs=1e-6)
    assert_audit(r)


def test_a_link_between_zones_keeps_its_limit_and_other_carriers_need_no_zone():
    n = triangle()
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=1_000, marginal_cost=20)
    n.add("Link", "turbine", bus0="fuel", bus1="3", p_nom=40, efficiency=0.5)
    n.add("Link", "cable", bus0="1", bus1="3", p_nom=30)
    r = clear(n, day_ahead=zonal(300))
    assert total_cost(r) == pytest.approx(330 * 10 + 20 * 40 + 100 * 50)
    assert_close(r.data.redispatch, 0)
    assert_audit(r)


def test_a_link_within_a_zone_limits_only_the_redispatch():
    n = triangle((100.0,))
    n.add("Bus", "0", country="N")
    n.add("Generator", "offshore", bus="0", p_nom=90)
    n.add("Link", "cable", bus0="0", bus1="2", p_nom=60)
    r = clear(n, day_ahead=zonal())
    assert_close(r.data.dispatch[0], [10, 0, 0, 90])
    assert_close(r.data.redispatch[0], [30, 0, 0, -30])
    assert r.data.redispatch_limit.sel(branch="cable").item()
    assert_audit(r)


def test_no_power_is_sent_round_a_loop_of_zones():
    n = triangle((100.0,))
    r = clear(n, day_ahead=zonal(1.0, by=pd.Series(list("ABC"), n.buses.index)))
    sent = r.data.exchange[0].to_series()
    assert sent[sent > 0].to_dict() == {"A to C": pytest.approx(100)}
    zoning, looped = (
        r._cleared.market.zoning,
        sent + 50 * sent.index.isin(["A to B", "B to C", "C to A"]),
    )
    assert_close(zoning.without_loops(looped.to_numpy(), 0), sent)


def test_an_idle_link_between_areas_leaves_the_other_zones_flows_alone():
    n = triangle()
    n.add("Bus", "island", country="S")
    n.add("Link", "cable", bus0="3", bus1="island", p_nom=100, p_min_pu=-1)
    n.add("Load", "island", bus="island", p_set=30)
    r = clear(n, day_ahead=zonal())
    assert_close(r.data.flow[:, :3], clear(triangle(), day_ahead=zonal()).data.flow)
    assert_audit(r)


@pytest.mark.parametrize("hours", [[3] * 9, [5] * 6, [1, 2, 7, 1, 1, 30, 1]])
def test_a_snapshot_of_more_than_an_hour_is_a_step_of_its_own(hours):
    n = triangle((450.0,) * len(hours))
    n.snapshots = n.snapshots[0] + pd.to_timedelta(np.cumsum([0, *hours[:-1]]), "h")
    n.snapshot_weightings = (n.snapshot_weightings**0).mul(hours, axis=0)
    n.loads_t.p_set[:] = 450.0
    n.generators.loc["g3", ["committable", "p_min_pu"]] = True, 0.1
    r = roll(n, day_ahead=zonal(fast_start=["g3"], reliability=True))
    assert r.day_ahead.data.hours.values.tolist() == hours
    assert_close(r.summary().redispatch_cost, 3_200 * sum(hours))
    assert_audit(r)


def one_bus_for_each_zone(n, zone, table):
    m = n.copy()
    m.remove("Line", m.lines.index)
    for units in (m.generators, m.loads, m.storage_units):
        units["bus"] = units.bus.map(zone)
    m.remove("Bus", m.buses.index)
    m.add("Bus", zone.unique())
    ends = set(zip(n.lines.bus0.map(zone), n.lines.bus1.map(zone), strict=True))
    for a, b in ends | {pair[::-1] for pair in ends}:
        if a != b:
            m.add("Link", a + b, bus0=a, bus1=b, p_nom=table.loc[a, b])
    return m


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
def test_the_market_and_its_redispatch_reach_pypsas_optima(seed):
    rng = np.random.default_rng(seed)
    n = random_network(seed) if seed % 2 else mesh(seed, rating=70, ramps=False, storage=True)
    zone = pd.Series(
        rng.permutation(np.resize(list("XYZ"[: 3 - seed % 2]), len(n.buses))), n.buses.index
    )
    count = zone.nunique()
    table = both_ways(rng.uniform(20, 150, (count, count)), sorted(set(zone)))
    by_cost, by_volume = (
        clear(n, day_ahead=zonal(table, aim, zone, horizon=None)) for aim in ("cost", "volume")
    )
    assert_audit(by_cost)
    assert_audit(by_volume)
    if (market := solve(one_bus_for_each_zone(n, zone, table), may_fail=True)) is not None:
        assert total_cost(by_cost) == pytest.approx(market.objective, rel=1e-6)
    if (nodal := solve(n, may_fail=True)) is not None:
        cheap, few = (each.summary().iloc[0] for each in (by_cost, by_volume))
        assert cheap.production_cost + cheap.redispatch_cost == pytest.approx(nodal.objective)
        assert few.production_cost + few.redispatch_cost >= nodal.objective - 1e-4


@pytest.mark.parametrize("seed", seeds(3))
def test_a_zone_for_each_bus_of_a_radial_grid_is_the_nodal_market(seed):
    n = mesh(seed, rating=120, storage=True)
    n.remove("Line", n.lines.index[5:])
    r, nodal = clear(n, day_ahead=zonal(None, by=n.buses.index.to_series())), clear(n)
    assert total_cost(r) == pytest.approx(total_cost(nodal))
    assert_close(r.data.dispatch, nodal.data.dispatch, atol=1e-5)
    assert_close(r.data.lmp, nodal.data.lmp, atol=1e-5)
    assert_close(r.data.redispatch, 0)


@pytest.mark.slow
def test_pypsas_example_of_redispatch(data_folder):
    n = pypsa.Network(data_folder / "networks" / "scigrid-de.nc")
    n.lines["s_max_pu"] = 0.7
    n.lines.loc[["316", "527", "602"], "s_nom"] = 1715
    n.set_snapshots(n.snapshots[[12]])
    zone = (n.buses.y > 51).map({True: "N", False: "S"})
    r = clear(n, day_ahead=zonal(both_ways(2462.1821), "cost", zone))
    total = r.summary().iloc[0]
    assert total_cost(clear(n)) == pytest.approx(301_209.38, abs=0.01)
    assert total.production_cost == pytest.approx(213_988.69, abs=0.01)
    assert total.production_cost + total.redispatch_cost == pytest.approx(301_209.38, abs=0.01)
    assert_close(r.data.lmp[0], zone.map({"N": 8, "S": 25}))
    assert_audit(r)


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        (lambda: lmpu.Zones("county"), "no column 'county'.*'country'"),
        (lambda: lmpu.Zones({"1": "N", "2": "N"}), "bus '3' has no zone"),
        (lambda: lmpu.Zones({"1": "N", "2": "N", "3": None}), "bus '3' has no zone"),
        (lambda: lmpu.Zones({"1": "N", "2": "N", "3": "S", "4": "S"}), "'4', which is no bus"),
        (lambda: lmpu.Zones("country", both_ways(1, "NW")), "'W', which is no zone"),
        (lambda: lmpu.Zones("country", both_ways(-1)), "from 'N' to 'N' is -1"),
        (lambda: lmpu.Zones("country", -0.1), "transfer"),
        (lambda: lmpu.Zones("country", 380), "Give MW as a table"),
        (lambda: lmpu.Zones("country", redispatch="fewest"), "'volume', 'cost'"),
        (lambda: lmpu.Zones(3), "takes a column"),
        (lambda: "country", r"lmpu.Zones\('country'\)"),
    ],
)
def test_bad_zones_are_refused(zones, message):
    with pytest.raises(lmpu.InputError, match=message):
        clear(triangle(), day_ahead=lmpu.DayAhead(zones=zones()))


def test_it_reopens_whole_and_is_repriced(tmp_path):
    r = roll(triangle((450.0, 300.0)), day_ahead=zonal(rules="all"), branch_outages="all")
    r.to_netcdf(tmp_path / "r.nc")
    saved = lmpu.open_result(tmp_path / "r.nc")
    for again in (saved, saved.reprice(day_ahead_pricing="hull")):
        assert_close(again.summary(), r.summary())
        assert_close(again.day_ahead.data.redispatch, r.day_ahead.data.redispatch)
        assert_audit(again)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("exchange", "balance of each zone"),
        ("lmp", "each zone has one price"),
        ("redispatch", "redispatch: its moves are reported"),
        ("redispatch_flow", "redispatch: its flows are reported"),
        ("redispatch_payment", "redispatch: it pays offered costs"),
    ],
)
def test_the_audit_finds_a_wrong_figure(name, check):
    r = clear(triangle(), day_ahead=zonal())
    wrong = r.data[name].to_numpy().copy()
    wrong[0, 0] += 5
    r.data[name] = r.data[name].copy(data=wrong)
    assert check in failed_checks(r)


def test_a_price_names_the_full_border_and_the_map_shows_the_moves():
    r = clear(triangle(), day_ahead=zonal())
    assert "from N to S is full at 380" in str(r.explain_price(bus="3"))
    assert r.plot.redispatch().collections[-1].get_array().tolist() == pytest.approx([-80, 0, 80])
    with pytest.raises(lmpu.InputError, match="no redispatch"):
        clear(triangle()).plot.redispatch()


def test_one_command_reports_by_country(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    n = triangle((450.0, 450.0))
    n.generators["carrier"] = ["Brown Coal", "CCGT", "OCGT"]
    n.export_to_netcdf("n.nc")
    both_ways(380).to_csv("mw.csv", sep=";")
    flags = "--unit-data --zones country --transfer mw.csv --redispatch cost --report r.html"
    assert main(["run", "n.nc", *flags.split()]) == 0
    assert "6,400" in next(
        line for line in capsys.readouterr().out.splitlines() if "redisp" in line
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("results by zone", "call for redispatch", "not the study", "CC BY 4.0"):
        assert words in page
