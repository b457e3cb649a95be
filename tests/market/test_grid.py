import pickle

import numpy as np
import pandas as pd
import pytest
from support.cases import hourly_network, two_buses
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def varied():
    """Three AC islands and a DC ring, with every kind of passive branch."""
    n = hourly_network(2)
    n.add("Bus", list("abcdefgh"), v_nom=[380, 380, 380, 110, 110, 220, 220, 20])
    n.add("Bus", list("xyz"), v_nom=320, carrier="DC")
    n.add("Line", ["ab", "ba"], bus0=["a", "b"], bus1=["b", "a"], x=[30, 50], s_nom=500)
    kind = {"type": "Al/St 240/40 4-bundle 380.0", "length": 120, "num_parallel": 2}
    n.add("Line", "typed", bus0="b", bus1="c", s_nom=500, **kind)
    n.add("Line", "capacitor", bus0="c", bus1="a", x=-8, s_nom=500)
    n.add("Line", "open", bus0="a", bus1="c", x=1, s_nom=500, active=False)
    n.add("Line", ["de", "fg"], bus0=["d", "f"], bus1=["e", "g"], x=5, s_nom=500)
    n.add("Line", ["xy", "yz", "zx"], bus0=list("xyz"), bus1=list("yzx"), r=[1, 2, 4], s_nom=500)
    shifter = {"x": 0.1, "s_nom": 400, "tap_ratio": 1.07, "phase_shift": 4}
    n.add("Transformer", "shifter", bus0="a", bus1="d", **shifter)
    n.add("Transformer", "typed", bus0="c", bus1="e", type="160 MVA 380/110 kV", tap_position=3)
    n.add("Generator", list("bcghy"), bus=list("bcghy"), p_nom=90, marginal_cost=[1, 2, 3, 4, 5])
    n.generators.loc["c", "control"] = "Slack"
    demand = pd.DataFrame([[60, 50, 30, 5, 40], [20, 90, 10, 0, 70]], n.snapshots, list("defhz"))
    n.add("Load", demand.columns, bus=demand.columns, p_set=demand.astype(float))
    return n


@pytest.mark.slow
def test_flows_match_the_linear_power_flow(varied):
    r, n = roll(varied), varied.copy()
    n.generators_t.p_set = r.data.dispatch.to_pandas()
    n.lpf()
    lines = n.lines_t.p0.drop(columns="open").rename(columns={"typed": "Line:typed"})
    transformers = n.transformers_t.p0.rename(columns={"typed": "Transformer:typed"})
    expected = pd.concat([lines, transformers], axis=1)
    assert (expected.abs() > 1).all(axis=None)
    assert_close(r.data.flow.to_pandas()[expected.columns], expected)
    assert r.data.market.values.tolist() == ["a", "f", "h", "x"]
    assert_audit(r)


def test_shift_factors_match_pypsa(varied):
    ptdf, n = varied.lmpu.ptdf().to_pandas(), varied.copy()
    n.determine_network_topology()
    expected = ptdf * 0
    for area in n.sub_networks.obj:
        if len(branches := area.branches_i(active_only=True)):
            area.calculate_PTDF()
            names = [f"{kind}:{name}" if name == "typed" else name for kind, name in branches]
            expected.loc[names, area.buses_o] = area.PTDF
    assert_close(ptdf, expected)


@pytest.mark.slow
def test_large_grid_takes_the_sparse_route_to_the_same_flows():
    n = mesh(0, buses=280, snapshots=2)
    r = roll(n, window=2)
    n.generators_t.p_set = r.data.dispatch.to_pandas()
    n.loads_t.p_set -= (r.data.shortage - r.data.surplus).values
    n.lpf()
    assert_close(r.data.flow, n.lines_t.p0)
    assert_audit(pickle.loads(pickle.dumps(r)))


def test_flow_limits_hold_with_a_phase_shift(varied):
    n = varied.copy()
    unlimited = roll(n).data.flow.sel(branch="de")
    limit = float(abs(unlimited).max()) - 0.5
    n.lines.loc["de", "s_nom"] = limit
    r = roll(n)
    assert_close(abs(r.data.flow.sel(branch="de")).max(), limit)
    assert_audit(r)


@pytest.mark.parametrize("turned", [False, True])
def test_limit_binds_in_either_direction_and_varies_in_time(turned):
    n, sign = two_buses([80, 80]), -1 if turned else 1
    n.lines[["bus0", "bus1"]] = ["a", "b"][::sign]
    n.lines_t.s_max_pu["l"] = [1.0, 0.5]
    data = n.lmpu.optimize_rolling().data
    assert_close(data.flow[:, 0], [50 * sign, 25 * sign])
    assert_close(data.congestion_price, 20 * sign)


@pytest.mark.slow
def test_zero_rating_blocks_a_line():
    assert_close(two_buses([80], limit=0).lmpu.optimize_rolling().data.dispatch, [[0, 80]])


def test_cancelling_reactances_are_refused():
    n = two_buses([80])
    n.add("Line", "minus", bus0="a", bus1="b", x=-0.1, s_nom=50)
    with pytest.raises(lmpu.InputError, match="negative reactance x of 'minus'"):
        n.lmpu.optimize_rolling()


def test_line_of_infinite_reactance_acts_as_a_link():
    n = two_buses([80])
    n.lines["x"] = np.inf
    with pytest.warns(lmpu.LmpuWarning, match="infinite reactance"):
        assert_close(n.lmpu.optimize_rolling().data.flow, 50)
