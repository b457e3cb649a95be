from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.cases import two_buses
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu


@pytest.fixture(scope="module")
def r():
    n = two_buses([80])
    n.add("Bus", "gas", carrier="gas")
    n.buses["country"], n.buses["area"] = ["NO", "DK", ""], [7, 3, np.nan]
    return roll(n)


def test_each_region_has_its_own_demand_and_units(r):
    table = r.summary(by="country").loc["lmp"]
    assert list(table.index) == ["(none)", "DK", "NO"]
    assert_close(table.demand, [0, 80, 0])
    assert_close(table.demand_payment, [0, 80 * 30, 0])
    assert_close(table.generator_revenue, [0, 30 * 30, 50 * 10])


def test_a_column_may_hold_numbers(r):
    assert r.summary(by="area").loc["lmp"].demand.to_dict() == {3: 80, 7: 0, "(none)": 0}


def test_a_series_may_leave_out_buses_of_other_carriers(r):
    table = r.summary(by=pd.Series({"b": "south", "a": "north"}))
    assert table.index.names == ["rule", "region"]
    assert table.demand_payment["lmp", "south"] == 2400


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("contry", "'country', 'area', not 'contry'"),
        (pd.Series({"a": "north"}), "no region for the bus 'b'"),
        (pd.Series([1, 2, 3], ["a", "b", "b"]), "'b' twice"),
        (["a", "b"], "a name or a Series"),
    ],
)
def test_a_wrong_grouping_is_refused(r, by, message):
    with pytest.raises(lmpu.InputError, match=message):
        r.summary(by=by)


def test_an_older_file_asks_for_a_series():
    old = lmpu.open_result(Path(__file__).parents[1] / "result" / "format-1.nc")
    with pytest.raises(lmpu.InputError, match="Pass a Series from bus to region"):
        old.summary(by="country")
    whole = old.summary(by=pd.Series("all", old.data.indexes["bus"]))
    assert_close(whole.demand_payment, old.summary().demand_payment)
