import copy
import json
import sys

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_lmpu.adapters.pandapower import from_pandapower, read_pandapower
from pypsa_lmpu.util.errors import InputError, LmpuWarning


@pytest.fixture
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


def add_line(pp, net, start, end, km=10, ka=2, **options):
    return pp.create_line_from_parameters(
        net, start, end, km, 0.05, 0.4, 10, ka, max_loading_percent=100, **options
    )


def add_offer(pp, net, kind, bus, price, highest, lowest=0):
    power = {} if kind == "ext_grid" else {"p_mw": 0}
    create = getattr(pp, f"create_{kind}")
    index = create(net, bus, min_p_mw=lowest, max_p_mw=highest, controllable=True, **power)
    pp.create_poly_cost(net, index, kind, price)
    return index


@pytest.fixture
def pair(pp):
    """Offers of 10 at bus 0 and 30 at bus 1, and 100 MW of demand behind a 38 MW line."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    add_line(pp, net, 0, 1, ka=0.2)
    add_offer(pp, net, "ext_grid", 0, 10, 500)
    add_offer(pp, net, "gen", 1, 30, 500)
    pp.create_load(net, 1, 100)
    return net


@pytest.fixture
def grid(pp):
    """A congested mesh with every kind of element, and indices out of order."""
    net = pp.create_empty_network(sn_mva=50)
    for index, kv in {7: 220, 3: 220, 12: 110, 5: 110, 6: 110, 9: 110, 20: 20, 21: 110}.items():
        pp.create_bus(net, kv, index=index, geodata=(index, 50))
    pp.create_bus(net, 110, index=30, in_service=False)
    add_line(pp, net, 7, 3, km=40, index=8)
    add_line(pp, net, 12, 5, ka=0.1, parallel=2, df=0.9, index=2)
    add_line(pp, net, 6, 9, index=4)
    add_line(pp, net, 12, 9, index=11)
    add_line(pp, net, 12, 6, in_service=False, index=12)
    add_line(pp, net, 9, 30, index=13)
    add_line(pp, net, 5, 6, index=14)
    add_line(pp, net, 21, 5, index=15)
    pp.create_switch(net, 5, 6, "b")
    pp.create_switch(net, 12, 9, "b", closed=False)
    pp.create_switch(net, 9, 11, "l", closed=False)
    pp.create_switch(net, 9, 21, "b", z_ohm=2)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 2}
    tap |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "max_loading_percent": 90}
    for shift in (2, 0):
        pp.create_transformer_from_parameters(
            net, 7, 12, 200, 225, 110, 0.3, 12, 50, 0.1, shift_degree=shift, **tap
        )
    pp.create_switch(net, 12, 1, "t", closed=False)
    windings = (220, 110, 20, 150, 100, 50, 11, 10, 12, 0.3, 0.3, 0.3, 30, 0.1)
    for _ in range(2):
        pp.create_transformer3w_from_parameters(net, 3, 9, 20, *windings, **tap)
    pp.create_switch(net, 9, 1, "t3", closed=False)
    pp.create_impedance(net, 12, 21, 0.01, 0.4, 100)

    add_offer(pp, net, "ext_grid", 7, 10, 500)
    add_offer(pp, net, "gen", 6, 40, 200, lowest=5)
    add_offer(pp, net, "sgen", 20, 25, 15)
    add_offer(pp, net, "load", 12, -35, 20)
    pp.create_gen(net, 9, 8, controllable=False)
    pp.create_poly_cost(net, 1, "gen", 50, cp0_eur=100)
    pp.create_gen(net, 5, 80, in_service=False)
    pp.create_sgen(net, 21, 10, scaling=0.5, type="PV")
    pp.create_load(net, 6, 100, scaling=1.2)
    pp.create_load(net, 20, 20)
    pp.create_load(net, 30, 999)
    pp.create_load(net, 9, 999, in_service=False)
    pp.create_storage(net, 5, 4, 10, scaling=0.5)
    pp.create_motor(net, 20, 3, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 6, 5, p_mw=0.5, vn_kv=100, step=2, max_step=2)
    pp.create_ward(net, 9, 3, 1, 2, 1)
    pp.create_xward(net, 21, 4, 1, 1.5, 1, 0.1, 5, 1)
    return net


def solved(n):
    assert n.optimize(include_objective_constant=False, log_to_console=False)[1] == "optimal"
    return n


def hourly_cost(unit, p):
    steps = json.loads(unit.marginal_cost_steps or "[]")
    smooth = unit.no_load_cost + unit.marginal_cost * p + unit.marginal_cost_quadratic * p**2
    return smooth + sum(rise * max(p - at, 0) for at, rise in steps)


def assert_matches_rundcopp(pp, net):
    n = solved(from_pandapower(net))
    pp.rundcopp(net)
    assert n.objective + n.generators.no_load_cost.sum() == pytest.approx(net.res_cost, rel=1e-6)
    expected = net.res_bus.lam_p[net.bus.in_service].rename(str)
    prices = n.buses_t.marginal_price.iloc[0][expected.index]
    assert prices.to_dict() == pytest.approx(expected.to_dict(), abs=1e-3)
    return n


def test_pandapower_still_has_the_private_names_in_use(pp, pair):
    pp.rundcopp(pair)
    owners = {
        "pandapower.auxiliary": (vars(pp.auxiliary), ["_init_rundcopp_options"]),
        "pandapower.pd2ppc": (vars(pp.pd2ppc), ["_pd2ppc"]),
        "net": (pair, ["_options", "_pd2ppc_lookups", "_impedance_bb_switches"]),
        "net._options": (pair.get("_options", {}), ["mode", "enforce_q_lims"]),
        "net._pd2ppc_lookups": (pair.get("_pd2ppc_lookups", {}), ["bus", "aux", "branch"]),
    }
    gone = [
        f"{at}.{name}" for at, (has, used) in owners.items() for name in used if name not in has
    ]
    assert not gone, f"pandapower_internals.py needs {gone}, which pandapower no longer has"


def test_an_unset_controllable_is_read_as_rundcopp_reads_it(pp, pair):
    pair.gen["controllable"] = pd.Series([np.nan], dtype=object)
    assert assert_matches_rundcopp(pp, pair).generators.p_set.isna().all()
    pair.gen["p_mw"] = 80.0
    pair.gen["controllable"] = pd.Series([None], dtype=object)
    with pytest.warns(LmpuWarning, match="controllable of 'gen 0' is None"):
        n = from_pandapower(pair)
    pp.rundcopp(pair)
    assert n.generators.p_set["gen 0"] == pytest.approx(pair.res_gen.p_mw[0]) == 80


def test_a_net_converts_under_pypsa_s_new_components_api(pp, grid):
    limits = {"min_p_mw": -5, "max_p_mw": 5, "min_e_mwh": 1, "soc_percent": 50}
    pp.create_storage(grid, 5, 0, 10, controllable=True, **limits)
    expected = from_pandapower(grid)
    with pypsa.option_context("api.new_components_api", True):
        n = from_pandapower(grid)
    for table in ("buses", "lines", "generators", "stores"):
        assert len(getattr(n, table))
        pd.testing.assert_frame_equal(getattr(n, table), getattr(expected, table))


def test_flows_match_rundcpp(pp, grid):
    n = from_pandapower(grid)
    # The two pandapower solvers differ in a switch's default ratio of r to x.
    pp.rundcpp(grid, switch_rx_ratio=0.5)
    n.generators.loc["ext_grid 0", "p_set"] = grid.res_ext_grid.p_mw[0]
    n.generators["p_set"] = n.generators.p_set.fillna(0)
    n.lpf()
    assert n.generators_t.p.iloc[0]["ext_grid 0"] == pytest.approx(grid.res_ext_grid.p_mw[0])
    expected = pd.concat(
        [
            grid.res_line.p_from_mw.rename("line {}".format),
            grid.res_trafo.p_hv_mw.rename("trafo {}".format),
            grid.res_impedance.p_from_mw.rename("impedance {}".format),
            grid.res_trafo3w.p_hv_mw.rename("trafo3w {} hv".format),
            -grid.res_trafo3w.p_mv_mw.rename("trafo3w {} mv".format),
            -grid.res_trafo3w.p_lv_mw.rename("trafo3w {} lv".format),
        ]
    ).fillna(0)
    flows = pd.concat([n.lines_t.p0.iloc[0], n.transformers_t.p0.iloc[0]])
    assert (expected.abs() > 0.1).sum() == 11
    np.testing.assert_allclose(flows.reindex(expected.index, fill_value=0), expected, atol=1e-8)

    n.generators["p_min_pu"] = n.generators.p_min_pu.clip(upper=0)
    n.lines["s_max_pu"] = n.transformers["s_max_pu"] = np.inf
    with pytest.warns(LmpuWarning, match="no eligible supplier"):
        flows = n.lmpu.optimize_rolling().data.flow[0].to_series()
    np.testing.assert_allclose(flows.reindex(expected.index, fill_value=0), expected, atol=1e-6)


def test_cost_and_prices_match_rundcopp_on_a_congested_mesh(pp, grid):
    grid.trafo["shift_degree"] = 0.0  # n.optimize() omits phase shifts in PyPSA 1.2.
    n = assert_matches_rundcopp(pp, grid)
    assert np.ptp(n.buses_t.marginal_price.to_numpy()) > 10


@pytest.mark.filterwarnings("ignore::pypsa_lmpu.LmpuWarning")
@pytest.mark.parametrize(
    "case", ["5", "9", "14", "24_ieee_rts", "30", "_ieee30", "39", "57", "118", "300"]
)
def test_rolling_dispatch_matches_rundcopp_on_ieee_cases(pp, case):
    net = getattr(pp.networks, f"case{case}")()
    r = from_pandapower(net).lmpu.optimize_rolling()
    pp.rundcopp(net)
    expected = net.res_bus.lam_p.rename(str)
    np.testing.assert_allclose(r.data.lmp.sel(bus=list(expected.index))[0], expected, atol=0.25)
    assert r.summary().production_cost["lmp"] == pytest.approx(net.res_cost, rel=1e-4)
    assert r.audit().ok


def test_pjm_case_has_its_known_cost(pp):
    n = assert_matches_rundcopp(pp, pp.networks.case5())
    assert n.objective == pytest.approx(17479.90, abs=0.01)


def test_cost_of_a_unit_out_of_service_reaches_no_other(pp):
    net = pp.networks.case5()
    net.gen.loc[1, "in_service"] = False
    net.load["p_mw"] *= 0.7
    n = solved(from_pandapower(net))
    # Left in, this row would overwrite the sgen's cost in rundcopp.
    net.poly_cost = net.poly_cost.query("not (et == 'gen' and element == 1)")
    pp.rundcopp(net)
    assert n.objective == pytest.approx(net.res_cost)


def test_buses_keep_their_index_and_place(grid):
    n = from_pandapower(grid)
    stars = {"trafo3w 0 star", "trafo3w 1 star"}
    assert set(n.buses.index) == {"3", "5", "6", "7", "9", "12", "20", "21"} | stars
    assert n.buses.loc["12", ["x", "y", "v_nom"]].tolist() == [12, 50, 110]
    assert n.lines.loc["fused bus 6", ["bus0", "bus1", "s_nom"]].tolist() == ["5", "6", np.inf]


def test_carriers_tell_fuels_and_constant_draws(grid):
    n = from_pandapower(grid)
    assert n.generators.carrier[["sgen 1", "load 0"]].tolist() == ["PV", "flexible demand"]
    shunts = n.loads[n.loads.carrier == "shunt"].set_index("bus").p_set
    assert shunts.to_dict() == pytest.approx({"5": 1.21, "9": 2, "21": 1.5})


def test_the_net_is_left_unchanged(pp, grid):
    before = pp.to_json(copy.deepcopy(grid))
    from_pandapower(grid)
    assert pp.to_json(grid) == before
    assert grid._ppc is None


def test_piecewise_and_quadratic_costs_may_be_mixed(pp, pair):
    pair.poly_cost = pair.poly_cost.iloc[:0]
    pp.create_poly_cost(pair, 0, "ext_grid", 10, cp0_eur=7, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(pair, 0, "gen", [[10, 50, 20], [50, 500, 35]])
    units = from_pandapower(pair).generators
    assert hourly_cost(units.loc["ext_grid 0"], 20) == pytest.approx(7 + 200 + 40)
    assert hourly_cost(units.loc["gen 0"], 60) == pytest.approx(50 * 20 + 10 * 35)


def test_a_loads_cost_is_a_function_of_its_own_power(pp, pair):
    load = pp.create_load(pair, 1, 0, controllable=True, min_p_mw=0, max_p_mw=40)
    pp.create_pwl_cost(pair, load, "load", [[0, 10, -50], [10, 40, -20]])
    with pytest.warns(LmpuWarning, match="'load 1' are read as functions of p_mw"):
        unit = from_pandapower(pair).generators.loc["load 1"]
    assert [hourly_cost(unit, -p) for p in (0, 10, 30)] == pytest.approx([0, -500, -900])
    assert [unit.p_nom, unit.p_min_pu, unit.p_max_pu] == [40, -1, 0]


@pytest.mark.parametrize(("limit", "price"), [(30, 2), (200, 2), (30, 25)])
def test_dc_line_matches_rundcopp(pp, pair, limit, price):
    pair.line["max_i_ka"] = 0.05
    pp.create_dcline(pair, 0, 1, 10, 4, 1.5, 1, 1, max_p_mw=limit)
    pp.create_poly_cost(pair, 0, "dcline", price)
    n = assert_matches_rundcopp(pp, pair)
    assert n.links_t.p0.iloc[0].item() == pytest.approx(pair.res_dcline.p_from_mw[0], abs=1e-3)


def test_reversed_dc_line_matches_rundcopp(pp, pair):
    pp.create_dcline(pair, 1, 0, -10, 0, 0, 1, 1, max_p_mw=30)
    pp.create_poly_cost(pair, 0, "dcline", -2)
    assert assert_matches_rundcopp(pp, pair).links_t.p0.iloc[0].item() == pytest.approx(30)


def add_battery(pp, net, **options):
    settings = {"max_e_mwh": 40, "soc_percent": 25, "min_p_mw": -20, "max_p_mw": 5} | options
    return pp.create_storage(net, 1, 0, controllable=True, **settings)


def test_plain_storage_becomes_a_storage_unit(pp, pair):
    add_battery(pp, pair)
    n = solved(from_pandapower(pair))
    unit = n.storage_units.loc["storage 0"]
    assert [unit.p_nom, unit.p_min_pu * unit.p_nom, unit.max_hours * unit.p_nom] == [20, -5, 40]
    assert n.storage_units_t.p.iloc[0].item() == pytest.approx(10)


def test_storage_keeps_its_least_energy(pp, pair):
    add_battery(pp, pair, min_e_mwh=4)
    assert solved(from_pandapower(pair)).stores_t.p.iloc[0].item() == pytest.approx(6)


@pytest.mark.parametrize(("price", "output"), [(-20, 20), (-45, -5)])
def test_priced_storage_matches_rundcopp_while_energy_lasts(pp, pair, price, output):
    pp.create_poly_cost(pair, add_battery(pp, pair, soc_percent=75), "storage", price)
    assert assert_matches_rundcopp(pp, pair).stores_t.p.iloc[0].item() == pytest.approx(output)


def test_storage_offers_and_bids_at_different_prices(pp, pair):
    pp.create_pwl_cost(pair, add_battery(pp, pair), "storage", [[-20, 0, -16], [0, 5, -13]])
    with pytest.warns(LmpuWarning, match="functions of p_mw"):
        links = from_pandapower(pair).links
    assert hourly_cost(links.loc["storage 0 discharge"], 10) == pytest.approx(160)
    assert hourly_cost(links.loc["storage 0 charge"], 5) == pytest.approx(-65)


def test_storage_without_a_capacity_is_a_two_way_generator(pp, pair):
    add_battery(pp, pair, max_e_mwh=np.nan)
    with pytest.warns(LmpuWarning, match="max_e_mwh of 'storage 0'"):
        n = assert_matches_rundcopp(pp, pair)
    assert n.generators_t.p.iloc[0]["storage 0"] == pytest.approx(20)


@pytest.mark.parametrize("missing", [["min_p_mw"], ["max_p_mw"], ["min_p_mw", "max_p_mw"]])
def test_missing_power_limits_are_open(pp, pair, missing):
    pair.poly_cost.loc[0, "cp1_eur_per_mw"] = 50
    pair.ext_grid[missing] = np.nan
    with pytest.warns(LmpuWarning, match="of 'ext_grid 0' is not set"):
        n = solved(from_pandapower(pair))
    exported = 0.2 * 110 * np.sqrt(3) if "min_p_mw" in missing else 0
    assert n.generators_t.p.iloc[0]["ext_grid 0"] == pytest.approx(-exported)


def test_unsupplied_island_is_left_out_as_in_rundcopp(pp, pair):
    island = pp.create_bus(pair, 110)
    pp.create_load(pair, island, 50)
    with pytest.warns(LmpuWarning, match="buses '2' have no AC path"):
        n = from_pandapower(pair)
    assert "2" in n.buses.index
    assert n.loads.p_set.sum() == 100


def test_a_net_of_one_bus_converts(pp):
    net = pp.create_empty_network()
    add_offer(pp, net, "ext_grid", pp.create_bus(net, 20), 12, 50)
    pp.create_load(net, 0, 10)
    assert solved(from_pandapower(net)).objective == pytest.approx(120)


def test_branches_without_a_loading_limit_are_open(pair):
    del pair.line["max_loading_percent"]
    with pytest.warns(LmpuWarning, match="no limit on 'line 0'"):
        assert from_pandapower(pair).lines.s_nom.item() == np.inf


def test_missing_costs_are_reported(pair):
    pair.poly_cost = pair.poly_cost.iloc[:1]
    with pytest.warns(LmpuWarning, match="no cost for 'gen 0'"):
        assert from_pandapower(pair).generators.marginal_cost.tolist() == [10, 0]


def test_fixed_output_is_scaled_and_kept_within_limits(pp, pair):
    pp.create_gen(pair, 1, 10, scaling=0.5, controllable=False)
    pp.create_sgen(pair, 1, 10, max_p_mw=8)
    with pytest.warns(LmpuWarning, match="'gen 1' is p_mw times scaling|'sgen 0' is cut"):
        n = from_pandapower(pair)
    assert n.generators.p_set.dropna().to_dict() == {"gen 1": 5, "sgen 0": 8}


def test_reactive_devices_change_nothing(pp, pair):
    pp.create_svc(pair, 1, 1, -10, 1, 90)
    pp.create_ssc(pair, 1, 0, 5)
    assert from_pandapower(pair).loads.p_set.to_dict() == {"load 0": 100}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pp, net: pp.create_asymmetric_load(net, 1, 1), "'asymmetric_load 0'.*Replace"),
        (lambda pp, net: pp.create_tcsc(net, 0, 1, 1, -10, 5, 140), "'tcsc 0'.*Replace"),
        (lambda pp, net: add_battery(pp, net, soc_percent=120), "soc_percent of 'storage 0'"),
        (lambda pp, net: add_battery(pp, net, min_e_mwh=50), "min_e_mwh of 'storage 0'"),
        (lambda pp, net: pp.create_load(net, 1, np.nan), "'load 1' is not finite"),
        (lambda pp, net: pp.create_poly_cost(net, 5, "gen", 1), "belongs to 'gen 5'"),
        (lambda pp, net: pp.create_poly_cost(net, 0, "gen", 1, check=False), "two rows"),
    ],
)
def test_what_cannot_be_converted_is_refused(pp, pair, change, message):
    change(pp, pair)
    with pytest.raises(InputError, match=message):
        from_pandapower(pair)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("ext_grid", "in_service", False, "no slack"),
        ("gen", "min_p_mw", 600, "limits of 'gen 0'"),
        ("load", "bus", 9, "bus of 'load 0' is not in net.bus"),
        ("line", "x_ohm_per_km", np.nan, "reactance.* of 'line 0'"),
        ("poly_cost", "cp2_eur_per_mw2", -1, "'ext_grid 0'.*not convex"),
    ],
)
def test_faulty_values_are_refused(pair, table, column, value, message):
    pair[table][column] = value
    with pytest.raises(InputError, match=message):
        from_pandapower(pair)


@pytest.mark.parametrize(
    ("points", "message"),
    [([[0, 9, 30], [9, 500, 20]], "not convex"), ([[0, 9, 20], [12, 500, 30]], "segments")],
)
def test_faulty_piecewise_costs_are_refused(pp, pair, points, message):
    pair.poly_cost = pair.poly_cost.iloc[:1]
    pp.create_pwl_cost(pair, 0, "gen", points)
    with pytest.raises(InputError, match=f"'gen 0'.*{message}"):
        from_pandapower(pair)


def test_json_file_gives_the_same_network(pp, grid, tmp_path):
    pp.to_json(grid, str(tmp_path / "grid.json"))
    n, direct = read_pandapower(tmp_path / "grid.json"), from_pandapower(grid)
    for table in ("buses", "lines", "transformers", "generators", "loads"):
        pd.testing.assert_frame_equal(getattr(n, table), getattr(direct, table), check_like=True)


def test_workbook_is_read(pp, pair, tmp_path):
    sheets = pp.io_utils.to_dict_of_dfs(pair, include_results=False, include_empty_tables=False)
    with pd.ExcelWriter(tmp_path / "pair.xlsx", engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name)
    n = read_pandapower(tmp_path / "pair.xlsx")
    assert solved(n).objective == pytest.approx(3000 - 20 * 0.2 * 110 * np.sqrt(3))


@pytest.mark.parametrize("text", ["", '{"bus": ', "[1, 2]", '{"type": "FeatureCollection"}'])
def test_foreign_json_is_refused(pp, tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match="pandapower net"):
        read_pandapower(tmp_path / "net.json")


def test_missing_files_and_pickles_are_refused(tmp_path):
    with pytest.raises(InputError, match="no pandapower file"):
        read_pandapower(tmp_path / "net.json")
    (tmp_path / "net.p").write_bytes(b"")
    with pytest.raises(InputError, match="to_json"):
        read_pandapower(tmp_path / "net.p")


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(ImportError, match=r"\.\[pandapower\]"):
        from_pandapower(None)


def test_from_pandapower_takes_a_file(pp, pair, tmp_path):
    pp.to_json(pair, str(tmp_path / "pair.json"))
    for path in (tmp_path / "pair.json", str(tmp_path / "pair.json")):
        assert from_pandapower(path).lines.s_nom.tolist() == pytest.approx([0.2 * 110 * 3**0.5])


def test_the_loading_limit_after_an_outage_is_the_emergency_rating(pp, pair):
    add_line(pp, pair, 0, 1)
    low = pp.create_bus(pair, 20)
    pp.create_transformer(pair, 1, low, "40 MVA 110/20 kV", max_loading_percent=80)
    assert from_pandapower(pair).lines.s_nom_emergency.isna().all()
    pair.line["max_loading_percent_nminus1"] = [130, np.nan]
    pair.trafo["max_loading_percent_nminus1"] = 120
    n = from_pandapower(pair)
    expected = [1.3 * 0.2 * 110 * 3**0.5, np.nan]
    assert n.lines.s_nom_emergency.tolist() == pytest.approx(expected, nan_ok=True)
    assert n.transformers[["s_nom", "s_nom_emergency"]].iloc[0].tolist() == pytest.approx([32, 48])
